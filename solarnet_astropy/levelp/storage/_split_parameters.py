"""One result from the files over which its parameters are split."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from astropy.io import fits

from ... import _limits
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu._axis_keywords import resized
from ...hdu._cards import remove_cards, set_card
from ...hdu._extension import Extension, Held, Record
from ...hdu._external import resolve
from ...hdu._keywords import Keywords, to_number
from ...hdu._nulls import defined_image
from ...hdu._output import image_hdu
from ...hdu._references import parse_reference
from ...hdu._result_companions import COMPANIONS, PER_COMPONENT, PLANE_KEYS
from ..components._status import FitStatus
from ._cards import COMPONENT_KEYS, parameter_counts
from ._layout import Grid, first_plane, plane_axis, planes_first, stacked, with_planes_at

_THE_SAME = re.compile(r"(CMPTYP|CMPNAM|PTRA|PTRB|PUNIT|CTYPE)\d+[A-Z]?|DATE-BEG|DATEREF")
_PLACING = re.compile(r"(?:CRVAL|CRPIX|CDELT)(\d+)")
_IN_ANY_PART = re.compile(rf"{COMPONENT_KEYS}|[A-Z]{{3,5}}EXT|PARENTXT|SIGMA(DAT|AT)|CHISQAVG")


def start_of(part: Extension) -> int:
    """Return the place, from 0, of a part's first plane among all the parameters."""
    return first_plane(part.keywords, Grid.of(part.keywords).parameter_axis)


def _check_same_fit(own: Keywords, first: Keywords, axis: int) -> None:
    for key in own:
        placing = _PLACING.fullmatch(key)
        matters = _THE_SAME.fullmatch(key) or (placing and int(placing[1]) != axis + 1)
        one, other = own.get(key), first.get(key)
        is_alike = None in (one, other) or one == other or to_number(one) == to_number(other)
        if matters and not is_alike:
            raise own.error(key, f"{one!r}, but {other!r} in {first.where}: another fit?")


