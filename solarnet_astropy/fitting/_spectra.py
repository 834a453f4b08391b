"""A block of spectra, one per column."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike


@dataclass
class Spectra:
    x: np.ndarray  # from the model's middle; a single column if all share it
    y: np.ndarray  # 0 where unusable
    weights: np.ndarray  # 1 / sigma; 0 where unusable
    frozen: np.ndarray  # per parameter
    included: np.ndarray | None  # per component

    def columns(self, which: slice | np.ndarray) -> "Spectra":
        def pick(array: np.ndarray) -> np.ndarray:
            if array.shape[1] == 1 and self.y.shape[1] > 1:
                return array
            return array[:, which] if isinstance(which, slice) else array.take(which, axis=1)

        included = None if self.included is None else pick(self.included)
        return Spectra(pick(self.x), pick(self.y), pick(self.weights), pick(self.frozen), included)

    def in_precision(self, dtype: DTypeLike) -> "Spectra":
        x, y, weights = (a.astype(dtype, copy=False) for a in (self.x, self.y, self.weights))
        return Spectra(x, y, weights, self.frozen, self.included)
