"""The estimator: least squares in rounds, between which the weights and priors are renewed."""

from dataclasses import dataclass, replace

import numpy as np

from ._guesses import first_guesses, has_collapsed, like_the_strongest
from ._least_squares import Estimate, Problem, minimize, with_linear_solved
from ._local_priors import BinFits, Surroundings, hold_riders, scale_for_bins
from ._misfit import Misfit, misfit_of
from ._model import Model
from ._solution import Solution, blank_solution, fill_in
from ._spectra import Spectra, sum_of_squares
from ._strengths import SURPRISE, adapted_strengths, free_heights, has_swapped, penalties

# The fall in chi-square, as a fraction of it, below which a fit has converged. It leaves the values
# within a hundredth of their errors of the minimum.
TOLERANCE = 2e-6
# The same for the first round and for fits with priors, whose minima are never shallow. These
# save time, and leave a last step that is taken unchecked.
_ROUGH, _WITH_PRIORS = 1e-2, 1e-3
_LARGE_FALL = 15.0  # in chi-square: the weights and priors were chosen far from the minimum
_MOST_ROUNDS = 6
_CLEARLY = 4.0  # in chi-square, by which a second fit with priors must beat the first
_POOR = 4.0  # standard deviations of chi-square
# Bins have so much signal that in a first round riders need priors this many times as strong.
# Else a rider takes the light of a carrier that has moved towards it, before that can follow.
_LOCKED = 1000.0


@dataclass(frozen=True)
class Settings:
    steps: int
    has_sigma: bool
    # The variance of a sum over a line, as a multiple of what the stated noise would give.
    inflation: float
    line_pixels: float  # the FWHM of the instrument's lines, or 0 if it is not known


@dataclass
class Task:
    """Some spectra to fit, with all that a worker needs for that."""

    model: Model
    settings: Settings
    spectra: Spectra
    frozen: np.ndarray
    included: np.ndarray | None
    given: np.ndarray  # stored first guesses, or NaN where they are to be made
    around: Surroundings | None
    # The parameters that are free as stated, but tied in this model. They count in chi-square.
    also_free: int = 0


def _weights(problem: Problem, values: np.ndarray, settings: Settings) -> np.ndarray:
    """Return weights that come from the model's values, as those from noisy data pull a fit down.

    Where the noise is not known, each spectrum's scatter stands in. The values may be overwritten.
    """
    spectra = problem.spectra
    if settings.has_sigma:
        return spectra.weights_at(values)
    squares = (spectra.y - values) ** 2 + 1e-16 * spectra.y**2
    variance = (squares * spectra.weights).sum(axis=0) / problem.spare_points
    return np.asarray(spectra.weights / np.where(variance > 0, variance, 1))


def _round(
    problem: Problem, start: np.ndarray, strengths: np.ndarray, settings: Settings, tolerance: float
) -> Estimate:
    weights = None if problem.spectra.follows_signal else problem.spectra.weights
    if len(problem.model.priors) and not settings.has_sigma:
        # A prior can only be weighed against data whose noise is known.
        weights = _weights(problem, problem.equations.values(start), settings)
    inflation = settings.inflation
    # Noise that is larger by some factor does what priors stronger by that factor do.
    stronger, is_plain = strengths * inflation, tolerance == TOLERANCE
    estimate = minimize(problem, start, weights, stronger, settings.steps, tolerance, is_plain)
    estimate.strengths = strengths
    estimate.covariance *= inflation
    estimate.chi2 /= inflation
    estimate.fall /= inflation
    return estimate


