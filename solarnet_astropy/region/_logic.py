"""Combining regions, which are unions of intersections."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import _limits
from ..exceptions import SolarnetError
from ._elements import Component, Element, make_element
from ._neighbours import BoxIndex, Nearby
from ._search import overlap, padded
from ._shapes import Bounds
from ._stack import Stack, box_at

FIELD = make_element("field", (), (), (), (), "")


def opposite(element: Element) -> Element:
    return dataclasses.replace(element, excluded=not element.excluded)


def _simplified(component: Component, box: Bounds) -> Component | None:
    """Drop what changes nothing in its box; return `None` for a component that is plainly empty."""
    elements = dict.fromkeys(component)
    if any(e.excluded and (e.name == "field" or opposite(e) in elements) for e in elements):
        return None
    near = (e for e in elements if not e.excluded or overlap([box, padded(e.shape.bounds)]))
    return tuple(e for e in near if e.name != "field") or (FIELD,)


def _check_size(rows: int, given: int = 0) -> None:
    if rows > (limit := max(_limits.REGION_ELEMENTS, 2 * given)):
        raise SolarnetError(
            f"the combined region needs more than {limit:,} rows; combine the masks instead"
        )


def intersection(
    first: Sequence[Component], second: Sequence[Component], given: int = 0
) -> list[Component]:
    """The result may have twice the rows that a user has ``given``, whatever the limit."""
    result: dict[frozenset[Element], Component] = {}
    own_boxes, boxes = Stack(first).boxes(), Stack(second).boxes()
    index, size = BoxIndex(boxes), 0
    ours, theirs = Nearby(first), Nearby(second)
    for n in index.met_by(own_boxes).tolist():
        for m in index.meeting(own := box_at(own_boxes, n)).tolist():
            box = overlap([own, box_at(boxes, m)])
            both = box and _simplified(ours(n, box) + theirs(m, box), box)
            if both and result.setdefault(frozenset(both), both) is both:
                size += len(both)
                _check_size(size, given)
    return list(result.values())


def _common_to(regions: Sequence[Sequence[Component]]) -> list[Component]:
    """Intersect by halves, so that each row takes part in only a few intersections."""
    if len(regions) == 1:
        return list(regions[0])
    half = (len(regions) + 1) // 2
    return intersection(_common_to(regions[:half]), _common_to(regions[half:]))


def complement(components: Sequence[Component]) -> list[Component]:
    lone = tuple(opposite(component[0]) for component in components if len(component) == 1)
    others = [[(opposite(e),) for e in component] for component in components if len(component) > 1]
    return _common_to([intersection([(FIELD,)], [lone]), *others])


def rows_as_ds9_means(elements: Sequence[Element]) -> list[list[int]]:
    """Return each included row with the excluded ones that may touch it, or else all the rows."""
    stack = Stack([tuple(elements)])
    holes = BoxIndex(np.where(stack.excluded, stack.padded, np.nan))
    groups, size = [], 0
    for n, element in enumerate(elements):
        if not element.excluded:
            groups.append([n, *holes.meeting(box_at(stack.padded, n)).tolist()])
            size += len(groups[-1]) - 1
            _check_size(size)
    return groups or [list(range(len(elements)))] * bool(elements)
