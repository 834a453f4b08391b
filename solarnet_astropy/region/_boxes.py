"""The shapes of many rows as arrays, and an index of their bounding boxes.

An array of boxes has the shape (4, n): a column of (xmin, xmax, ymin, ymax) for each box, which is
NaN if there is no box.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ._elements import Component
from ._shapes import EVERYWHERE, Bounds, Box, Centred, Diamond, Ellipse, Point, Ring

# The shapes whose ``bounds`` and ``contains`` also work with an array for each of their numbers.
_VECTORISED: dict[type, int] = {
    kind: n for n, kind in enumerate((Point, Box, Diamond, Ellipse, Ring))
}
FEW_ROWS = 8  # in a component with more rows, it pays to look only near each hole
_OUTWARDS = np.array([[-1], [1], [-1], [1]])
_FEW = 32
_GROUP = 256  # boxes that are compared with their neighbours at once
_PAIRS = 2**20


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


def _stacked(items: Sequence[Any]) -> Any:  # noqa: ANN401
    """Return numbers as an array, and shapes of one kind as one shape of arrays."""
    if not isinstance(items[0], Centred):
        return np.array(items, float)
    names = [field.name for field in dataclasses.fields(items[0])]
    return type(items[0])(*(_stacked(list(map(attrgetter(name), items))) for name in names))


def _taken(item: Any, places: np.ndarray) -> Any:  # noqa: ANN401
    if not isinstance(item, Centred):
        return item[places]
    return type(item)(*(_taken(value, places) for value in vars(item).values()))


def runs(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Concatenate ranges. Return, for each number in them, the index of its range and itself."""
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts + lengths - np.cumsum(lengths))[owners]


def box_at(edges: np.ndarray, place: int) -> Bounds:
    xmin, xmax, ymin, ymax = edges[:, place].tolist()
    return xmin, xmax, ymin, ymax


def present(edges: np.ndarray) -> np.ndarray:
    """Return the indices of the boxes that are not NaN."""
    return np.flatnonzero(~np.isnan(edges[0]))


def meets(edges: np.ndarray, box: Bounds | np.ndarray) -> np.ndarray:
    left, right, bottom, top = edges
    return (left <= box[1]) & (right >= box[0]) & (bottom <= box[3]) & (top >= box[2])


