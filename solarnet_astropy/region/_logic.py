"""Intersection and complement of regions, each a union of intersections of elements."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import _limits
from ..exceptions import SolarnetError
from ._boxes import BoxIndex, Nearby, ShapeArrays, box_at, overlap, padded
from ._elements import Component, Element, make_element
from ._shapes import Bounds

FIELD = make_element("field", (), (), (), (), "")


def opposite(element: Element) -> Element:
    return dataclasses.replace(element, excluded=not element.excluded)


def _simplified(component: Component, box: Bounds) -> Component | None:
    """Drop the elements that have no effect within ``box``; `None` if obviously empty."""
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
    """Intersect two regions. The limit on rows is raised to twice the ``given`` rows."""
    result: dict[frozenset[Element], Component] = {}
    own_boxes, boxes = ShapeArrays(first).boxes(), ShapeArrays(second).boxes()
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
    """Intersect many regions pairwise, so that each row takes part in few intersections."""
    if len(regions) == 1:
        return list(regions[0])
    half = (len(regions) + 1) // 2
    return intersection(_common_to(regions[:half]), _common_to(regions[half:]))


def complement(components: Sequence[Component]) -> list[Component]:
    lone = tuple(opposite(component[0]) for component in components if len(component) == 1)
    others = [[(opposite(e),) for e in component] for component in components if len(component) > 1]
    return _common_to([intersection([(FIELD,)], [lone]), *others])


def ds9_groups(elements: Sequence[Element]) -> list[list[int]]:
    """Group the rows as DS9 does: each included row with the excluded ones that may touch it."""
    arrays = ShapeArrays([tuple(elements)])
    holes = BoxIndex(np.where(arrays.excluded, arrays.padded, np.nan))
    groups, size = [], 0
    for n, element in enumerate(elements):
        if not element.excluded:
            groups.append([n, *holes.meeting(box_at(arrays.padded, n)).tolist()])
            size += len(groups[-1]) - 1
            _check_size(size)
    return groups or [list(range(len(elements)))] * bool(elements)
