"""The parts of a split HDU that lie side by side along one axis."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from astropy.table import Table

from ..._reporting import warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import Extension, Keywords, date, record_runs, scale_name, to_number
from ...pixlist import LOWER, SINGLE, UPPER, PixelList
from ...transforms import Declared, read_axes
from ..base import side_by_side

# What must be the same in every part, but for CRPIX along the split axis.
COMMON = re.compile(
    r"((CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|C[PQW]DIS)\d+|(PC|CD|PV|PS)\d+_\d+|L(ON|AT)POLE)[A-Z]?"
    r"|DATEREF|M?JDREF[IF]?|TIMESYS|BUNIT"
)
_LINEAR = re.compile(r"(?:(?:CRVAL|CDELT)\d+|(?:PC|CD)\d+_\d+)([A-Z]?)|CROTA\d*")
_UNIT = re.compile(r"BUNIT|[CT]UNIT\d+[A-Z]?")
_RECORDS = re.compile(r"D[PQW]\d+[A-Z]?")


def are_unlike(values: Iterable[CardValue]) -> bool:
    """Tell whether the values of some cards differ. A number may be spelled as text."""
    distinct = set(values)
    if len(distinct) < 2:
        return False
    return len({v if np.isnan(number := to_number(v)) else number for v in distinct}) > 1


def _meaning(keywords: Keywords, key: str) -> object:
    """Return what a unit or a zero point of time is, however it is spelled."""
    if key == "DATEREF":
        return date(keywords, key, "TAI")  # any one scale will do
    return keywords.unit(key) if _UNIT.fullmatch(key) else keywords.get(key)


def _mean_the_same(headers: Sequence[Keywords], key: str) -> bool:
    if not are_unlike(keywords.get(key) for keywords in headers):
        return True
    with suppress(SolarnetError):
        first, *others = (_meaning(keywords, key) for keywords in headers)
        return all(other == first for other in others)
    return False


def differ(parts: Sequence[Extension], key: str) -> bool:
    return not _mean_the_same([part.keywords for part in parts], key)


def _same_linear_part(first: Keywords, other: Keywords, key: str) -> bool:
    """Compare CRVAL, CDELT and the matrix of two headers, taking defaults for absent cards."""
    (ours, our_matrix), (theirs, their_matrix) = (read_axes(k, key, True) for k in (first, other))
    both = [n for n, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a.ctype and b.ctype]
    block = np.ix_(both, range(min(len(ours), len(theirs))))
    return np.array_equal(our_matrix[block], their_matrix[block]) and all(
        (ours[n].crval, ours[n].cdelt) == (theirs[n].crval, theirs[n].cdelt) for n in both
    )


def _records_in_whole(
    keyword: str, run: dict[str, float], axis: int, start: int
) -> dict[str, float]:
    """Return a part's distortion records, with a polynomial's offsets in the whole's pixels."""
    declared, run = Declared(0, keyword, "", run), dict(run)
    is_by_pixel = keyword.startswith("DP") or run.get("ASSOCIATE", 3) < 2
    for j in range(1, int(run.get("NAXES", 0)) + 1) if declared.is_polynomial else ():
        shift = start if is_by_pixel and declared.axis(j) == axis + 1 else 0
        run[f"OFFSET.{j}"] = round(run.get(f"OFFSET.{j}", 0) + shift, 9)
        run.setdefault(f"SCALE.{j}", 1)
    return run


def shifted_rows(pixels: PixelList, count: int, axis: int, start: int, size: int) -> Table:
    """Return a part's pixel list in the whole's pixels. A wildcard becomes the part's range."""
    table = pixels.table
    table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
    defaults = {f"DIMENSION{n + 1}": 1 for n in range(count)} | {"PIXTYPE": SINGLE}
    for name, default in defaults.items():
        table[name] = np.full(len(table), table.columns.get(name, default), np.int32)
    name = f"DIMENSION{axis + 1}"
    widened = (table[name] == 0) & (table["PIXTYPE"] == SINGLE)
    rows = np.repeat(np.arange(len(table)), 1 + widened)
    table, corners = table[rows], np.where(np.diff(rows, prepend=-1) == 0, UPPER, LOWER)
    table["PIXTYPE"][widened[rows]] = corners[widened[rows]]
    ends = np.where(table["PIXTYPE"] == UPPER, size, 1)
    table[name][:] = start + np.where(table[name] == 0, ends, table[name])
    table.meta.clear()
    return table


