"""Which pixels of an image have no value: those that are not finite, and those at BLANK."""

import numpy as np

from ..._blocks import Readable
from ...hdu import blank_value as blank_value


def float_type(data: Readable) -> np.dtype:
    """Return single precision for data that have no more."""
    return np.result_type(data.dtype.newbyteorder("="), np.float32)


def undefined(data: np.ndarray, blank: float | None) -> np.ndarray:
    if data.dtype.kind != "f":
        return np.zeros(data.shape, bool) if blank is None else data == blank
    # astropy turns BLANK into NaN, but misses IDL's, and 0 in old versions.
    return ~np.isfinite(data) if blank is None else ~np.isfinite(data) | (data == blank)


def with_nan(data: np.ndarray, blank: float | None) -> np.ndarray:
    """Return a copy as floats, with NaN at the undefined pixels."""
    values = data.astype(float_type(data))
    values[undefined(data, blank)] = np.nan
    return values


def padding(absent: np.ndarray, axis: int) -> np.ndarray:
    """Return the runs of absent values at the two ends of each spectrum."""
    ends = (np.logical_and.accumulate(a, axis) for a in (absent, np.flip(absent, axis)))
    return next(ends) | np.flip(next(ends), axis)
