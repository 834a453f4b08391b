"""The parts of a split HDU that lie side by side along one axis."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from astropy.table import Table

from .._typing import CardValue
from ..hdu._extension import Extension
from ..hdu._keywords import Keywords, to_number
from ..hdu._records import record_runs
from ..pixlist._boxes import LOWER, SINGLE, UPPER
from ..pixlist._pixel_list import PixelList

# What must be the same in every part, but for CRPIX along the split axis.
COMMON = re.compile(
    r"((CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|C[PQW]DIS)\d+|(PC|CD|PV|PS)\d+_\d+|L(ON|AT)POLE)[A-Z]?"
    r"|DATEREF|M?JDREF[IF]?|TIMESYS|BUNIT"
)
_RECORDS = re.compile(r"D[PQW]\d+[A-Z]?")


def are_unlike(values: Iterable[CardValue]) -> bool:
    """Tell whether the values of some cards differ. A number may be spelled as text."""
    distinct = set(values)
    if len(distinct) < 2:
        return False
    return len({v if np.isnan(number := to_number(v)) else number for v in distinct}) > 1


def differ(parts: Sequence[Extension], key: str) -> bool:
    return are_unlike(part.keywords.get(key) for part in parts)


def shifted_rows(pixels: PixelList, count: int, axis: int, start: int, size: int) -> Table:
    """Move a part's rows along a FITS axis of the whole. A wildcard spans only the part."""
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
    """Parts in their order, checked to make a whole."""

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
            if _RECORDS.fullmatch(key):
                runs = [record_runs(part.keywords, key) for part in self.parts]
                is_common = all(own == runs[0] for own in runs)
            else:
                is_free = not COMMON.fullmatch(key) or re.fullmatch(rf"{self._crpix}[A-Z]?", key)
                is_common = bool(is_free) or key not in self.unlike
            if not is_common:
                raise owner.error(key, "it must be the same in all the parts")

    def joined(self, arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """Join arrays along a FITS axis, spreading those that are constant along it."""
        arrays = [array.reshape((1,) * (axis + 1 - array.ndim) + array.shape) for array in arrays]
        if all(a.shape[-1 - axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
            return arrays[0]
        common = list(np.broadcast_shapes(*(a.take([0], axis=-1 - axis).shape for a in arrays)))
        spread = []
        for array, size in zip(arrays, self.sizes, strict=True):
            common[-1 - axis] = size
            spread.append(np.broadcast_to(array, common))
        return np.concatenate(spread, axis=-1 - axis)
