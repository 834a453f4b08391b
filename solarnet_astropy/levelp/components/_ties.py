"""Finding the parameter that a tie names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import astropy.units as u

from ...exceptions import SolarnetError
from ...hdu import squeezed
from ._specs import ComponentSpec, Tie


@dataclass(frozen=True)
class Link:
    """A resolved `Tie`: the other parameter's position, and a scale with any unit conversion."""

    component: int
    parameter: int
    scale: float
    offset: float


def _position(key: str | int, names: Sequence[str], what: str) -> int:
    if isinstance(key, str):
        found = [n for n, name in enumerate(names) if name == key]
        found = found or [n for n, name in enumerate(names) if squeezed(name) == squeezed(key)]
    else:
        found = [key % len(names)] if -len(names) <= key < len(names) else []
    if len(found) != 1:
        count = "several" if found else "none"
        raise SolarnetError(f"it is tied to the {what} {key!r}, but {count} of {names} is that")
    return found[0]


def unit_factor(source: u.UnitBase | None, target: u.UnitBase | None) -> float:
    """Return the unit conversion that a `Tie` applies by itself, besides its ``scale``."""
    is_convertible = source is not None and target is not None and source.is_equivalent(target)
    return float(u.Unit(source).to(target)) if is_convertible else 1.0


def link_of(tie: Tie, components: Sequence[ComponentSpec], own: int, place: int) -> Link:
    """Resolve a tie of parameter number ``place`` of component number ``own``."""
    tied = components[own].parameters[place]
    try:
        n = _position(tie.component, [component.name for component in components], "component")
        names = [parameter.name for parameter in components[n].parameters]
        default = tied.name if tied.name in names else place
        m = _position(default if tie.parameter is None else tie.parameter, names, "parameter")
        if (n, m) == (own, place):
            raise SolarnetError("it is tied to itself")
    except SolarnetError as error:
        raise SolarnetError(f"{components[own].where}, {tied.name!r}: {error}") from None
    scale = float(tie.scale) * unit_factor(components[n].parameters[m].unit, tied.unit)
    return Link(n, m, scale, float(tie.offset))


def link_if_any(
    tie: Tie | None, components: Sequence[ComponentSpec], own: int, place: int
) -> Link | None:
    """Resolve a tie, or return `None` if that fails, as when the other component was removed."""
    try:
        return None if tie is None else link_of(tie, components, own, place)
    except SolarnetError:
        return None


def all_links(components: Sequence[ComponentSpec]) -> Iterator[tuple[int, int, str, Link]]:
    """Yield the component number, parameter number, field and link of every tie that resolves."""
    for n, component in enumerate(components):
        for m, parameter in enumerate(component.parameters):
            for field in ("tie", "follows"):
                if link := link_if_any(getattr(parameter, field), components, n, m):
                    yield n, m, field, link


def name_or_position(names: Sequence[str], position: int) -> str | int:
    """Return how a `Tie` should refer to one of some names: by that name, if it is unique."""
    return names[position] if names[position] and names.count(names[position]) == 1 else position
