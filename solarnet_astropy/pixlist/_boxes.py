"""The geometry of a pixel list: boxes of pixels, read from rows and packed from masks."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from astropy.table import Column

from ..exceptions import SolarnetError

SINGLE, LOWER, UPPER = 0, 1, 2
_ENDLESS = 2**62
_PAIRS_AT_ONCE = 2**21


def _refuse_rows(wrong: np.ndarray, where: str, cause: Callable[[int], str]) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise SolarnetError(f"{where}, row {row + 1}: {cause(row)}")


def _indices(column: Column, name: str, where: str) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype.kind not in "iuf" or values.size != len(values):
        raise SolarnetError(f"{where}, {name}: each cell must hold one number")
    values = values.ravel()
    wrong = ~((values >= 0) & (values < float(_ENDLESS))) | np.ma.getmaskarray(column).ravel()
    if values.dtype.kind == "f":
        wrong |= values != np.floor(values)
    _refuse_rows(wrong, where, lambda row: f"{name} is {column[row]}, not a whole number from 0 up")
    return values.astype(np.int64)


class Boxes:
    """A list's rows, grouped so that each group takes one NumPy operation.

    Columns and indices here are in NumPy order and count from 0.
    """

    def __init__(self, columns: dict[str, Column], pixtype: Column | None, where: str) -> None:
        self.where = where
        self._names = list(columns)[::-1]
        self._stored = [_indices(columns[name], name, where) for name in self._names]
        self.ndim = len(self._stored)
        self._largest = [int(column.max(initial=0)) for column in self._stored]
        count = len(self._stored[0])
        types = np.zeros(count, int) if pixtype is None else _indices(pixtype, "PIXTYPE", where)
        _refuse_rows(types > UPPER, where, lambda row: f"PIXTYPE is {types[row]}, not 0, 1 or 2")
        self._read_ranges(types)
        self._read_singles(np.flatnonzero(types == SINGLE))

    def _read_ranges(self, types: np.ndarray) -> None:
        lower, upper = types == LOWER, types == UPPER
        unpaired = (lower & ~np.append(upper[1:], False)) | (upper & ~np.append(False, lower[:-1]))
        _refuse_rows(
            unpaired, self.where, lambda _: "a corner is unpaired: PIXTYPE 2 must follow 1"
        )
        self.range_rows = rows = np.flatnonzero(lower)
        self.starts = np.array([np.maximum(column[rows] - 1, 0) for column in self._stored]).T
        stops = np.array([column[rows + 1] for column in self._stored]).T
        self.stops = np.where(stops == 0, _ENDLESS, stops)
        lower[rows] = (self.stops <= self.starts).any(axis=1)
        _refuse_rows(lower, self.where, lambda _: "the lower corner lies beyond the upper one")

    def _read_singles(self, rows: np.ndarray) -> None:
        """Group the other rows by which of their indices are wildcards."""
        columns = [column[rows] - 1 for column in self._stored]
        patterns = np.zeros(len(rows), np.int64)
        for axis, column in enumerate(columns):
            if len(column) and column.min() < 0:
                patterns |= (column < 0).astype(np.int64) << axis
        self.groups: list[tuple[np.ndarray, tuple[np.ndarray | slice, ...]]] = []
        for pattern in np.unique(patterns) if patterns.any() else patterns[:1]:
            chosen = patterns == pattern if patterns.any() else slice(None)
            index = [slice(None) if pattern >> n & 1 else c[chosen] for n, c in enumerate(columns)]
            self.groups.append((rows[chosen], tuple(index)))

    def check(self, shape: Sequence[int]) -> None:
        if len(shape) != len(self._stored):
            raise SolarnetError(
                f"{self.where}: {len(self._stored)} DIMENSION columns for data of shape {shape}"
            )
        for axis, length in enumerate(shape):
            if self._largest[axis] > length:
                row = int(np.argmax(self._stored[axis] > length))
                raise SolarnetError(
                    f"{self.where}, row {row + 1}: {self._names[axis]} is "
                    f"{self._stored[axis][row]}, but that axis has {length} pixels"
                )

    def _slices(self) -> list[tuple[slice, ...]]:
        corners = zip(self.starts.tolist(), self.stops.tolist(), strict=True)
        return [tuple(map(slice, start, stop)) for start, stop in corners]

    def mask(self, shape: Sequence[int]) -> np.ndarray:
        mask = np.zeros(shape, bool)
        for index in [index for _, index in self.groups] + self._slices():
            mask[index] = True
        return mask

    def flag(self, mask: np.ndarray, origin: Sequence[int]) -> None:
        """Set the listed pixels in a part of the cube, whose first pixel is ``origin``."""
        spare = len(self._stored) - mask.ndim  # axes of length 1 that the image has lost
        mask, origin = mask[(np.newaxis,) * spare], [*[0] * spare, *origin]
        for rows, index in self.groups:
            fixed = {n: i - origin[n] for n, i in enumerate(index) if not isinstance(i, slice)}
            inside = np.ones(len(rows), bool)
            for n, places in fixed.items():
                inside &= (places >= 0) & (places < mask.shape[n])
            mask[tuple(fixed[n][inside] if n in fixed else i for n, i in enumerate(index))] = True
        starts, stops = (
            np.clip(ends - origin, 0, mask.shape) for ends in (self.starts, self.stops)
        )
        for row in np.flatnonzero((starts < stops).all(axis=1)):
            mask[tuple(map(slice, starts[row], stops[row]))] = True

    def row_cube(self, shape: Sequence[int]) -> np.ndarray:
        """Return the last row that lists each pixel, or -1."""
        cube = np.full(shape, -1, np.int32)
        for rows, index in self.groups:
            fixed = [axis for axis, item in enumerate(index) if not isinstance(item, slice)]
            view = np.moveaxis(cube, fixed, range(len(fixed)))
            places = tuple(index[axis] for axis in fixed)
            latest = rows.reshape(-1, *[1] * (cube.ndim - len(fixed))) if fixed else rows[-1]
            np.maximum.at(view, places or ..., np.asarray(latest, np.int32))  # type: ignore[arg-type]
        for row, box in zip(self.range_rows, self._slices(), strict=True):
            np.maximum(cube[box], row, out=cube[box], casting="unsafe")
        return cube

    def rows_at(self, points: np.ndarray) -> np.ndarray:
        """Return the last row that lists each point (one per column of ``points``), or -1."""
        found = np.full(points.shape[1], -1)
        for rows, index in self.groups:
            pairs = zip(index, points, strict=True)
            columns = [np.append(own, asked) for own, asked in pairs if not isinstance(own, slice)]
            keys = self._keys(columns, len(rows) + len(found))
            order = np.argsort(keys[: len(rows)], kind="stable")
            listed, wanted = keys[order], keys[len(rows) :]
            place = np.searchsorted(listed, wanted, "right") - 1
            found = np.maximum(found, np.where(listed[place] == wanted, rows[order[place]], -1))
        step = max(_PAIRS_AT_ONCE // max(len(found), 1), 1)
        for start in range(0, len(self.range_rows), step):
            block = slice(start, start + step)
            inside = (self.starts[block, :, None] <= points) & (points < self.stops[block, :, None])
            rows = np.where(inside.all(axis=1), self.range_rows[block, None], -1)
            found = np.maximum(found, rows.max(axis=0))
        return found

    @staticmethod
    def _keys(columns: list[np.ndarray], count: int) -> np.ndarray:
        """Return one number per point that is equal only for equal points."""
        if not columns:
            return np.zeros(count, int)
        sizes = [int(column.max()) + 1 for column in columns]
        if math.prod(sizes) < _ENDLESS:
            return np.ravel_multi_index(columns, sizes)
        return np.unique(columns, axis=1, return_inverse=True)[1].ravel()


def _merged(starts: np.ndarray, stops: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Join the boxes that touch along one axis and are alike along the others."""
    others = np.delete(np.hstack([starts, stops]), [axis, axis + starts.shape[1]], axis=1)
    order = np.lexsort([starts[:, axis], *others.T])
    starts, stops, others = starts[order], stops[order], others[order]
    joins = (others[1:] == others[:-1]).all(axis=1) & (starts[1:, axis] == stops[:-1, axis])
    return starts[np.append(True, ~joins)], stops[np.append(~joins, True)]


def pack(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows (FITS order, 1-based, 0 as wildcard) and PIXTYPEs that list a mask."""
    edges = np.diff(mask, axis=-1, prepend=False, append=False)
    corners = np.argwhere(edges)
    starts, stops = corners[::2], corners[1::2] + np.append(np.ones(mask.ndim - 1, int), 0)
    for axis in reversed(range(mask.ndim - 1) if len(starts) else ()):
        starts, stops = _merged(starts, stops, axis)
    order = np.lexsort(starts.T[::-1])
    starts, stops = starts[order], stops[order]
    wild = (stops - starts == mask.shape) & (stops - starts > 1)
    lower, upper = np.where(wild, 0, starts + 1), np.where(wild, 0, stops)
    is_range = (lower != upper).any(axis=1)
    keep = np.column_stack([np.ones(len(lower), bool), is_range]).ravel()
    rows = np.stack([lower, upper], axis=1).reshape(-1, mask.ndim)[keep]
    types = np.column_stack([np.where(is_range, LOWER, SINGLE), np.full(len(lower), UPPER)])
    return rows[:, ::-1], types.ravel()[keep]
