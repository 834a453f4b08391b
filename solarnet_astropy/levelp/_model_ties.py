"""Ties and priors on their way to and from astropy models, which hold actual values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._reporting import warn
from ._links import link_if_any
from ._parameter import Parameter
from ._specs import ComponentSpec
from ._ties import Tie

if TYPE_CHECKING:
    from astropy.modeling import Model
    from astropy.modeling import Parameter as ModelParameter

# A parameter, by the position of its component and its own.
Place = tuple[int, int]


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


def _names(model: "Model", parameters: Mapping[Place, "ModelParameter"]) -> dict[Place, str]:
    """Return what the whole model calls the parameters of its parts."""
    by_identity = {id(getattr(model, name)): name for name in model.param_names}
    return {place: by_identity[id(p)] for place, p in parameters.items() if id(p) in by_identity}


def constrain_model(
    model: "Model",
    parameters: Mapping[Place, "ModelParameter"],
    components: Sequence[ComponentSpec],
) -> None:
    """Give a model's parameters the ties and priors of the components that it was made from."""
    names = _names(model, parameters)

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
    names = _names(model, theirs)
    places = {name: place for place, name in names.items()}

    def tie_for(linear: LinearTie | None, own: Parameter) -> Tie | None:
        if linear is None or linear.name not in places:
            return None
        unit, scale = ours[places[linear.name]].unit, linear.scale
        if unit is not None and own.unit is not None and unit.is_equivalent(own.unit):
            scale /= unit.to(own.unit)  # which a Tie does by itself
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
