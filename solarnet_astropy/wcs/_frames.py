"""The gwcs frames that say what a header's coordinates mean, and the objects that they give."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SpectralCoord
from astropy.time import Time
from astropy.utils.masked import get_data_and_mask
from gwcs import coordinate_frames as cf
from numpy.typing import ArrayLike

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu import reference_date
from ..transforms import SPECTRAL_TYPES, Axis, Description, Plan
from ..varkeys import VariableKeyword, samples_of
from ._sky import sky_frame

_DURATIONS = "times are durations from an unknown start"
_NAMES = {"WAVE": "wavelength", "AWAV": "air wavelength", "FREQ": "frequency", "STOKES": "stokes"}
# An entry of ``world_axis_object_classes``: a class, its arguments and options, and perhaps a
# function that makes the object instead.
ObjectClass = tuple[object, ...]


def axis_name(axis: Axis, number: int) -> str:
    if axis.kind == "time":
        return "time"
    return _NAMES.get(axis.name) or axis.name.lower() or f"axis {number}"


def epoch(description: Description) -> Time | None:
    """Return the time that the time coordinate counts from."""
    name = next((axis.name for axis in description.axes if axis.kind == "time"), "TIME")
    return reference_date(description.keywords, name)


def plain_frame(
    name: str, names: Sequence[str], units: Sequence[u.UnitBase], kind: str, first: int = 0
) -> cf.CoordinateFrame:
    """Return a frame of bare numbers."""
    count = len(names)
    return cf.CoordinateFrame(
        count,
        [kind] * count,
        range(first, first + count),
        unit=list(units),
        axes_names=list(names),
        name=name,
        axis_physical_types=[f"custom:{label}" for label in names],
    )


def pixel_names(plan: Plan) -> list[str]:
    return [f"p{axis + 1}" for axis in plan.free]


def _single_frame(description: Description, number: int, place: int) -> cf.CoordinateFrame:
    axis = description.axes[number]
    name = axis_name(axis, number + 1)
    common = {"axes_order": (place,), "axes_names": (name,), "name": name}
    if axis.kind == "spectral":
        physical_type = (SPECTRAL_TYPES[axis.name][1],)
        return cf.SpectralFrame(unit=(axis.unit,), axis_physical_types=physical_type, **common)
    if axis.kind == "stokes":
        return cf.StokesFrame(**common)
    if axis.kind == "time":
        try:
            if (start := epoch(description)) is not None:
                return cf.TemporalFrame(start, unit=(axis.unit,), **common)
            warn(
                f"{description.keywords.at('DATEREF')}: missing, so {_DURATIONS}. Add DATEREF to "
                "the header to get Time objects."
            )
        except SolarnetError as error:
            warn(f"{error}; {_DURATIONS}")
    return plain_frame(name, [name], [axis.unit], "CUSTOM", place)


def world_frame(plan: Plan, variables: Sequence[VariableKeyword]) -> cf.CoordinateFrame:
    """Return the frame of the coordinates, followed by the variable keywords."""
    description, frames = plan.description, []
    sky = sky_frame(description) if plan.sky else None
    for place, number in enumerate(plan.kept):
        if not sky or place not in (plan.sky or ()):
            frames.append(_single_frame(description, number, place))
        elif plan.sky and place == min(plan.sky):
            frames.append(
                cf.CelestialFrame(
                    axes_order=plan.sky,
                    reference_frame=sky.frame,
                    unit=[description.axes[plan.kept[n]].unit for n in plan.sky],
                    axes_names=sky.names,
                    axis_physical_types=sky.physical_types,
                    name="sky",
                )
            )
    for place, variable in enumerate(variables, plan.count):
        name = variable.name
        if samples_of(variable).is_text:
            start = epoch(description)
            frames.append(
                cf.TemporalFrame(start, axes_order=(place,), axes_names=(name,), name=name)
            )
        else:
            frames.append(plain_frame(name, [name], [variable.unit or u.one], "CUSTOM", place))
    if len(frames) > 1 or frames[0].axes_order[0] != 0:
        return cf.CompositeFrame(frames, name="world")
    frames[0].name = "world"
    return frames[0]


def _masked_time(make: Callable[..., Time], offset: ArrayLike | Time, **options: object) -> Time:
    """Mask the times outside the array; a NaN would become a date in 4713 BC."""
    if isinstance(offset, Time):
        return make(offset, **options)
    values, mask = get_data_and_mask(offset)  # astropy adds a masked quantity as if it were days
    lost = np.isnan(values) if mask is None else np.isnan(values) | mask
    if not lost.any():
        return make(values, **options)
    times = make(np.where(lost, 0.0, values), **options)
    return Time(
        np.ma.array(times.jd1, mask=lost), times.jd2, format="jd", scale=times.scale
    ).replicate(times.format)


def lenient_class(
    kind: type, args: Sequence[object], options: Mapping[str, object], *maker: Callable[..., Any]
) -> ObjectClass:
    """Adapt one entry of ``world_axis_object_classes``."""
    if kind is Time and maker:
        return kind, args, options, partial(_masked_time, *maker)
    if kind is SpectralCoord and not maker:  # a plain wavelength will do as input
        return u.Quantity, args, options, SpectralCoord
    return kind, args, options, *maker
