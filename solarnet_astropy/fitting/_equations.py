"""A model's values and normal equations: from the kernel where there is one, or else NumPy."""

import numpy as np

from ..levelp.components import GAUSSIAN, POLYNOMIAL
from . import kernels
from ._model import Model
from ._spectra import Spectra, columns_of
from .kernels import LANES, for_kernel

_CACHED_POINTS = 2**15
_NONE = np.empty((0, 1))


def in_lanes(columns: np.ndarray) -> np.ndarray:
    """Arrange the numbers of some spectra in rows of `LANES`, which the last one fills up."""
    which = np.full((-(-len(columns) // LANES), LANES), columns[-1])
    which.ravel()[: len(columns)] = columns
    return which


class Equations:
    """The NumPy route, for any components. ``included`` says where each of them counts."""

    def __init__(self, model: Model, spectra: Spectra, included: np.ndarray | None) -> None:
        self.model, self.spectra, self.included = model, spectra, included

    def values(self, parameters: np.ndarray) -> np.ndarray:
        total = self.model(self.spectra.x, parameters, self.included)[0]
        return np.array(np.broadcast_to(total, self.spectra.y.shape))

    def fill(
        self,
        parameters: np.ndarray,
        weights: np.ndarray,
        slots: np.ndarray,
        which: np.ndarray,
        products: np.ndarray,
    ) -> None:
        """Fill in the lower triangle of the products of the derivatives and the residual.

        ``slots`` has the row of each parameter's derivative, or -1. ``which`` has rows of `LANES`
        spectra, and ``products`` a triangle of as many for each row.
        """
        model, spectra, size = self.model, self.spectra, slots.max() + 2
        chunks = max(_CACHED_POINTS // (len(spectra.y) * LANES), 1)
        for start in range(0, len(which), chunks):
            stop = min(start + chunks, len(which))
            columns = which[start:stop].ravel()
            included = None if self.included is None else self.included[:, columns]
            x = columns_of(spectra.x, columns, spectra.count)
            values, slopes = model(x, parameters[:, columns], included)
            rows = np.zeros((size, len(spectra.y), len(columns)))
            for slope, slot, factor in zip(slopes, slots, model.ties.factors, strict=True):
                if slot >= 0:
                    rows[slot] += slope if factor == 1 else factor * slope
            np.subtract(spectra.y[:, columns], values, out=rows[-1])
            rows *= np.sqrt(weights[:, columns])
            for n in range(size):
                found = np.einsum("inm,nm->im", rows[: n + 1], rows[n]).reshape(n + 1, -1, LANES)
                first = n * (n + 1) // 2
                products[start:stop, first : first + n + 1] = found.transpose(1, 0, 2)

    def weigh_and_fill(
        self, parameters: np.ndarray, slots: np.ndarray, which: np.ndarray, products: np.ndarray
    ) -> np.ndarray:
        """Do `fill` for all spectra with the weights of the model's values, and return those."""
        weights = self.spectra.weights
        if self.spectra.follows_signal:
            weights = self.spectra.weights_at(self.values(parameters))
        self.fill(parameters, weights, slots, which, products)
        return weights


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
        self._x, self._y = for_kernel(spectra.x), for_kernel(spectra.y)

    def values(self, parameters: np.ndarray) -> np.ndarray:
        return kernels.values(self._x, for_kernel(parameters), *self._layout)

    def _run(
        self,
        parameters: np.ndarray,
        noise: tuple[np.ndarray, np.ndarray, np.ndarray],
        slots: np.ndarray,
        which: np.ndarray,
        products: np.ndarray,
    ) -> None:
        weights, growth, renewed = map(for_kernel, noise)
        kernels.normal_equations(
            self._x, self._y, weights, growth, renewed, for_kernel(parameters), *self._layout,
            slots, self.model.ties.factors, which, products,
        )  # fmt: skip

    def fill(
        self,
        parameters: np.ndarray,
        weights: np.ndarray,
        slots: np.ndarray,
        which: np.ndarray,
        products: np.ndarray,
    ) -> None:
        self._run(parameters, (weights, _NONE, _NONE), slots, which, products)

    def weigh_and_fill(
        self, parameters: np.ndarray, slots: np.ndarray, which: np.ndarray, products: np.ndarray
    ) -> np.ndarray:
        spectra = self.spectra
        if spectra.growth is None:
            return super().weigh_and_fill(parameters, slots, which, products)
        weights = np.empty(spectra.y.shape)
        self._run(parameters, (spectra.weights, spectra.growth, weights), slots, which, products)
        return weights


def equations_for(model: Model, spectra: Spectra, included: np.ndarray | None) -> Equations:
    if model.is_compiled and included is None:
        return CompiledEquations(model, spectra)
    return Equations(model, spectra, included)
