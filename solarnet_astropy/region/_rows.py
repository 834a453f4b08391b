"""The rows of a REGION table, checked and grouped into components."""

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame
from astropy.table import Table
from numpy.typing import ArrayLike

from .._reporting import warn
from .._threads import cached_property
from ._columns import angle_unit, coordinate_unit, find_column, first_pixel, full_turn, plain_values
from ._elements import Component, Element
from ._logic import ds9_groups
from ._measures import is_empty
from ._search import first_component
from ._sky import SkyLink
from ._table import component_numbers, read_elements


def _regrouped_for_ds9(table: Table, elements: list[Element]) -> tuple[Table, list[Element]]:
    """Make each included row a component, and repeat in it the excluded rows that it meets."""
    groups = ds9_groups(elements)
    rows = [row for group in groups for row in group]
    table = table[np.array(rows, int)]
    name = find_column(table, "COMPONENT") or "COMPONENT"
    table[name] = np.array([group[0] + 1 for group in groups for _ in group], np.int32)
    return table, [elements[row] for row in rows]


class ParsedRegion:
    """What a `Region` holds: its table, which is not copied, and the shapes of its rows."""

    def __init__(self, table: Table, where: str, rows_as_components: bool) -> None:
        elements = read_elements(table, where)
        if rows_as_components:
            table, elements = _regrouped_for_ds9(table, elements)
        numbers = component_numbers(table, where)
        groups: dict[int, list[Element]] = {}
        for number, element in zip(numbers, elements, strict=True):
            groups.setdefault(1 if number is None else number, []).append(element)
        self.table, self.where = table, where
        self.numbers = list(groups)
        self.components: list[Component] = [tuple(group) for group in groups.values()]
        self.unit = angle_unit(table)  # None for pixels
        self.turn = full_turn(table, where)  # 360 degrees in that unit; None for a plane
        self.first_pixel = first_pixel(table)
        if None in numbers and len(groups[1]) > 1 and is_empty(tuple(groups[1]), self.turn):
            warn(
                f"{where}: with no COMPONENT numbers, {len(groups[1])} rows are intersected, "
                "which leaves nothing. Pass rows_as_components=True to read them as DS9 does."
            )

    @cached_property
    def sky(self) -> SkyLink:
        return SkyLink(self.table, self.where)

    @property
    def frame(self) -> BaseCoordinateFrame | None:
        """The frame of a table of angles; `None` for pixels, even if they have a WCS."""
        return None if self.unit is None else self.sky.frame

    def places(self, x: ArrayLike | u.Quantity, y: ArrayLike | u.Quantity) -> np.ndarray:
        """Return the index of the first component that contains each of a user's points, or -1."""
        unit, where = coordinate_unit(self.table), f"{self.where}, position"
        return first_component(
            self.components, plain_values(x, unit, where), plain_values(y, unit, where)
        )
