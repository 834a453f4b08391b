"""What the planes of a component hold where it is no part of the model (Appendix IX)."""

from collections.abc import Sequence

import numpy as np

from ._specs import ComponentSpec

_FACTORS = ("amplitude", "area", "coefficient", "term")


def _stand_ins(component: ComponentSpec) -> list[float]:
    """Return the initial values or, if there are not all of those, ones that make it zero."""
    has_all = all(parameter.initial is not None for parameter in component.parameters)
    values = []
    for parameter, role in zip(component.parameters, component.roles(), strict=True):
        scale = parameter.scale or 1.0
        if role in _FACTORS and not has_all:
            values.append(0.0 - parameter.offset / scale)
        elif parameter.initial is not None:
            values.append(parameter.initial)
        else:  # anything will do, but for a width of 0
            values.append(parameter.within_limits(1.0))
    return values


def with_excluded_values(cube: np.ndarray, components: Sequence[ComponentSpec]) -> np.ndarray:
    """Fill the gaps where CMPINCn is 0, and put NaN where INCLEXT is 0. The cube is changed."""
    planes = iter(cube)
    for component in components:
        own = [next(planes) for _ in component.parameters]
        if not component.included:
            for plane, value in zip(own, _stand_ins(component), strict=True):
                with np.errstate(over="ignore"):  # in single precision
                    plane[np.isnan(plane)] = value
        if component.inclusion_mask is not None:
            for plane in own:
                plane[~np.broadcast_to(component.inclusion_mask, plane.shape)] = np.nan
    return cube
