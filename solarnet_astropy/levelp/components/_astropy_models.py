"""Converting components, with their ties and priors, to and from astropy models."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Fittable1DModel, Model, models
from astropy.modeling import Parameter as ModelParameter

from ..._reporting import warn
from ...exceptions import SolarnetError
from ._component import Component
from ._parameter import Parameter
from ._profiles import GAUSSIAN, POLYNOMIAL, VOIGT
from ._specs import ComponentSpec, Points, Tie, is_known
from ._ties import link_if_any, unit_factor

# A parameter, by the position of its component and its own.
Place = tuple[int, int]
Values: TypeAlias = u.Quantity | np.ndarray


@dataclass(frozen=True)
class LinearTie:
    """The callable that astropy uses to get a tied value. It works on bare numbers."""

    name: str
    scale: float
    offset: float

    def __call__(self, model: Model) -> float:
        return self.scale * getattr(model, self.name).value + self.offset


@dataclass(frozen=True)
class ModelPrior:
    """The ``prior`` of an astropy parameter; a plain (mean, sigma) will do as well."""

    mean: float
    sigma: float
    adaptive: bool = False
    follows: LinearTie | None = None


def _model_names(model: Model, parameters: Mapping[Place, ModelParameter]) -> dict[Place, str]:
    """Return the names, such as ``mean_1``, that a compound model gives to some parameters."""
    by_identity = {id(getattr(model, name)): name for name in model.param_names}
    return {place: by_identity[id(p)] for place, p in parameters.items() if id(p) in by_identity}


def _add_constraints(
    model: Model, parameters: Mapping[Place, ModelParameter], components: Sequence[ComponentSpec]
) -> None:
    """Give a model's parameters the ties and priors of the components that it was made from."""
    names = _model_names(model, parameters)

    def actual(tie: Tie | None, n: int, m: int) -> LinearTie | None:
        link = link_if_any(tie, components, n, m)
        if link is None or (link.component, link.parameter) not in names:
            return None
        scale, offset = components[n].rules()[m]
        its_scale, its_offset = components[link.component].rules()[link.parameter]
        factor = scale * link.scale / its_scale
        constant = scale * link.offset + offset - factor * its_offset
        return LinearTie(names[link.component, link.parameter], factor, constant)

    for n, m in names:
        own, (scale, offset) = components[n].parameters[m], components[n].rules()[m]
        parameters[n, m].tied = actual(own.tie, n, m) or False
        if own.prior is not None:
            mean, sigma = own.prior[0] * scale + offset, abs(own.prior[1] * scale)
            follows = actual(own.follows, n, m)
            parameters[n, m].prior = ModelPrior(mean, sigma, own.adaptive, follows)


def _stock_model(component: ComponentSpec, arguments: Sequence[Values]) -> Model:
    kind = component.kind
    if kind is GAUSSIAN:
        return models.Gaussian1D(*arguments[:2], abs(arguments[2]))
    if kind is POLYNOMIAL and len(arguments) == 1:
        return models.Const1D(*arguments)
    if kind is POLYNOMIAL:
        coefficients = {f"c{k}": c for k, c in enumerate(arguments)}
        return models.Polynomial1D(len(arguments) - 1, **coefficients)
    if kind is VOIGT and not ((arguments[2] <= 0) | (arguments[3] == 0)).any():
        area, centre, doppler, lorentz = *arguments[:3], abs(arguments[3])
        gaussian = 2 * np.sqrt(np.log(2)) * doppler
        peak = area / (np.pi * lorentz)
        return models.Voigt1D(centre, peak, 2 * lorentz, gaussian, method="scipy")
    return _custom_model(component, arguments)


