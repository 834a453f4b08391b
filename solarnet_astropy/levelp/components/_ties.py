"""Finding the parameter that a tie names."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...exceptions import SolarnetError
from ...hdu._names import squeezed
from ._specs import ComponentSpec, Tie


@dataclass(frozen=True)
class Link:
    """A tie between stored values as they are, with the other's place counted from 0."""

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
    unit, scale = components[n].parameters[m].unit, float(tie.scale)
    if unit is not None and tied.unit is not None and unit.is_equivalent(tied.unit):
        scale *= unit.to(tied.unit)
    return Link(n, m, scale, float(tie.offset))


def link_if_any(
    tie: Tie | None, components: Sequence[ComponentSpec], own: int, place: int
) -> Link | None:
    """Resolve a tie that need not hold, as when its user has taken the other component away."""
    try:
        return None if tie is None else link_of(tie, components, own, place)
    except SolarnetError:
        return None
