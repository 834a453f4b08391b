"""Dates in the spellings that FITS files use."""

import re
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from .._reporting import quiet
from ..exceptions import SolarnetError
from ._keywords import Keywords

# Each FITS time scale as an astropy scale and the seconds to add to reach it.
TIME_SCALES = {
    **{name: (name.lower(), 0.0) for name in ("UTC", "TAI", "TT", "TDB", "TCG", "TCB", "UT1")},
    "UT": ("utc", 0.0),
    "GMT": ("utc", 0.0),
    "IAT": ("tai", 0.0),
    "TDT": ("tt", 0.0),
    "ET": ("tt", 0.0),
    "GPS": ("tai", 19.0),
}
_CLOCK = r"(?:[T _]\s*([\d:.]+))?"
_OLD_STYLE = re.compile(rf"(\d\d)/(\d\d)/(\d\d){_CLOCK}")
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_SOLARSOFT = re.compile(
    rf"(\d\d?)[- ]({'|'.join(_MONTHS)})[A-Z]*[- ](\d\d|\d{{4}}){_CLOCK}Z?", re.IGNORECASE
)
_OWN_SCALE = re.compile(r"(.*)[_ ](TAI|UTC|UT)")  # as JSOC writes T_OBS
ISO_DATE = re.compile(r"(\d{4})[-/.](\d\d)[-/.](\d\d)(?:[T _]\s*([\d:.]+))?\s*(?:Z|\+00:?00)?")


def _iso(text: str) -> str:
    text = text.strip()
    if old := _OLD_STYLE.fullmatch(text):
        day, clock = f"19{old[3]}-{old[2]}-{old[1]}", old[4]
    elif named := _SOLARSOFT.fullmatch(text):
        year, month = int(named[3]), _MONTHS.index(named[2].upper()) + 1
        year += 2000 if year < 50 else 1900 if year < 100 else 0
        day, clock = f"{year}-{month:02}-{int(named[1]):02}", named[4]
    elif new := ISO_DATE.fullmatch(text):
        day, clock = f"{new[1]}-{new[2]}-{new[3]}", new[4]
    else:
        raise ValueError(f"{text[:40]!r} is not a date")
    return f"{day}T{clock}" if clock else day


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
        in_iso = np.reshape([_iso(str(text)) for text in texts.flat], texts.shape)
        return _in_scale(scale, in_iso, format="isot")
    except ValueError as error:
        raise SolarnetError(f"{where}: {' '.join(str(error).split())[:200]}") from None


def spelled(time: Time, scale: str, precision: int = 3) -> np.ndarray:
    """Return times as text in a FITS time scale."""
    name, lead = TIME_SCALES[scale]
    with quiet():  # ERFA calls years beyond its leap-second table dubious
        return np.asarray(Time(getattr(time, name) - lead * u.s, precision=precision).isot)


def scale_name(text: str) -> str:
    """Return a TIMESYS without any part in brackets. RHESSI puts a year there, and means UTC."""
    name = text.upper().partition("(")[0].strip()
    return "UTC" if re.fullmatch(r"[\d.]*", name) else name


def time_scale(keywords: Keywords) -> str:
    """Return the header's time scale by its FITS name."""
    scale = scale_name(keywords.text("TIMESYS"))
    if scale not in TIME_SCALES:
        raise keywords.error("TIMESYS", f"the time scale {scale!r} is not supported")
    return scale


def date_string(keywords: Keywords, key: str) -> str:
    """Return a date as text, also from SolarSoft's DATE_OBS, or with the time in TIME-OBS."""
    spellings = [keywords.text(name) for name in (key, key.replace("-", "_"))]
    text = next((text for text in spellings if ":" in text), spellings[0] or spellings[1])
    if text and ":" not in text and key.startswith("DATE-"):
        clock = keywords.text(f"TIME-{key[5:]}") or keywords.text(f"TIME_{key[5:]}")
        if re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?Z?", clock):
            return f"{text} {clock.rstrip('Z')}"
    return text


def date(keywords: Keywords, key: str, scale: str | None = None) -> Time | None:
    """Return a date keyword, if present."""
    text = date_string(keywords, key)
    if own := _OWN_SCALE.fullmatch(text):
        text, scale = own.groups()
    return parse_dates(text, keywords.at(key), scale or time_scale(keywords)) if text else None


def reference_date(
    keywords: Keywords, coordinate: str = "TIME", is_auxiliary: bool = False
) -> Time | None:
    """Return the zero point of a time coordinate. It does not default to DATE-BEG.

    In the FITS Standard a coordinate's name is its time scale. SOLARNET names any time 'UTC' and
    gives the scale in TIMESYS, also in auxiliary HDUs such as distortion tables.
    """
    is_solarnet = is_auxiliary or "SOLARNET" in keywords
    is_general = coordinate == "TIME" or (coordinate == "UTC" and is_solarnet)
    scale = time_scale(keywords) if is_general else coordinate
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
    if date_string(keywords, "DATE-AVG"):
        return date(keywords, "DATE-AVG")
    if "MJD-AVG" in keywords:
        return _in_scale(time_scale(keywords), keywords.number("MJD-AVG", 0), format="mjd")
    if (begin := date(keywords, "DATE-BEG")) is not None:
        end = date(keywords, "DATE-END")
        return begin if end is None else begin + (end - begin) / 2
    with suppress(SolarnetError):  # JSOC's middle of the exposure; others use the name freely
        if ":" in keywords.text("T_OBS"):
            return date(keywords, "T_OBS")
    if "MJD-OBS" in keywords and not date_string(keywords, "DATE-OBS"):
        return _in_scale(time_scale(keywords), keywords.number("MJD-OBS", 0), format="mjd")
    return date(keywords, "DATE-OBS")
