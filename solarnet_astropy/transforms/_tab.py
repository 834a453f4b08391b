"""-TAB coordinates (FITS WCS Paper III, section 6), coupled ones included."""

from collections.abc import Sequence

import numpy as np

from .._threads import cached_property
from ..hdu import Extension, Keywords, Source, defined_cell
from ._algorithms import Algorithm
from ._arithmetic import linear, scaled, subtract
from ._axes import Axis
from ._graph import Node, Program, constant, inputs
from ._interpolation import curve, frozen, lookup, varying_axes

_SAMPLES_PER_AXIS = 7


def is_monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(values) > 1 and bool((steps > 0).all() or (steps < 0).all())


def _first_crossings(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the first position at which a curve takes each value, as Paper III asks."""
    gap = 1e-9 * np.ptp(values)
    points = {float(values[0]): 0.0}
    for sign in (1, -1):
        record = values[0]
        for k in range(1, len(values)):
            if sign * (values[k] - record) > 2 * gap:
                if values[k - 1] != record or points[record] != k - 1:
                    start = record + sign * gap
                    points[start] = k - (values[k] - start) / (values[k] - values[k - 1])
                record = values[k]
                points[record] = k
    knots = np.array(sorted(points))
    return knots, np.array([points[knot] for knot in knots])


class Tabulated(Algorithm):
    """The coordinates that share one coordinate array."""

    def __init__(
        self,
        places: Sequence[int],
        crvals: Sequence[float],
        indices: Sequence[np.ndarray | None],
        tables: Sequence[np.ndarray],
    ) -> None:
        """Each table holds one coordinate, with its axes in the order of ``places``."""
        self.places, self.crvals, self.indices = tuple(places), list(crvals), list(indices)
        self.tables = [frozen(table) for table in tables]
        self.lengths = self.tables[0].shape
        self._varies = [varying_axes(table) for table in self.tables]

    @property
    def is_separable(self) -> bool:
        return all(axes in ([], [m]) for m, axes in enumerate(self._varies))

    def _positions(self, values: Sequence[Node]) -> list[Node]:
        """Return the 0-based positions in the coordinate array."""
        return [
            scaled(value, 1, crval - 1)
            if index is None
            else curve(scaled(value, 1, crval), index, np.arange(len(index)), "extend")
            for value, crval, index in zip(values, self.crvals, self.indices, strict=True)
        ]

    def forward(self, values: Sequence[Node]) -> list[Node]:
        positions = self._positions(values)
        return [lookup(positions, table, "extend") for table in self.tables]

    @cached_property
    def _rulers(self) -> list[tuple[np.ndarray, np.ndarray] | None]:
        """For each coordinate, a 1-D table from value to position, through the array's middle."""
        rulers: list[tuple[np.ndarray, np.ndarray] | None] = []
        for m, table in enumerate(self.tables):
            line = table[
                tuple(slice(None) if k == m else n // 2 for k, n in enumerate(table.shape))
            ]
            if is_monotonic(line) and np.ptp(line) > 1e-3 * np.ptp(table):
                rulers.append((line, np.arange(len(line))))
            else:
                rulers.append(_first_crossings(line) if self._varies[m] == [m] else None)
        return rulers

    def _straightened(self, world: Sequence[Node]) -> list[Node]:
        """Undo uneven sampling, so that what remains is nearly linear in the positions."""
        return [
            value if ruler is None else curve(value, *ruler, "extend")
            for value, ruler in zip(world, self._rulers, strict=True)
        ]

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The mean slope of each straightened coordinate along each axis."""
        count = len(self.places)
        positions = inputs(count)
        world = [lookup(positions, table, "extend") for table in self.tables]
        program = Program(positions, self._straightened(world))
        samples = [np.linspace(0, n - 1, min(n, _SAMPLES_PER_AXIS)) for n in self.lengths]
        slopes = np.zeros((count, count))
        for m, values in enumerate(program(*np.meshgrid(*samples, indexing="ij", sparse=True))):
            for k in self._varies[m]:
                rise = (values.take(-1, axis=k) - values.take(0, axis=k)).mean()
                slopes[m, k] = 1 if self._varies[m] == [m] else rise / (self.lengths[k] - 1)
        return slopes

    def backward(
        self, world: Sequence[Node], estimate: Sequence[Node], free: Sequence[bool]
    ) -> list[Node]:
        """Take one Newton step with the mean slopes; it is exact for a separable table."""
        positions = self._positions(estimate)
        wanted, reached = self._straightened(world), self._straightened(self.forward(estimate))
        rows = [m for m in range(len(free)) if free[m]]
        columns = [k for k in rows if self._slopes[rows, k].any()]
        if columns and np.linalg.cond(self._slopes[np.ix_(columns, columns)]) < 1e8:
            rows = columns
        inverse = np.linalg.pinv(self._slopes[np.ix_(rows, columns)])
        result = list(estimate)
        for k, weights in zip(columns, inverse, strict=True):
            if self._varies[k] == [k]:
                position = wanted[k]
            else:
                weights[np.abs(weights) < 1e-13 * np.abs(weights).max()] = 0
                misses = [subtract(wanted[m], reached[m]) for m in rows]
                position = linear([(1, positions[k]), *zip(weights, misses, strict=True)])
            result[k] = self._value(k, position)
        for k in range(len(free)):
            if free[k] and k not in columns:  # nothing varies along it: its first position
                result[k] = self._value(k, constant(0))
        return result

    def _value(self, m: int, position: Node) -> Node:
        index = self.indices[m]
        if index is None:
            return scaled(position, 1, 1 - self.crvals[m])
        return scaled(curve(position, np.arange(len(index)), index, "extend"), 1, -self.crvals[m])


def table_extension(keywords: Keywords, source: Source | None, n: int, key: str) -> Extension:
    """Return the table that holds coordinate n (from 1)."""
    card = f"PS{n}_0{key}"
    name = keywords.text(card)
    if not name or f"PS{n}_1{key}" not in keywords:
        raise keywords.error(card, f"a -TAB axis needs this keyword and PS{n}_1{key}")
    if source is None:
        raise keywords.error(card, f"the coordinates are in extension {name!r}; pass the file too")
    version = keywords.integer(f"PV{n}_1{key}", 1)
    return source.named(name, version) or source.require(name, keywords.at(card))


def _numbers(extension: Extension, name: str) -> np.ndarray:
    number = extension.column_number(name)
    values = defined_cell(extension, number)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise extension.keywords.error(f"TTYPE{number}", f"{name!r} must hold finite numbers")
    return values.astype(float)


def _index_vector(extension: Extension, name: str, length: int) -> np.ndarray:
    index = _numbers(extension, name).ravel()
    steps = np.diff(index)
    ordered = len(index) == 1 or ((steps >= 0).all() or (steps <= 0).all()) & steps.any()
    if len(index) != length or not ordered:
        raise extension.keywords.error(
            name, f"the index vector must be {length} values in order, as its coordinate axis is"
        )
    for k in np.flatnonzero(steps == 0):  # a repeated index marks a jump
        index[k + 1] = index[k] + 1e-9 * (index[-1] - index[0])
    return index


def _read_group(
    members: dict[int, int],
    axes: Sequence[Axis],
    keywords: Keywords,
    source: Source | None,
    key: str,
) -> Tabulated:
    places = [members[m] for m in sorted(members)]
    first, count = places[0] + 1, len(places)
    extension = table_extension(keywords, source, first, key)
    column = keywords.text(f"PS{first}_1{key}")
    array = _numbers(extension, column).T
    if count == 1 and (array.ndim == 1 or array.shape[1:] == (1,) * (array.ndim - 1)):
        array = array.reshape(1, -1)
    if (
        sorted(members) != list(range(1, count + 1))
        or len(array) != count
        or array.ndim > count + 1
    ):
        raise keywords.error(
            f"PV{first}_3{key}",
            f"coordinates {sorted(members)} do not match column {column!r} of TDIM {array.shape}",
        )
    array = array.reshape(array.shape + (1,) * (count + 1 - array.ndim))
    indices = []
    lengths: tuple[int, ...] = array.shape[1:]
    for place, length in zip(places, lengths, strict=True):
        name = keywords.text(f"PS{place + 1}_2{key}")
        indices.append(_index_vector(extension, name, length) if name else None)
    return Tabulated(places, [axes[place].crval for place in places], indices, list(array))


def read_tabulated(
    axes: Sequence[Axis], keywords: Keywords, source: Source | None, key: str
) -> list[Tabulated]:
    """Return one algorithm per coordinate array."""
    groups: dict[tuple[str, ...], dict[int, int]] = {}
    for place, axis in enumerate(axes):
        if axis.algorithm == "TAB":
            n = place + 1
            array = tuple(keywords.text(f"PS{n}_{m}{key}").upper() for m in (0, 1))
            members = groups.setdefault((*array, str(keywords.integer(f"PV{n}_1{key}", 1))), {})
            m = keywords.integer(f"PV{n}_3{key}", 1)
            if m in members:
                raise keywords.error(f"PV{n}_3{key}", f"two axes claim coordinate {m} of the table")
            members[m] = place
    return [_read_group(members, axes, keywords, source, key) for members in groups.values()]
