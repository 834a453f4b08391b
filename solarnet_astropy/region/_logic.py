"""Combining regions, which are unions of intersections."""

import dataclasses
from collections.abc import Sequence

from .. import _limits
from ..exceptions import SolarnetError
from ._elements import Component, Element, make_element
from ._neighbours import BoxIndex, Nearby
from ._search import component_bounds, overlap, padded

FIELD = make_element("field", (), (), (), (), "")


def opposite(element: Element) -> Element:
    return dataclasses.replace(element, excluded=not element.excluded)


def _simplified(component: Component) -> Component | None:
    """Drop what changes nothing; return `None` for a component that is plainly empty."""
    box, elements = component_bounds(component), dict.fromkeys(component)
    if box is None or any(opposite(e) in elements or opposite(e) == FIELD for e in elements):
        return None
    matter = (e for e in elements if e != FIELD and overlap([box, padded(e.shape.bounds)]))
    return tuple(matter) or (FIELD,)


def _check_size(rows: int) -> None:
    if rows > _limits.REGION_ELEMENTS:
        raise SolarnetError(
            f"the combined region needs more than {_limits.REGION_ELEMENTS:,} rows; "
            "combine the masks instead"
        )


def intersection(first: Sequence[Component], second: Sequence[Component]) -> list[Component]:
    result: dict[frozenset[Element], Component] = {}
    boxes = [component_bounds(component) for component in second]
    index, size = BoxIndex(boxes), 0
    ours, theirs = Nearby(first), Nearby(second)
    for n, own in enumerate(map(component_bounds, first)):
        for m in index.meeting(own).tolist() if own else ():
            box = overlap(filter(None, [own, boxes[m]]))
            both = box and _simplified(ours(n, box) + theirs(m, box))
            if both and result.setdefault(frozenset(both), both) is both:
                size += len(both)
                _check_size(size)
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
    holes = BoxIndex([padded(e.shape.bounds) if e.excluded else None for e in elements])
    groups, size = [], 0
    for n, element in enumerate(elements):
        if not element.excluded:
            groups.append([n, *holes.meeting(padded(element.shape.bounds)).tolist()])
            size += len(groups[-1]) - 1
            _check_size(size)
    return groups or [list(range(len(elements)))] * bool(elements)
