"""The outcome of an alignment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import astropy.units as u
import numpy as np

from .._threads import cached_property
from ..exceptions import SolarnetError
from ..imaging import field_centre
from ..observation import Observation, content_of
from ..observation.operations import rotation
from ..plotting import Comparison, plot_alignment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = TypeVar("Kind", bound=Observation)
Other = TypeVar("Other", bound=Observation)


@dataclass(frozen=True)
class Match:
    shift: np.ndarray  # arcsec, arcsec and degrees
    correlation: float
    doubt: str
    comparison: Comparison


class Alignment(Generic[Kind]):
    """What `coalign` found.

    Attributes
    ----------
    dx, dy, roll : astropy.units.Quantity
        The correction, as `Observation.shifted` takes it.
    correlation : float
        Of the raster's fine structure with the images', after the correction.
    is_clear : bool
        Whether the match stands out from all others.
    """

    def __init__(self, original: Kind, match: Match) -> None:
        self._original, self._match = original, match
        self.dx, self.dy = match.shift[:2] * u.arcsec
        self.roll = match.shift[2] * u.deg
        self.correlation, self.is_clear = match.correlation, not match.doubt

    @cached_property
    def observation(self) -> Kind:
        """The observation with the corrected pointing. Without a clear match it is an error."""
        return self.apply(self._original)

    def apply(self, observation: Other) -> Other:
        """Give the same correction to another window of the file, whole, cut or binned.

        Parameters
        ----------
        observation : Observation
            With the pointing that the aligned one had before.

        Returns
        -------
        Observation
            Turned about the aligned observation's centre, and not about its own.
        """
        if not self.is_clear:
            raise SolarnetError(
                f"there is no clear match: {self._match.doubt}. If plot() convinces you all the "
                "same, pass dx, dy and roll to the observation's shifted()"
            )
        own, other = (field_centre(content_of(item).plan) for item in (self._original, observation))
        dx, dy = (rotation(self.roll.to_value(u.deg)) - np.eye(2)) @ (other - own) * u.arcsec
        return observation.shifted(self.dx + dx, self.dy + dy, self.roll)

    def plot(self, *, figure: "Figure | None" = None) -> "Figure":
        """Draw the raster, the images as it saw them, and the correlation at each offset.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            By default a new pyplot figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_alignment(self._match.comparison, self._summary(), figure)

    def _summary(self) -> str:
        return (
            f"dx {self.dx:.2f}, dy {self.dy:.2f}, roll {self.roll:.2f}, correlation "
            f"{self.correlation:.2f}{'' if self.is_clear else ', no clear match'}"
        )

    def __repr__(self) -> str:
        return f"<Alignment: {self._summary()}>"
