"""How a pixel of the referring HDU finds its place among a keyword's values."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .. import _limits
from ..exceptions import SolarnetError
from ..hdu._dates import reference_date
from ..transforms._arithmetic import floor, linear, scaled, tied
from ..transforms._axes import Axis
from ..transforms._description import Description
from ..transforms._graph import Node, Program, apply, constant, dependencies, inputs
from ..transforms._interpolation import Take, curve, lookup, multilinear, within
from ..transforms._inverse import EDGE_TOLERANCE
from ..transforms._plan import Plan


class Association:
    """No association: all the values apply to every pixel (Appendix I-c).

    Values are handed over in NumPy order. In results, the dimensions that hold several values
    per pixel come first, so that the rest broadcasts against the data.
    """

    name = "none"

    def __init__(self, count: int, lengths: Sequence[int] | None, where: str) -> None:
        self.count, self.lengths, self.where = count, lengths, where

    def extra_shape(self, values: np.ndarray) -> tuple[int, ...]:
        return values.shape

    def at(self, values: np.ndarray, pixel: Sequence[np.ndarray]) -> np.ndarray:
        spread = values.reshape(values.shape + (1,) * pixel[0].ndim)
        return np.broadcast_to(spread, values.shape + pixel[0].shape)

    def broadcast(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(values.shape + (1,) * self.count)

    def node(self, values: np.ndarray, pixels: Sequence[Node], nearest: bool) -> Node:
        """Return the graph for one number per pixel."""
        return constant(values.item())


class Broken(Association):
    """Values that can be read, but not placed."""

    def __init__(self, name: str, count: int, error: str) -> None:
        super().__init__(count, None, "")
        self.name, self.error = name, error

    def _refuse(self, *_: Any) -> Any:
        raise SolarnetError(self.error)

    extra_shape = at = broadcast = node = _refuse


def _nearest_node(values: np.ndarray, indices: Sequence[Node]) -> Node:
    """Return the element at whole-number indices, given in NumPy order."""
    strides = np.cumprod([1, *values.shape[:0:-1]])[::-1]
    terms = [
        (s, index) for s, index, n in zip(strides, indices, values.shape, strict=True) if n > 1
    ]
    return apply(Take(values.ravel()), linear(terms))


class PixelToPixel(Association):
    """Each value covers N pixels of each axis, where N is a whole number (Appendix I-b)."""

    name = "pixel-to-pixel"

    def __init__(self, shape: Sequence[int], lengths: Sequence[int], where: str) -> None:
        """``shape`` is that of the values; a length of 0 is an axis that nothing is known of."""
        super().__init__(len(lengths), lengths, where)
        self.sizes = tuple(shape[::-1][: self.count])
        for n, (size, length) in enumerate(zip(self.sizes, lengths, strict=True), 1):
            if size == 0 or length % size:
                raise SolarnetError(
                    f"{where}: {size} values along axis {n} do not divide its {length} pixels"
                )
        self.spans = [max(n // size, 1) for size, n in zip(self.sizes, lengths, strict=True)]

    def extra_shape(self, values: np.ndarray) -> tuple[int, ...]:
        return values.shape[: -self.count]

    def at(self, values: np.ndarray, pixel: Sequence[np.ndarray]) -> np.ndarray:
        assert self.lengths is not None
        indices = []
        for n, (position, length) in enumerate(zip(pixel, self.lengths, strict=True)):
            if not ((position >= -0.5) & (position <= (length or np.inf) - 0.5)).all():
                raise SolarnetError(f"{self.where}: a pixel lies outside axis {n + 1} of the data")
            index = (position + 0.5) // self.spans[n]
            indices.append(np.minimum(index, self.sizes[n] - 1).astype(np.intp))
        return values[(..., *indices[::-1])]

    def broadcast(self, values: np.ndarray) -> np.ndarray:
        spans = [span if size > 1 else 1 for size, span in zip(self.sizes, self.spans, strict=True)]
        _limits.check_size([values.size, *spans], self.where, _limits.ARRAY_ELEMENTS // 8)
        for n, span in enumerate(spans):
            if span > 1:
                values = np.repeat(values, span, axis=-1 - n)
        return values

    def node(self, values: np.ndarray, pixels: Sequence[Node], nearest: bool) -> Node:
        indices = []
        for pixel, size, span in zip(pixels, self.sizes, self.spans, strict=True):
            if size > 1:
                pixel = within(pixel, -0.5, size * span - 0.5, EDGE_TOLERANCE)
                # The nudge keeps a pixel's lower edge inside it, whatever the rounding.
                pixel = curve(
                    floor(scaled(pixel, 1, 0.5 + 1e-9), span), *[[0, size - 1]] * 2, "hold"
                )
            indices.append(scaled(pixel, 1, 1e-6))
        return _nearest_node(values.reshape(self.sizes[::-1]), indices[::-1])


def coordinate_names(axes: Sequence[Axis]) -> list[str]:
    return ["TIME" if axis.kind == "time" else axis.name for axis in axes]


def _time_offset(referrer: Description, place: int, column: Description, own: int) -> float:
    """Return the seconds from the column's DATEREF to the referrer's."""
    dates = []
    for description, n in ((referrer, place), (column, own)):
        name = description.axes[n].name
        dates.append(reference_date(description.keywords, None if name == "TIME" else name))
        if dates[-1] is None:
            raise description.keywords.error("DATEREF", "missing, but needed to compare times")
    return float((dates[0] - dates[1]).sec)  # type: ignore[operator]


class ByCoordinates(Association):
    """Values are interpolated where the shared coordinates are equal (Appendix I-a)."""

    name = "coordinates"

    def __init__(self, referrer: Plan, column: Description, where: str) -> None:
        super().__init__(referrer.count, referrer.lengths, where)
        self._referrer = referrer
        theirs, ours = coordinate_names(referrer.description.axes), coordinate_names(column.axes)
        shared = [n for n, name in enumerate(ours) if name and name in theirs]
        self._axes = sorted(column.own_axes[n] for n in shared)
        others = [n for n in range(column.count) if n not in self._axes]
        if Plan(column).forward.dependencies[np.ix_(shared, others)].any():
            raise SolarnetError(
                f"{where}: the shared coordinates also vary along a dimension that is not shared"
            )
        self._column = Plan(column, (), dict.fromkeys(others, 0.0))
        self._conversions = [self._conversion(theirs.index(ours[n]), n) for n in shared]

    def _conversion(self, place: int, own: int) -> tuple[int, float, float]:
        referrer, column = self._referrer.description, self._column.description
        source, target = referrer.axes[place], column.axes[own]
        if not source.unit.is_equivalent(target.unit):
            raise SolarnetError(
                f"{self.where}: {target.name} is in '{target.unit}' here and '{source.unit}' there"
            )
        seconds = _time_offset(referrer, place, column, own) if target.kind == "time" else 0
        return place, source.unit.to(target.unit), seconds and u.s.to(target.unit, seconds)

    def _arranged(self, values: np.ndarray) -> np.ndarray:
        """Put the shared axes first, in FITS order, and then the others in NumPy order."""
        values = values.reshape(
            (1,) * (self._column.description.count - values.ndim) + values.shape
        )
        return np.moveaxis(values, [-1 - n for n in self._axes], range(len(self._axes)))

    def extra_shape(self, values: np.ndarray) -> tuple[int, ...]:
        return self._arranged(values).shape[len(self._axes) :]

    def _positions(self, pixels: Sequence[Node]) -> list[Node]:
        world = self._referrer.nodes(pixels)
        shared = [scaled(world[place], factor, shift) for place, factor, shift in self._conversions]
        assert self._column.lengths is not None
        return [
            within(position, 0, n - 1, EDGE_TOLERANCE)
            if n > 1
            else within(position, -0.5, 0.5, 1e-9)
            for position, n in zip(
                self._column.inverse.nodes(shared), self._column.lengths, strict=True
            )
        ]

    def at(self, values: np.ndarray, pixel: Sequence[np.ndarray]) -> np.ndarray:
        pixels = inputs(self.count)
        positions = Program(pixels, self._positions(pixels))(*pixel)
        values = self._arranged(values)
        extra = values.ndim - len(positions)
        outside = np.isnan(positions).any(axis=0)[(..., *[None] * extra)]
        if values.dtype.kind in "iuf":
            result = np.where(outside, np.nan, multilinear(values, positions, hold=True))
        else:
            indices = [np.maximum(np.nan_to_num(p) + 0.5, 0).astype(np.intp) for p in positions]
            indices = [np.minimum(i, n - 1) for i, n in zip(indices, values.shape, strict=False)]
            result = np.where(outside, values.dtype.type(), values[tuple(indices)])
        return np.moveaxis(result, range(-extra, 0), range(extra))

    def broadcast(self, values: np.ndarray) -> np.ndarray:
        if self.lengths is None:
            raise SolarnetError(f"{self.where}: the header does not give the shape of the data")
        pixels = inputs(self.count)
        used = dependencies(pixels, self._positions(pixels)).any(axis=0)
        shape = np.where(used, self.lengths, 1)[::-1]
        _limits.check_size(shape, self.where, _limits.ARRAY_ELEMENTS // 32)
        return self.at(values, np.broadcast_arrays(*np.indices(shape, sparse=True)[::-1]))

    def node(self, values: np.ndarray, pixels: Sequence[Node], nearest: bool) -> Node:
        positions = self._positions(pixels)
        values = self._arranged(values)
        values = values.reshape(values.shape[: len(positions)])
        if nearest:
            return _nearest_node(values, [floor(scaled(p, 1, 0.5)) for p in positions])
        return tied(lookup(positions, values, "hold"), *positions)
