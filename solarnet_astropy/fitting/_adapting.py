"""Using priors only as far as each spectrum needs them."""

import numpy as np

from ..levelp.components._profiles import FWHM_PER_SIGMA
from ._constraints import Priors
from ._minimizing import Estimate
from ._model import Model

CONFLICT = 3.5  # standard deviations between the data and a prior, from which the data win
# Where the data say nothing, a prior's weight grows to this: a value that is free to chase the
# noise would bias the radiance upwards.
STRONGEST = 4.0
_VAGUEST = 5.0  # the error, in the prior's sigma, beyond which data contradict nothing
_NEED_OF_A_BLEND = 16.0
_BLENDED = (0.75, 1.25)  # FWHM between two lines: wholly, and not at all


def _needs(model: Model) -> np.ndarray:
    """Return what the data must know, in units of a prior's weight, to do without it.

    A close blend needs more: its fit is so far from linear that errors which would be harmless
    in a lone line let one member take the other's light.
    """
    lines = {
        n: [model.start[term.places[term.roles.index(role)], 0] for role in ("position", "width")]
        for n, term in enumerate(model.terms)
        if term.kind.built_in and {"position", "width"} <= set(term.roles)
    }
    distances = np.full(len(model.terms), np.inf)  # to the nearest line, in FWHM
    for n, (centre, sigma) in lines.items():
        gaps = [abs(other[0] - centre) for m, other in lines.items() if m != n]
        distances[n] = np.fmin.reduce([np.inf, *np.divide(gaps, FWHM_PER_SIGMA * sigma)])
    closeness = np.interp(distances[model.owners[model.priors.owners]], _BLENDED, (1, 0))
    return np.asarray(_NEED_OF_A_BLEND**closeness)


def adapted_strengths(model: Model, estimate: Estimate) -> np.ndarray:
    """Weaken each adaptive prior as the data's own error falls, to nothing at its sigma.

    In a blend each line's errors depend on the priors of the others, so they take turns.
    """
    priors, needs = model.priors, _needs(model)
    strengths, misses = estimate.strengths.copy(), priors.misses(estimate.parameters)
    covariance = priors.applied_to(priors.applied_to(estimate.covariance).transpose(1, 0, 2))
    for k in np.flatnonzero(priors.is_adaptive):
        variance, old = covariance[k, k], strengths[k]
        known = np.maximum(1 / variance - old, 1e-12)  # 1 / the variance without this prior
        alone = misses[k] / (known * variance)  # the miss without it
        is_contradicted = (alone**2 > CONFLICT**2 * (1 / known + 1)) & (known > _VAGUEST**-2)
        new = np.where(is_contradicted, 0, STRONGEST * np.maximum(1 - known / needs[k], 0) ** 4)
        new = np.where((variance > 0) & (variance < np.inf), new, old)
        later = covariance[k, k + 1 :]
        shares = np.nan_to_num(later * ((new - old) / (1 + (new - old) * variance)))
        misses[k + 1 :] -= shares * misses[k]
        covariance[k + 1 :, k + 1 :] -= shares[:, None] * later
        strengths[k] = new
    return strengths


def penalties(priors: Priors, parameters: np.ndarray) -> np.ndarray:
    """Return what the priors add to chi-square, when two minima are compared."""
    most = np.where(priors.is_adaptive, CONFLICT**2, np.inf)[:, None]
    return np.asarray(np.minimum(priors.misses(parameters) ** 2, most).sum(axis=0))
