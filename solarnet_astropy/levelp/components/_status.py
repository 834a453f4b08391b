"""How each spectrum's fit ended."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np


class FitStatus(IntEnum):
    """The values of `Component.status` and `LevelP.status`."""

    #: A minimum within the limits.
    CONVERGED = 0
    #: Converged with a parameter on one of its limits, so its errors are only a guide. For a
    #: whole spectrum, also that some but not all of its lines have failed.
    AT_LIMIT = 1
    #: There were no more usable points than free parameters, and every parameter is NaN. Where one
    #: line alone has this status its core was lost: its parameters only describe its wings, and
    #: its radiance and errors are NaN.
    TOO_FEW_POINTS = 2
    #: No convergence, or parameters that the data cannot tell apart. Where a whole spectrum has
    #: failed every parameter is NaN; where one component has, its errors are.
    FAILED = 3
    #: Converged, but the velocity or width owes more to its prior than to the data, and is no
    #: measurement. The radiance is one. A single spectrum that gave its own zero of velocity has
    #: this status too. Only components have it.
    FROM_PRIOR = 4
    #: Converged, but the model does not describe the spectrum under this line, as where it has two
    #: components or a strong wing. For a whole spectrum, that this holds for one of its lines.
    POOR_FIT = 5


def overall_status(statuses: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Return the status of whole spectra from that of their components."""
    planes = np.asarray(statuses)
    is_doubtful = ((planes == FitStatus.AT_LIMIT) | (planes == FitStatus.FAILED)).any(axis=0)
    status = np.full(planes.shape[1:], FitStatus.CONVERGED, np.uint8)
    status[(planes == FitStatus.POOR_FIT).any(axis=0)] = FitStatus.POOR_FIT
    status[is_doubtful] = FitStatus.AT_LIMIT
    for value in (FitStatus.TOO_FEW_POINTS, FitStatus.FAILED):
        status[(planes == value).all(axis=0)] = value
    return status
