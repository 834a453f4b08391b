"""The estimator: least squares in rounds, between which the weights and priors are renewed."""

from dataclasses import dataclass

import numpy as np

from ._adapting import adapted_strengths, penalties
from ._guesses import first_guesses
from ._minimizing import Estimate, Problem, minimize, with_linear_solved
from ._model import Model
from ._restarts import ODD, has_collapsed, like_the_strongest, moved_together, oddness
from ._solution import Solution, blank_solution, fill_in
from ._spectra import Spectra

# The fall in chi-square, as a fraction of it, below which a fit has converged.
TOLERANCE = 2e-6
_WITH_PRIORS = 4e-4  # these minima are never shallow
_ROUGH = 1e-2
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
    return np.asarray(problem.spectra.usable_points - (~problem.frozen).sum(axis=0))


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
    weights = None if problem.spectra.follows_signal else _weights(problem, start, settings)
    inflation = settings.inflation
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


def _keep_better(
    some: Problem, estimate: Estimate, which: np.ndarray, start: np.ndarray, settings: Settings
) -> None:
    """Fit some spectra again from another start."""
    first, other = estimate.parameters[:, which], _estimate(some, start, settings)
    weights = _weights(some, first, settings) / settings.inflation
    cost, lowest = (_cost(some, parameters, weights) for parameters in (other.parameters, first))
    better = np.flatnonzero(cost < lowest - (1 if len(some.model.priors) else 1e-4 * lowest))
    estimate.put(which[better], other.columns(better))


def _suspects(problem: Problem, estimate: Estimate, settings: Settings) -> np.ndarray:
    """Return the spectra whose fit is poor or odd."""
    spare, chi2 = spare_points(problem), estimate.chi2 * settings.inflation
    is_poor = chi2 > (spare + _POOR * np.sqrt(2 * spare)) * max(settings.inflation, 1)
    is_odd = oddness(problem.model, estimate.parameters, problem.spectra.noise) > ODD
    return np.flatnonzero(is_poor | is_odd | (estimate.gain > 0) | (not settings.has_sigma))


def _solved_start(problem: Problem, guesses: np.ndarray, given: np.ndarray) -> np.ndarray:
    return with_linear_solved(problem, _start(problem, guesses, given))


def _from_priors(problem: Problem, given: np.ndarray, settings: Settings) -> Estimate:
    model = problem.model
    estimate = _estimate(
        problem, _solved_start(problem, np.nan_to_num(model.start), given), settings
    )
    if len(which := _suspects(problem, estimate, settings)):
        some = problem.columns(which)
        held = np.where(some.frozen, given[:, which], np.nan)
        start = _start(some, first_guesses(model, some.spectra), held)
        _keep_better(some, estimate, which, start, settings)
        if (moved := moved_together(some)) is not None:
            _keep_better(some, estimate, which, _solved_start(some, moved, held), settings)
    return estimate


def _from_search(problem: Problem, given: np.ndarray, settings: Settings) -> Estimate:
    model = problem.model
    start = _start(problem, first_guesses(model, problem.spectra), given)
    estimate = _estimate(problem, start, settings)
    if len(which := np.flatnonzero(has_collapsed(model, estimate.parameters))):
        some = problem.columns(which)
        guesses = like_the_strongest(model, estimate.parameters[:, which])
        held = np.where(some.frozen, given[:, which], np.nan)
        _keep_better(some, estimate, which, _solved_start(some, guesses, held), settings)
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
    problem = Problem(model, spectra, frozen, included)
    solution = blank_solution(model, spectra.count)
    spare = spare_points(problem)
    places = np.flatnonzero(spare > 0)
    if not len(places):
        return solution
    if len(places) < spectra.count:
        problem, given, spare = problem.columns(places), given[:, places], spare[places]
    with np.errstate(all="ignore"):
        method = _from_priors if _knows_its_lines(model) else _from_search
        estimate = method(problem, model.internal(given), settings)
        chi2 = problem.equations.chi_square(estimate.parameters) / spare
        if not settings.has_sigma and not len(model.priors):
            estimate.covariance *= np.maximum(chi2, 1e-200)  # an exact fit has not failed
        fill_in(solution, places, problem, estimate, chi2, given)
    return solution
