"""Dates in the spellings that FITS files use."""

import re

import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._reporting import quiet
from ..exceptions import SolarnetError
from ._keywords import Keywords

# Each FITS time scale as an astropy scale and the seconds to add to reach it.
TIME_SCALES = {
    **{name: (name.lower(), 0.0) for name in ("UTC", "TAI", "TT", "TDB", "TCG", "TCB", "UT1")},
    "GMT": ("utc", 0.0),
    "IAT": ("tai", 0.0),
    "TDT": ("tt", 0.0),
    "ET": ("tt", 0.0),
    "GPS": ("tai", 19.0),
}
_OLD_STYLE = re.compile(r"(\d\d)/(\d\d)/(\d\d)")
ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)(?:[T _]\s*([\d:.]+))?\s*(?:Z|\+00:?00)?")


def _iso(text: str) -> str:
    text = text.strip()
    if old := _OLD_STYLE.fullmatch(text):
        return f"19{old[3]}-{old[2]}-{old[1]}"
    if new := ISO_DATE.fullmatch(text):
        return f"{new[1]}-{new[2]}-{new[3]}" + (f"T{new[4]}" if new[4] else "")
    raise ValueError(f"{text[:40]!r} is not a date")


def _in_scale(scale: str, *values: float | np.ndarray, format: str) -> Time:
    name, lead = TIME_SCALES[scale]
    with quiet():  # ERFA calls years beyond its leap-second table dubious
        time = Time(*values, format=format, scale=name)
        if lead:
            time = Time(time.jd1, time.jd2 + lead / 86400, format="jd", scale=name)
    time.format = "isot"
    return time


def parse_dates(texts: ArrayLike, where: str, scale: str = "UTC") -> Time:
    """Convert a date string, or an array of them."""
    texts = np.asarray(texts)
    if scale not in TIME_SCALES:
        raise SolarnetError(f"{where}: the time scale {scale!r} is not supported")
    try:
        spelled = np.reshape([_iso(str(text)) for text in texts.flat], texts.shape)
        return _in_scale(scale, spelled, format="isot")
    except ValueError as error:
        raise SolarnetError(f"{where}: {' '.join(str(error).split())[:200]}") from None


def time_scale(keywords: Keywords) -> str:
    """Return the header's time scale by its FITS name."""
    scale = keywords.text("TIMESYS", "UTC").upper().partition("(")[0]
    if scale not in TIME_SCALES:
        raise keywords.error("TIMESYS", f"the time scale {scale!r} is not supported")
    return scale


def date(keywords: Keywords, key: str, scale: str | None = None) -> Time | None:
    """Return a date keyword, if present."""
    text = keywords.text(key)
    return parse_dates(text, keywords.at(key), scale or time_scale(keywords)) if text else None


def reference_date(keywords: Keywords, scale: str | None = None) -> Time | None:
    """Return the zero point of the time coordinate. It does not default to DATE-BEG."""
    scale = scale or time_scale(keywords)
    if "DATEREF" in keywords:
        return date(keywords, "DATEREF", scale)
    for key, format in (("MJDREF", "mjd"), ("JDREF", "jd")):
        whole = keywords.number(f"{key}I", None)
        parts = (whole, keywords.number(f"{key}F", 0.0)) if whole else (keywords.number(key, 0), 0)
        if parts[0]:  # WCSLIB writes MJDREF = 0 where there is no reference
            return _in_scale(scale, *parts, format=format)
    return None


def mean_date(keywords: Keywords) -> Time | None:
    """Return the time that the observer's position refers to: DATE-AVG, or the best stand-in."""
    if "DATE-AVG" in keywords:
        return date(keywords, "DATE-AVG")
    if "MJD-AVG" in keywords:
        return _in_scale(time_scale(keywords), keywords.number("MJD-AVG", 0), format="mjd")
    begin, end = date(keywords, "DATE-BEG"), date(keywords, "DATE-END")
    if begin is not None:
        return begin if end is None else begin + (end - begin) / 2
    if "MJD-OBS" in keywords and "DATE-OBS" not in keywords:
        return _in_scale(time_scale(keywords), keywords.number("MJD-OBS", 0), format="mjd")
    return date(keywords, "DATE-OBS")
