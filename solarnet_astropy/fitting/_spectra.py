"""A block of spectra, one per column, and their noise."""

from dataclasses import dataclass, replace

import numpy as np

from .._threads import cached_property
from ..observation.noise import FromCurve, FromFormula

Columns = slice | np.ndarray
_EVERYTHING = (slice(None), slice(None))


def columns_of(array: np.ndarray, which: Columns, count: int) -> np.ndarray:
    """Select spectra from an array that may have a single column for all ``count`` of them."""
    if not array.ndim or (array.shape[-1] == 1 and count > 1):
        return array
    return array[..., which] if isinstance(which, slice) else array.take(which, axis=-1)


def sum_of_squares(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted sum for each spectrum."""
    return np.asarray(np.einsum("nm,nm,nm->m", values, values, weights))


def in_boxes(values: np.ndarray, size: int) -> np.ndarray:
    """Add up each ``size`` rows. The last box has what is left."""
    total = values[::size].copy()
    for start in range(1, size):
        total[: len(values[start::size])] += values[start::size]
    return total


@dataclass
class Spectra:
    """Where the noise depends on the signal, ``growth`` or else ``formula`` says how."""

    x: np.ndarray  # from the model's middle; a single column if all share it
    y: np.ndarray  # 0 where unusable
    weights: np.ndarray  # 1 / variance; 0 where unusable
    growth: np.ndarray | None = None  # the variance is that of the weights x (1 + growth x signal)
    formula: FromFormula | FromCurve | None = None

    @property
    def count(self) -> int:
        return self.y.shape[1]

    @property
    def follows_signal(self) -> bool:
        return self.growth is not None or self.formula is not None

    def squared_signal(self, weights: np.ndarray | None) -> np.ndarray:
        """Return the chi-square of no model at all, by default with the weights of no signal."""
        if weights is None or weights is self.weights:
            return self._squared_signal
        return sum_of_squares(self.y, weights)

    @cached_property
    def _squared_signal(self) -> np.ndarray:
        return sum_of_squares(self.y, self.weights)

    @cached_property
    def usable_points(self) -> np.ndarray:
        return np.asarray((self.weights > 0).sum(axis=0, dtype=np.int32))

    def columns(self, which: Columns) -> "Spectra":
        def pick(array: np.ndarray) -> np.ndarray:
            return columns_of(array, which, self.count)

        formula = self.formula
        if isinstance(formula, FromFormula):
            values = {name: pick(np.asarray(value)) for name, value in formula.values.items()}
            formula = replace(formula, values=values)
        growth = None if self.growth is None else pick(self.growth)
        return Spectra(pick(self.x), pick(self.y), pick(self.weights), growth, formula)

    def weights_at(self, signal: np.ndarray) -> np.ndarray:
        """Return the weights for a noiseless signal, which may be overwritten."""
        if self.growth is not None:
            np.maximum(signal, 0, out=signal)
            signal *= self.growth
            signal += 1
            return np.divide(self.weights, signal, out=signal)
        if self.formula is None:
            return self.weights
        sigma = self.formula(signal, _EVERYTHING)
        return np.where((self.weights > 0) & (sigma > 0), 1 / (sigma * sigma), self.weights)
