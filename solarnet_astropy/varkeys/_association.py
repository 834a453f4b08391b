"""How a pixel of the referring HDU finds its place among a keyword's values."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from .. import _limits
from ..exceptions import SolarnetError
from ..transforms import EDGE_TOLERANCE, Node, Program, Take, apply, constant, curve, dependencies
from ..transforms import floor, inputs, linear, lookup, multilinear, nan_where, scaled, within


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
    """Values that can be read, but whose association with pixels failed."""

    def __init__(self, name: str, count: int, error: str) -> None:
        super().__init__(count, None, "")
        self.name, self.error = name, error

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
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
        """``shape`` is that of the values; a length of 0 means that it is unknown."""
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
                sample, ends = floor(scaled(pixel, 1, 0.5 + 1e-9), span), [0, size - 1]
                pixel = curve(sample, ends, ends, "hold")
            indices.append(scaled(pixel, 1, 1e-6))
        return _nearest_node(values.reshape(self.sizes[::-1]), indices[::-1])


class Interpolated(Association):
    """Values are interpolated at a position that each pixel's coordinates give."""

    name = "coordinates"
    axes: list[int]  # of the values, in FITS order, along which the positions lie
    value_axes: int

    def positions(self, pixels: Sequence[Node]) -> list[Node]:
        """Return the positions, from 0; NaN outside the sampled range."""
        raise TypeError

    def _arranged(self, values: np.ndarray) -> np.ndarray:
        """Put the shared axes first, in FITS order, and then the others in NumPy order."""
        values = values.reshape((1,) * (self.value_axes - values.ndim) + values.shape)
        return np.moveaxis(values, [-1 - n for n in self.axes], range(len(self.axes)))

    def extra_shape(self, values: np.ndarray) -> tuple[int, ...]:
        return self._arranged(values).shape[len(self.axes) :]

    def at(self, values: np.ndarray, pixel: Sequence[np.ndarray]) -> np.ndarray:
        pixels = inputs(self.count)
        positions = Program(pixels, self.positions(pixels))(*pixel)
        values = self._arranged(values)
        extra = values.ndim - len(positions)
        outside = np.asarray(np.isnan(positions).any(axis=0))[(..., *[None] * extra)]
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
        used = dependencies(pixels, self.positions(pixels)).any(axis=0)
        shape = np.where(used, self.lengths, 1)[::-1].tolist()
        _limits.check_size(shape, self.where, _limits.ARRAY_ELEMENTS // 32)
        return self.at(values, np.broadcast_arrays(*np.indices(shape, sparse=True)[::-1]))

    def node(self, values: np.ndarray, pixels: Sequence[Node], nearest: bool) -> Node:
        positions = self.positions(pixels)
        values = self._arranged(values)
        values = values.reshape(values.shape[: len(positions)])
        if nearest:
            return _nearest_node(values, [floor(scaled(p, 1, 0.5)) for p in positions])
        return nan_where(lookup(positions, values, "hold"), *positions)
