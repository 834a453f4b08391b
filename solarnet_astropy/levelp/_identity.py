"""Telling the data that were fitted from another observation that has taken their name."""

import zlib
from contextlib import suppress

import numpy as np

from .._blocks import blocks
from .._reporting import quiet
from ..exceptions import SolarnetError
from ..hdu._dates import date
from ..hdu._keywords import Keywords
from ..observation._content import Content

# In a placeholder that this package made: what `fingerprint` gave for the data.
FINGERPRINT = "XDATACRC"
ADVICE = "Put the fitted data there, or assign an observation to the result's `parent`."
_BLOCK = 2**18
_SECONDS = 1.0  # some writers round their dates


def fingerprint(content: Content) -> str:
    """Return a CRC-32 of the data's values, which does not depend on how they are stored."""
    total = 0
    for block in blocks(content.pieces.shape, _BLOCK):
        with np.errstate(over="ignore"):
            values = np.ascontiguousarray(content.values((), block), "<f4")
        values[np.isnan(values)] = np.nan  # which has many bit patterns
        total = zlib.crc32(values.data, total)
    return f"{total:08X}"


def begins_otherwise(first: Keywords, second: Keywords) -> bool:
    """Tell whether two headers give clearly different values of DATE-BEG."""
    if first.get("DATE-BEG") != second.get("DATE-BEG"):
        with suppress(SolarnetError), quiet():  # ERFA calls future years dubious
            one, other = date(first, "DATE-BEG"), date(second, "DATE-BEG")
            if one is not None and other is not None:
                return bool(abs((one - other).sec) > _SECONDS)
    return False


def contradiction(placeholder: Keywords, found: Keywords) -> str:
    """Return what shows that a header is not of the data that a placeholder stands for."""
    differing = ["DATE-BEG"] * begins_otherwise(placeholder, found)
    for key in ("INSTRUME", "DETECTOR", "BUNIT"):
        texts = {own.text(key).upper() for own in (placeholder, found)}
        if len(texts) > 1 and "" not in texts:
            is_respelled = key == "BUNIT" and placeholder.unit(key) == found.unit(key)
            differing += [key] * (not is_respelled)
    return ", ".join(
        f"its {key} is {found.text(key)!r}, not {placeholder.text(key)!r}" for key in differing
    )
