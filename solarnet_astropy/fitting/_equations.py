"""A model's values and normal equations: from the kernel where there is one, or else NumPy."""

import numpy as np

from ..levelp._functions import GAUSSIAN, POLYNOMIAL
from ._model import Model
from ._spectra import Spectra, columns_of
from .kernels import _gaussians
from .kernels._compiling import LANES

_CACHED_POINTS = 2**15


class Equations:
    """The NumPy route, for any components. ``included`` says where each of them counts."""

    def __init__(self, model: Model, spectra: Spectra, included: np.ndarray | None) -> None:
        self.model, self.spectra, self.included = model, spectra, included

    def values(self, parameters: np.ndarray) -> np.ndarray:
        total = self.model(self.spectra.x, parameters, self.included)[0]
        return np.array(np.broadcast_to(total, self.spectra.y.shape))

    def fill(
        self, parameters: np.ndarray, weights: np.ndarray, which: np.ndarray, products: np.ndarray
    ) -> None:
        """Fill in the lower triangle of the products of the derivatives and the residual.

        ``which`` has rows of `LANES` spectra, and ``products`` a matrix of as many for each row.
        """
        model, spectra, size = self.model, self.spectra, products.shape[1]
        chunks = max(_CACHED_POINTS // (len(spectra.y) * LANES), 1)
        for start in range(0, len(which), chunks):
            stop = min(start + chunks, len(which))
            columns = which[start:stop].ravel()
            included = None if self.included is None else self.included[:, columns]
            x = columns_of(spectra.x, columns, spectra.count)
            values, slopes = model(x, parameters[:, columns], included)
            rows = np.zeros((size, len(spectra.y), len(columns)))
            for slope, slot, factor in zip(slopes, model.slots, model.ties.factors, strict=True):
                if slot >= 0:
                    rows[slot] += slope if factor == 1 else factor * slope
            np.subtract(spectra.y[:, columns], values, out=rows[-1])
            rows *= np.sqrt(weights[:, columns])
            for n in range(size):
                found = np.einsum("inm,nm->im", rows[: n + 1], rows[n]).reshape(n + 1, -1, LANES)
                products[start:stop, n, : n + 1] = found.transpose(1, 0, 2)


class CompiledEquations(Equations):
    """The kernel, for a sum of Gaussians and polynomials."""

    def __init__(self, model: Model, spectra: Spectra) -> None:
        super().__init__(model, spectra, None)
        coefficients = [
            (place, power, 0.0 if term.centred else model.middle)
            for term in model.terms
            if term.kind == POLYNOMIAL
            for power, place in enumerate(term.places)
        ]
        self._layout = (
            np.array([term.places[0] for term in model.terms if term.kind == GAUSSIAN], int),
            np.array([row[:2] for row in coefficients], int).reshape(-1, 2),
            np.array([row[2] for row in coefficients], float),
        )

    def values(self, parameters: np.ndarray) -> np.ndarray:
        return _gaussians.values(self.spectra.x, parameters, *self._layout)

    def fill(
        self, parameters: np.ndarray, weights: np.ndarray, which: np.ndarray, products: np.ndarray
    ) -> None:
        model, spectra = self.model, self.spectra
        data, ties = (spectra.x, spectra.y, weights), (model.slots, model.ties.factors)
        _gaussians.normal_equations(*data, parameters, *self._layout, *ties, which, products)


def equations_for(model: Model, spectra: Spectra, included: np.ndarray | None) -> Equations:
    if model.is_compiled and included is None:
        return CompiledEquations(model, spectra)
    return Equations(model, spectra, included)
