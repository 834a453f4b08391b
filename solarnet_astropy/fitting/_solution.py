"""From a minimum to what is stored: values, errors and how each component's fit ended."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..levelp.components import FitStatus, pair
from ._least_squares import Estimate, Problem
from ._misfit import Misfit
from ._model import Model, Term
from ._strengths import STRONGEST

# A prior this close to another line's value, in units of the Gaussian's sigma, is as good as a tie.
_TIGHT = 0.08
# What may be left to gain, as a fraction of chi-square, where an absent line never settles.
_NEARLY = 1e-3

# The derivatives of a function of the parameters, by their places.
Slopes = dict[int, np.ndarray | float]


@dataclass
class Solution:
    """Stored values, one column per spectrum."""

    parameters: np.ndarray
    errors: np.ndarray
    chi2: np.ndarray
    statuses: np.ndarray  # of each component
    area_errors: np.ndarray  # of each component
    correlations: np.ndarray  # of those errors, for each pair of components that have an area


def blank_solution(model: Model, count: int) -> Solution:
    size, terms = len(model.owners), len(model.terms)
    return Solution(
        np.full((size, count), np.nan),
        np.full((size, count), np.nan),
        np.full(count, np.nan),
        np.full((terms, count), FitStatus.TOO_FEW_POINTS, np.uint8),
        np.full((terms, count), np.nan),
        np.full((pair(sum(term.has_area for term in model.terms), 0), count), np.nan),
    )


class _Variances:
    """Gives the variance of any linear function of the parameters."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        model, local, priors = problem.model, problem.local, problem.model.priors
        self.model, self.covariance, strengths = model, estimate.covariance, estimate.strengths
        self.with_priors = priors.applied_to(estimate.covariance)
        # At its strongest an adaptive prior is as wide as the scatter that it expects. The error
        # of its centre comes on top, which also makes up for the spectrum's own share in that.
        excess = strengths - strengths**2 * (1 / STRONGEST + local.doubts)
        self.excess = np.where((priors.is_adaptive & ~priors.is_height)[:, None], excess, 0)

    def _by_slot(self, slopes: Slopes) -> list[tuple[int, np.ndarray | float]]:
        slots, factors = self.model.slots, self.model.ties.factors
        return [(slots[n], slope * factors[n]) for n, slope in slopes.items() if slots[n] >= 0]

    def of(self, functions: Sequence[Slopes]) -> np.ndarray:
        """Return the lower triangle of the covariance of some functions.

        It is for values that scatter about their adaptive priors as expected, however much or
        little those priors were made to weigh.
        """
        own, count = list(map(self._by_slot, functions)), self.covariance.shape[-1]
        result, shares = np.zeros((len(own), len(own), count)), []
        for n, one in enumerate(own):
            for m, other in enumerate(own[: n + 1]):
                for (a, first), (b, second) in itertools.product(one, other):
                    result[n, m] += first * second * self.covariance[a, b]
            if self.model.priors.is_adaptive.any():
                pulls = (slope * self.with_priors[:, slot] for slot, slope in one)
                shares.append(sum(pulls, np.zeros(self.excess.shape)))
                weighted = shares[n] * self.excess
                for m, share in enumerate(shares):
                    result[n, m] -= np.einsum("km,km->m", weighted, share)
        return result


def _errors(problem: Problem, variances: _Variances) -> np.ndarray:
    """Return the standard deviations of the stored values; NaN where the data say nothing."""
    model, errors = problem.model, np.empty(problem.frozen.shape)
    for place, row in enumerate(model.matrix):
        slopes = {int(n): row[n] for n in np.flatnonzero(row)}
        errors[place] = np.sqrt(variances.of([slopes])[0, 0])
    is_constant = problem.frozen[model.ties.roots] | (model.ties.factors == 0)[:, None]
    return np.where(is_constant, 0, np.where((errors > 0) & (errors < np.inf), errors, np.nan))


def _area_slopes(model: Model, term: Term, parameters: np.ndarray) -> Slopes:
    assert term.kind.integral is not None
    own, slopes = list(parameters[term.places.start : term.places.stop]), Slopes()
    for n, (place, role) in enumerate(zip(term.places, term.roles, strict=True)):
        if model.slots[place] >= 0 and not (role == "position" and term.kind.built_in):
            step = 1e-6 * np.where(own[n] != 0, np.abs(own[n]), 1)
            ahead, behind = (
                term.kind.integral(*own[:n], own[n] + s, *own[n + 1 :]) for s in (step, -step)
            )
            slopes[place] = np.subtract(ahead, behind) / (2 * step)
    return slopes


def _area_errors(
    model: Model, parameters: np.ndarray, variances: _Variances
) -> tuple[np.ndarray, np.ndarray]:
    """Return the error of each component's area, and their correlations."""
    lines = [n for n, term in enumerate(model.terms) if term.has_area]
    slopes = [_area_slopes(model, model.terms[n], parameters) for n in lines]
    covariance, diagonal = variances.of(slopes), np.arange(len(lines))
    own = np.sqrt(covariance[diagonal, diagonal])
    errors = np.full((len(model.terms), parameters.shape[1]), np.nan)
    errors[lines] = np.where(own < np.inf, own, np.nan)
    later, earlier = np.tril_indices(len(lines), -1)
    correlations = covariance[later, earlier] / (own[later] * own[earlier])
    return errors, np.clip(np.nan_to_num(correlations), -1, 1)


