"""A component as a spectral line: its centre, its width and its zero of velocity."""

import astropy.units as u
import numpy as np

from ...exceptions import SolarnetError
from ._specs import SPEED, ComponentSpec

_ZERO = "; zero is "


def is_line(component: ComponentSpec) -> bool:
    return "position" in component.roles() and not component.multiplicative


def has_wavelengths(component: ComponentSpec) -> bool:
    return is_line(component) and bool(component.x_unit and component.x_unit.is_equivalent(u.m))


def place_of(component: ComponentSpec, role: str) -> int:
    """Return the index of the first parameter that has a role."""
    if role not in component.roles():
        raise SolarnetError(f"{component.where}: {component.title!r} has no {role}")
    return component.roles().index(role)


def actual(component: ComponentSpec, role: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the values and errors of a parameter, as the formula takes it."""
    place = place_of(component, role)
    (scale, offset), error = component.rules()[place], component.parameters[place].error
    values = np.asarray(component.stored_values()[place], float) * scale + offset
    return values, None if error is None else np.abs(scale) * np.asarray(error, float)


def typical(component: ComponentSpec, role: str) -> float:
    """Return the median actual value of a position or width, or else its first guess."""
    place = place_of(component, role)
    parameter, (scale, offset) = component.parameters[place], component.rules()[place]
    for stored in (parameter.values, parameter.initial):
        values = np.array(np.nan if stored is None else stored, float, ndmin=1) * scale + offset
        values = values[np.isfinite(values) & (values != 0)]  # the IDL pipeline's failures are 0
        if values.size:
            return float(np.median(values))
    return np.nan


def typical_nm(line: ComponentSpec, role: str) -> float:
    return float(u.Unit(line.x_unit).to(u.nm, typical(line, role)))


def with_zero_stated(description: str, zero: str) -> str:
    return f"{description.partition(_ZERO)[0] or 'Doppler velocity'}{_ZERO}{zero}"


def zero_of(component: ComponentSpec) -> tuple[float, str]:
    """Return the wavelength of zero velocity, and a phrase that says where it comes from."""
    if not has_wavelengths(component):
        raise SolarnetError(f"{component.where}: {component.title!r} is no line in wavelength")
    place = place_of(component, "position")
    parameter, offset = component.parameters[place], component.rules()[place][1]
    if parameter.unit is not None and parameter.unit.is_equivalent(SPEED) and offset:
        return offset, parameter.description.partition(_ZERO)[2] or "as the file has it (PTRB)"
    return typical(component, "position"), "the median of the fitted centres"


def with_trend_restored(component: ComponentSpec) -> ComponentSpec:
    """Return a component as it was before detrending, and so on the wavelengths of the data."""
    trend = None if component.weighting is None else component.weighting.trend
    if trend is None or not has_wavelengths(component):
        return component
    m = place_of(component, "position")
    old = component.parameters[m]
    if old.values is None or old.values.shape != trend.shape:
        return component
    values = old.values + trend / component.rules()[m][0]
    description = old.description.partition(", less")[0]
    return component.with_parameter(m, values=values, description=description)