def _estimate(
    problem: Problem,
    start: np.ndarray,
    settings: Settings,
    on_heights: float = 1.0,
    is_near: bool = False,
) -> Estimate:
    """Fit in rounds. In the first, the priors on heights are ``on_heights`` times as strong.

    If the start ``is_near`` to the minimum, that round is a single step.
    """
    priors = problem.model.priors
    strengths = ~problem.frozen[priors.places[:, 0]] / problem.local.variances
    strengths[priors.is_height] *= on_heights
    is_adaptive = priors.is_adaptive.any()
    tolerance = _WITH_PRIORS if is_adaptive else TOLERANCE
    if not (
        is_adaptive or problem.spectra.follows_signal or (len(priors) and not settings.has_sigma)
    ):
        return _round(problem, start, strengths, settings, tolerance)

    def renewed(some: Problem, before: Estimate) -> Estimate:
        own = adapted_strengths(some, before) if is_adaptive else before.strengths
        return _round(some, before.parameters, own, settings, tolerance)

    estimate = renewed(
        problem, _round(problem, start, strengths, settings, np.inf if is_near else _ROUGH)
    )
    # Without priors, go on until the weights are those of the result itself.
    large = np.minimum(_LARGE_FALL, problem.spare_points / 2) * (1 if is_adaptive else 1e-4)
    for _ in range(_MOST_ROUNDS - 2):
        moved = np.flatnonzero((estimate.fall > large) & (estimate.gain == 0))
        if not len(moved):
            break
        estimate.put(moved, renewed(problem.columns(moved), estimate.columns(moved)))
    return estimate


def _within_limits(problem: Problem, guesses: np.ndarray, given: np.ndarray) -> np.ndarray:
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


def _start(
    problem: Problem, given: np.ndarray, around: Surroundings | None, settings: Settings
) -> np.ndarray:
    """Return where to begin, and give the problem the priors of each of its spectra."""
    model = problem.model
    if _knows_its_lines(model):
        shapes = around.own_parameters() if around else np.nan_to_num(model.start)
        start = with_linear_solved(problem, _within_limits(problem, shapes, given))
    else:
        start = _within_limits(problem, first_guesses(model, problem.spectra), given)
    if not settings.has_sigma and model.priors.is_adaptive.any():
        weights = _weights(problem, problem.equations.values(start), settings)
        problem.noise = weights.max(axis=0) ** -0.5
    expected = model.start
    if around:
        problem.local, expected = around.priors(model, start, problem.noise)
        start = _within_limits(problem, np.where(model.is_linear[:, None], start, expected), given)
    hold_riders(model, problem.local, expected, start)
    return start


def _is_doubtful(problem: Problem, estimate: Estimate, settings: Settings) -> np.ndarray:
    """Tell which fits may be in a false minimum."""
    if not _knows_its_lines(problem.model):
        return has_collapsed(problem.model, estimate.parameters)
    spare, chi2 = problem.spare_points, estimate.chi2 * settings.inflation
    is_poor = chi2 > (spare + _POOR * np.sqrt(2 * spare)) * max(settings.inflation, 1)
    is_poor |= not settings.has_sigma  # Then chi-square cannot tell.
    return np.asarray(is_poor | (estimate.gain > 0) | has_swapped(problem, estimate.parameters))


