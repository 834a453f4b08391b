"""The estimator: least squares in rounds, between which the weights and priors are renewed."""

from dataclasses import dataclass

import numpy as np

from ._adapting import adapted_strengths, penalties
from ._guesses import first_guesses
from ._minimizing import Estimate, Problem, minimize, with_linear_solved
from ._model import Model
from ._restarts import ODD, moved_together, oddness
from ._solution import Solution, blank_solution, fill_in
from ._spectra import Spectra

# The fall in chi-square, as a fraction of it, below which a fit has converged.
TOLERANCE = 2e-6
_WITH_PRIORS = 2e-5  # these minima are never shallow
_ROUGH = 5e-3
_LARGE_FALL = 15.0  # in chi-square: the weights and priors were chosen far from the minimum
_MOST_ROUNDS = 6
_POOR = 4.0  # standard deviations of chi-square


@dataclass(frozen=True)
class Settings:
    steps: int
    has_sigma: bool
    # The variance of a sum over a line, as a multiple of what the stated noise would give.
    inflation: float = 1.0


def spare_points(problem: Problem) -> np.ndarray:
    usable = np.count_nonzero(problem.spectra.weights, axis=0)
    return np.asarray(usable - (~problem.frozen).sum(axis=0))


def _weights(problem: Problem, parameters: np.ndarray, settings: Settings) -> np.ndarray:
    """Return weights that come from the model, as those from noisy data pull a fit down."""
    spectra = problem.spectra
    if spectra.follows_signal:
        return spectra.weights_at(problem.equations.values(parameters))
    if settings.has_sigma or not len(problem.model.priors):
        return spectra.weights
    # A prior can only be weighed against data whose noise is known, so the scatter stands in.
    squares = (spectra.y - problem.equations.values(parameters)) ** 2 + 1e-16 * spectra.y**2
    variance = (squares * spectra.weights).sum(axis=0) / spare_points(problem)
    return np.asarray(spectra.weights / np.where(variance > 0, variance, 1))


def _round(
    problem: Problem, start: np.ndarray, strengths: np.ndarray, settings: Settings, tolerance: float
) -> Estimate:
    weights, inflation = _weights(problem, start, settings), settings.inflation
    # Noise that is larger by some factor does what priors stronger by that factor do.
    stronger, is_plain = strengths * inflation, tolerance == TOLERANCE
    estimate = minimize(problem, start, weights, stronger, settings.steps, tolerance, is_plain)
    estimate.strengths = strengths
    estimate.covariance *= inflation
    estimate.chi2 /= inflation
    estimate.fall /= inflation
    return estimate


def _estimate(problem: Problem, start: np.ndarray, settings: Settings) -> Estimate:
    model, priors = problem.model, problem.model.priors
    strengths = (~problem.frozen[priors.places[:, 0]]).astype(float)
    is_adaptive = priors.is_adaptive.any()
    tolerance = _WITH_PRIORS if is_adaptive else TOLERANCE
    if not (
        is_adaptive or problem.spectra.follows_signal or (len(priors) and not settings.has_sigma)
    ):
        return _round(problem, start, strengths, settings, tolerance)

    def renewed(some: Problem, before: Estimate) -> Estimate:
        own = adapted_strengths(model, before) if is_adaptive else before.strengths
        return _round(some, before.parameters, own, settings, tolerance)

    estimate = renewed(problem, _round(problem, start, strengths, settings, _ROUGH))
    # Without priors, go on until the weights are those of the result itself.
    large = np.minimum(_LARGE_FALL, spare_points(problem) / 2) * (1 if is_adaptive else 1e-4)
    for _ in range(_MOST_ROUNDS - 2):
        moved = np.flatnonzero((estimate.fall > large) & (estimate.gain == 0))
        if not len(moved):
            break
        estimate.put(moved, renewed(problem.columns(moved), estimate.columns(moved)))
    return estimate


