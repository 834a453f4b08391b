"""Components from a fitted astropy model, such as `parallel_fit_dask` returns."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, models

from ..exceptions import SolarnetError
from ._components import Component
from ._model_ties import constrained
from ._parameter import Parameter


def _parameter(model: Model, name: str, label: str = "") -> Parameter:
    own = getattr(model, name)
    low, high = own.bounds
    return Parameter(
        label or name,
        np.array(own.value),
        unit=None if own.unit == u.one else own.unit,
        minimum=low,
        maximum=high,
        constant=own.fixed or own.tied,  # either way it was not free
        error=own.std,
    )


def _voigt(model: models.Voigt1D, y_unit: u.UnitBase) -> list[Parameter]:
    """Astropy has the Lorentzian's peak and two FWHM; Level P has the area and other widths."""
    centre, peak, lorentz, gauss = (_parameter(model, name) for name in model.param_names)
    area = np.pi / 2 * model.amplitude_L.value * model.fwhm_L.value
    unit = lorentz.unit and (peak.unit or y_unit) * lorentz.unit
    return [
        Parameter("area", area, unit=unit, constant=peak.constant),
        centre,
        gauss.replace(scale=1 / (2 * np.sqrt(np.log(2)))),
        lorentz.replace(scale=0.5),
    ]


def _coefficient_names(model: Model) -> Sequence[str]:
    """Return a polynomial's parameters from the constant up."""
    if isinstance(model, models.Const1D):
        return ["amplitude"]
    if isinstance(model, models.Linear1D):
        return ["intercept", "slope"]
    if isinstance(model, models.Polynomial1D) and model.domain == model.window:
        return model.param_names
    raise SolarnetError(
        f"a {type(model).__name__} has no Level P type; there are Gaussian1D, Voigt1D, "
        "Const1D, Linear1D and Polynomial1D (whose domain is its window)"
    )


def _component(model: Model, y_unit: u.UnitBase) -> Component:
    """``y_unit`` completes units such as 1/nm, where the model gives plain numbers."""
    name = model.name or type(model).__name__
    if isinstance(model, models.Gaussian1D):
        return Component("Gaussian", [_parameter(model, n) for n in model.param_names], name=name)
    if isinstance(model, models.Voigt1D):
        return Component("SSW comp_voigt", _voigt(model, y_unit), name=name)
    parameters = [_parameter(model, n, f"c{k}") for k, n in enumerate(_coefficient_names(model))]
    if parameters[0].unit is None:
        for parameter in parameters[1:]:
            parameter.unit = parameter.unit and parameter.unit * y_unit
    return Component("Polynomial", parameters, name=name)


def _leaves(model: Model) -> list[tuple[Model, bool]]:
    """Return the parts in Level P's order, and whether each multiplies those before it."""
    if not isinstance(model, CompoundModel):
        return [(model, False)]
    for first, second in ((model.left, model.right), (model.right, model.left)):
        if model.op == "*" and not isinstance(second, CompoundModel):
            return [*_leaves(first), (second, True)]
        if model.op == "+":
            terms = _leaves(second)
            if not any(multiplies for _, multiplies in terms):
                return _leaves(first) + terms
    raise SolarnetError("Level P holds only sums, and products of all that precedes with one model")


def _same_numbers(leaf: Model) -> dict[int, str]:
    """Return the parameters that we store as astropy has them, by their position with us."""
    if isinstance(leaf, models.Voigt1D):
        return {1: "x_0", 2: "fwhm_G", 3: "fwhm_L"}
    is_gaussian = isinstance(leaf, models.Gaussian1D)
    return dict(enumerate(leaf.param_names if is_gaussian else _coefficient_names(leaf)))


def components_of(model: Model, y_unit: u.UnitBase) -> list[Component]:
    if not isinstance(model, Model):
        raise TypeError(f"expected an astropy model, not {type(model).__name__}")
    leaves = _leaves(model)
    components = [
        _component(leaf, u.one if multiplies else y_unit).replace(multiplicative=multiplies)
        for leaf, multiplies in leaves
    ]
    theirs = {
        (n, m): getattr(leaf, name)
        for n, (leaf, _) in enumerate(leaves)
        for m, name in _same_numbers(leaf).items()
    }
    ours = {(n, m): p for n, c in enumerate(components) for m, p in enumerate(c.parameters)}
    ours = constrained(model, theirs, ours)
    return [
        component.replace(parameters=[ours[n, m] for m in range(len(component.parameters))])
        for n, component in enumerate(components)
    ]
