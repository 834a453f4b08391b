"""Evaluating components, each only where it can hold anything."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._elements import Component
from ._shapes import EVERYWHERE, Bounds
from ._stack import FEW_ROWS, Stack, box_at, meets, present, runs

_CELLS = 254  # per axis, plus a border: a cell's number fits 16 bits, which NumPy radix-sorts
_BLOCK = 2**20
_FEW = 2000
_WINDOW = 2**16
_SMALL = 300  # points near a shape, up to which it is quicker among others than alone
_BATCH = 1024  # of such shapes
_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


def overlap(boxes: Iterable[Bounds]) -> Bounds | None:
    xmin, xmax, ymin, ymax = zip(EVERYWHERE, *boxes, strict=True)
    box = max(xmin), min(xmax), max(ymin), min(ymax)
    return box if box[0] <= box[1] and box[2] <= box[3] else None


def padded(box: Bounds) -> Bounds:
    """Widen a box by more than rounding."""
    xmin, xmax, ymin, ymax = box
    size = 1e-12 * sum(abs(edge) for edge in box if math.isfinite(edge))
    return xmin - size, xmax + size, ymin - size, ymax + size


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

    def __init__(self, x: np.ndarray, y: np.ndarray, edges: np.ndarray) -> None:
        self._x, self._y, self._grids = x, y, []
        for row in edges.reshape(2, -1):
            finite = row[np.isfinite(row)] if np.isfinite(row).any() else np.zeros(1)
            self._grids.append((finite.min(), _CELLS / max(np.ptp(finite), 1e-300)))
        keys = self._cell(y, 1) << 8
        keys |= self._cell(x, 0)
        wanted = np.full((256, 256), edges.shape[1] > _FEW)
        for left, right, bottom, top in self._spans(edges[:, :_FEW]).T.tolist():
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

    def _spans(self, edges: np.ndarray) -> np.ndarray:
        return np.concatenate([self._cell(edges[:2], 0), self._cell(edges[2:], 1)], dtype=int)

    def strips(self, edges: np.ndarray) -> _Arrays:
        """Return, for each row of cells in each box, the box and a run of places for `points`."""
        left, right, bottom, top = self._spans(edges)
        owners, rows = runs(bottom, top + 1 - bottom)
        starts = self._starts[(rows << 8) + left[owners]]
        return owners, starts, self._starts[(rows << 8) + right[owners] + 1] - starts

    def points(self, places: np.ndarray) -> _Arrays:
        """Return the points' own numbers, and their coordinates."""
        points = self._order[places]
        return points, self._x[points], self._y[points]

    def within(self, box: Bounds) -> np.ndarray:
        left, right, bottom, top = self._spans(np.array(box)).tolist()
        rows = np.arange(bottom, top + 1) << 8
        slices = zip(
            self._starts[rows + left].tolist(), self._starts[rows + right + 1].tolist(), strict=True
        )
        return np.concatenate([self._order[start:stop] for start, stop in slices])


class _Pixels:
    """The same for the pixels of an array whose first is at (left, bottom)."""

    def __init__(self, left: int, bottom: int, shape: Sequence[int]) -> None:
        self._corner, self._lengths = np.array([[left], [bottom]]), np.array(shape[::-1])[:, None]

    def spans(self, edges: np.ndarray) -> np.ndarray:
        """Return the first column and row in each box, and then those after the last."""
        ends = np.array([np.ceil(edges[::2]), np.floor(edges[1::2]) + 1]) - self._corner
        return np.clip(ends, 0, self._lengths).astype(int).reshape(4, edges.shape[1])

    def windows(self, edges: np.ndarray) -> list[tuple[slice, slice]]:
        return [(slice(*span[1::2]), slice(*span[::2])) for span in self.spans(edges).T.tolist()]

    def strips(self, edges: np.ndarray) -> _Arrays:
        left, bottom, right, top = self.spans(edges)
        owners, rows = runs(bottom, np.minimum(top - bottom, _SMALL + 1))  # enough to be too many
        return owners, rows * self._lengths[0] + left[owners], (right - left)[owners]

    def points(self, places: np.ndarray) -> _Arrays:
        rows, columns = np.divmod(places, self._lengths[0])
        return places, (columns + self._corner[0]) * 1.0, (rows + self._corner[1]) * 1.0


def _together(
    index: _PointIndex | _Pixels,
    numbers: np.ndarray,
    edges: np.ndarray,
    is_able: np.ndarray,
    test: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    mark: Callable[[np.ndarray, np.ndarray], None],
) -> list[int]:
    """Mark the points of some rows or components, where few are near. Return the other numbers."""
    if len(numbers) <= FEW_ROWS:
        return numbers.tolist()
    others, able = numbers[~is_able[numbers]].tolist(), numbers[is_able[numbers]]
    for start in range(0, len(able), _BATCH):
        own = able[start : start + _BATCH]
        owners, starts, lengths = index.strips(edges[:, own])
        is_large = np.bincount(owners, lengths, len(own)) > _SMALL
        strips, places = runs(starts, lengths * ~is_large[owners])
        owners, (points, x, y) = own[owners][strips], index.points(places)
        inside = test(owners, x, y)
        mark(points[inside], owners[inside])
        others += own[is_large].tolist()
    return others


