"""What the command does to each window besides fitting it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ..exceptions import SolarnetError
from ..imaging._geometry import sky_axes
from ..observation._observation import Observation, content_of


@dataclass(frozen=True)
class Recipe:
    # By name or by position. None stands for all that may hold line profiles.
    windows: Sequence[int | str] | None = None
    despike: bool = False
    bins: tuple[int, ...] | None = None
    skew: tuple[float, float] | str | None = None  # in arcsec / nm, or "auto"
    detrend: Literal["plane", "medians"] | None = None

    def _bin_shape(self, window: Observation, bins: tuple[int, ...]) -> tuple[int, ...]:
        """One or two numbers are for the sky: along the slit, and then across it."""
        count = len(content_of(window).shape)
        if len(bins) == count and count > 2:
            return bins
        if len(bins) > 2:
            raise SolarnetError(f"--bin needs 1, 2 or {count} numbers for {window.name!r}")
        widths = dict(zip(sky_axes(content_of(window).plan)[::-1], bins, strict=False))
        return tuple(widths.get(axis, 1) for axis in reversed(range(count)))

    def prepared(self, window: Observation) -> Observation:
        window = window.despike() if self.despike else window
        return window if self.bins is None else window.rebin(self._bin_shape(window, self.bins))
