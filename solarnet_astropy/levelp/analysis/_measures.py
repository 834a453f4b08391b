"""The quantities that people publish of a line, with their errors and where they are measured."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np

from ..._instruments import instrument_of
from ...exceptions import SolarnetError
from ...imaging._colours import Look
from ..components._profiles import FWHM_PER_SIGMA, GAUSSIAN
from ..components._specs import LIGHT_SPEED, SPEED, ComponentSpec
from ..components._status import FitStatus
from ..storage._state import StoredResult

Quantity: TypeAlias = Literal["radiance", "peak", "velocity", "width"]
LEAST_SIGNAL_TO_NOISE = 3.0
# The signal-to-noise of the radiance from which an adaptive prior has let go of a line's width.
_LEAST_FOR_A_HELD_WIDTH = 10.0
_WITH_VALUES = (FitStatus.CONVERGED, FitStatus.FROM_PRIOR, FitStatus.AT_LIMIT, FitStatus.POOR_FIT)
_ZERO = "; zero is "


@dataclass(frozen=True)
class Measure:
    name: str
    values: np.ndarray
    errors: np.ndarray | None
    unit: u.UnitBase | None
    look: Look

    def where(self, is_good: np.ndarray) -> "Measure":
        errors = None if self.errors is None else np.where(is_good, self.errors, np.nan)
        return replace(self, values=np.where(is_good, self.values, np.nan), errors=errors)


def is_line(component: ComponentSpec) -> bool:
    return "position" in component.roles() and not component.multiplicative


def has_wavelengths(component: ComponentSpec) -> bool:
    return is_line(component) and bool(component.x_unit and component.x_unit.is_equivalent(u.m))


def place_of(component: ComponentSpec, role: str) -> int:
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
    """Return the median of a position or width as the formula takes it, or else its first guess."""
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
    """Return the wavelength of no velocity, and what it is."""
    if not has_wavelengths(component):
        raise SolarnetError(f"{component.where}: {component.title!r} is no line in wavelength")
    place = place_of(component, "position")
    parameter, offset = component.parameters[place], component.rules()[place][1]
    if parameter.unit is not None and parameter.unit.is_equivalent(SPEED) and offset:
        return offset, parameter.description.partition(_ZERO)[2] or "as the file has it (PTRB)"
    return typical(component, "position"), "the median of the fitted centres"


def listed_wavelengths(result: StoredResult) -> dict[str, u.Quantity]:
    """Return the laboratory wavelengths of the lines that the result's instrument knows."""
    keywords = result.parent.inherited
    spectrometer = instrument_of(keywords).spectrometer(keywords)
    return (
        {line.name: line.wavelength * u.nm for line in spectrometer.lines} if spectrometer else {}
    )


def _radiance(component: ComponentSpec) -> Measure:
    area = component.line_intensity()
    errors = None if component.area_error is None else component.line_intensity_error().value
    name = "Radiance" if has_wavelengths(component) else "Area"
    return Measure(name, area.value, errors, area.unit, "brightness")


def _peak(component: ComponentSpec) -> Measure:
    return Measure("Peak", *actual(component, "amplitude"), component.y_unit, "brightness")


def _velocity(component: ComponentSpec) -> Measure:
    zero, (centres, errors) = zero_of(component)[0], actual(component, "position")
    errors = None if errors is None else errors * (LIGHT_SPEED / zero)
    return Measure("Velocity", (centres / zero - 1) * LIGHT_SPEED, errors, SPEED, "velocity")


def _width(component: ComponentSpec) -> Measure:
    is_sigma = component.kind is GAUSSIAN or "bgauss" in component.kind.name
    factor, (widths, errors) = FWHM_PER_SIGMA if is_sigma else 1, actual(component, "width")
    name = "FWHM" if is_sigma else component.parameters[place_of(component, "width")].name
    errors = None if errors is None else factor * errors
    return Measure(name, factor * np.abs(widths), errors, component.x_unit, "other")


_MEASURES = {"radiance": _radiance, "peak": _peak, "velocity": _velocity, "width": _width}


def signal_to_noise(component: ComponentSpec) -> np.ndarray | None:
    """Return that of the radiance or else of the peak, if the result has errors."""
    has_peak = "amplitude" in component.roles()
    if component.area_error is None and not has_peak:
        return None
    signal = _peak(component) if component.area_error is None else _radiance(component)
    if signal.errors is None:
        return None
    is_absorption = np.nansum(signal.values) < 0
    with np.errstate(all="ignore"):
        return np.asarray(signal.values / signal.errors * (-1 if is_absorption else 1))


def has_status(
    result: StoredResult, component: ComponentSpec, wanted: Collection[int]
) -> np.ndarray:
    """Tell where a component has one of some statuses, as far as its result records them."""
    status = result.status() if component.status is None else component.status
    if status is not None:
        return np.isin(status, [wanted] if isinstance(wanted, int) else list(wanted))
    # The IDL pipeline marks a failure by a chi-square of 0.
    return np.ones(result.shape, bool) if result.chi2 is None else result.chi2 != 0


def measured(
    result: StoredResult,
    component: ComponentSpec,
    quantity: Quantity,
    least: float | None = None,
    statuses: Collection[int] | None = None,
) -> Measure:
    """Return a quantity, with NaN where it is not to be trusted.

    By default no brightness is cut for being faint, as that would raise every mean.
    """
    if quantity not in _MEASURES:
        raise SolarnetError(f"quantity must be one of {list(_MEASURES)}, not {quantity!r}")
    measure = _MEASURES[quantity](component)
    is_bright = measure.look == "brightness"
    if statuses is None:
        statuses = _WITH_VALUES if is_bright else [FitStatus.CONVERGED]
    is_good = has_status(result, component, statuses) & (component.counts | is_bright)
    ratios = signal_to_noise(component)
    if least and ratios is None:
        raise SolarnetError(f"{component.where}: min_snr needs errors, and the result has none")
    if least is None and not is_bright:
        is_held = (
            quantity == "width" and component.parameters[place_of(component, "width")].adaptive
        )
        least = _LEAST_FOR_A_HELD_WIDTH if is_held else LEAST_SIGNAL_TO_NOISE
    return measure.where(is_good & (ratios >= least) if least and ratios is not None else is_good)
