"""Finding what lies near a box, without a look at everything else."""

import math
from collections.abc import Sequence

import numpy as np

from ._elements import Component
from ._search import padded
from ._shapes import EVERYWHERE, Bounds

_FEW = 32


def _meets(edges: np.ndarray, box: Bounds) -> np.ndarray:
    left, right, bottom, top = edges
    return (left <= box[1]) & (right >= box[0]) & (bottom <= box[3]) & (top >= box[2])


class BoxIndex:
    """Boxes packed into tiles of neighbours: sorted into strips along x, and each along y."""

    def __init__(self, boxes: Sequence[Bounds | None]) -> None:
        numbers = np.array([n for n, box in enumerate(boxes) if box], int)
        edges = np.array([box for box in boxes if box], float).reshape(-1, 4).T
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
        """Return the places, in order, of the boxes that overlap or touch one."""
        near = (self._starts[_meets(self._tiles, box), None] + self._tile).ravel()
        near = near[near < len(self._numbers)]
        return np.sort(self._numbers[near[_meets(self._edges[:, near], box)]])


class Nearby:
    """Gives components without those of their many holes that are far from a box."""

    def __init__(self, components: Sequence[Component]) -> None:
        self._components = components
        self._indexes: dict[int, BoxIndex] = {}

    def __call__(self, place: int, box: Bounds) -> Component:
        component = self._components[place]
        if len(component) <= _FEW:
            return component
        if place not in self._indexes:
            self._indexes[place] = BoxIndex(
                [padded(e.shape.bounds) if e.excluded else EVERYWHERE for e in component]
            )
        return tuple(component[n] for n in self._indexes[place].meeting(box).tolist())
