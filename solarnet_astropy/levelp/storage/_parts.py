"""Joining a result that is split over files, by its points or by its parameters."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from astropy.io import fits

from ... import _limits
from ..._reporting import warn
from ...exceptions import MissingNameError, SolarnetError
from ...hdu import COMPANIONS, DATA_CUBES, PER_COMPONENT, PLANE_KEYS, Extension, Held, Keywords
from ...hdu import Record, Source, companions_with, defined_image, image_hdu, needed_by
from ...hdu import parse_reference, remove_cards, resized, resolve, set_card, squeezed, to_number
from ...observation.meta import differ, files_of, is_meta, leaves, rows_of, split_axes
from ...observation.meta import stitched_parts
from ..components import FitStatus
from ._cards import COMPONENT_KEYS, parameter_counts
from ._draft import as_placeholder
from ._layout import Grid, first_plane, plane_axis, planes_first, stacked, with_planes_at
from ._parent import Parent

# The cards that must agree between parts with other points. Limits, guesses and priors need not.
_MEANING = re.compile(
    r"ANA_(NCMP|MISS)|SIGMAAT|(CMP(_NP|TYP|NAM|MUL|INC)|X(TYPE|DIMEN|DIMTY|UNIT))\d+"
    r"|(PUNIT|PCONS|PTR[AB]|PTIE[AB]?)\d+[A-Z]"
)
# The cards that must agree between parts with other parameters, where both have them.
_THE_SAME = re.compile(r"(CMPTYP|CMPNAM|PTRA|PTRB|PUNIT|CTYPE)\d+[A-Z]?|DATE-BEG|DATEREF")
_PLACING = re.compile(r"(?:CRVAL|CRPIX|CDELT)(\d+)")
_IN_ANY_PART = re.compile(rf"{COMPONENT_KEYS}|[A-Z]{{3,5}}EXT|PARENTXT|SIGMA(DAT|AT)|CHISQAVG")


def _axes_of_others(grid: Grid, fitted: int | None, axis: int) -> dict[str, int]:
    """Return the number that one of a result's axes has in each HDU that lacks its planes."""
    point = axis - (axis > grid.parameter_axis)
    of_data = point + (fitted is not None and fitted <= point)
    found = dict.fromkeys(("DATAEXT", "SIGMADAT", *companions_with("data")), of_data)
    found |= dict.fromkeys(companions_with("points"), point)
    # An axis that joining adds comes after the axis of the pairs.
    found |= dict.fromkeys(companions_with("pairs"), point + (point >= len(grid.shape)))
    if grid.parameter_axis == 0:  # the IDL pipeline has the fitted axis in its place
        found |= dict.fromkeys(DATA_CUBES, axis)
    return found


def _data_of(parent: Parent) -> Extension | None:
    """Return a part's data, or their placeholder if the data's file is missing."""
    try:
        return parent.data
    except MissingNameError:
        return parent.described


def _data_hdus(parents: Sequence[Parent], axes: Sequence[int]) -> list[Extension]:
    """Return the joined data and the HDUs that they need; nothing if any part lacks data."""
    found = [hdu for hdu in map(_data_of, parents) if hdu is not None]
    if len(found) < len(parents):
        return []
    whole, *others = stitched_parts(found, axes).source.extensions
    if all(hdu.keywords.integer("NAXIS", 0) for hdu in found):
        return [whole, *others]
    header = as_placeholder(whole.header, whole.keywords.shape or (), f"./;{whole.name}")
    return [Extension(whole.source, 0, header, Held(None)), *others]


def _with_data(
    whole: Extension, parts: Sequence[Extension], meta: Extension | None, axes: Sequence[int]
) -> Extension:
    """Return the joined result in a source that also has its data, or their placeholder."""
    header, own = whole.header.copy(), whole.source.extensions[1:]

    def among(others: Sequence[Extension]) -> Extension:
        hdus = {(squeezed(hdu.name), hdu.version): hdu for hdu in (*others, *own)}
        records = [(header.copy(), whole.load), *((h.header, h.load) for h in hdus.values())]
        source = Source(records, whole.source.label, whole.source.path)
        source.other_paths = files_of([whole, *others])
        return source.extensions[0]

    for holder in filter(None, (meta, parts[0])):
        bare = Extension(holder.source, holder.index, header, whole.load)
        found = among(needed_by(bare))
        parent = Parent(found, Grid.of(found.keywords))
        if parent.described is not None and not parent.mismatch:
            return found  # DATAEXT already names the data of all the points
    try:
        data = _data_hdus([Parent(part, Grid.of(part.keywords)) for part in parts], axes)
    except SolarnetError as error:
        warn(f"{whole.keywords.at('DATAEXT')}: the result is read without its data: {error}")
        data = []
    if data:
        set_card(header, "DATAEXT", data[0].keywords.text("EXT_EXT", data[0].name))
    elif not parse_reference(Keywords(header).text("DATAEXT")).path:
        remove_cards(header, "DATAEXT")
    return among(data)


