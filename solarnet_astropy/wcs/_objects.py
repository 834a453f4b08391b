"""Where gwcs's high-level objects need help to behave as those of `astropy.wcs` do."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SpectralCoord
from astropy.time import Time
from astropy.utils.masked import get_data_and_mask
from numpy.typing import ArrayLike

# An entry of ``world_axis_object_classes``: a class, its arguments and options, and perhaps a
# function that makes the object instead.
ObjectClass = tuple[object, ...]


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