def _custom_model(component: ComponentSpec, arguments: Sequence[Values]) -> Model:
    kind, x_unit = component.kind, component.x_unit
    y_unit = u.one if component.multiplicative else component.y_unit
    with_units = isinstance(arguments[0], u.Quantity)

    def evaluate(x: Values, *parameters: Values) -> Values:
        x = x.to_value(x_unit) if isinstance(x, u.Quantity) else x
        values = kind.values(np.atleast_1d(x), *(np.asarray(parameter) for parameter in parameters))
        return values * y_unit if with_units else values

    members: dict[str, object] = {f"p{n}": ModelParameter() for n in range(len(arguments))}
    evaluate.__annotations__ = {}  # astropy would take them for units
    members["evaluate"] = staticmethod(evaluate)
    return type("LevelPComponent", (Fittable1DModel,), members)(*arguments)


def _component_model(component: ComponentSpec, index: Points, with_units: bool) -> "Model | None":
    """Return a model that has no effect where the component is excluded; `None` if everywhere."""
    counts = np.asarray(component.counts)
    counts = counts[index] if counts.ndim else counts[()]
    if not counts.any():
        return None
    arguments = [np.where(counts, values, 1)[()] for values in component.actual_values(index)]
    if with_units:
        units = [unit or u.one for unit in component.role_units()]
        arguments = [values * unit for values, unit in zip(arguments, units, strict=True)]
    model = _stock_model(component, arguments)
    model.name = component.name or None
    if counts.all():
        return model
    switch = counts * u.one if with_units else counts.astype(float)
    model = model * models.Const1D(switch)
    return model + models.Const1D(1 - switch) if component.multiplicative else model


def to_model(components: Sequence[ComponentSpec], index: Points) -> Model:
    x_unit, y_unit = components[0].x_unit, components[0].y_unit
    with_units = is_known(x_unit) and is_known(y_unit)
    total = None
    parameters: dict[Place, ModelParameter] = {}
    for n, component in enumerate(components):
        model = _component_model(component, index, with_units)
        if model is None:
            continue
        if component.kind is not VOIGT and model.n_submodels == 1:  # same parameters as ours
            parameters |= {(n, m): getattr(model, name) for m, name in enumerate(model.param_names)}
        if component.multiplicative:
            total = None if total is None else total * model
        else:
            total = model if total is None else total + model
    if total is None:
        return models.Const1D(u.Quantity(0, y_unit) if with_units else 0)
    _add_constraints(total, parameters, components)
    return total


def _as_linear(rule: Callable[[Model], object], model: Model, own: str) -> LinearTie | None:
    """Find out by trial whether a function is linear in just one of a model's parameters."""
    probe, unit = model.copy(), getattr(model, own).unit
    starts = {key: np.nan_to_num(getattr(model, key).value, nan=1.0) for key in model.param_names}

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


def _prior_of(parameter: ModelParameter) -> ModelPrior | None:
    prior = parameter.prior
    if isinstance(prior, tuple | list) and len(prior) == 2:
        unit = parameter.unit
        bare = (v.to_value(unit or v.unit) if isinstance(v, u.Quantity) else v for v in prior)
        return ModelPrior(*bare)
    return prior if isinstance(prior, ModelPrior) else None


def _with_constraints(
    model: Model, theirs: Mapping[Place, ModelParameter], ours: Mapping[Place, Parameter]
) -> dict[Place, Parameter]:
    """Return our parameters with the ties and priors of their counterparts in a model."""
    names = _model_names(model, theirs)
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
                normal, follows = (prior.mean, prior.sigma), tie_for(prior.follows, own)
                own = own.replace(prior=normal, adaptive=prior.adaptive, follows=follows)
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
        constant=own.fixed or own.tied,  # a tied one was not free either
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
    """Convert one simple model. If it gives plain numbers, they are taken to be in ``y_unit``."""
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
    """Return astropy's names for the parameters that we store unchanged, by our position."""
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
    ours = _with_constraints(model, theirs, ours)
    return [
        component.replace(parameters=[ours[n, m] for m in range(len(component.parameters))])
        for n, component in enumerate(components)
    ]
