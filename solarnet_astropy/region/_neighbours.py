"""Finding what lies near a box, without a look at everything else."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ._elements import Component
from ._shapes import EVERYWHERE, Bounds
from ._stack import Stack, meets, present

_FEW = 32
_GROUP = 256  # boxes that are compared with their neighbours at once
_PAIRS = 2**20


def _around(edges: np.ndarray) -> Bounds:
    low, high = edges.min(axis=1, initial=np.inf), edges.max(axis=1, initial=-np.inf)
    return low[0], high[1], low[2], high[3]


class BoxIndex:
    """Boxes packed into tiles of neighbours: sorted into strips along x, and each along y."""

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
        """Return the places, in order, of the boxes that overlap or touch one."""
        near = (self._starts[meets(self._tiles, box), None] + self._tile).ravel()
        near = near[near < len(self._numbers)]
        return np.sort(self._numbers[near[meets(self._edges[:, near], box)]])

    def met_by(self, edges: np.ndarray) -> np.ndarray:
        """Return the places of those among other boxes that are not plainly far from all ours."""
        return np.flatnonzero(meets(edges, _around(self._edges)))

    def groups(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the places of all boxes, some at a time, and of the boxes that may meet those."""
        with np.errstate(all="ignore"):
            extents = np.nan_to_num(self._edges[1::2] - self._edges[::2], posinf=0).max(axis=0)
        # A large box would give the small ones in its group far too many to be compared with.
        classes = np.frexp(extents)[1] // 3
        for members in (np.flatnonzero(classes == size) for size in np.unique(classes)):
            for group in np.array_split(members, math.ceil(len(members) / _GROUP)):
                near = self.meeting(_around(self._edges[:, group]))
                step = max(_PAIRS // len(near), 1)
                for start in range(0, len(group), step):
                    yield self._numbers[group[start : start + step]], near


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
            stack = Stack([component])
            self._indexes[place] = BoxIndex(
                np.where(stack.excluded, stack.padded, np.array(EVERYWHERE)[:, None])
            )
        return tuple(component[n] for n in self._indexes[place].meeting(box).tolist())
