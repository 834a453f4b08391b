"""Finding the points or pixels in a region. Each shape is tested only near its bounding box."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._boxes import FEW_ROWS, ShapeArrays, box_at, meets, overlap, present, runs
from ._elements import Component
from ._shapes import Bounds

_CELLS = 254  # per axis, plus a border: a cell's number fits 16 bits, which NumPy radix-sorts
_BLOCK = 2**20
_FEW = 2000
_WINDOW = 2**16
_SMALL = 300  # a shape with at most this many points nearby is quicker to test in a batch
_BATCH = 1024  # shapes in one batch
_Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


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
        """Return the box, start and length of each row of cells that the boxes cover."""
        left, right, bottom, top = self._spans(edges)
        owners, rows = runs(bottom, top + 1 - bottom)
        starts = self._starts[(rows << 8) + left[owners]]
        return owners, starts, self._starts[(rows << 8) + right[owners] + 1] - starts

    def points(self, places: np.ndarray) -> _Arrays:
        """Return the original indices and the coordinates of some of the sorted points."""
        points = self._order[places]
        return points, self._x[points], self._y[points]

    def within(self, box: Bounds) -> np.ndarray:
        left, right, bottom, top = self._spans(np.array(box)).tolist()
        rows = np.arange(bottom, top + 1) << 8
        starts, stops = self._starts[rows + left].tolist(), self._starts[rows + right + 1].tolist()
        return np.concatenate([self._order[a:b] for a, b in zip(starts, stops, strict=True)])


class _Pixels:
    """Like `_PointIndex`, for the pixels of an array whose first pixel is at (left, bottom)."""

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
        owners, rows = runs(bottom, np.minimum(top - bottom, _SMALL + 1))  # more are never batched
        return owners, rows * self._lengths[0] + left[owners], (right - left)[owners]

    def points(self, places: np.ndarray) -> _Arrays:
        rows, columns = np.divmod(places, self._lengths[0])
        return places, (columns + self._corner[0]) * 1.0, (rows + self._corner[1]) * 1.0


def _mark_in_batches(
    index: _PointIndex | _Pixels,
    numbers: np.ndarray,
    edges: np.ndarray,
    can_batch: np.ndarray,
    test: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    mark: Callable[[np.ndarray, np.ndarray], None],
) -> list[int]:
    """Test and mark the rows or components that have few points nearby. Return the others."""
    if len(numbers) <= FEW_ROWS:
        return numbers.tolist()
    others, batched = numbers[~can_batch[numbers]].tolist(), numbers[can_batch[numbers]]
    for start in range(0, len(batched), _BATCH):
        own = batched[start : start + _BATCH]
        owners, starts, lengths = index.strips(edges[:, own])
        is_large = np.bincount(owners, lengths, len(own)) > _SMALL
        strips, places = runs(starts, lengths * ~is_large[owners])
        owners, (points, x, y) = own[owners][strips], index.points(places)
        inside = test(owners, x, y)
        mark(points[inside], owners[inside])
        others += own[is_large].tolist()
    return others


def _cut_small_holes(
    arrays: ShapeArrays, place: int, index: _PointIndex | _Pixels, kept: np.ndarray
) -> list[int]:
    """Clear ``kept`` in a component's small holes, and return the rows of its other holes."""

    def cut(points: np.ndarray, owners: np.ndarray) -> None:
        kept.put(points, False)

    rows = arrays.rows_of(place)
    holes = rows[arrays.excluded[rows]]
    return _mark_in_batches(index, holes, arrays.padded, arrays.is_vectorised, arrays.contains, cut)


def _first_in_block(
    arrays: ShapeArrays, boxes: np.ndarray, x: np.ndarray, y: np.ndarray, found: np.ndarray
) -> None:
    """Fill ``found`` for some points. It is unsigned, so that -1 is larger than any index."""
    places = present(boxes)
    edges = boxes[:, places]
    if np.isinf(edges).any():
        edges = np.hstack([edges, arrays.padded[:, arrays.excluded]])
    index, kept = _PointIndex(x, y, edges), np.ones(len(x), bool)

    def mark(points: np.ndarray, owners: np.ndarray) -> None:
        np.minimum.at(found, points, owners.astype(found.dtype))

    for n in _mark_in_batches(index, places, boxes, arrays.is_simple, arrays.holds, mark):
        box, component = box_at(boxes, n), arrays.components[n]
        points = index.within(box)
        if len(component) > (2 if len(points) > _FEW else FEW_ROWS) and len(points):
            kept[points] = True  # visit only what is near each hole
            for row in _cut_small_holes(arrays, n, index, kept):
                if hole := overlap([box, box_at(arrays.padded, row)]):
                    near = index.within(hole)
                    kept[near[arrays.elements[row].shape.contains(x[near], y[near])]] = False
            points, component = points[kept[points]], tuple(e for e in component if not e.excluded)
        points = points[holds(component, x[points], y[points])]
        found[points] = np.minimum(found[points], n)


def first_component(components: Sequence[Component], x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the index of the first component that contains each point, or -1."""
    x, y = np.broadcast_arrays(x, y)
    found = np.full(x.shape, -1, np.int32)
    flat = [v.reshape(-1) if v.flags.c_contiguous else v.flat for v in (x, y)]
    boxes = (arrays := ShapeArrays(components)).boxes()
    with np.errstate(all="ignore"):
        for start in range(0, x.size if len(present(boxes)) else 0, _BLOCK):
            block = slice(start, start + _BLOCK)
            xs, ys = (np.asarray(values[block], dtype=float) for values in flat)
            _first_in_block(arrays, boxes, xs, ys, found.reshape(-1)[block].view(np.uint32))
    return found


def _window_of(arrays: ShapeArrays, place: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the mask of one component, for a row ``x`` and a column ``y`` of pixel numbers."""
    inside = np.ones((len(y), len(x)), bool)
    pixels, rows = _Pixels(int(x[0]), int(y[0, 0]), inside.shape), arrays.rows_of(place)
    if len(rows) > FEW_ROWS:
        rows = np.r_[rows[~arrays.excluded[rows]], _cut_small_holes(arrays, place, pixels, inside)]
    for row in map(int, rows):
        element, down, across = arrays.elements[row], slice(0, len(y)), slice(0, len(x))
        if element.excluded:
            down, across = pixels.windows(arrays.padded[:, [row]])[0]
        step = max(_WINDOW // max(across.stop - across.start, 1), 1)
        for start in range(down.start, down.stop, step):
            strip = slice(start, min(start + step, down.stop))
            with np.errstate(over="ignore"):
                in_shape = element.shape.contains(x[across], y[strip])
            inside[strip, across] &= in_shape != element.excluded
    return inside


def rasterize(components: Sequence[Component], shape: Sequence[int], first: int) -> np.ndarray:
    """Return the mask of an image whose first pixel is centred on (first, first)."""
    mask, pixels = np.zeros(shape, bool), _Pixels(first, first, shape)
    xs, ys = (np.arange(length, dtype=float) + first for length in (shape[1], shape[0]))
    boxes = (arrays := ShapeArrays(components)).boxes()
    places = np.flatnonzero(meets(boxes, (first, first + shape[1], first, first + shape[0])))
    large = _mark_in_batches(
        pixels, places, boxes, arrays.is_simple, arrays.holds, lambda at, _: mask.put(at, True)
    )
    for n, (rows, columns) in zip(large, pixels.windows(boxes[:, large]), strict=True):
        if mask[rows, columns].size:
            mask[rows, columns] |= _window_of(arrays, n, xs[columns], ys[rows, None])
    return mask