def _is_as_good_as_tied(model: Model, k: int) -> bool:
    place = model.priors.places[k, 0]
    term = model.terms[model.owners[place]]
    if not (model.priors.terms[k, 1] and "width" in term.roles):
        return False
    width = model.start[term.places[term.roles.index("width")], 0]
    return bool(abs(model.priors.terms[k, 0]) * _TIGHT * width > 1)


def _owed_to_priors(model: Model, shares: np.ndarray) -> np.ndarray:
    """Tell where each centre and width is no measurement."""
    places, owed = model.priors.places, np.zeros((len(model.owners), shares.shape[1]), bool)
    for place, share in zip(places[:, 0], shares, strict=True):
        owed[place] |= (share > 0.5) & ~model.is_linear[place]
    own = owed.copy()
    for k, (place, leader) in enumerate(places):
        if _is_as_good_as_tied(model, k):
            owed[place] &= own[leader]
    return owed


def _statuses(
    problem: Problem, estimate: Estimate, errors: np.ndarray, misfit: Misfit
) -> np.ndarray:
    model, parameters = problem.model, estimate.parameters
    at_limit = ((parameters <= model.lower) | (parameters >= model.upper)) & ~problem.frozen
    shares = estimate.strengths * model.priors.variances(estimate.covariance)
    from_prior = _owed_to_priors(model, shares)
    is_poor, is_lost = np.zeros((2, len(model.terms), len(estimate.chi2)), bool)
    lines = [line.term for line in model.lines]
    counts = True if problem.included is None else problem.included[lines]
    is_poor[lines], is_lost[lines] = misfit.is_poor & counts, misfit.is_lost & counts
    adaptive = model.owners[model.priors.owners[model.priors.is_adaptive]]
    statuses = np.full(is_poor.shape, FitStatus.CONVERGED, np.uint8)
    for n, (status, term) in enumerate(zip(statuses, model.terms, strict=True)):
        roots = model.ties.roots[term.places]
        status[from_prior[roots].any(axis=0)] = FitStatus.FROM_PRIOR
        status[is_poor[n]] = FitStatus.POOR_FIT
        status[np.isnan(errors[term.places]).any(axis=0)] = FitStatus.FAILED
        status[at_limit[roots].any(axis=0)] = FitStatus.AT_LIMIT
        if n in adaptive:  # Its limits are ours, and it is mostly two components that reach them.
            status[is_poor[n]] = FitStatus.POOR_FIT
        # A line whose height is tied or given is known without its core.
        if is_lost[n].any() and not model.fixed[term.places.start]:
            status[is_lost[n]] = FitStatus.TOO_FEW_POINTS
    return statuses


def _stored_values(problem: Problem, parameters: np.ndarray, given: np.ndarray) -> np.ndarray:
    model = problem.model
    stored = np.clip(model.stored(parameters), model.limits[:, :1], model.limits[:, 1:])
    kept = np.where(np.isnan(given), model.initial[:, None], given)
    kept[model.ties.places] = np.nan
    return np.where(problem.frozen & ~np.isnan(kept), kept, stored)  # constants, bit for bit


def fill_in(
    solution: Solution,
    places: np.ndarray,
    problem: Problem,
    estimate: Estimate,
    chi2: np.ndarray,
    given: np.ndarray,
    misfit: Misfit,
) -> None:
    """Put the fits of some spectra in their places."""
    model, variances = problem.model, _Variances(problem, estimate)
    stored = _stored_values(problem, estimate.parameters, given)
    errors = _errors(problem, variances)
    areas, correlations = _area_errors(model, estimate.parameters, variances)
    statuses = _statuses(problem, estimate, errors, misfit)
    is_lost = statuses == FitStatus.TOO_FEW_POINTS
    errors[is_lost[model.owners]] = areas[is_lost] = np.nan
    has_lines = np.array([term.roles[0] != "coefficient" for term in model.terms])
    is_useless = is_lost | (statuses == FitStatus.FAILED)
    has_failed = is_useless[has_lines if has_lines.any() else slice(None)].all(axis=0)
    # A line of which only a wing is seen can creep on for ever, with no effect on the others.
    has_failed |= ~(
        np.isfinite(chi2) & (estimate.gain <= np.where(is_lost.any(axis=0), 10, 1) * _NEARLY)
    )
    statuses[:, has_failed] = FitStatus.FAILED
    if problem.included is not None:  # a component that is left out has no values
        stored[~problem.included[model.owners]] = errors[~problem.included[model.owners]] = np.nan
    for array in (stored, errors, areas, chi2):
        array[..., has_failed] = np.nan
    which = places if len(places) < len(solution.chi2) else slice(None)
    solution.parameters[:, which], solution.errors[:, which] = stored, errors
    solution.area_errors[:, which], solution.statuses[:, which] = areas, statuses
    solution.correlations[:, which] = correlations
    solution.chi2[which] = chi2
