"""Components from a fitted astropy model, such as `parallel_fit_dask` returns."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, models

from ..exceptions import SolarnetError
from ._components import Component
from ._parameter import Parameter


def _parameter(model: Any, name: str, label: str = "") -> Parameter:
    own = getattr(model, name)
    low, high = own.bounds
    return Parameter(
        label or name,
        np.array(own.value),
        unit=None if own.unit == u.one else own.unit,
        minimum=low,
        maximum=high,
        constant=own.fixed or own.tied,  # Level P has no ties; either way it was not free
        error=own.std,
    )


def _component(model: Any, y_unit: Any) -> Component:
    """``y_unit`` completes units such as 1/nm, where the model gives plain numbers."""
    name = model.name or type(model).__name__
    if isinstance(model, models.Gaussian1D):
        return Component("Gaussian", [_parameter(model, n) for n in model.param_names], name=name)
    if isinstance(model, models.Voigt1D):
        centre, peak, lorentz, gauss = (_parameter(model, n) for n in model.param_names)
        area = np.pi / 2 * peak._values * lorentz._values
        unit = lorentz.unit and (peak.unit or y_unit) * lorentz.unit
        parameters = [
            Parameter("area", area, unit=unit, constant=peak.constant),
            centre,
            gauss.replace(scale=1 / (2 * np.sqrt(np.log(2)))),
            lorentz.replace(scale=0.5),
        ]
        return Component("SSW comp_voigt", parameters, name=name)
    names: Sequence[str] = ()
    if isinstance(model, models.Const1D):
        names = ["amplitude"]
    elif isinstance(model, models.Linear1D):
        names = ["intercept", "slope"]
    elif isinstance(model, models.Polynomial1D) and model.domain == model.window:
        names = model.param_names
    if not names:
        raise SolarnetError(
            f"a {type(model).__name__} has no Level P type; there are Gaussian1D, Voigt1D, "
            "Const1D, Linear1D and Polynomial1D (whose domain is its window)"
        )
    parameters = [_parameter(model, n, f"c{k}") for k, n in enumerate(names)]
    for parameter in parameters[1:] if parameters[0].unit is None else ():
        parameter.unit = parameter.unit and parameter.unit * y_unit
    return Component("Polynomial", parameters, name=name)


def components_of(model: Any, y_unit: Any) -> list[Component]:
    if not isinstance(model, Model):
        raise TypeError(f"expected an astropy model, not {type(model).__name__}")
    if not isinstance(model, CompoundModel):
        return [_component(model, y_unit)]
    for first, second in ((model.left, model.right), (model.right, model.left)):
        if model.op == "*" and not isinstance(second, CompoundModel):
            factor = _component(second, u.one).replace(multiplicative=True)
            return [*components_of(first, y_unit), factor]
        if model.op == "+":
            terms = components_of(second, y_unit)
            if not any(component.multiplicative for component in terms):
                return components_of(first, y_unit) + terms
    raise SolarnetError("Level P holds only sums, and products of all that precedes with one model")