def _cut_small_holes(
    stack: Stack, place: int, index: _PointIndex | _Pixels, kept: np.ndarray
) -> list[int]:
    """Clear ``kept`` in a component's small holes, and return the rows of its other holes."""

    def cut(points: np.ndarray, owners: np.ndarray) -> None:
        kept.put(points, False)

    rows = stack.rows_of(place)
    holes = rows[stack.excluded[rows]]
    return _together(index, holes, stack.padded, stack.is_plain, stack.contains, cut)


def _first_in_block(
    stack: Stack, boxes: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray
) -> None:
    """``found`` is unsigned, so that its -1 is above any place."""
    places = present(boxes)
    edges = boxes[:, places]
    if np.isinf(edges).any():
        edges = np.hstack([edges, stack.padded[:, stack.excluded]])
    index, kept = _PointIndex(x, y, edges), np.ones(len(x), bool)

    def mark(points: np.ndarray, owners: np.ndarray) -> None:
        np.minimum.at(found, points, owners.astype(found.dtype))

    for n in _together(index, places, boxes, stack.is_simple, stack.holds, mark):
        box, component = box_at(boxes, n), stack.components[n]
        points = index.within(box)
        if len(component) > (2 if len(points) > _FEW else FEW_ROWS) and len(points):
            kept[points] = True  # visit only what is near each hole
            for row in _cut_small_holes(stack, n, index, kept):
                if hole := overlap([box, box_at(stack.padded, row)]):
                    near = index.within(hole)
                    kept[near[stack.elements[row].shape.contains(x[near], y[near])]] = False
            points, component = points[kept[points]], tuple(e for e in component if not e.excluded)
        points = points[holds(component, x[points], y[points])]
        found[points] = np.minimum(found[points], n)


def first_component(components: Sequence[Component], x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the place of the first component that holds each point, or -1."""
    x, y = np.broadcast_arrays(x, y)
    found = np.full(x.shape, -1, np.int32)
    flat = [v.reshape(-1) if v.flags.c_contiguous else v.flat for v in (x, y)]
    boxes = (stack := Stack(components)).boxes()
    with np.errstate(all="ignore"):
        for start in range(0, x.size if len(present(boxes)) else 0, _BLOCK):
            block = slice(start, start + _BLOCK)
            xs, ys = (np.asarray(values[block], dtype=float) for values in flat)
            _first_in_block(stack, boxes, xs, ys, found.reshape(-1)[block].view(np.uint32))
    return found


def _window_of(stack: Stack, place: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mask of one component, at the whole numbers of a row and a column."""
    inside = np.ones((len(y), len(x)), bool)
    pixels, rows = _Pixels(int(x[0]), int(y[0, 0]), inside.shape), stack.rows_of(place)
    if len(rows) > FEW_ROWS:
        rows = np.r_[rows[~stack.excluded[rows]], _cut_small_holes(stack, place, pixels, inside)]
    for row in map(int, rows):
        element, down, across = stack.elements[row], slice(0, len(y)), slice(0, len(x))
        if element.excluded:
            down, across = pixels.windows(stack.padded[:, [row]])[0]
        step = max(_WINDOW // max(across.stop - across.start, 1), 1)
        for start in range(down.start, down.stop, step):
            strip = slice(start, min(start + step, down.stop))
            with np.errstate(over="ignore"):
                inside[strip, across] &= (
                    element.shape.contains(x[across], y[strip]) != element.excluded
                )
    return inside


def rasterize(components: Sequence[Component], shape: Sequence[int], first: int) -> np.ndarray:
    """Return the mask of an image whose first pixel is centred on (first, first)."""
    mask, pixels = np.zeros(shape, bool), _Pixels(first, first, shape)
    xs, ys = (np.arange(length, dtype=float) + first for length in (shape[1], shape[0]))
    boxes = (stack := Stack(components)).boxes()
    places = np.flatnonzero(meets(boxes, (first, first + shape[1], first, first + shape[0])))
    large = _together(
        pixels, places, boxes, stack.is_simple, stack.holds, lambda at, _: mask.put(at, True)
    )
    for n, (rows, columns) in zip(large, pixels.windows(boxes[:, large]), strict=True):
        if mask[rows, columns].size:
            mask[rows, columns] |= _window_of(stack, n, xs[columns], ys[rows, None])
    return mask
