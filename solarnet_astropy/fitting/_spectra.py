"""A block of spectra, one per column."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Spectra:
    x: np.ndarray  # from the model's middle; a single column if all share it
    y: np.ndarray  # 0 where unusable
    weights: np.ndarray  # 1 / sigma; 0 where unusable
    frozen: np.ndarray  # per parameter
    included: Any  # per component, or None

    def columns(self, which: Any) -> "Spectra":
        def pick(array: Any) -> Any:
            if array is None or (array.shape[1] == 1 and self.y.shape[1] > 1):
                return array
            return array[:, which] if isinstance(which, slice) else array.take(which, axis=1)

        return Spectra(*(pick(getattr(self, field.name)) for field in dataclasses.fields(self)))

    def in_precision(self, dtype: Any) -> "Spectra":
        x, y, weights = (a.astype(dtype, copy=False) for a in (self.x, self.y, self.weights))
        return Spectra(x, y, weights, self.frozen, self.included)
