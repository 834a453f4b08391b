"""Everything that a header says of its undistorted coordinates, read and checked at once."""

import numpy as np

from ..hdu._keywords import Keywords
from ..hdu._source import Source
from ._algorithms import (
    PROJECTIONS,
    Algorithm,
    Celestial,
    LinearAxis,
    LogarithmicAxis,
    ReciprocalAxis,
)
from ._axes import own_pixel_axes, read_axes, sky_pair
from ._tab import read_tabulated


class Description:
    """The axes, matrix and algorithms of one WCS of a header. It holds no file."""

    def __init__(self, keywords: Keywords, source: Source | None, key: str = "") -> None:
        self.keywords, self.key = keywords, key
        self.axes, self.matrix = read_axes(keywords, key)
        self.count = len(self.axes)
        self.crpix = np.array(
            [keywords.number(f"CRPIX{n + 1}{key}", 0.0) for n in range(self.count)]
        )
        self.own_axes = own_pixel_axes(self.matrix)
        self.sky = sky_pair(self.axes)
        lengths = keywords.lengths
        self.lengths = lengths + (1,) * (self.count - len(lengths)) if lengths else None
        self.algorithms: list[Algorithm] = [*read_tabulated(self.axes, keywords, source, key)]
        if self.sky and self.axes[self.sky[0]].algorithm in PROJECTIONS:
            self.algorithms.append(self._celestial(*self.sky))
        taken = {place for algorithm in self.algorithms for place in algorithm.places}
        self.algorithms += [self._single(n) for n in range(self.count) if n not in taken]

    def _celestial(self, longitude: int, latitude: int) -> Celestial:
        if self.axes[latitude].algorithm != self.axes[longitude].algorithm:
            raise self.keywords.error(
                f"CTYPE{latitude + 1}{self.key}",
                f"{self.axes[latitude].ctype!r} does not pair with {self.axes[longitude].ctype!r}",
            )
        return Celestial((longitude, latitude), self.axes, self.keywords, self.key)

    def _single(self, place: int) -> Algorithm:
        axis = self.axes[place]
        if not axis.algorithm:
            return LinearAxis(place, axis)
        reciprocal = (axis.name, axis.algorithm) in (("WAVE", "F2W"), ("FREQ", "W2F"))
        if reciprocal or axis.algorithm == "LOG":
            if not axis.crval:
                raise self.keywords.error(f"CRVAL{place + 1}{self.key}", f"{axis.ctype} needs one")
            return (ReciprocalAxis if reciprocal else LogarithmicAxis)(place, axis)
        cause = (
            "needs both a longitude and a latitude axis"
            if axis.algorithm in PROJECTIONS
            else f"is not supported: the algorithm {axis.algorithm} cannot be computed"
        )
        raise self.keywords.error(f"CTYPE{place + 1}{self.key}", f"{axis.ctype!r} {cause}")

    def middle(self) -> np.ndarray:
        """Return the array's central pixel, or the reference pixel if its shape is unknown."""
        return (np.array(self.lengths) - 1) / 2 if self.lengths else self.crpix - 1
