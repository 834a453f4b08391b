"""The rows of many components as arrays, so that small shapes need no step of Python each."""

import dataclasses
import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ._elements import Component
from ._shapes import EVERYWHERE, Bounds, Box, Centred, Diamond, Ellipse, Point, Ring

# The shapes whose ``bounds`` and ``contains`` also work with an array for each of their numbers.
_PLAIN: dict[type, int] = {kind: n for n, kind in enumerate((Point, Box, Diamond, Ellipse, Ring))}
FEW_ROWS = 8  # of a component, beyond which it pays to look only near each hole
_OUTWARDS = np.array([[-1], [1], [-1], [1]])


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
    """Lay some ranges end to end. Return the range that each number is from, and the numbers."""
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts + lengths - np.cumsum(lengths))[owners]


def box_at(edges: np.ndarray, place: int) -> Bounds:
    xmin, xmax, ymin, ymax = edges[:, place].tolist()
    return xmin, xmax, ymin, ymax


def present(edges: np.ndarray) -> np.ndarray:
    """Return the places of the boxes that there are."""
    return np.flatnonzero(~np.isnan(edges[0]))


def meets(edges: np.ndarray, box: Bounds | np.ndarray) -> np.ndarray:
    left, right, bottom, top = edges
    return (left <= box[1]) & (right >= box[0]) & (bottom <= box[3]) & (top >= box[2])


class Stack:
    """Rows are counted through all components. Edges have a column for each box; NaN for none."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.components, self.elements = components, list(itertools.chain(*components))
        self.sizes = np.array(list(map(len, components)), int)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.owners = np.repeat(np.arange(len(components)), self.sizes)
        self.excluded = np.array([element.excluded for element in self.elements], bool)
        shapes = [element.shape for element in self.elements]
        self._kinds = np.array([_PLAIN.get(type(shape), -1) for shape in shapes], int)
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
        self.is_plain = self._kinds >= 0
        self.is_simple = (self.sizes <= FEW_ROWS) & (self.count(~self.is_plain) == 0)

    def count(self, rows: np.ndarray) -> np.ndarray:
        """Return how many of some rows each component has."""
        return np.bincount(self.owners[rows], minlength=len(self.sizes))

    def rows_of(self, place: int) -> np.ndarray:
        return self.starts[place] + np.arange(self.sizes[place])

    def boxes(self, pad: bool = True) -> np.ndarray:
        """Return the edges of the box that each component's included shapes have in common."""
        boxes = np.repeat(np.array(EVERYWHERE)[:, None], len(self.sizes), axis=1)
        edges = (self.padded if pad else self.edges)[:, ~self.excluded]
        for narrow, box, edge in zip((np.maximum, np.minimum) * 2, boxes, edges, strict=True):
            narrow.at(box, self.owners[~self.excluded], edge)
        boxes[:, ~meets(boxes, boxes)] = np.nan
        return boxes

    def contains(self, rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell whether each point is in the shape of its own row, which must be plain."""
        inside, kinds = np.zeros(len(rows), bool), self._kinds[rows]
        for kind, shape in self._shapes.items():
            own = np.flatnonzero(kinds == kind) if len(self._shapes) > 1 else slice(None)
            with np.errstate(all="ignore"):
                inside[own] = _taken(shape, self._places[rows[own]]).contains(x[own], y[own])
        return inside

    def holds(self, places: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Tell whether each point is in its own component, which must be simple."""
        inside, sizes = np.isfinite(x) & np.isfinite(y), self.sizes[places]
        for n in range(sizes.max(initial=0)):
            left = np.flatnonzero(inside & (sizes > n))
            rows = self.starts[places[left]] + n
            inside[left] = self.contains(rows, x[left], y[left]) != self.excluded[rows]
        return inside