class Assembly:
    """Puts each part's planes, and those of its masks and errors, where they belong."""

    def __init__(self, parts: Sequence[Extension], header: fits.Header) -> None:
        self._parts, self._grid = parts, Grid.of(Keywords(header, parts[0].where))
        axis = self._grid.parameter_axis
        for part in parts[1:]:
            _check_same_fit(part.keywords, parts[0].keywords, axis)
            known = Keywords(header.copy())
            for key in filter(_IN_ANY_PART.fullmatch, part.keywords):
                if key in part.keywords and key not in known:
                    set_card(header, key, part.keywords.get(key), part.keywords.comment(key))
        self._keywords = Keywords(header.copy(), parts[0].where)
        self._counts = parameter_counts(self._keywords, None)[0]
        self._total = sum(self._counts)
        self._owners = np.repeat(np.arange(len(self._counts)), self._counts)
        self._count = len(self._grid.shape) + 1
        ctype = self._keywords.text(f"CTYPE{axis + 1}")
        self.header = with_planes_at(header, axis, self._count, axis, ctype)
        remove_cards(self.header, r"METADIM\d?|METAFILS")

    def _stacked(self, planes: dict[int, np.ndarray], depth: int, blank: float) -> np.ndarray:
        """Return planes as an image with the result's order of axes."""
        shape = (depth, *self._grid.shape)
        _limits.check_size(shape, self._keywords.where)
        cube = stacked(planes, shape, blank)
        return np.ascontiguousarray(np.moveaxis(cube, 0, -1 - self._grid.parameter_axis))

    def cube(self, if_incomplete: Callable[[str], None]) -> np.ndarray:
        axis, planes = self._grid.parameter_axis, {}
        for part in self._parts:
            cube = planes_first(defined_image(part), axis, self._count)
            for number, plane in enumerate(cube, start_of(part)):
                if number > self._total or number in planes or plane.shape != self._grid.shape:
                    raise part.keywords.error(
                        f"CRPIX{axis + 1}", f"plane {number + 1} fits no free place"
                    )
                planes[number] = plane
        if missing := [n + 1 for n in range(self._total) if n not in planes]:
            if_incomplete(
                f"{self._keywords.where}: parameters {missing} are in other files, so NaN; pass "
                "all the files"
            )
        cube = self._stacked(planes, max(self._total, max(planes) + 1), np.nan)
        resized(self.header, cube.shape)
        return cube

    def _span(self, part: Extension, key: str) -> list[int]:
        """Return the parameters, or for some keywords the components, that a part has."""
        start = start_of(part)
        numbers = range(start, min(start + Grid.of(part.keywords).depth, self._total))
        return sorted({int(self._owners[n]) if key in PER_COMPONENT else n for n in numbers})

    def _planes_in(self, part: Extension, key: str, found: Extension) -> dict[int, np.ndarray]:
        """Return a part's mask or errors, which may have its own planes or all of them."""
        span, grid = self._span(part, key), Grid.of(part.keywords)
        cube = grid.planes(key, found, len(self._counts))
        if key == "CONSTEXT" and found.is_table:  # a list counts its own part's planes
            return dict(enumerate(cube, start_of(part)))
        if len(cube) >= (len(self._counts) if key in PER_COMPONENT else self._total):
            return dict(enumerate(cube))
        axis = plane_axis(found.keywords)
        start = 0 if axis is None else first_plane(found.keywords, axis)
        planes = dict(enumerate(cube, start or (span[0] if span else self._total)))
        if not set(span) <= set(planes):
            numbers = [n + 1 for n in span]
            raise found.keywords.error("NAXISn", f"expected the planes {numbers}, or all")
        return planes

    def _gathered(self, key: str) -> tuple[str, dict[int, np.ndarray]]:
        """Return the name of a mask or of errors, and the planes that the parts have."""
        name, problems = "", []
        planes: dict[int, np.ndarray] = {}
        for part in self._parts:
            if key not in part.keywords:
                continue
            span = self._span(part, key)
            try:
                reference = parse_reference(part.keywords.text(key))
                found = resolve(reference, part.source, part.keywords.at(key))
                own = self._planes_in(part, key, found)
            except SolarnetError as error:
                problems.append((error, span))
                continue
            name = name or found.name or key
            for number, plane in own.items():
                if key == "INCLEXT" and number in planes:  # left out if any part says so
                    planes[number] = (planes[number] != 0) & (plane != 0)
                elif number in span or number not in planes:
                    planes[number] = plane != 0 if key in ("CONSTEXT", "INCLEXT") else plane
        for problem, span in problems:
            if not set(span) <= set(planes):
                if key == "INCLEXT":  # without which the model would be wrong
                    raise problem
                warn(f"{problem}; that part is read without {key}")
        return name, planes

    def companions(self) -> Iterator[Record]:
        """Yield the masks and errors of the whole, and name them in its header."""
        found = {key: self._gathered(key) for key in PLANE_KEYS if key in self._keywords}
        for key, (name, _) in found.items():
            set_card(self.header, key, name)
        for key, (name, planes) in found.items():
            if not planes:
                continue
            depth = len(self._counts) if key in PER_COMPONENT else self._total
            if key == "CSTATEXT":  # a component that is not here has no fit
                here = {n for part in self._parts for n in self._span(part, key)}
                failed = np.asarray(FitStatus.FAILED)
                planes = dict.fromkeys(set(range(depth)) - here, failed) | planes
            cube = self._stacked(planes, depth, COMPANIONS[key].blank)
            header = image_hdu(cube, self.header).header
            set_card(header, "EXTNAME", name)
            if key in PER_COMPONENT:
                set_card(header, f"CTYPE{self._grid.parameter_axis + 1}", "COMPONENT")
            yield header, Held(cube)
