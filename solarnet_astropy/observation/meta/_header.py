"""The header of a stitched HDU, in which no card is true of one part alone."""

import re
from collections.abc import Sequence
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import STRUCTURAL, Extension, card_name, is_axis_keyword, mended, parse_dates, rebased
from ...hdu import remove_cards, resized, set_card, to_number
from ._parts import plain_name
from ._row import COMMON, Row

_LEAST = re.compile(r"(DATE|MJD)-(BEG|OBS)|OBT_BEG|(DATA|WAVE)MIN|PXBEG\d")
_GREATEST = re.compile(r"(DATE|MJD)-END|OBT_END|(DATA|WAVE)MAX|PXEND\d|C[PQW]ERR\d+[A-Z]?")
_SUMMED = re.compile(r"N(TOT|DATA|SAT|LOST|APRX|SPIK|MASK)PIX")
_MIDDLE = re.compile(r"(DATE|MJD)-AVG")
# These describe one part or its file, so they are dropped even if all parts agree.
_PART_ONLY = re.compile(
    r"DATA(MEAN|MEDN|N?P\d\d|N?RMS|N?MAD|SKEW|KURT)|PCT_\w+|CHISQAVG|TELAPSE|FILENAME|XDATACRC"
    r"|CAD(AVG|MIN|MAX|VAR)"  # these ignore the gaps between the parts
)
# These are stitched with the HDUs that they name.
_REFERENCES = re.compile(r"VAR_KEYS|PIXLISTS|MASKLIST|[A-Z_]{3,5}EXT|XDIMXT\d|METADIM\d?")
# These may differ between the parts, but are of no use as variable keywords.
_FILE_KEYWORDS = re.compile(r"DATE|PARENT(XT)?|PGFILENA|PR[A-Z]{3,4}\d+[A-Z]?|XDIMNA\d*|.{9,}")


def _has_rule(key: str) -> bool:
    return any(rule.fullmatch(key) for rule in (_LEAST, _GREATEST, _SUMMED, _MIDDLE, _PART_ONLY))


def _is_descriptive(key: str) -> bool:
    patterns = (STRUCTURAL, COMMON, _REFERENCES)
    return not (is_axis_keyword(key) or any(pattern.fullmatch(key) for pattern in patterns))


def varying_keywords(row: Row) -> list[str]:
    """Return the keywords that have a value for each part, and so become variable ones."""
    found = [key for key in row.values if key in row.unlike and _is_descriptive(key)]
    return [key for key in found if not (_has_rule(key) or _FILE_KEYWORDS.fullmatch(key))]


def numbers_of(values: Sequence[CardValue]) -> np.ndarray | None:
    """Return each part's value, with NaN for one that has none, unless they are text."""
    numbers = np.array([to_number(value) for value in values])
    is_text = any(v is not None and np.isnan(n) for v, n in zip(values, numbers, strict=True))
    return None if is_text else numbers


def _by_rule(row: Row, key: str) -> CardValue:
    """Return a date, an extreme or a count for the whole, if every part gives one."""
    values = row.values[key]
    if None in values or _PART_ONLY.fullmatch(key):
        return None
    numbers, start = numbers_of(values), None
    if key.startswith("DATE"):  # on a scale with no leap seconds, so that dates stay as spelled
        times = parse_dates(values, "", "TAI")
        numbers, start = (times - times[0]).sec, times[0]
    if numbers is None:
        return None
    if _SUMMED.fullmatch(key):
        return int(numbers.sum())
    if not _MIDDLE.fullmatch(key):
        return values[int(numbers.argmin() if _LEAST.fullmatch(key) else numbers.argmax())]
    middle = float(np.average(numbers, weights=row.sizes))
    if start is None or not numbers.any():
        return middle if start is None else values[0]
    return str((start + middle * u.s).isot)


def _representative(row: Row, key: str, is_needed: bool) -> CardValue:
    """Return a keyword's mean over the parts; `None` for text, or integers such as counters."""
    values, numbers = row.values[key], numbers_of(row.values[key])
    if numbers is None:
        return values[0] if key == "SIGMADAT" else None
    if np.isnan(numbers).any() or not (is_needed or any(type(v) is float for v in values)):
        return None
    if key.endswith("LN_OBS"):  # a longitude
        numbers = np.unwrap(numbers, period=360)
    return float(np.average(numbers, weights=row.sizes))


def noise_keywords(hdus: Sequence[Extension]) -> list[str]:
    """Return the keywords that the uncertainty may depend on."""
    formulas = " ".join(hdu.keywords.text("SIGMADAT").upper() for hdu in hdus)
    return ["SIGMADAT", "XPOSURE", *re.findall(r"[\w-]+", formulas)]


def _merged_header(row: Row, needed: Sequence[str]) -> fits.Header:
    header, varying = row.parts[0].keywords.flattened(), varying_keywords(row)
    for key, values in row.values.items():
        value = None
        if _has_rule(key):
            with suppress(SolarnetError):
                value = _by_rule(row, key)
        elif key in varying:
            value = _representative(row, key, key in needed)
        elif not (key in row.unlike and _is_descriptive(key)):
            giving = [p for p, own in zip(row.parts, values, strict=True) if own is not None]
            if giving and key not in row.parts[0].keywords and not STRUCTURAL.fullmatch(key):
                header.extend(map(mended, giving[0].keywords.cards(key)), end=True)
            continue
        if value is None:
            remove_cards(header, re.escape(key))
        else:
            set_card(header, key, value)
    return header


def _is_of_the_whole(key: str, meta: Extension, row: Row) -> bool:
    """Tell whether a Meta-HDU's card holds for the whole. An inherited one may not."""
    if key not in meta.keywords or STRUCTURAL.fullmatch(key) or "METADIM" in key:
        return False
    return key in meta.header or key not in row.unlike


def whole_header(row: Row, meta: Extension | None) -> fits.Header:
    """Return what the parts' headers say together, overlaid with the Meta-HDU's."""
    header = _merged_header(row, noise_keywords([*row.parts, *filter(None, [meta])]))
    if meta is not None:
        if meta.source.path:
            header = rebased(header, row.parts[0].source, meta.source.path.parent)
        own = [(card_name(card), card) for card in meta.keywords.flattened().cards]
        own = [(key, card) for key, card in own if _is_of_the_whole(key, meta, row)]
        if own:
            remove_cards(header, "|".join(re.escape(key) for key, _ in own))
        for _, card in own:
            header.append(card, useblanks=False, end=True)
    set_card(header, "EXTNAME", plain_name((meta or row.parts[0]).name))
    remove_cards(
        header, r"VAR_KEYS|PIXLISTS|METAFILS|CHECKSUM|DATASUM|INHERIT|EXT_EXT|X(NAXIS|DIMNA)\d*"
    )
    return resized(header, row.shape)
