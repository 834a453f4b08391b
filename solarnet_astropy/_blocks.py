"""Cutting arrays into blocks, so that work on them needs little memory."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

Block = tuple[slice, ...]


def everything(shape: Sequence[int]) -> Block:
    return tuple(slice(0, length) for length in shape)


def blocks(shape: Sequence[int], size: int, whole: int | None = None) -> Iterator[Block]:
    """Cover a shape with blocks of about ``size`` elements that never cut the axis ``whole``."""
    steps = list(shape)
    room = size if whole is None else size // max(shape[whole], 1)
    for axis in reversed(range(len(shape))):
        if axis != whole:
            steps[axis] = max(min(shape[axis], room), 1)
            room //= steps[axis]
    starts = itertools.product(*(range(0, n, max(s, 1)) for n, s in zip(shape, steps, strict=True)))
    for start in starts:
        yield tuple(slice(a, min(a + s, n)) for a, s, n in zip(start, steps, shape, strict=True))


def part(array: Any, block: Block) -> Any:
    """Return a block of an array that broadcasts against the whole, still unbroadcast."""
    if not getattr(array, "ndim", 0):
        return array
    pairs = zip(block[-array.ndim :], array.shape, strict=True)
    return array[tuple(piece if length > 1 else slice(None) for piece, length in pairs)]
