"""Everything that a header says of its undistorted coordinates, read and checked at once."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..exceptions import SolarnetError
from ..hdu import Keywords, Source
from . import _wcslib
from ._algorithms import PROJECTIONS, Algorithm, Celestial, LinearAxis, LogarithmicAxis
from ._algorithms import LoneTangent, Lost, ReciprocalAxis
from ._axes import LOST, lost, own_pixel_axes, read_axes, sky_pair, unused_rotations
from ._tab import read_tabulated


class Description:
    """The axes, matrix and algorithms of one WCS of a header. It holds no file.

    With ``lenient`` a coordinate that cannot be computed is NaN, and its caveat says why.
    """

    def __init__(
        self, keywords: Keywords, source: Source | None, key: str = "", lenient: bool = False
    ) -> None:
        self.keywords, self.key, self.lenient = keywords, key, lenient
        self.axes, self.matrix = read_axes(keywords, key, lenient)
        self.count = len(self.axes)
        self.own_axes = own_pixel_axes(self.matrix)
        lengths = keywords.lengths
        self.lengths = lengths + (1,) * (self.count - len(lengths)) if lengths else None
        self.algorithms: list[Algorithm] = []
        tabulated = [n for n, axis in enumerate(self.axes) if axis.algorithm == "TAB"]
        self._add(tabulated, partial(read_tabulated, self.axes, keywords, source, key))
        pair = sky_pair(self.axes)
        if pair and self.axes[pair[0]].algorithm in (*PROJECTIONS, *_wcslib.PROJECTIONS):
            self._add(pair, lambda: [self._celestial(*pair)])
        taken = {place for algorithm in self.algorithms for place in algorithm.places}
        for n in sorted(set(range(self.count)) - taken):
            self._add([n], lambda n=n: [self._single(n)])  # type: ignore[misc]
        self.sky = sky_pair(self.axes)
        self.crpix = np.zeros(self.count)
        for n in range(self.count):
            try:
                self.crpix[n] = keywords.number(f"CRPIX{n + 1}{key}", 0.0)
            except SolarnetError as error:
                self.lose(n, 1, error)

    def _add(self, places: Sequence[int], read: Callable[[], Sequence[Algorithm]]) -> None:
        try:
            self.algorithms += read()
        except SolarnetError as error:
            self._make_nan(set(places), error)

    def lose(self, axis: int, stage: float, error: SolarnetError) -> None:
        """If lenient, make NaN of every coordinate that depends on an axis at a given stage."""
        places = set(np.flatnonzero(self.matrix[:, axis]).tolist()) if stage < 3 else {axis}
        groups = [item.places for item in self.algorithms if stage < 5] + [self.sky or ()]
        for group in groups:
            places |= set(group) if places & set(group) else set()
        self._make_nan(places, error)
        self.sky = sky_pair(self.axes)

    def _make_nan(self, places: set[int], error: SolarnetError) -> None:
        if not self.lenient:
            raise error
        self.algorithms = [item for item in self.algorithms if set(item.places) - places]
        for place in sorted(places):
            self.axes[place] = lost(self.axes[place], error)
            self.algorithms.append(Lost(place))

    @property
    def caveats(self) -> list[str]:
        """The warnings about coordinates that are not, or may not be, as the header meant."""
        doubts = [] if self.key else unused_rotations(self.axes, self.keywords)
        return [*dict.fromkeys(axis.caveat for axis in self.axes if axis.caveat), *doubts]

    def without_caveats(self) -> "Description":
        """Return this description, or raise an error if any coordinate has a caveat."""
        for axis in self.axes:
            if axis.caveat:
                raise SolarnetError(axis.caveat.partition(", so ")[0])
        return self

    def _celestial(self, longitude: int, latitude: int) -> Algorithm:
        if self.axes[latitude].algorithm != self.axes[longitude].algorithm:
            raise self.keywords.error(
                f"CTYPE{latitude + 1}{self.key}",
                f"{self.axes[latitude].ctype!r} does not pair with {self.axes[longitude].ctype!r}",
            )
        is_offset = self.keywords.number(f"PV{longitude + 1}_0{self.key}", 0)
        if self.axes[longitude].algorithm in _wcslib.PROJECTIONS or is_offset:
            return _wcslib.ThroughWcslib((longitude, latitude), self.axes, self.keywords, self.key)
        return Celestial((longitude, latitude), self.axes, self.keywords, self.key)

    def _single(self, place: int) -> Algorithm:
        axis = self.axes[place]
        if axis.algorithm == LOST:
            return Lost(place)
        if not axis.algorithm:
            return LinearAxis(place, axis)
        reciprocal = (axis.name, axis.algorithm) in (("WAVE", "F2W"), ("FREQ", "W2F"))
        if reciprocal or axis.algorithm == "LOG":
            if not axis.crval:
                raise self.keywords.error(f"CRVAL{place + 1}{self.key}", f"{axis.ctype} needs one")
            return (ReciprocalAxis if reciprocal else LogarithmicAxis)(place, axis)
        if axis.algorithm == "TAN" and axis.kind in ("longitude", "latitude"):
            return LoneTangent(place, axis)
        if _wcslib.SPECTRAL.fullmatch(axis.algorithm):
            return _wcslib.ThroughWcslib([place], self.axes, self.keywords, self.key)
        cause = (
            "needs both a longitude and a latitude axis"
            if axis.algorithm in PROJECTIONS
            else f"is not supported: the algorithm {axis.algorithm} cannot be computed"
        )
        raise self.keywords.error(f"CTYPE{place + 1}{self.key}", f"{axis.ctype!r} {cause}")

    def middle(self) -> np.ndarray:
        """Return the array's central pixel, or the reference pixel if its shape is unknown."""
        return (np.array(self.lengths) - 1) / 2 if self.lengths else self.crpix - 1
