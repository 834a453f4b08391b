"""Evaluating components, each only where it can hold anything."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._elements import Component
from ._shapes import EVERYWHERE, Bounds

_CELLS = 254  # per axis, plus a border: a cell's number fits 16 bits, which NumPy radix-sorts
_BLOCK = 2**20
_FEW = 2000
_WINDOW = 2**16


def overlap(boxes: Iterable[Bounds]) -> Bounds | None:
    xmin, xmax, ymin, ymax = zip(EVERYWHERE, *boxes, strict=True)
    box = max(xmin), min(xmax), max(ymin), min(ymax)
    return box if box[0] <= box[1] and box[2] <= box[3] else None


def padded(box: Bounds) -> Bounds:
    """Widen a box by more than rounding."""
    xmin, xmax, ymin, ymax = box
    size = 1e-12 * sum(abs(edge) for edge in box if math.isfinite(edge))
    return xmin - size, xmax + size, ymin - size, ymax + size


def component_bounds(component: Component, pad: bool = True) -> Bounds | None:
    boxes = (element.shape.bounds for element in component if not element.excluded)
    return overlap(map(padded, boxes) if pad else boxes)


def enclosing(boxes: Sequence[Bounds]) -> Bounds:
    xmin, xmax, ymin, ymax = zip(*boxes, strict=True)
    return min(xmin), max(xmax), min(ymin), max(ymax)


def holds(component: Component, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    inside = np.isfinite(x) & np.isfinite(y)
    for element in component:
        inside &= element.shape.contains(x, y) != element.excluded
    return inside


class _PointIndex:
    """Points sorted into a grid of cells, so that those in a box are a few slices."""

    def __init__(self, x: np.ndarray, y: np.ndarray, boxes: Sequence[Bounds]) -> None:
        edges = np.array(boxes).reshape(-1, 2, 2).transpose(1, 0, 2).reshape(2, -1)
        self._grids = []
        for row in edges:
            finite = row[np.isfinite(row)] if np.isfinite(row).any() else np.zeros(1)
            self._grids.append((finite.min(), _CELLS / max(np.ptp(finite), 1e-300)))
        keys = self._cell(y, 1) << 8
        keys |= self._cell(x, 0)
        wanted = np.zeros((256, 256), bool)
        for box in boxes:
            left, right, bottom, top = self._span(box)
            wanted[bottom : top + 1, left : right + 1] = True
        near = np.flatnonzero(wanted.ravel().take(keys))
        keys = keys.take(near)
        self._order = near.take(np.argsort(keys, kind="stable"))
        self._starts = np.append(0, np.cumsum(np.bincount(keys, minlength=2**16)))

    def _cell(self, values: np.ndarray, axis: int) -> np.ndarray:
        origin, scale = self._grids[axis]
        position = values - origin
        position *= scale
        position += 1
        return np.clip(position, 0, _CELLS + 1, out=position).astype(np.uint16) & 255  # NaN too

    def _span(self, box: Bounds) -> list[int]:
        cells = [self._cell(np.array(box[2 * axis : 2 * axis + 2]), axis) for axis in (0, 1)]
        return np.concatenate(cells).tolist()

    def within(self, box: Bounds) -> np.ndarray:
        left, right, bottom, top = self._span(box)
        rows = np.arange(bottom, top + 1) << 8
        slices = zip(
            self._starts[rows + left].tolist(), self._starts[rows + right + 1].tolist(), strict=True
        )
        return np.concatenate([self._order[start:stop] for start, stop in slices])


def _first_in_block(
    components: Sequence[Component], x: np.ndarray, y: np.ndarray, found: np.ndarray
) -> None:
    boxes = {n: box for n, item in enumerate(components) if (box := component_bounds(item))}
    if not boxes:
        return
    holes = [padded(e.shape.bounds) for n in boxes for e in components[n] if e.excluded]
    unbounded = any(math.isinf(sum(map(abs, box))) for box in boxes.values())
    index = _PointIndex(x, y, [*boxes.values(), *(holes if unbounded else ())])
    removed = np.zeros(len(x), bool)
    for n, box in reversed(boxes.items()):
        points, component = index.within(box), components[n]
        if len(points) > _FEW and len(component) > 2:  # visit only what is near each hole
            for element in component:
                if element.excluded and (hole := overlap([box, padded(element.shape.bounds)])):
                    near = index.within(hole)
                    removed[near[element.shape.contains(x[near], y[near])]] = True
            gone = removed[points]
            removed[points] = False
            points, component = points[~gone], tuple(e for e in component if not e.excluded)
        found[points[holds(component, x[points], y[points])]] = n


def first_component(components: Sequence[Component], x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the place of the first component that holds each point, or -1."""
    x, y = np.broadcast_arrays(x, y)
    found = np.full(x.shape, -1, np.int32)
    flat = [v.reshape(-1) if v.flags.c_contiguous else v.flat for v in (x, y)]
    with np.errstate(all="ignore"):
        for start in range(0, x.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            xs, ys = (np.asarray(values[block], dtype=float) for values in flat)
            _first_in_block(components, xs, ys, found.reshape(-1)[block])
    return found


def _window(
    box: Bounds | None, left: int, bottom: int, shape: Sequence[int]
) -> tuple[slice, slice]:
    """Return the rows and columns in a box, of an array whose first pixel is (left, bottom)."""
    box = box and overlap([box, (left, left + shape[1] - 1, bottom, bottom + shape[0] - 1)])
    if box is None:
        return slice(0, 0), slice(0, 0)
    return (
        slice(math.ceil(box[2]) - bottom, math.floor(box[3]) + 1 - bottom),
        slice(math.ceil(box[0]) - left, math.floor(box[1]) + 1 - left),
    )


def rasterize(components: Sequence[Component], shape: Sequence[int], first: int) -> np.ndarray:
    """Return the mask of an image whose first pixel is centred on (first, first)."""
    mask = np.zeros(shape, bool)
    xs, ys = (np.arange(length, dtype=float) + first for length in (shape[1], shape[0]))
    ys = ys[:, None]
    for component in components:
        rows, columns = _window(component_bounds(component), first, first, shape)
        inside = np.ones(mask[rows, columns].shape, bool)
        for element in component if inside.size else ():
            box = padded(element.shape.bounds) if element.excluded else EVERYWHERE
            down, across = _window(box, columns.start + first, rows.start + first, inside.shape)
            x, step = xs[columns][across], max(_WINDOW // max(across.stop - across.start, 1), 1)
            for start in range(down.start, down.stop, step):
                strip = slice(start, min(start + step, down.stop))
                with np.errstate(over="ignore"):
                    inside[strip, across] &= (
                        element.shape.contains(x, ys[rows][strip]) != element.excluded
                    )
        mask[rows, columns] |= inside
    return mask
