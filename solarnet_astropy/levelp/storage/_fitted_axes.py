"""What a fit absorbed of its data's axes and coordinates: XDIMENm and XTYPEm."""

import itertools
from dataclasses import dataclass

from ...hdu._keywords import Keywords
from ...transforms._axes import Axis, own_pixel_axes, read_axes, split_ctype
from ._layout import Grid, axis_names


@dataclass(frozen=True)
class Absorbed:
    """As much as the headers tell. The first of each is what the components are functions of."""

    axes: tuple[int, ...] = ()  # of the data, from 0 in FITS order
    places: tuple[int, ...] = ()  # among the data's coordinates
    coordinate: Axis | None = None


def count_absorbed(result: Keywords) -> int:
    numbered = next(m for m in itertools.count(1) if f"XDIMEN{m + 1}" not in result)
    return max(numbered, min(result.integer("NXDIM", 1), 9))


def _one(result: Keywords, m: int, count: int, data: Keywords | None) -> Absorbed:
    key = f"XDIMEN{m}"
    number = result.integer(key, None)
    if number is not None and not 1 <= number <= count:
        raise result.error(key, f"{number} is not within 1 to {count}")
    given = () if number is None else (number - 1,)
    if data is None:
        return Absorbed(given)
    axes, matrix = read_axes(data, "")
    own = own_pixel_axes(matrix)
    name = split_ctype(result.text(f"XTYPE{m}", result.text(f"XDIMTY{m}")))[0]
    places = [n for n, axis in enumerate(axes) if name and axis.name == name]
    if places and given:
        places = [n for n in places if given[0] < len(own) and matrix[n, given[0]]]
        if not places:
            raise result.error(key, f"the data's {name} does not vary along {number}")
    elif given:  # an axis with no type has mere pixel numbers
        places = [n for n, axis in enumerate(axes) if own[n] in given and (axis.name or not name)]
    elif not name and m == 1:
        places = [n for n, axis in enumerate(axes) if axis.kind == "spectral"]
    if not places:
        return Absorbed(given)
    return Absorbed(given or (own[places[0]],), (places[0],), axes[places[0]])


def absorbed(result: Keywords, grid: Grid, data: Keywords | None) -> Absorbed:
    count = count_absorbed(result)
    each = [_one(result, m, len(grid.shape) + count, data) for m in range(1, count + 1)]
    axes = tuple(axis for item in each for axis in item.axes)
    places = tuple(place for item in each for place in item.places)
    return Absorbed(
        axes if len(set(axes)) == count else (),
        places if len(set(places)) == count else (),
        each[0].coordinate,
    )


def misfit(data: Keywords, grid: Grid, axes: tuple[int, ...]) -> str:
    """Return why a result's points are not those of some data, if they are not."""
    if not (data.lengths and axes):
        return ""
    count = max(len(data.lengths), len(grid.shape) + len(axes))
    kept = [n for n in range(count) if n not in axes]
    lengths = (*data.lengths, *[1] * count)
    if [lengths[n] for n in kept] != [*grid.shape[::-1], *[1] * count][: len(kept)]:
        return f"data of shape {data.shape} are not those of a result of {grid.shape}"
    names = tuple(axis_names(data, count)[n] for n in kept[: len(grid.shape)])
    if grid.places_in(names) != list(range(len(names))):
        return f"the data's axes are in the order {names}, but the result's in {grid.names}"
    return ""
