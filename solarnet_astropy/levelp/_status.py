"""How each spectrum's fit ended."""

from enum import IntEnum


class FitStatus(IntEnum):
    """The values of `LevelP.status`. The last two have NaN for every parameter."""

    #: A minimum within the limits.
    CONVERGED = 0
    #: Converged with a parameter on one of its limits, so its errors are only a guide.
    AT_LIMIT = 1
    #: There were no more usable points than free parameters.
    TOO_FEW_POINTS = 2
    #: No convergence, or parameters that the data cannot tell apart.
    FAILED = 3
