"""Components from a fitted astropy model, such as `parallel_fit_dask` returns."""

import math
from collections.abc import Callable, Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, models
from astropy.modeling import Parameter as ModelParameter

from ..._reporting import warn
from ...exceptions import SolarnetError
from ._component import Component
from ._models import LinearTie, ModelPrior, Place, names_in
from ._parameter import Parameter
from ._specs import Tie
from ._ties import unit_factor


def _as_linear(rule: Callable[["Model"], object], model: "Model", own: str) -> LinearTie | None:
    """Find out by trial whether a function is linear in just one of a model's parameters."""
    probe, unit = model.copy(), getattr(model, own).unit
    starts = {
        name: np.nan_to_num(getattr(model, name).value, nan=1.0) for name in model.param_names
    }

    def value_with(name: str, step: float) -> np.ndarray:
        for other, start in starts.items():
            getattr(probe, other).value = start + step * (other == name)
        found = rule(probe)
        numbers, its_unit = getattr(found, "value", found), getattr(found, "unit", None)
        return np.asarray(numbers, float) * (its_unit.to(unit) if its_unit and unit else 1)

    for name in model.param_names:
        getattr(probe, name).bounds = (None, None)
    base = value_with("", 0)
    causes = [name for name in starts if (value_with(name, 1) != base).any()]
    if len(causes) != 1 or causes[0] == own:
        return None
    slopes = np.array([(value_with(causes[0], step) - base) / step for step in (1, 0.37, 2.9)])
    scale = float(slopes.flat[0])
    offsets = base - scale * starts[causes[0]]
    is_linear = np.allclose(slopes, scale, rtol=1e-7, atol=0)
    is_linear &= bool(np.ptp(offsets) <= 1e-9 * np.abs(base).max())
    return LinearTie(causes[0], scale, float(np.mean(offsets))) if is_linear else None


def _prior_of(parameter: "ModelParameter") -> ModelPrior | None:
    prior = parameter.prior
    if isinstance(prior, tuple | list) and len(prior) == 2:
        unit = parameter.unit
        mean, sigma = (
            v.to_value(unit or v.unit) if isinstance(v, u.Quantity) else v for v in prior
        )
        return ModelPrior(mean, sigma)
    return prior if isinstance(prior, ModelPrior) else None


def constrained(
    model: "Model",
    theirs: Mapping[Place, "ModelParameter"],
    ours: Mapping[Place, Parameter],
) -> dict[Place, Parameter]:
    """Return our parameters with a model's ties and priors. Both hold the same numbers."""
    names = names_in(model, theirs)
    places = {name: place for place, name in names.items()}

    def tie_for(linear: LinearTie | None, own: Parameter) -> Tie | None:
        if linear is None or linear.name not in places:
            return None
        scale = linear.scale / unit_factor(ours[places[linear.name]].unit, own.unit)
        return Tie(*places[linear.name], scale, linear.offset) if math.isfinite(scale) else None

    result = dict(ours)
    for name in model.param_names:
        parameter, tie, prior = getattr(model, name), None, None
        if name in places:
            own, prior = ours[places[name]], _prior_of(parameter)
            if parameter.tied:
                tie = tie_for(_as_linear(parameter.tied, model, name), own)
            if tie is not None:
                own = own.replace(tie=tie)
            if prior is not None:
                follows = tie_for(prior.follows, own)
                own = own.replace(
                    prior=(prior.mean, prior.sigma), adaptive=prior.adaptive, follows=follows
                )
            result[places[name]] = own
        if parameter.tied and tie is None:
            warn(
                f"the tie of {name} is not a multiple of one other parameter plus a constant, so "
                "it is stored as a constant, and a refit keeps its values"
            )
        if parameter.prior is not None and prior is None:
            warn(f"the prior of {name} is left out: only a (mean, sigma) can be stored")
    return result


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
