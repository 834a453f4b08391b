"""Cutting arrays into blocks, so that work on them needs little memory."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

Block = tuple[slice, ...]


class Readable(Protocol):
    """An array, or an image that is read or computed block by block."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, block: Block, /) -> np.ndarray: ...


def everything(shape: Sequence[int]) -> Block:
    return tuple(slice(0, length) for length in shape)


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(piece.stop - piece.start for piece in block)


def blocks(shape: Sequence[int], size: int, whole: int | Sequence[int] = ()) -> Iterator[Block]:
    """Cover a shape with blocks of about ``size`` elements that never cut the axes ``whole``."""
    uncut = [whole] if isinstance(whole, int) else list(whole)
    steps, room = list(shape), size
    for axis in uncut:
        room //= max(shape[axis], 1)
    for axis in reversed(range(len(shape))):
        if axis not in uncut:
            steps[axis] = max(min(shape[axis], room), 1)
            room //= steps[axis]
    starts = itertools.product(*(range(0, n, max(s, 1)) for n, s in zip(shape, steps, strict=True)))
    for start in starts:
        yield tuple(slice(a, min(a + s, n)) for a, s, n in zip(start, steps, shape, strict=True))


def part(array: Readable | float, block: Block) -> np.ndarray:
    """Return a block of an array, keeping length 1 along the axes that it is broadcast along."""
    if isinstance(array, int | float) or not array.shape:
        return np.asarray(array)
    pairs = zip(block[-len(array.shape) :], array.shape, strict=True)
    return array[tuple(piece if length > 1 else slice(0, 1) for piece, length in pairs)]


def compact(array: np.ndarray) -> np.ndarray:
    """Return an array with length 1 along the axes that it does not vary along."""
    for axis in reversed(range(array.ndim)):
        first = array[(slice(None),) * axis + (slice(1),)]
        # Compare block by block, so as to stop at the first difference.
        pieces = blocks(array.shape, 2**16)
        if array.shape[axis] > 1 and all((array[b] == part(first, b)).all() for b in pieces):
            array = first.copy()
    return array
