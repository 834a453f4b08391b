"""From parameters to the model, as arrays or as astropy models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ... import _limits
from ..._blocks import blocks, part
from ._profiles import GAUSSIAN, POLYNOMIAL, VOIGT
from ._specs import ComponentSpec, Points, Tie, is_known
from ._ties import link_if_any

if TYPE_CHECKING:
    from astropy.modeling import Model
    from astropy.modeling import Parameter as ModelParameter


_BLOCK = 2**15

# A parameter, by the position of its component and its own.
Place = tuple[int, int]


def evaluate(
    components: Sequence[ComponentSpec], shape: Sequence[int], x: np.ndarray, axis: int
) -> np.ndarray:
    """Return the model for a result's shape with NumPy's ``axis`` inserted, block by block."""
    whole = (*shape[:axis], x.shape[axis], *shape[axis:])
    _limits.check_size(whole, "the model")
    included = [(c, c.kind, c.rules(), c.stored_values()) for c in components if c.included]
    result = np.empty(whole)
    with np.errstate(all="ignore"):
        for block in blocks(whole, _BLOCK, whole=axis):
            index = (*block[:axis], np.newaxis, *block[axis + 1 :])
            here, total = part(x, block), np.zeros(result[block].shape)
            for component, kind, rules, planes in included:
                arguments = [
                    np.asarray(plane[index], float) * scale + offset
                    for plane, (scale, offset) in zip(planes, rules, strict=True)
                ]
                values = kind.values(here, *arguments)
                mask = component.inclusion_mask
                combine = np.multiply if component.multiplicative else np.add
                combine(total, values, out=total, where=True if mask is None else mask[index])
            result[block] = total
    return result


@dataclass(frozen=True)
class LinearTie:
    """What astropy calls to get a tied value. It works on bare numbers."""

    name: str
    scale: float
    offset: float

    def __call__(self, model: "Model") -> float:
        return self.scale * getattr(model, self.name).value + self.offset


@dataclass(frozen=True)
class ModelPrior:
    """The ``prior`` of an astropy parameter; a plain (mean, sigma) will do as well."""

    mean: float
    sigma: float
    adaptive: bool = False
    follows: LinearTie | None = None


def names_in(model: "Model", parameters: Mapping[Place, "ModelParameter"]) -> dict[Place, str]:
    """Return what the whole model calls the parameters of its parts."""
    by_identity = {id(getattr(model, name)): name for name in model.param_names}
    return {place: by_identity[id(p)] for place, p in parameters.items() if id(p) in by_identity}


def constrain_model(
    model: "Model",
    parameters: Mapping[Place, "ModelParameter"],
    components: Sequence[ComponentSpec],
) -> None:
    """Give a model's parameters the ties and priors of the components that it was made from."""
    names = names_in(model, parameters)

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
            parameters[n, m].prior = ModelPrior(
                mean, sigma, own.adaptive, actual(own.follows, n, m)
            )


def _stock_model(component: ComponentSpec, arguments: Sequence[u.Quantity | np.ndarray]) -> "Model":
    from astropy.modeling import models

    kind = component.kind
    if kind is GAUSSIAN:
        return models.Gaussian1D(*arguments[:2], abs(arguments[2]))
    if kind is POLYNOMIAL and len(arguments) == 1:
        return models.Const1D(*arguments)
    if kind is POLYNOMIAL:
        return models.Polynomial1D(
            len(arguments) - 1, **{f"c{k}": c for k, c in enumerate(arguments)}
        )
    if kind is VOIGT and not ((arguments[2] <= 0) | (arguments[3] == 0)).any():
        area, centre, doppler, lorentz = *arguments[:3], abs(arguments[3])
        gaussian = 2 * np.sqrt(np.log(2)) * doppler
        return models.Voigt1D(
            centre, area / (np.pi * lorentz), 2 * lorentz, gaussian, method="scipy"
        )
    return _custom_model(component, arguments)


def _custom_model(
    component: ComponentSpec, arguments: Sequence[u.Quantity | np.ndarray]
) -> "Model":
    from astropy.modeling import Fittable1DModel, Parameter

    kind, x_unit = component.kind, component.x_unit
    y_unit = u.one if component.multiplicative else component.y_unit
    with_units = isinstance(arguments[0], u.Quantity)

    def evaluate(
        x: u.Quantity | np.ndarray, *parameters: u.Quantity | np.ndarray
    ) -> u.Quantity | np.ndarray:
        x = x.to_value(x_unit) if isinstance(x, u.Quantity) else x
        values = kind.values(np.atleast_1d(x), *(np.asarray(parameter) for parameter in parameters))
        return values * y_unit if with_units else values

    members: dict[str, object] = {f"p{n}": Parameter() for n in range(len(arguments))}
    evaluate.__annotations__ = {}  # which astropy would take for units
    members["evaluate"] = staticmethod(evaluate)
    return type("LevelPComponent", (Fittable1DModel,), members)(*arguments)


def _component_model(component: ComponentSpec, index: Points, with_units: bool) -> "Model | None":
    """Return a model that has no effect where the component is left out; `None` if everywhere."""
    from astropy.modeling.models import Const1D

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
    model = model * Const1D(switch)
    return model + Const1D(1 - switch) if component.multiplicative else model


def to_model(components: Sequence[ComponentSpec], index: Points) -> "Model":
    from astropy.modeling.models import Const1D

    x_unit, y_unit = components[0].x_unit, components[0].y_unit
    with_units = is_known(x_unit) and is_known(y_unit)
    total = None
    parameters: dict[Place, ModelParameter] = {}
    for n, component in enumerate(components):
        model = _component_model(component, index, with_units)
        if model is None:
            continue
        if component.kind is not VOIGT and model.n_submodels == 1:  # its parameters are ours
            parameters |= {(n, m): getattr(model, name) for m, name in enumerate(model.param_names)}
        if component.multiplicative:
            total = None if total is None else total * model
        else:
            total = model if total is None else total + model
    if total is None:
        return Const1D(u.Quantity(0, y_unit) if with_units else 0)
    constrain_model(total, parameters, components)
    return total