def _of_one_fit(parts: Sequence[Extension]) -> list[Extension]:
    """Refuse parts whose planes mean different things, and drop other cards that differ."""
    keys = dict.fromkeys(key for part in parts for key in part.keywords)
    for key in filter(_MEANING.fullmatch, keys):
        for part in parts:
            if differ([parts[0], part], key):
                own, first = part.keywords.get(key), parts[0].keywords.get(key)
                cause = f"{own!r}, but {first!r} in {parts[0].where}: another fit?"
                raise part.keywords.error(key, cause)
    unlike = [key for key in keys if re.fullmatch(COMPONENT_KEYS, key) and differ(parts, key)]
    found = [Extension(p.source, p.index, p.header.copy(), p.load) for p in parts]
    for part in found:
        remove_cards(part.header, "|".join(unlike) or "(?!)")
    return found


def _joined(parts: Sequence[Extension], axes: Sequence[int], meta: Extension | None) -> Extension:
    grid = Grid.of(parts[0].keywords)
    others = {n: _axes_of_others(grid, Parent(parts[0], grid).axis, n) for n in axes}
    whole = stitched_parts(_of_one_fit(parts), axes, meta, others)
    if "DATAEXT" not in whole.keywords:
        return whole
    return _with_data(whole, parts, meta, [others[axis]["DATAEXT"] for axis in axes])


def with_all_points(extensions: Sequence[Extension]) -> list[Extension]:
    """Join parts along every axis but that of the parameters, and return what is left."""
    parts = [leaf for extension in extensions for leaf in leaves(extension)]
    meta = extensions[0] if len(extensions) == 1 and is_meta(extensions[0]) else None
    if len(parts) == 1 and meta is None:
        return parts
    plane = Grid.of(parts[0].keywords).parameter_axis
    numbers = split_axes((meta or parts[0]).keywords).values()
    axes = sorted({abs(number) - 1 for number in numbers if number < 0 or meta is None})
    if not (points := [axis for axis in axes if axis != plane]):
        return parts
    if plane not in axes:
        return [_joined(parts, points, meta)]
    return [_joined(row, points, None) for row in rows_of(parts, [plane])]


def first_parameter_of(part: Extension) -> int:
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


class ParameterJoin:
    """Joins parts that each have some of the parameters, with their masks and errors."""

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
            for number, plane in enumerate(cube, first_parameter_of(part)):
                if number > self._total or number in planes or plane.shape != self._grid.shape:
                    raise part.keywords.error(
                        f"CRPIX{axis + 1}", f"plane {number + 1} fits no free place"
                    )
                planes[number] = plane
        if missing := [n + 1 for n in range(self._total) if n not in planes]:
            cause = f"parameters {missing} are in other files, so NaN; pass all the files"
            if_incomplete(f"{self._keywords.where}: {cause}")
        cube = self._stacked(planes, max(self._total, max(planes) + 1), np.nan)
        resized(self.header, cube.shape)
        return cube

    def _span(self, part: Extension, key: str) -> list[int]:
        """Return the indices of the parameters in a part; of its components for PER_COMPONENT."""
        start = first_parameter_of(part)
        numbers = range(start, min(start + Grid.of(part.keywords).depth, self._total))
        return sorted({int(self._owners[n]) if key in PER_COMPONENT else n for n in numbers})

    def _planes_in(self, part: Extension, key: str, found: Extension) -> dict[int, np.ndarray]:
        """Return a part's mask or errors, which may have its own planes or all of them."""
        span, grid = self._span(part, key), Grid.of(part.keywords)
        cube = grid.planes(key, found, len(self._counts))
        if key == "CONSTEXT" and found.is_table:  # a pixel list numbers planes within its part
            return dict(enumerate(cube, first_parameter_of(part)))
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
        """Return a companion's name, and its planes from all the parts."""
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
                if key == "INCLEXT":  # without it the model would be wrong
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
