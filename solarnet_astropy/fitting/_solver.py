"""A bounded Levenberg-Marquardt that advances a whole block of spectra at once."""

from dataclasses import dataclass

import numpy as np

from ..levelp._status import FitStatus
from ._guesses import first_guesses
from ._model import Model
from ._spectra import Spectra

TOLERANCE = 2e-6  # the fall in chi-square, as a fraction of it, below which a fit has converged
_CACHED_POINTS = 2**15
_SINGLE_PRECISION_STEPS = 25
_STUCK = 1e9  # a damping at which no step, however short, lowers chi-square
_SINGULAR = 1e-13


def _normal_equations(model: Model, spectra: Spectra, parameters: np.ndarray) -> np.ndarray:
    """Return the lower triangle of the products of the derivatives and the residual.

    The last row is the gradient, and its last element chi-square.
    """
    (points, count), size = spectra.y.shape, len(model.free) + 1
    products = np.zeros((size, size, count), spectra.y.dtype)
    parameters = parameters.astype(spectra.y.dtype, copy=False)
    width = max(_CACHED_POINTS * 8 // spectra.y.itemsize // points, 1)
    buffer = np.empty((size, points, min(width, count)), spectra.y.dtype)
    for start in range(0, count, width):
        which = slice(start, start + width)
        some = spectra.columns(which)
        values, slopes = model(some.x, parameters[:, which], some.included)
        rows = buffer[:, :, : some.y.shape[1]]
        for row, place in zip(rows, model.free, strict=False):
            np.multiply(slopes[place], some.weights, out=row)
        np.subtract(some.y, values, out=rows[-1])
        rows[-1] *= some.weights
        for n in range(size):
            np.einsum("inm,nm->im", rows[: n + 1], rows[n], out=products[n, : n + 1, which])
    return products


class _Factor:
    """The Cholesky factor of the damped normal matrix, scaled to a unit diagonal."""

    def __init__(self, products: np.ndarray, damping: np.ndarray | float, held: np.ndarray) -> None:
        size = len(held)
        diagonal = products[range(size), range(size)]
        self.scales = np.where(held | ~(diagonal > 0), 0, 1 / np.sqrt(diagonal))
        self.lower = products[:size, :size] * self.scales[:, None] * self.scales
        for j in range(size):
            column = self.lower[j:, j]
            column[0] = 1 + damping
            if j:
                column -= np.einsum("ikm,km->im", self.lower[j:, :j], self.lower[j, :j])
            column /= np.sqrt(np.where(column[0] > _SINGULAR, column[0], np.nan))

    def forward(self, vector: np.ndarray) -> np.ndarray:
        result = vector * self.scales
        for j in range(len(result)):
            result[j] /= self.lower[j, j]
            result[j + 1 :] -= self.lower[j + 1 :, j] * result[j]
        return result

    def backward(self, result: np.ndarray) -> np.ndarray:
        for j in reversed(range(len(result))):
            result[j] /= self.lower[j, j]
            result[:j] -= self.lower[j, :j] * result[j]
        return result * self.scales


def _minimize(
    model: Model, spectra: Spectra, start: np.ndarray, steps: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the parameters, their normal equations, and which spectra have converged."""
    free, lower, upper = model.free, model.lower[model.free], model.upper[model.free]
    parameters, products = start.copy(), _normal_equations(model, spectra, start)
    results = parameters.copy(), products.copy(), np.zeros(start.shape[1], bool)
    places = np.arange(start.shape[1])
    damping = np.full(len(places), 1e-3, products.dtype)
    signal = np.einsum("nm,nm->m", weighted := spectra.y * spectra.weights, weighted)
    floor = signal * (30 * np.finfo(products.dtype).eps) ** 2
    done = np.zeros(len(places), bool)
    for remaining in range(steps, -1, -1):
        here, gradient, chi2 = parameters[free], products[-1, :-1], products[-1, -1]
        pressed = ((here <= lower) & (gradient < 0)) | ((here >= upper) & (gradient > 0))
        factor = _Factor(products, damping, pressed | spectra.frozen[free])
        reduced = factor.forward(gradient)
        gain = np.einsum("im,im->m", reduced, reduced)
        # Damping hides part of what could still be gained.
        settled = (gain * np.maximum(1, 100 * damping) <= tolerance * chi2 + floor) | (
            damping > _STUCK
        )
        done |= settled | ~np.isfinite(chi2)
        step = factor.backward(reduced)
        if not remaining or done.mean() > 0.2:
            results[0][:, places], results[1][:, :, places], results[2][places] = (
                parameters,
                products,
                done,
            )
            keep = np.flatnonzero(~done)
            if not remaining or not len(keep):
                break
            spectra = spectra.columns(keep)
            places, damping, floor, done, gain, step, parameters, products = (
                array.take(keep, axis=-1)
                for array in (places, damping, floor, done, gain, step, parameters, products)
            )
        trial = parameters.copy()
        trial[free] = np.where(
            spectra.frozen[free], trial[free], np.clip(trial[free] + step, lower, upper)
        )
        trial_products = _normal_equations(model, spectra, trial)
        achieved = (products[-1, -1] - trial_products[-1, -1]) / gain
        better = (achieved > 0) & ~done
        np.copyto(parameters, trial, where=better)
        np.copyto(products, trial_products, where=better)
        change = np.where(achieved > 0.6, 0.15, np.where(achieved > 0.3, 1, 3))
        damping[...] = np.where(
            better, np.maximum(damping * change, 1e-9), np.maximum(damping * 6, 0.02)
        )
    return results


@dataclass
class Solution:
    """Stored values, one column per spectrum."""

    parameters: np.ndarray
    errors: np.ndarray
    chi2: np.ndarray
    status: np.ndarray


def _errors(model: Model, products: np.ndarray, frozen: np.ndarray) -> np.ndarray:
    """Return the standard deviations of the stored values; NaN where the data say nothing."""
    free = model.free
    factor = _Factor(products, 0.0, frozen[free])
    errors = np.zeros(frozen.shape)
    for place in free:
        reduced = factor.forward(model.matrix[place, free][:, None])
        errors[place] = np.sqrt(np.einsum("im,im->m", reduced, reduced))
    errors[free] = np.where(factor.scales == 0, np.nan, errors[free])
    return np.where(frozen, 0, errors)


def solve(
    model: Model, spectra: Spectra, given: np.ndarray, steps: int, known_sigma: bool
) -> Solution:
    """Fit every spectrum. ``given`` has stored first guesses, or NaN where they are to be made."""
    size, count = given.shape
    spare = np.count_nonzero(spectra.weights, axis=0) - (~spectra.frozen).sum(axis=0)
    status = np.full(count, FitStatus.TOO_FEW_POINTS, np.uint8)
    solution = Solution(*np.full((2, size, count), np.nan), np.full(count, np.nan), status)  # type: ignore[call-arg]
    places = np.flatnonzero(spare > 0)
    if not len(places):
        return solution
    if len(places) < count:
        spectra, given, spare = spectra.columns(places), given[:, places], spare[places]
    with np.errstate(all="ignore"):
        parameters = first_guesses(model, spectra, model.internal(given))
        if model.is_centred:  # most of the way is covered in single precision, at half the cost
            rough = spectra.in_precision(np.float32)
            parameters = _minimize(
                model, rough, parameters, min(steps, _SINGLE_PRECISION_STEPS), TOLERANCE * 0.9
            )[0]
        parameters, products, converged = _minimize(
            model, spectra.in_precision(float), parameters, steps, TOLERANCE
        )
        chi2 = products[-1, -1] / spare
        errors = _errors(model, products, spectra.frozen) * (1 if known_sigma else np.sqrt(chi2))
    frozen = np.broadcast_to(spectra.frozen, parameters.shape)
    at_limit = (((parameters <= model.lower) | (parameters >= model.upper)) & ~frozen).any(axis=0)
    good = converged & np.isfinite(chi2) & (at_limit | np.isfinite(errors).all(axis=0))
    status[places] = np.where(
        good, np.where(at_limit, FitStatus.AT_LIMIT, FitStatus.CONVERGED), FitStatus.FAILED
    )
    stored = np.clip(model.stored(parameters), *model.limits.T[:, :, None])
    # Constants come back bit for bit, and a component that is left out has no values.
    kept = np.where(np.isnan(given), model.initial[:, None], given)
    stored = np.where(frozen & ~np.isnan(kept), kept, stored)
    for term, counts in zip(
        model.terms, () if spectra.included is None else spectra.included, strict=False
    ):
        for array in (stored, errors):
            array[term.places.start : term.places.stop, ~counts] = np.nan
    solution.parameters[:, places[good]], solution.errors[:, places[good]] = (
        stored[:, good],
        errors[:, good],
    )
    solution.chi2[places[good]] = chi2[good]
    return solution
