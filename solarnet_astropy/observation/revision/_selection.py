"""Which pixels of an observation make each pixel of a slice or of a binned copy."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Self, SupportsIndex, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._blocks import Block, everything
from ...exceptions import OutOfRangeError, SolarnetError

_Item: TypeAlias = SupportsIndex | slice | EllipsisType
Index: TypeAlias = _Item | tuple[_Item, ...]
_LONG_ROW = 32  # with this many values after the binned axis, einsum is the quickest
_FEW = 8  # up to this width, adding slices is quicker than a reduction


@dataclass(frozen=True)
class Span:
    """Along one axis, new pixel i is made of the ``width`` old ones from start + i x step on."""

    start: int
    step: int
    count: int
    width: int = 1
    off_centre: float = 0.0  # from the middle of a bin to the mean position of its pixels

    @property
    def centre(self) -> float:
        """The old pixel, from 0, that the first new one is centred on."""
        return self.start + (self.width - 1) / 2 + self.off_centre

    def covering(self, piece: slice) -> slice:
        """Return the old pixels from the lowest to the highest that some new ones need."""
        ends = [self.start + self.step * i for i in (piece.start, piece.stop - 1)]
        return slice(min(ends), max(ends) + self.width)

    def keeps_all(self, length: int) -> bool:
        return self == Span(0, 1, length)


@dataclass(frozen=True)
class Selection:
    """A span for each axis, in NumPy order. Bins are adjacent, so only slices have other steps."""

    spans: tuple[Span, ...]
    old_shape: tuple[int, ...]

    @classmethod
    def of_index(cls, index: Index, shape: tuple[int, ...], where: str) -> Self:
        items = list(index) if isinstance(index, tuple) else [index]
        dots = [n for n, item in enumerate(items) if item is Ellipsis]
        if len(dots) > 1 or len(items) - len(dots) > len(shape):
            raise OutOfRangeError(f"{where}: {index!r} is no index for data of shape {shape}")
        place = dots[0] if dots else len(items)
        items[place : place + 1] = [slice(None)] * (len(shape) - len(items) + len(dots))
        spans = (_span(item, n, where) for item, n in zip(items, shape, strict=True))
        return cls(tuple(spans), shape)

    @classmethod
    def of_bins(
        cls, widths: Sequence[int] | u.Quantity, shape: tuple[int, ...], where: str
    ) -> Self:
        is_sequence = isinstance(widths, list | tuple)
        given = np.array(
            [_in_pixels(w, where) for w in widths] if is_sequence else _in_pixels(widths, where),
            ndmin=1,
        )
        if given.shape != (len(shape),) or given.dtype.kind not in "iuf" or (given % 1).any():
            raise SolarnetError(
                f"{where}: bin_shape needs a whole number for each axis of {shape}, not {widths!r}"
            )
        sizes = [n if width == -1 else int(width) for width, n in zip(given, shape, strict=True)]
        if not all(1 <= size <= n for size, n in zip(sizes, shape, strict=True)):
            raise SolarnetError(f"{where}: bins of {tuple(sizes)} do not fit data of {shape}")
        spans = (Span(0, size, n // size, size) for size, n in zip(sizes, shape, strict=True))
        return cls(tuple(spans), shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.count for span in self.spans)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(span.width for span in self.spans)

    @property
    def bin_size(self) -> int:
        return math.prod(self.widths)

    @property
    def changed(self) -> dict[int, Span]:
        """The spans that cut or bin their axis, by their pixel axis from 0 in FITS order."""
        pairs = zip(self.spans[::-1], self.old_shape[::-1], strict=True)
        return {n: span for n, (span, length) in enumerate(pairs) if not span.keeps_all(length)}

    def covering(self, block: Block | None = None) -> Block:
        """Return the old block that a new one needs; by default, that all need."""
        block = block or everything(self.shape)
        return tuple(span.covering(piece) for span, piece in zip(self.spans, block, strict=True))

    def picked(self, covered: np.ndarray) -> np.ndarray:
        """Apply the slices' steps to a block that was read with `covering`."""
        return covered[tuple(slice(None, None, s.step // s.width) for s in self.spans)]

    def following(self, shape: Sequence[int]) -> Self:
        """Return the selection for an array that broadcasts against the old data."""
        spans = [Span(0, 1, length) for length in shape]
        for n, span in enumerate(self.spans[::-1][: len(shape)], 1):
            spans[-n] = span if shape[-n] > 1 else spans[-n]
        return dataclasses.replace(self, spans=tuple(spans), old_shape=tuple(shape))

    def used(self, array: np.ndarray) -> np.ndarray:
        """Return the selected elements of an array that broadcasts against the old data."""
        own = self.following(array.shape)
        return own.picked(array[own.covering()])

    def any(self, flags: np.ndarray) -> np.ndarray:
        """Tell for each new pixel whether an old one of it is flagged. The flags broadcast."""
        return bin_sums(self.used(flags), self.following(flags.shape).widths, bool)

    def mean(self, array: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
        """Return each bin's mean of the finite values of an array that broadcasts.

        ``chosen`` is True at the pixels of the covered block that count.
        """
        values, widths = self.used(array), self.following(array.shape).widths
        weights = np.isfinite(values).astype(float)
        if chosen is not None:
            constant = tuple(-n for n in range(1, chosen.ndim + 1) if array.shape[-n] == 1)
            weights = weights * chosen.sum(axis=constant, keepdims=True)
        total = bin_sums(np.where(weights > 0, values, 0) * weights, widths, float)
        with np.errstate(invalid="ignore"):
            return total / bin_sums(weights, widths, float)


def _in_pixels(width: ArrayLike, where: str) -> ArrayLike:
    if not isinstance(width, u.Quantity):
        return width
    if width.unit not in (u.pix, u.one):
        raise SolarnetError(f"{where}: bin_shape must be in pixels, not in {width.unit}")
    return np.asarray(width.value)


def _span(item: _Item, length: int, where: str) -> Span:
    if isinstance(item, slice):
        chosen = range(length)[item]
        if not chosen:
            raise OutOfRangeError(f"{where}: {item} leaves none of an axis's {length} pixels")
        return Span(chosen.start, chosen.step if len(chosen) > 1 else 1, len(chosen))
    if isinstance(item, bool | EllipsisType) or np.ndim(item) or not hasattr(item, "__index__"):  # type: ignore[arg-type]
        raise TypeError(
            f"an observation takes integers and slices, not {type(item).__name__}; for single "
            "pixels use with_mask or average"
        )
    if not -length <= operator.index(item) < length:
        raise OutOfRangeError(f"{where}: index {item} is beyond an axis of {length} pixels")
    return Span(operator.index(item) % length, 1, 1)


def bin_sums(values: np.ndarray, widths: Sequence[int], dtype: DTypeLike) -> np.ndarray:
    """Add up the values in each bin; for ``bool``, tell whether any is True."""
    for axis, width in enumerate(widths):
        if width > 1:
            split = values.reshape(*values.shape[:axis], -1, width, *values.shape[axis + 1 :])
            if width > _FEW:
                values = split.sum(axis=axis + 1, dtype=dtype)
                continue
            is_plain = values.dtype == dtype and dtype is not bool
            if is_plain and math.prod(values.shape[axis + 1 :]) >= _LONG_ROW:
                axes = list(range(split.ndim))
                values = np.einsum(split, axes, [n for n in axes if n != axis + 1])
                continue
            first, second, *others = np.moveaxis(split, axis + 1, 0)
            values = np.add(first, second, dtype=dtype)
            for other in others:
                values += other
    return values.astype(dtype, copy=False)


def in_bins(values: np.ndarray, widths: Sequence[int]) -> np.ndarray:
    """Return a view whose first axes count the bins, and whose last run within one."""
    pairs = zip(values.shape, widths, strict=True)
    split = values.reshape([n for length, width in pairs for n in (length // width, width)])
    return split.transpose(*range(0, split.ndim, 2), *range(1, split.ndim, 2))