def _start(problem: Problem, guesses: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return the given values, or else the guesses, within the limits and ties."""
    model, frozen = problem.model, problem.frozen
    start = np.where(frozen & ~np.isnan(model.start), model.start, guesses)
    start = np.where(np.isnan(given), start, given)
    start = np.where(frozen, start, np.clip(start, model.lower, model.upper))
    model.ties.apply(start)
    return start


def _knows_its_lines(model: Model) -> bool:
    """Tell whether priors or constants say where every line is, so no search is needed."""
    is_known = model.fixed | model.is_linear
    is_known[model.priors.places[:, 0]] = True
    return bool(
        len(model.priors) and is_known.all() and not np.isnan(model.start[~model.is_linear]).any()
    )


def _cost(problem: Problem, parameters: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what decides between two minima."""
    model, noise = problem.model, problem.spectra.noise
    chi2 = ((problem.spectra.y - problem.equations.values(parameters)) ** 2 * weights).sum(axis=0)
    return np.asarray(
        chi2 + penalties(model.priors, parameters) + oddness(model, parameters, noise)
    )


def _with_other_starts(
    problem: Problem, estimate: Estimate, given: np.ndarray, settings: Settings
) -> None:
    """Search again where the fit is poor or odd."""
    spare, chi2 = spare_points(problem), estimate.chi2 * settings.inflation
    is_poor = chi2 > (spare + _POOR * np.sqrt(2 * spare)) * max(settings.inflation, 1)
    is_poor |= oddness(problem.model, estimate.parameters, problem.spectra.noise) > ODD
    poor = np.flatnonzero(is_poor | (estimate.gain > 0) | (not settings.has_sigma))
    if not len(poor):
        return
    some, first, given = problem.columns(poor), estimate.parameters[:, poor], given[:, poor]
    starts = [_start(some, first_guesses(some.model, some.spectra), given)]
    if (moved := moved_together(some)) is not None:
        starts.append(with_linear_solved(some, _start(some, moved, given), some.spectra.weights))
    weights = _weights(some, first, settings) / settings.inflation
    lowest = _cost(some, first, weights)
    for start in starts:
        other = _estimate(some, start, settings)
        cost = _cost(some, other.parameters, weights)
        better = np.flatnonzero(cost < lowest - 1)
        estimate.put(poor[better], other.columns(better))
        lowest[better] = cost[better]


def _best(problem: Problem, given: np.ndarray, settings: Settings) -> Estimate:
    model, spectra = problem.model, problem.spectra
    if not _knows_its_lines(model):
        return _estimate(problem, _start(problem, first_guesses(model, spectra), given), settings)
    start = _start(problem, np.nan_to_num(model.start), given)
    estimate = _estimate(problem, with_linear_solved(problem, start, spectra.weights), settings)
    _with_other_starts(problem, estimate, np.where(problem.frozen, given, np.nan), settings)
    return estimate


def solve(
    model: Model,
    spectra: Spectra,
    frozen: np.ndarray,
    included: np.ndarray | None,
    given: np.ndarray,
    settings: Settings,
) -> Solution:
    """Fit every spectrum. ``given`` has stored first guesses, or NaN where they are to be made."""
    problem, solution = (
        Problem(model, spectra, frozen, included),
        blank_solution(model, spectra.count),
    )
    spare = spare_points(problem)
    places = np.flatnonzero(spare > 0)
    if not len(places):
        return solution
    if len(places) < spectra.count:
        problem, given, spare = problem.columns(places), given[:, places], spare[places]
    with np.errstate(all="ignore"):
        estimate = _best(problem, model.internal(given), settings)
        values = problem.equations.values(estimate.parameters)
        rest = problem.spectra.y - values
        chi2 = np.einsum("nm,nm,nm->m", rest, rest, problem.spectra.weights_at(values)) / spare
        if not settings.has_sigma and not len(model.priors):
            estimate.covariance *= chi2
        fill_in(solution, places, problem, estimate, chi2, given)
    return solution
