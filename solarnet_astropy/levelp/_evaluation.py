"""From parameters to the model, as arrays or as astropy models."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .. import _limits
from .._blocks import blocks, part
from ._components import Component, is_known
from ._functions import GAUSSIAN, POLYNOMIAL, VOIGT

_BLOCK = 2**15


def evaluate(
    components: Sequence[Component], shape: Sequence[int], x: np.ndarray, axis: int
) -> np.ndarray:
    """Return the model for a result's shape with NumPy's ``axis`` inserted, block by block."""
    whole = (*shape[:axis], x.shape[axis], *shape[axis:])
    _limits.check_size(whole, "the model")
    included = [(c, c._kind.formula, c._rules()) for c in components if c.included]
    result = np.empty(whole)
    with np.errstate(all="ignore"):
        for block in blocks(whole, _BLOCK, whole=axis):
            index = (*block[:axis], np.newaxis, *block[axis + 1 :])
            here, total = part(x, block), np.zeros(result[block].shape)
            for component, formula, rules in included:
                stored = (np.asarray(p._values[index], float) for p in component.parameters)
                values = formula(
                    here, *(v * a + b for v, (a, b) in zip(stored, rules, strict=True))
                )
                mask = component._inclusion_mask
                combine = np.multiply if component.multiplicative else np.add
                combine(total, values, out=total, where=True if mask is None else mask[index])
            result[block] = total
    return result


def _stock_model(component: Component, arguments: list[Any]) -> Any:
    from astropy.modeling import models

    kind = component._kind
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


def _custom_model(component: Component, arguments: list[Any]) -> Any:
    from astropy.modeling import Fittable1DModel, Parameter

    formula, x_unit = component._kind.formula, component._x_unit
    y_unit = u.one if component.multiplicative else component._y_unit
    with_units = isinstance(arguments[0], u.Quantity)

    def evaluate(x: Any, *parameters: Any) -> Any:
        x = x.to_value(x_unit) if isinstance(x, u.Quantity) else x
        values = formula(np.atleast_1d(x), *(np.asarray(parameter) for parameter in parameters))
        return values * y_unit if with_units else values

    members: dict[str, Any] = {f"p{n}": Parameter() for n in range(len(arguments))}
    evaluate.__annotations__ = {}  # which astropy would take for units
    members["evaluate"] = staticmethod(evaluate)
    return type("LevelPComponent", (Fittable1DModel,), members)(*arguments)


def to_model(components: Sequence[Component], index: Any) -> Any:
    from astropy.modeling.models import Const1D

    first, total = components[0], None
    with_units = is_known(first._x_unit) and is_known(first._y_unit)
    for component in components:
        counts = component._counts if component._counts.ndim == 0 else component._counts[index]
        if not counts.any():
            continue
        arguments = [np.where(counts, values, 1)[()] for values in component._actual_values(index)]
        if with_units:
            arguments = [
                v * (unit or u.one)
                for v, unit in zip(arguments, component._role_units(), strict=True)
            ]
        model = _stock_model(component, arguments)
        model.name = component.name or None
        if not counts.all():
            switch = counts * u.one if with_units else counts.astype(float)
            model = model * Const1D(switch)
            model = model + Const1D(1 - switch) if component.multiplicative else model
        if component.multiplicative:
            total = None if total is None else total * model
        else:
            total = model if total is None else total + model
    return Const1D(0 * first._y_unit if with_units else 0) if total is None else total
