"""The quantities of a line that can be mapped, with their errors and default masks."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np

from ..._instruments import instrument_of
from ...exceptions import SolarnetError
from ...plotting import Panel
from ..components import FWHM_PER_SIGMA, LIGHT_SPEED, SPEED, ComponentSpec, FitStatus, actual
from ..components import has_wavelengths, place_of, zero_of
from ..storage import StoredResult

QuantityName: TypeAlias = Literal["radiance", "peak", "velocity", "width"]
LEAST_SIGNAL_TO_NOISE = 3.0
# Below this signal-to-noise of the radiance, an adaptive prior still pulls on a line's width.
_LEAST_FOR_A_HELD_WIDTH = 10.0
_WITH_VALUES = (FitStatus.CONVERGED, FitStatus.FROM_PRIOR, FitStatus.AT_LIMIT, FitStatus.POOR_FIT)


class Measure(Panel):
    """One quantity at every point of a result, with its errors, unit and kind of colour scale."""

    def where(self, is_good: np.ndarray) -> "Measure":
        errors = None if self.errors is None else np.where(is_good, self.errors, np.nan)
        return replace(self, values=np.where(is_good, self.values, np.nan), errors=errors)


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
    is_sigma = component.kind.width_is_sigma
    factor, (widths, errors) = FWHM_PER_SIGMA if is_sigma else 1, actual(component, "width")
    name = "FWHM" if is_sigma else component.parameters[place_of(component, "width")].name
    errors = None if errors is None else factor * errors
    return Measure(name, factor * np.abs(widths), errors, component.x_unit, "other")


_MEASURES = {"radiance": _radiance, "peak": _peak, "velocity": _velocity, "width": _width}


def signal_to_noise(component: ComponentSpec) -> np.ndarray | None:
    """Return the signal-to-noise of the radiance, or else of the peak; `None` without errors."""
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
    quantity: QuantityName,
    least: float | None = None,
    statuses: Collection[int] | None = None,
) -> Measure:
    """Return a quantity, with NaN where its status or signal-to-noise (``least``) is too poor.

    By default a radiance or peak is not masked for being faint, as that would raise every mean.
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