class ShapeArrays:
    """The rows of all components as arrays, so that small shapes need no Python loop.

    ``edges`` has each row's box, and ``owners`` its component. A component ``is_simple`` if it has
    few rows and all their shapes are vectorised.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        self.components, self.elements = components, list(itertools.chain(*components))
        self.sizes = np.array(list(map(len, components)), int)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(len(components)), self.sizes)
        self.excluded = np.array([element.excluded for element in self.elements], bool)
        shapes = [element.shape for element in self.elements]
        self._kinds = np.array([_VECTORISED.get(type(shape), -1) for shape in shapes], int)
        self._places, self._shapes = np.zeros(len(shapes), int), {}
        self.edges = np.empty((4, len(shapes)))
        for kind in np.unique(self._kinds).tolist():
            rows = np.flatnonzero(self._kinds == kind)
            own = list(map(shapes.__getitem__, rows.tolist()))
            if kind < 0:
                self.edges[:, rows] = np.transpose([shape.bounds for shape in own])
                continue
            self._places[rows], self._shapes[kind] = np.arange(len(rows)), _stacked(own)
            with np.errstate(over="ignore"):
                self.edges[:, rows] = self._shapes[kind].bounds
        sizes = np.abs(self.edges, where=np.isfinite(self.edges), out=np.zeros_like(self.edges))
        self.padded = self.edges + _OUTWARDS * (1e-12 * sizes).sum(axis=0)
        self.is_vectorised = self._kinds >= 0
        self.is_simple = (self.sizes <= FEW_ROWS) & (self.count(~self.is_vectorised) == 0)

    def count(self, rows: np.ndarray) -> np.ndarray:
        """Return, for each component, how many of the selected rows it has."""
        return np.bincount(self.owners[rows], minlength=len(self.sizes))

    def rows_of(self, place: int) -> np.ndarray:
        return self.starts[place] + np.arange(self.sizes[place])

    def boxes(self, pad: bool = True) -> np.ndarray:
        """Return for each component the box that all its included shapes have in common."""
        boxes = np.repeat(np.array(EVERYWHERE)[:, None], len(self.sizes), axis=1)
        edges = (self.padded if pad else self.edges)[:, ~self.excluded]
        for narrow, box, edge in zip((np.maximum, np.minimum) * 2, boxes, edges, strict=True):
            narrow.at(box, self.owners[~self.excluded], edge)
        boxes[:, ~meets(boxes, boxes)] = np.nan
        return boxes

    def contains(self, rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell whether point i is in the shape of row ``rows[i]``, which must be vectorised."""
        inside, kinds = np.zeros(len(rows), bool), self._kinds[rows]
        for kind, shape in self._shapes.items():
            own = np.flatnonzero(kinds == kind) if len(self._shapes) > 1 else slice(None)
            with np.errstate(all="ignore"):
                inside[own] = _taken(shape, self._places[rows[own]]).contains(x[own], y[own])
        return inside

    def holds(self, places: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell whether point i is in component ``places[i]``, which must be simple."""
        inside, sizes = np.isfinite(x) & np.isfinite(y), self.sizes[places]
        for n in range(sizes.max(initial=0)):
            left = np.flatnonzero(inside & (sizes > n))
            rows = self.starts[places[left]] + n
            inside[left] = self.contains(rows, x[left], y[left]) != self.excluded[rows]
        return inside


def _around(edges: np.ndarray) -> Bounds:
    low, high = edges.min(axis=1, initial=np.inf), edges.max(axis=1, initial=-np.inf)
    return low[0], high[1], low[2], high[3]


class BoxIndex:
    """A spatial index: boxes are sorted into strips along x, and each strip into tiles along y."""

    def __init__(self, boxes: np.ndarray) -> None:
        numbers = present(boxes)
        edges = boxes[:, numbers]
        per_tile = max(math.isqrt(len(numbers)), _FEW)
        per_strip = per_tile * (math.isqrt(len(numbers) // per_tile) + 1)
        strips = np.argsort(np.argsort(edges[0], kind="stable")) // per_strip
        order = np.lexsort((edges[2], strips))
        self._numbers, self._edges = numbers[order], edges[:, order]
        self._tile = np.arange(per_tile)
        self._starts = np.arange(0, len(numbers), per_tile)
        reductions = zip((np.minimum, np.maximum) * 2, self._edges, strict=True)
        self._tiles = np.array([ufunc.reduceat(row, self._starts) for ufunc, row in reductions])

    def meeting(self, box: Bounds) -> np.ndarray:
        """Return the sorted indices of the boxes that overlap or touch ``box``."""
        near = (self._starts[meets(self._tiles, box), None] + self._tile).ravel()
        near = near[near < len(self._numbers)]
        return np.sort(self._numbers[near[meets(self._edges[:, near], box)]])

    def met_by(self, edges: np.ndarray) -> np.ndarray:
        """Return the indices of the given boxes that touch the outer bounds of all of ours."""
        return np.flatnonzero(meets(edges, _around(self._edges)))

    def groups(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the indices of all boxes in groups, each with the boxes that may touch them."""
        with np.errstate(all="ignore"):
            extents = np.nan_to_num(self._edges[1::2] - self._edges[::2], posinf=0).max(axis=0)
        # Boxes are grouped by size, or one large box would give its whole group many neighbours.
        classes = np.frexp(extents)[1] // 3
        for members in (np.flatnonzero(classes == size) for size in np.unique(classes)):
            for group in np.array_split(members, math.ceil(len(members) / _GROUP)):
                near = self.meeting(_around(self._edges[:, group]))
                step = max(_PAIRS // len(near), 1)
                for start in range(0, len(group), step):
                    yield self._numbers[group[start : start + step]], near


class Nearby:
    """Returns a component without the holes that are far from a box, if it has many holes."""

    def __init__(self, components: Sequence[Component]) -> None:
        self._components = components
        self._indexes: dict[int, BoxIndex] = {}

    def __call__(self, place: int, box: Bounds) -> Component:
        component = self._components[place]
        if len(component) <= _FEW:
            return component
        if place not in self._indexes:
            arrays = ShapeArrays([component])
            self._indexes[place] = BoxIndex(
                np.where(arrays.excluded, arrays.padded, np.array(EVERYWHERE)[:, None])
            )
        return tuple(component[n] for n in self._indexes[place].meeting(box).tolist())
