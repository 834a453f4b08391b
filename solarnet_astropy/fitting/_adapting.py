"""Using priors only as far as each spectrum needs them."""

import numpy as np

from ._constraints import Priors
from ._minimizing import Estimate

CONFLICT = 3.5  # standard deviations between the data and a prior, from which the data win
# Where the data say nothing, a prior's weight grows to this: a value that is free to chase the
# noise would bias the radiance upwards.
STRONGEST = 4.0
_VAGUEST = 5.0  # the error, in the prior's sigma, beyond which data contradict nothing


def adapted_strengths(priors: Priors, estimate: Estimate) -> np.ndarray:
    """Weaken each adaptive prior as the data's own error falls, to nothing at its sigma.

    In a blend each line's errors depend on the priors of the others, so they take turns.
    """
    strengths, misses = estimate.strengths.copy(), priors.misses(estimate.parameters)
    covariance = priors.applied_to(priors.applied_to(estimate.covariance).transpose(1, 0, 2))
    for k in np.flatnonzero(priors.is_adaptive):
        variance, old = covariance[k, k], strengths[k]
        known = np.maximum(1 / variance - old, 1e-12)  # 1 / the variance without this prior
        alone = misses[k] / (known * variance)  # the miss without it
        is_contradicted = (alone**2 > CONFLICT**2 * (1 / known + 1)) & (known > _VAGUEST**-2)
        new = np.where(is_contradicted, 0, STRONGEST * np.maximum(1 - known, 0) ** 4)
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
