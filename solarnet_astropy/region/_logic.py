"""Combining regions, which are unions of intersections."""

import dataclasses
from collections.abc import Sequence

from .. import _limits
from ..exceptions import SolarnetError
from ._elements import Component, Element, make_element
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
    size = 0
    for one in first:
        for other in second:
            if (both := _simplified(one + other)) and frozenset(both) not in result:
                result[frozenset(both)] = both
                size += len(both)
            _check_size(size)
    return list(result.values())


def complement(components: Sequence[Component]) -> list[Component]:
    lone = tuple(opposite(component[0]) for component in components if len(component) == 1)
    result = intersection([(FIELD,)], [lone])
    for component in components:
        if len(component) > 1:
            result = intersection(result, [(opposite(element),) for element in component])
    return result


def rows_as_ds9_means(elements: Sequence[Element]) -> list[list[int]]:
    """Return each included row with the excluded ones that may touch it, or else all the rows."""
    holes = [(n, padded(e.shape.bounds)) for n, e in enumerate(elements) if e.excluded]
    groups, size = [], 0
    for n, element in enumerate(elements):
        if not element.excluded:
            box = padded(element.shape.bounds)
            groups.append([n, *(m for m, hole in holes if overlap([box, hole]))])
            size += len(groups[-1]) - 1
            _check_size(size)
    return groups or [[n for n, _ in holes]] * bool(holes)
