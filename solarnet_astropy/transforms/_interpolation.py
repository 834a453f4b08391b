"""Table look-ups on graph nodes, at a cost per point that does not grow with the table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._graph import Node, Operation, Values, apply, apply_many, constant
from ._multilinear import multilinear

if TYPE_CHECKING:
    from astropy.modeling import Model

Outside = Literal["hold", "extend", "nan"]


def frozen(array: ArrayLike, dtype: DTypeLike = float) -> np.ndarray:
    """Return a read-only array that cannot be made writable, since its buffer is `bytes`."""
    array = np.asarray(array, dtype=dtype)
    owner: object = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    if isinstance(owner, bytes) and array.flags.c_contiguous and not array.flags.writeable:
        return array
    return np.ndarray(array.shape, array.dtype, array.tobytes())


class _Locator:
    """Finds the number of knots at or below each value, through evenly spaced buckets."""

    def __init__(self, knots: np.ndarray) -> None:
        self.knots = knots
        gaps, span = np.diff(knots), knots[-1] - knots[0]
        self.even = bool(np.ptp(gaps) <= 1e-13 * gaps[0])
        count = len(gaps) if self.even else int(min(1.01 * span / gaps.min(), 16 * len(knots))) + 1
        self.scale = count / span
        self.offset = 1 - knots[0] * self.scale
        # Knots go through the same arithmetic as values, so rounding cannot misplace one.
        buckets = (knots * self.scale + self.offset).astype(np.intp)
        self.first = np.searchsorted(buckets, np.arange(count + 3))
        self.rounds = int(np.diff(self.first).max())
        self.ends = np.append(knots, np.inf)

    def __call__(self, x: Values) -> np.ndarray | np.intp:
        if not x.ndim or (self.rounds > 4 and not self.even):
            return self.knots.searchsorted(x, "right")
        position = x * self.scale
        position += self.offset
        index = position.astype(np.intp)
        if self.even:
            return index
        index = self.first.take(index, mode="clip")
        for _ in range(self.rounds):
            index += x >= self.ends.take(index, mode="clip")
        return index


def _stock_table(grids: Sequence[np.ndarray], table: np.ndarray, outside: Outside) -> "Model":
    from astropy.modeling.models import Tabular1D, Tabular2D

    if outside == "hold":  # extrapolating from a repeated edge value gives that value
        grids = [np.concatenate([[2 * g[0] - g[-1]], g, [2 * g[-1] - g[0]]]) for g in grids]
        table = np.pad(table, 1, mode="edge")
    kind = Tabular1D if table.ndim == 1 else Tabular2D
    fill = np.nan if outside == "nan" else None
    return kind(tuple(map(frozen, grids)), frozen(table), bounds_error=False, fill_value=fill)


class Curves(Operation):
    """Piecewise-linear functions of one variable on shared, increasing knots."""

    def __init__(self, knots: ArrayLike, curves: Sequence[ArrayLike], outside: Outside) -> None:
        self.knots, self.outside = frozen(knots), outside
        self.curves = [frozen(curve) for curve in curves]
        self._locate = _Locator(self.knots)
        self._lines = [self._segments(curve) for curve in self.curves]

    def _segments(self, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = np.diff(curve) / np.diff(self.knots)
        ends: dict[str, tuple[float, float]] = {
            "hold": (0.0, 0.0),
            "extend": (slopes[0], slopes[-1]),
            "nan": (np.nan, np.nan),
        }
        before, after = ends[self.outside]
        slopes = np.concatenate([[before], slopes, [after]])
        anchors = np.maximum(np.arange(len(slopes)) - 1, 0)
        return slopes, curve[anchors] - slopes * self.knots[anchors]

    def __call__(self, x: Values) -> Sequence[Values]:
        index = self._locate(x)
        if not x.ndim:
            return [slopes[index] * x + intercepts[index] for slopes, intercepts in self._lines]
        results = []
        for slopes, intercepts in self._lines:
            result = slopes.take(index, mode="clip")
            result *= x
            result += intercepts.take(index, mode="clip")
            results.append(result)
        return results

    def model(self) -> "Model":
        from astropy.modeling.models import Mapping

        model, *others = [_stock_table([self.knots], c, self.outside) for c in self.curves]
        for other in others:
            model = model & other
        return Mapping((0,) * len(self.curves)) | model if others else model


def curves(x: Node, knots: ArrayLike, values: Sequence[ArrayLike], outside: Outside) -> list[Node]:
    return apply_many(Curves(knots, values, outside), [x], len(values))


def curve(
    x: Node,
    knots: Sequence[float] | np.ndarray,
    values: Sequence[float] | np.ndarray,
    outside: Outside,
) -> Node:
    """Interpolate linearly. The knots may increase or decrease."""
    if len(knots) == 1:
        return constant(values[0])
    order = slice(None, None, 1 if knots[-1] > knots[0] else -1)
    return curves(x, np.asarray(knots)[order], [np.asarray(values)[order]], outside)[0]


def within(x: Node, low: float, high: float, tolerance: float) -> Node:
    """Return NaN outside a range, and its edge for values that just miss it."""
    knots = [low - tolerance, low, high, high + tolerance]
    return curve(x, knots, [low, low, high, high], "nan")


class Grid(Operation):
    """Multilinear interpolation in a table of two or more dimensions, by 0-based index."""

    def __init__(self, table: np.ndarray, outside: Outside) -> None:
        self.table = frozen(table, np.float32 if table.dtype == np.float32 else float)
        self.outside = outside

    def __call__(self, *positions: Values) -> Values:
        return multilinear(self.table, positions, self.outside == "hold")

    def model(self) -> "Model":
        if self.table.ndim > 2:
            from ._custom_models import LookupTable

            return LookupTable(self.table, hold=self.outside == "hold")
        grids = [np.arange(float(length)) for length in self.table.shape]
        return _stock_table(grids, self.table, self.outside)


def varying_axes(table: np.ndarray) -> list[int]:
    """Return the axes along which a table's values change."""
    return [
        axis
        for axis in range(table.ndim)
        if not (table == table.take([0], axis=axis)).all()  # NaN counts as a change
    ]


def lookup(positions: Sequence[Node], table: np.ndarray, outside: Outside) -> Node:
    """Interpolate a table at one 0-based position per axis, using only the axes that matter."""
    for axis in reversed(range(table.ndim)):
        fixed = positions[axis].constant
        if fixed is not None and table.shape[axis] > 1:
            plane = multilinear(np.moveaxis(table, axis, 0), [fixed], outside == "hold")
            table = np.expand_dims(plane, axis)
    axes = varying_axes(table)
    table = table[tuple(slice(None) if axis in axes else 0 for axis in range(table.ndim))]
    if not axes:
        return constant(float(table))
    if len(axes) == 1:
        return curve(positions[axes[0]], np.arange(float(len(table))), table, outside)
    return apply(Grid(table, outside), *(positions[axis] for axis in axes))


class Take(Operation):
    """The element of a list at a whole-number position; the ends are held."""

    def __init__(self, values: ArrayLike) -> None:
        self.values = frozen(values)

    def __call__(self, position: Values) -> Values:
        return self.values.take(position.astype(np.intp), mode="clip") + 0 * position

    def model(self) -> "Model":
        from astropy.modeling.models import Tabular1D

        points = frozen(np.arange(float(len(self.values))))
        return Tabular1D(points, self.values, "nearest", bounds_error=False, fill_value=None)
