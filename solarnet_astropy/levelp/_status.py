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
    #: There were no more usable points than free parameters. Every parameter is NaN.
    TOO_FEW_POINTS = 2
    #: No convergence, or parameters that the data cannot tell apart. Where a whole spectrum has
    #: failed every parameter is NaN; where one component has, its errors are.
    FAILED = 3
    #: Converged, but the velocity or width owes more to its prior than to the data, and is no
    #: measurement. The radiance is one. Only components have this status.
    FROM_PRIOR = 4


def overall_status(statuses: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Return the status of whole spectra from that of their components."""
    planes = np.asarray(statuses)
    is_doubtful = ((planes == FitStatus.AT_LIMIT) | (planes == FitStatus.FAILED)).any(axis=0)
    status = np.where(is_doubtful, FitStatus.AT_LIMIT, FitStatus.CONVERGED).astype(np.uint8)
    for value in (FitStatus.TOO_FEW_POINTS, FitStatus.FAILED):
        status[(planes == value).all(axis=0)] = value
    return status
