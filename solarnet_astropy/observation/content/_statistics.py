"""The keywords that summarise the data.

An operation leaves their cards empty, since sorting the data costs more than most operations.
"""

import re

import numpy as np
from astropy.io import fits

from ...hdu import remove_cards, set_card
from ..base import undefined
from ._content import ObservationContent

STATISTICS: re.Pattern[str] = re.compile(
    r"DATA(MIN|MAX|MEAN|MEDN|P\d\d|N?RMS|MAD|SKEW|KURT)|DATANP\d\d"
    r"|N(TOT|DATA|SAT|LOST|APRX|SPIK|MASK)PIX|PCT_(DATA|SATP|LOST|APRX|SPIK|MASK)"
)
# The stems of N...PIX and PCT_..., and the kinds of list that each counts.
_COUNTED = {
    ("SAT", "SATP"): ["saturated"],
    ("LOST", "LOST"): ["lost", "lost plane"],
    ("APRX", "APRX"): ["approximated", "approximated plane"],
    ("SPIK", "SPIK"): ["spike"],
    ("MASK", "MASK"): ["masked"],
}


def _of_values(values: np.ndarray, keys: list[str]) -> dict[str, float]:
    if not values.size:
        return {}
    values.sort()
    mean = values.mean(dtype=float)
    deviations = values - mean
    squares = deviations * deviations
    rms = np.sqrt(squares.mean())

    def percentile(percent: float) -> float:
        place = percent / 100 * (values.size - 1)
        low, high = float(values[int(place)]), float(values[int(np.ceil(place))])
        return low + (high - low) * (place % 1)

    found = {"DATAMIN": values[0], "DATAMAX": values[-1], "DATAMEAN": mean, "DATARMS": rms}
    found |= {"DATAMEDN": percentile(50), "DATAMAD": np.abs(deviations).mean()}
    with np.errstate(all="ignore"):
        found["DATANRMS"] = rms / mean
        found["DATASKEW"] = (squares * deviations).mean() / rms**3
        found["DATAKURT"] = (squares * squares).mean() / rms**4 - 3
        for key in keys:
            if match := re.fullmatch(r"DATA(N?)P(\d\d)", key):
                found[key] = percentile(int(match[2])) / (mean if match[1] else 1)
    return {key: float(value) for key, value in found.items()}


def _of_pixels(content: ObservationContent, mask: np.ndarray) -> dict[str, float]:
    """Count pixels. Undefined ones that no list explains are padding, and not in the total."""
    listed = {stems: content.in_lists(kinds) for stems, kinds in _COUNTED.items()}
    padding = undefined(content.array, content.blank) & ~np.any(list(listed.values()), axis=0)
    total = int(np.count_nonzero(~(padding | listed["MASK", "MASK"])))
    counts = {stems: int(np.count_nonzero(pixels)) for stems, pixels in listed.items()}
    counts["DATA", "DATA"] = int(np.count_nonzero(~mask))
    found: dict[str, float] = {"NTOTPIX": total}
    for (number, percentage), count in counts.items():
        found |= {f"N{number}PIX": count, f"PCT_{percentage}": 100 * count / max(total, 1)}
    return found


def completed_header(content: ObservationContent) -> fits.Header:
    """Return a copy of the header, with the statistics that an operation left empty."""
    keywords, header = content.keywords, content.keywords.flattened()
    empty = [key for key in keywords if STATISTICS.fullmatch(key) and key not in keywords]
    if not (empty and content.is_derived):
        return header
    mask = np.asarray(content.mask())
    found = _of_values(content.array[~mask], empty) | _of_pixels(content, mask)
    for key in empty:
        if np.isfinite(found.get(key, np.nan)):
            set_card(header, key, found[key])
        else:
            remove_cards(header, key)
    return header