class Row:
    """The parts along one axis, in order. It checks that they leave no gap and that they agree."""

    def __init__(self, parts: Sequence[Extension], axis: int, meta: Keywords | None) -> None:
        self.axis, self._crpix = axis, f"CRPIX{axis + 1}"
        self.count = max(axis + 1, *(len(part.keywords.lengths or ()) for part in parts))
        self.parts = sorted(parts, key=lambda part: -part.keywords.number(self._crpix, 0))
        shapes = [self.padded(part.keywords.shape or (0,)) for part in self.parts]
        self.sizes = [shape[-1 - axis] for shape in shapes]
        self.starts: list[int] = np.cumsum([0, *self.sizes]).tolist()
        owner = meta or self.parts[0].keywords
        keys = dict.fromkeys(key for part in self.parts for key in part.keywords)
        # Each part's value of each keyword, and the keywords on which those that have one disagree.
        self.values = {key: [part.keywords.get(key) for part in self.parts] for key in keys}
        self.unlike = {
            key for key, own in self.values.items() if are_unlike(v for v in own if v is not None)
        }
        self._check_places(shapes, owner)
        self._check_keywords(owner)
        shape = list(shapes[0])
        shape[-1 - axis] = self.starts[-1]
        self.shape = tuple(shape)

    def padded(self, shape: Sequence[int]) -> tuple[int, ...]:
        return (1,) * (self.count - len(shape)) + tuple(shape)

    def _check_places(self, shapes: Sequence[tuple[int, ...]], owner: Keywords) -> None:
        first, crval = self.parts[0].keywords, f"CRVAL{self.axis + 1}"
        origin = first.number(self._crpix, None)
        if crval not in first or owner.number(crval, None) in (None, first.number(crval, None)):
            origin = owner.number(self._crpix, origin)  # else it may refer to another pixel
        for part, shape, start in zip(self.parts, shapes, self.starts, strict=False):
            if 0 in shape or np.delete(np.subtract(shape, shapes[0]), -1 - self.axis).any():
                raise part.keywords.error("NAXISn", f"{shape} does not join {shapes[0]}")
            crpix = part.keywords.number(self._crpix, None)
            if origin is not None and crpix is not None and abs(origin - crpix - start) > 1e-6:
                raise part.keywords.error(
                    self._crpix,
                    f"it puts this part at pixel {origin - crpix:g}, but the parts before it end "
                    f"at {start}; is one missing?",
                )

    def _check_keywords(self, owner: Keywords) -> None:
        for key in self.values:
            if not self._agree_on(key, owner):
                raise owner.error(key, "it must be the same in all the parts")
        labelled = [part.keywords for part in self.parts if "BUNIT" in part.keywords][:1]
        if "BUNIT" in owner and not _mean_the_same([owner, *labelled], "BUNIT"):
            raise owner.error("BUNIT", f"the parts are in {labelled[0].text('BUNIT')!r}")

    def _agree_on(self, key: str, owner: Keywords) -> bool:
        headers = [part.keywords for part in self.parts]
        if _RECORDS.fullmatch(key):
            return self._have_same_records(key, owner)
        if key == "TIMESYS":
            dated = [own for own in headers if any(k in own for k in (key, "DATEREF", "DATE-BEG"))]
            return len({scale_name(own.text(key)) for own in dated}) < 2
        if COMMON.fullmatch(key) and key in self.unlike:
            is_free = re.fullmatch(rf"{self._crpix}[A-Z]?", key)
            return bool(is_free) or _mean_the_same([own for own in headers if key in own], key)
        if (match := _LINEAR.fullmatch(key)) and are_unlike(self.values[key]):
            system = match[1] or ""
            placed = [own for own in headers if f"CTYPE1{system}" in own]
            return all(_same_linear_part(placed[0], own, system) for own in placed[1:])
        return True

    def _have_same_records(self, key: str, owner: Keywords) -> bool:
        runs = [record_runs(part.keywords, key) for part in self.parts]
        moved = [
            [_records_in_whole(key, run, self.axis, start) for run in own]
            for own, start in zip(runs, self.starts, strict=False)
        ]
        if all(own == moved[0] for own in moved):
            return True
        if is_copied := all(own == runs[0] for own in runs):
            warn(
                f"{owner.at(key)}: the polynomial is taken to count the pixels of the whole, so a "
                "part that is opened alone has other coordinates; its OFFSET should differ"
            )
        return is_copied

    def joined(self, arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """Join one array of each part along a FITS axis, unless all are the same constant."""
        arrays = [array.reshape((1,) * (axis + 1 - array.ndim) + array.shape) for array in arrays]
        if all(a.shape[-1 - axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
            return arrays[0]
        return side_by_side(arrays, self.sizes, -1 - axis)
