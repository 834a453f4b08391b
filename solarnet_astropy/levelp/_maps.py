"""What the pictures of a result show."""

import numpy as np

from ..plotting._maps import Maps, Panel
from ._measures import Measure, Quantity, has_status, has_wavelengths, is_line, measured
from ._specs import ComponentSpec
from ._status import FitStatus
from ._stored import StoredResult


def _as_stored(result: StoredResult, component: ComponentSpec, place: int) -> Measure:
    parameter, values = component.parameters[place], component.stored_values()[place]
    name = "FWHM" if parameter.description == "FWHM" else parameter.name.capitalize()
    measure = Measure(name, values, parameter.error, parameter.unit, "other")
    shown = set(FitStatus) - {FitStatus.FAILED, FitStatus.TOO_FEW_POINTS}
    return measure.where(has_status(result, component, shown))


def _quantities(component: ComponentSpec) -> dict[int, Quantity]:
    """Return what is drawn in place of some of the parameters, by their position."""
    if not is_line(component):
        return {}
    has_area = component.kind.integral is not None
    wanted: dict[str, Quantity] = {
        "amplitude": "radiance" if has_area else "peak",
        "width": "width",
    }
    if has_area:
        wanted["area"] = "radiance"
    if has_wavelengths(component):
        wanted["position"] = "velocity"
    roles = component.roles()
    return {roles.index(role): quantity for role, quantity in wanted.items() if role in roles}


def panel_of(result: StoredResult, component: ComponentSpec, place: int) -> Panel:
    """Return what is drawn for one parameter."""
    quantity = _quantities(component).get(place)
    measure = (
        measured(result, component, quantity) if quantity else _as_stored(result, component, place)
    )
    return Panel(measure.name, measure.values, measure.errors, measure.unit, measure.look)


def maps_of(result: StoredResult, component: ComponentSpec, place: int | None = None) -> Maps:
    """Return what is drawn for one component of a result, or for one of its parameters."""
    places = range(len(component.parameters)) if place is None else [place]
    date = result.parent.inherited.text("DATE-BEG")[:19]
    panels = [panel_of(result, component, n) for n in places]
    return Maps(
        result.name, f"{component.title}   {date}".strip(), result.wcs, result.shape, panels
    )


def strength(component: ComponentSpec) -> float:
    """Return a line's typical peak or area, by which a window's lines are numbered."""
    roles = component.roles()
    role = next((role for role in ("amplitude", "area") if role in roles), None)
    if role is None:
        return 0.0
    values = component.actual_values()[roles.index(role)]
    values = values[np.isfinite(values)]
    return float(abs(values.mean())) if values.size else 0.0
