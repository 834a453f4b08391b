"""Components from a fitted astropy model, such as `parallel_fit_dask` returns."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, models

from ..exceptions import SolarnetError
from ._components import Component
from ._parameter import Parameter


def _parameter(model: Any, name: str, label: str = "") -> Parameter:
    own = getattr(model, name)
    low, high = own.bounds
    values = np.array(own.value)
    return Parameter(
        label or name, values, unit=own.unit, minimum=low, maximum=high, constant=own.fixed
    )


def _component(model: Any) -> Component:
    name = model.name or type(model).__name__
    if isinstance(model, models.Gaussian1D):
        return Component("Gaussian", [_parameter(model, n) for n in model.param_names], name=name)
    if isinstance(model, models.Voigt1D):
        centre, peak, lorentz, gauss = (_parameter(model, n) for n in model.param_names)
        area = np.pi / 2 * peak.values * lorentz.values
        parameters = [
            Parameter("area", area.value if area.unit == u.one else area),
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
    return Component(
        "Polynomial", [_parameter(model, n, f"c{k}") for k, n in enumerate(names)], name=name
    )


def components_of(model: Any) -> list[Component]:
    if not isinstance(model, CompoundModel):
        return [_component(model)]
    if model.op in "+*":
        left, right = components_of(model.left), components_of(model.right)
        if model.op == "+" and not any(component.multiplicative for component in right):
            return left + right
        if model.op == "*" and len(right) == 1:
            return [*left, right[0].replace(multiplicative=True)]
    raise SolarnetError("Level P holds only sums, and products of all that precedes with one model")
