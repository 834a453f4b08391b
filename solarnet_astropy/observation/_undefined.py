"""Which pixels of an image have no value: those that are not finite, and those at BLANK."""

import numpy as np

from .._blocks import Readable
from ..hdu._keywords import Keywords


def float_type(data: Readable) -> np.dtype:
    """Return single precision for data that have no more."""
    return np.result_type(data.dtype.newbyteorder("="), np.float32)


def blank_value(keywords: Keywords) -> float | None:
    """Return what BLANK becomes once astropy has scaled the image."""
    bits = keywords.integer("BITPIX", 0)
    if "BLANK" not in keywords or (bits <= 0 and "BLANK" in keywords.header):
        return None
    bits = bits if bits > 0 else -bits // 2  # astropy has since rewritten the header for floats
    blank, zero = keywords.number("BLANK", 0), keywords.number("BZERO", 0)
    # IDL gives BLANK for unsigned data as the value after BZERO, which cannot be stored.
    if bits > 8 and blank >= 2 ** (bits - 1):
        return blank
    return blank * keywords.number("BSCALE", 1) + zero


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
