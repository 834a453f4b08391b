"""How strongly each adaptive prior holds each spectrum: only as far as its data need that."""

import numpy as np

from ._least_squares import Estimate, Problem
from ._model import BLENDED, PRESENT

# Where the data say nothing, a prior's weight grows to this: a value that is free to chase the
# noise would bias the radiance upwards. For SPICE that leaves 10 km/s and 3% of the width, which is
# about how far a spectrum departs from its surroundings.
STRONGEST = 9.0
# A prior gives way from so many standard deviations between it and the data, which is beyond noise.
_CONFLICT = 3.5
# When two minima are compared, an unexpected height of a rider costs at most this in chi-square,
# and the same again if it outshines its carrier.
SURPRISE = _CONFLICT**2
# A centre costs this for each sigma of its prior. So a flow of 150 km/s is taken to be likelier
# than a rider that replaces its carrier, and one of 200 km/s is not. A width costs 1, as a line
# that is half as wide again is no rarity.
_PER_SIGMA = 4.0
_VAGUEST = 5.0  # the error, in the prior's sigma, beyond which data contradict nothing
# A lone line does without a prior once its data know as much. A blend's fit is so far from linear
# that such errors let one line take another's light, so its data must know this many times more.
_NEED_OF_A_BLEND = 16.0


def _needs(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """Return what the data must know, in units of each prior's weight, to do without it."""
    model, priors = problem.model, problem.model.priors
    heights = dict(
        zip(priors.owners[priors.is_height], problem.local.centres[priors.is_height], strict=True)
    )
    blending = np.zeros((len(model.terms), problem.spectra.count))
    for line in model.lines:
        if carrier := line.carrier:
            # Lines are wholly blended from half a FWHM closer, but not with a rider that is absent.
            closeness = min(2 * (BLENDED - abs(line.centre - carrier.centre) / carrier.fwhm), 1)
            share = heights.get(line.size, parameters[line.size]) / parameters[carrier.size]
            blending[line.term] = np.maximum(blending[line.term], closeness)
            presence = np.fmin(np.abs(share) / PRESENT, 1)
            blending[carrier.term] = np.maximum(blending[carrier.term], closeness * presence)
    return np.asarray(
        _NEED_OF_A_BLEND ** (blending[model.owners[priors.owners]] * ~priors.is_height[:, None])
    )


def adapted_strengths(problem: Problem, estimate: Estimate) -> np.ndarray:
    """Weaken each adaptive prior as the data's own error falls, and where they contradict it.

    In a blend each line's errors depend on the priors of the others, so they take turns.
    """
    priors, needs = problem.model.priors, _needs(problem, estimate.parameters)
    strengths, misses = estimate.strengths.copy(), problem.misses(estimate.parameters)
    covariance = priors.applied_to(priors.applied_to(estimate.covariance).transpose(1, 0, 2))
    for k in np.flatnonzero(priors.is_adaptive):
        variance, old, stated = covariance[k, k], strengths[k], problem.local.variances[k]
        known = np.maximum(1 / variance - old, 1e-12 / stated)  # 1 / the variance without it
        alone = misses[k] / (known * variance)  # the miss without it
        # The prior is widened by as much of that miss as noise and the usual scatter cannot be.
        excess = np.maximum(alone**2 - _CONFLICT**2 * (1 / known + stated / STRONGEST), 0)
        excess *= priors.is_height[k] | (known > _VAGUEST**-2)
        new = np.maximum(1 - known * stated / needs[k], 0) ** 4 / (stated / STRONGEST + excess)
        new = np.where((variance > 0) & (variance < np.inf) & np.isfinite(new), new, old)
        later = covariance[k, k + 1 :]
        shares = np.nan_to_num(later * ((new - old) / (1 + (new - old) * variance)))
        misses[k + 1 :] -= shares * misses[k]
        covariance[k + 1 :, k + 1 :] -= shares[:, None] * later
        strengths[k] = new
    return strengths


def has_swapped(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """Tell where a rider outshines its carrier, as it does when it has taken the other's place."""
    found = np.zeros(parameters.shape[1], bool)
    for line in problem.model.lines:
        if line.carrier:
            own, other = (parameters[each.size] for each in (line, line.carrier))
            found |= np.abs(own) > 2 * np.maximum(
                other * np.sign(line.carrier.height), problem.noise
            )
    return found


def penalties(problem: Problem, parameters: np.ndarray) -> np.ndarray:
    """Return what the priors add to chi-square, when two minima are compared."""
    priors, variances = problem.model.priors, problem.local.variances
    misses = problem.misses(parameters)
    of_heights = np.minimum(STRONGEST * misses**2 / variances, SURPRISE)
    rates = np.where(
        np.isin(priors.owners, [line.width for line in problem.model.lines]), 1, _PER_SIGMA
    )
    costs = np.where(priors.is_height[:, None], of_heights, rates[:, None] * np.abs(misses))
    total = np.where(priors.is_adaptive[:, None], costs, misses**2).sum(axis=0)
    return np.asarray(total + SURPRISE * has_swapped(problem, parameters))


def free_heights(problem: Problem, estimate: Estimate) -> None:
    """Give each rider the height that it would have without the prior on that height.

    That prior is there to spare the errors of its carrier. The rider's own radiance must be a
    measurement, and not a blurred copy of its surroundings.
    """
    priors, misses = problem.model.priors, problem.misses(estimate.parameters)
    for k in np.flatnonzero(priors.is_height):
        slot = priors.slots[k, 0]
        of_data = 1 - estimate.strengths[k] * estimate.covariance[slot, slot]
        of_data = np.where(of_data > 0, of_data, 1)
        estimate.parameters[priors.owners[k]] += misses[k] * (1 / of_data - 1)
        estimate.covariance[slot, slot] /= of_data
    problem.model.ties.apply(estimate.parameters)