def _cost(problem: Problem, parameters: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what decides between two minima."""
    residuals = problem.spectra.y - problem.equations.values(parameters)
    return np.asarray(sum_of_squares(residuals, weights) + penalties(problem, parameters))


class _Contest:
    """Keeps the best of several fits of some of a problem's spectra."""

    def __init__(
        self, problem: Problem, estimate: Estimate, which: np.ndarray, settings: Settings
    ) -> None:
        self.estimate, self.which, self.some = estimate, which, problem.columns(which)
        first = estimate.parameters[:, which]
        values = self.some.equations.values(first)
        self.weights = _weights(self.some, values, settings) / settings.inflation
        lowest = _cost(self.some, first, self.weights)
        # The first fit stays unless another is clearly better.
        self.lowest = lowest - (_CLEARLY if len(problem.model.priors) else 1e-4 * lowest)

    def enter(self, problem: Problem, other: Estimate) -> np.ndarray:
        """Take another fit where it is better, and return where that is."""
        cost = _cost(problem, other.parameters, self.weights)
        better = np.flatnonzero(cost < self.lowest)
        self.lowest[better] = cost[better]
        self.estimate.put(self.which[better], other.columns(better))
        return better


def _try_each_side(
    problem: Problem, estimate: Estimate, held: np.ndarray, around: Surroundings, settings: Settings
) -> None:
    """At a feature's edge, try the priors of the one bin that suits a spectrum best.

    The bins there disagree, and what lies between them is right for neither side.
    """
    priors = problem.model.priors
    follows_none = ~priors.is_height & (priors.terms[:, 1] == 0)
    which = np.flatnonzero((problem.local.doubts[follows_none] > 1).any(axis=0))
    if not len(which):
        return
    contest, some = _Contest(problem, estimate, which, settings), problem.columns(which)
    held, around = held[:, which], around.columns(which)
    # Each spectrum is taken once for each of its bins.
    copies = np.tile(np.arange(len(which)), len(around.bins))
    each, shapes = some.columns(copies), around.fits.parameters.take(around.bins.ravel(), axis=1)
    start = with_linear_solved(each, _within_limits(each, shapes, held[:, copies]))
    chi2 = sum_of_squares(each.spectra.y - each.equations.values(start), contest.weights[:, copies])
    start = _start(some, held, around.only(chi2.reshape(-1, len(which)).argmin(axis=0)), settings)
    better = contest.enter(some, _estimate(some, start, settings))
    problem.local.put(which[better], some.local.columns(better))


def _minimum(problem: Problem, given: np.ndarray, task: Task) -> Estimate:
    """Fit, and then fit the doubtful spectra again from another start.

    Where the surroundings give the start, first guesses are only tried after that. So a refit of a
    result gives that result again.
    """
    model, settings, knows = problem.model, task.settings, _knows_its_lines(problem.model)
    held, is_near = np.where(problem.frozen, given, np.nan), knows and task.around is not None
    start = _start(problem, held if is_near else given, task.around, settings)
    estimate = _estimate(problem, start, settings, is_near=is_near)
    if is_near and task.around:
        _try_each_side(problem, estimate, held, task.around, settings)
    if is_near and not np.isnan(given[~problem.frozen]).all():
        contest = _Contest(problem, estimate, np.arange(problem.spectra.count), settings)
        start = with_linear_solved(problem, _within_limits(problem, start, given))
        contest.enter(problem, _estimate(problem, start, settings))
    if len(which := np.flatnonzero(_is_doubtful(problem, estimate, settings))):
        contest = _Contest(problem, estimate, which, settings)
        some, first = contest.some, estimate.parameters[:, which]
        guesses = first_guesses(model, some.spectra) if knows else like_the_strongest(model, first)
        start = _within_limits(some, guesses, held[:, which])
        contest.enter(
            some, _estimate(some, start if knows else with_linear_solved(some, start), settings)
        )
    return estimate


def _usable(task: Task) -> tuple[np.ndarray, Problem, Task]:
    """Return which spectra have enough points, and the problem and the task of those."""
    problem = Problem(task.model, task.spectra, task.frozen, task.included)
    places = np.flatnonzero(problem.spare_points > 0)
    if 0 < len(places) < task.spectra.count:
        around = task.around and task.around.columns(places)
        problem, task = (
            problem.columns(places),
            replace(task, given=task.given[:, places], around=around),
        )
    return places, problem, task


def _misfit(problem: Problem, estimate: Estimate, settings: Settings) -> tuple[Misfit, np.ndarray]:
    """Return what the residuals say, and their chi-square."""
    spectra, values = problem.spectra, problem.equations.values(estimate.parameters)
    residuals, weights = spectra.y - values, _weights(problem, values, settings)
    chi2 = sum_of_squares(residuals, weights if settings.has_sigma else spectra.weights)
    weights = weights / settings.inflation
    return misfit_of(
        problem.model, spectra.x, estimate.parameters, residuals, weights, settings.line_pixels
    ), chi2


def _with_heights_freed(problem: Problem, estimate: Estimate, chi2: np.ndarray) -> np.ndarray:
    """Free the riders' heights, and return the new chi-square.

    Where a rider can hardly be told from its carrier, its free height is so wild that the model
    would no longer describe the spectrum. It then keeps its held height, with the free one's error.
    """
    held, spectra = estimate.parameters.copy(), problem.spectra
    free_heights(problem, estimate)
    values = problem.equations.values(estimate.parameters)
    freed = sum_of_squares(spectra.y - values, spectra.weights_at(values))
    is_wild = ~(freed < 2 * chi2)
    np.copyto(estimate.parameters, held, where=is_wild)
    return np.where(is_wild, chi2, freed)


@np.errstate(all="ignore")
def solve(task: Task) -> tuple[Solution, np.ndarray]:
    """Fit every spectrum. Also return each one's excess of light, and where that is."""
    model, settings, count = task.model, task.settings, task.spectra.count
    solution, excess = blank_solution(model, count), np.zeros((2, count))
    places, problem, task = _usable(task)
    if not len(places):
        return solution, excess
    estimate = _minimum(problem, model.internal(task.given), task)
    misfit, chi2 = _misfit(problem, estimate, settings)
    excess[:, places] = misfit.excess, misfit.excess_at
    if estimate.strengths[model.priors.is_height].any():
        chi2 = _with_heights_freed(problem, estimate, chi2)
    chi2 /= np.maximum(problem.spare_points - task.also_free, 1)
    if not settings.has_sigma and not len(model.priors):
        estimate.covariance *= np.maximum(chi2, 1e-200)  # An exact fit has not failed.
    fill_in(solution, places, problem, estimate, chi2, task.given, misfit)
    return solution, excess


def _with_lines_moving(problem: Problem, given: np.ndarray, settings: Settings) -> Estimate:
    """Explain bins first of all by flows and widths, with each rider's share as it usually is."""
    start = _start(problem, given, None, settings)
    scale_for_bins(problem.model, problem.local, start, problem.noise)
    return _estimate(problem, start, settings, _LOCKED)


def _minimum_of_bins(
    problem: Problem, stated: Model, given: np.ndarray, settings: Settings
) -> Estimate:
    """Try whether all lines have changed together, or each on its own, or only their heights."""
    estimate = _with_lines_moving(problem, given, settings)
    is_surprising = penalties(problem, estimate.parameters) > SURPRISE / 2
    which = np.flatnonzero(is_surprising | _is_doubtful(problem, estimate, settings))
    if len(which) and len(stated.lines) > 1:
        contest, given = _Contest(problem, estimate, which, settings), given[:, which]
        some = contest.some
        moving, still = (
            Problem(stated, some.spectra, some.frozen, some.included) for _ in range(2)
        )
        contest.enter(moving, _with_lines_moving(moving, given, settings))
        if stated.priors.is_height.any():
            contest.enter(
                still, _estimate(still, _start(still, given, None, settings), settings, 0)
            )
    return estimate


@np.errstate(all="ignore")
def solve_bins(task: Task, together: Model | None) -> tuple[BinFits, np.ndarray]:
    """Fit bins, as `solve` does spectra. ``together`` is from `changing_together`."""
    stated, settings, count = task.model, task.settings, task.spectra.count
    start, excess = np.nan_to_num(stated.start).repeat(count, axis=1), np.zeros((2, count))
    fits = BinFits(start, np.zeros((len(stated.priors), count)), np.zeros(count, bool))
    places, problem, task = _usable(replace(task, model=together or stated))
    if not len(places):
        return fits, excess
    estimate = _minimum_of_bins(problem, stated, stated.internal(task.given), settings)
    misfit = _misfit(problem, estimate, settings)[0]
    excess[:, places] = misfit.excess, misfit.excess_at
    variances = stated.priors.variances(estimate.covariance)
    is_good = np.isfinite(estimate.parameters).all(axis=0) & np.isfinite(variances).all(axis=0)
    good = places[is_good]
    fits.parameters[:, good], fits.is_fitted[good] = estimate.parameters[:, is_good], True
    fits.variances[:, good] = variances[:, is_good]
    return fits, excess
