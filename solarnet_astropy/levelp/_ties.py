"""Ties between parameters."""

import math
from dataclasses import dataclass

from ..exceptions import SolarnetError


@dataclass(frozen=True)
class Tie:
    """Says that a stored value is ``scale`` x that of another parameter + ``offset``.

    Parameters
    ----------
    component : str or int
        The other parameter's component, by name or by position.
    parameter : str or int, optional
        The other parameter. By default the one of the same name, or else in the same position.
    scale, offset : float, optional
        They apply to stored values. If both parameters have units of one kind, the other's
        value is first converted to this one's unit.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> width = sn.Parameter("width", tie=sn.Tie("O VI 103.19"))
    """

    component: str | int
    parameter: str | int | None = None
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.component, str | int):
            raise TypeError(f"a tie needs a component's name or position, not {self.component!r}")
        if not (math.isfinite(self.scale) and math.isfinite(self.offset)):
            raise SolarnetError(f"a tie's scale and offset must be finite: {self}")
