"""The numbers behind `LevelP.plot`, `plot_spectrum` and `explore`, which ``plotting`` draws."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._blocks import part
from ...exceptions import MissingNameError
from ...plotting import Maps, Panel, Spectrum
from ..components import ComponentSpec, FitStatus, evaluate, has_wavelengths, is_line
from ..components import with_trend_restored
from ..storage import Comparison, StoredResult
from ._measures import Measure, QuantityName, has_status, measured

_CURVE_POINTS = 400


def _quantity_for(component: ComponentSpec, place: int) -> QuantityName | None:
    """Return the quantity that is drawn in place of a line's parameter, if there is one."""
    role = component.roles()[place]
    if not is_line(component) or component.roles().index(role) != place:
        return None
    if role in ("amplitude", "area") and component.kind.integral is not None:
        return "radiance"
    if role == "position":
        return "velocity" if has_wavelengths(component) else None
    return "peak" if role == "amplitude" else "width" if role == "width" else None


def _panel(result: StoredResult, component: ComponentSpec, place: int) -> Panel:
    if quantity := _quantity_for(component, place):
        return measured(result, component, quantity)
    parameter, values = component.parameters[place], component.stored_values()[place]
    name = "FWHM" if parameter.description == "FWHM" else parameter.name.capitalize()
    shown = set(FitStatus) - {FitStatus.FAILED, FitStatus.TOO_FEW_POINTS}
    measure = Measure(name, values, parameter.error, parameter.unit, "other")
    return measure.where(has_status(result, component, shown))


def maps_of(result: StoredResult, component: ComponentSpec, place: int | None = None) -> Maps:
    """Return what is drawn for one component of a result, or for one of its parameters."""
    places = range(len(component.parameters)) if place is None else [place]
    date = result.parent.inherited.text("DATE-BEG")[:19]
    panels = [_panel(result, component, n) for n in places]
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


def _at_point(
    component: ComponentSpec, shape: tuple[int, ...], index: tuple[int, ...]
) -> ComponentSpec:
    """Return a component with only the values of one point, as arrays of shape (1,)."""
    parameters = tuple(
        replace(parameter, values=values[index][np.newaxis])
        for parameter, values in zip(component.parameters, component.stored_values(), strict=True)
    )
    included = bool(np.broadcast_to(component.counts, shape)[index])
    return replace(
        component, parameters=parameters, included=included, inclusion_mask=None, origin=""
    )


def _curve(components: Sequence[ComponentSpec], x: np.ndarray) -> np.ndarray:
    return evaluate(components, (1,), x[:, np.newaxis], 0).ravel()


def spectrum(result: StoredResult, index: tuple[int, ...]) -> Spectrum:
    """Return what is drawn for one point, which is given in NumPy order."""
    axis, coordinates = result.axis, result.coordinates()
    point = [slice(n, n + 1) for n in index]
    block = (*point[:axis], slice(0, coordinates.shape[axis]), *point[axis:])
    x = part(coordinates, block).ravel()
    components = [_at_point(with_trend_restored(c), result.shape, index) for c in result.specs()]

    fine_x = np.linspace(x.min(), x.max(), max(_CURVE_POINTS, 4 * len(x)))
    curves = [("Fit", _curve(components, fine_x))]
    for component in components:
        if component.included and not component.multiplicative:
            curves.append((component.title, _curve([component], fine_x)))

    comparison, data, sigma = Comparison(result), None, None
    with suppress(MissingNameError):  # without the data's file, only the fit is drawn
        data = comparison.fitted_data(block).ravel()
    if data is not None and (sigma := comparison.sigma(block)) is not None:
        sigma = sigma.ravel()
    name = result.keywords.text("XTYPE1", result.keywords.text("XDIMTY1", "x"))
    x_label = "Wavelength" if name.startswith("WAVE") else name, result.x_unit
    # A detrended result is drawn on its corrected scale, on which the centres are as stored.
    model, trend = _curve(components, x), np.broadcast_to(result.trend(), result.shape)[index]
    return Spectrum(x - trend, data, sigma, model, fine_x - trend, curves, x_label, result.y_unit)
