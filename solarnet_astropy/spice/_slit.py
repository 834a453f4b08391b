"""Where the slit ends, found from the dumbbells as SPICE's IDL software does."""

import math
from collections.abc import Sequence

import numpy as np

from .._blocks import blocks
from ..hdu._extension import Extension
from ..hdu._keywords import Keywords
from ..hdu._source import Source

_DETECTOR_ROWS = 1024
_SMOOTHING = 33
_DUMBBELL_TO_SLIT = 62  # half a dumbbell and the gap
# The detector that shows each dumbbell, the rows to search, and the direction away from the slit.
_LOWER, _UPPER = ("LW", 105, 180, -1), ("SW", 840, 915, 1)
_MEDIAN_SAMPLE = 2**16


def _window_type(keywords: Keywords) -> str:
    return keywords.text("WIN_TYPE").lower()


def _shows_slit(keywords: Keywords) -> bool:
    """Tell whether a window looks through a narrow slit, and not a dumbbell or the wide one."""
    kind = _window_type(keywords)
    wide = keywords.number("SLIT_WID", 0) == 30 or "wide" in kind
    return not (wide or kind.startswith("dumbbell") or keywords.integer("DUMBBELL", 0))


def is_spectral(keywords: Keywords) -> bool:
    """Tell whether a window holds line profiles."""
    return _shows_slit(keywords) and "intensity" not in _window_type(keywords)


def _rows(keywords: Keywords) -> int:
    return keywords.integer("NAXIS2", 0) * keywords.integer("NBIN2", 1)


def _profile(windows: Sequence[Extension]) -> np.ndarray:
    """Return the smoothed mean along the unbinned slit, with NaN taken as the median."""
    from scipy.ndimage import uniform_filter1d

    images = [window.image() for window in windows]
    sample = np.concatenate([a.reshape(-1)[:: a.size // _MEDIAN_SAMPLE | 1] for a in images])
    sample = sample[np.isfinite(sample)]
    median = float(np.median(sample)) if sample.size else 0.0
    total, count = np.zeros(_rows(windows[0].keywords)), 0
    for image in images:
        sums, others = np.zeros(image.shape[-2]), (*range(image.ndim - 2), image.ndim - 1)
        for block in blocks(image.shape, 2**17):
            values = image[block].astype(np.float32)
            values[~np.isfinite(values)] = median
            sums[block[-2]] += values.sum(axis=others)
        total += np.repeat(sums, len(total) // len(sums))
        count += image.size // len(sums)
    return uniform_filter1d(np.maximum(total / count, 0), _SMOOTHING, mode="nearest")


def _dumbbell(source: Source, keywords: Keywords, which: tuple, search: bool) -> int:
    detector, first, last, outwards = which
    rows = _rows(keywords)
    first, last = (row - (_DETECTOR_ROWS - rows) // 2 for row in (first, last))
    windows = [
        hdu
        for hdu in (source.extensions if search else ())
        if hdu.keywords.text("DETECTOR").upper() == detector
        and hdu.keywords.number("OBS_HDU", 1) == 1
        and not hdu.is_table
        and is_spectral(hdu.keywords)
        and _rows(hdu.keywords) == rows
    ]
    if windows and last >= 0 and first < rows:
        profile = _profile(windows)
        centre = max(first, 0) + int(np.argmax(profile[max(first, 0) : last + 1]))
        if profile[centre] >= profile.mean():
            return int(centre)
    return int(math.floor((first + last) / 2 + 0.5) + 10 * outwards)


def off_slit_rows(source: Source, keywords: Keywords, search: bool) -> np.ndarray:
    """Return True for each row of a window that holds a dumbbell or lies beyond the slit."""
    rows = np.arange(keywords.integer("NAXIS2", 0))
    if not _shows_slit(keywords):
        return np.zeros(len(rows), bool)
    has_lower = search and keywords.number("PXBEG2", 1) < 160
    has_upper = search and keywords.number("PXEND2", _DETECTOR_ROWS) > 810
    key = f"slit edges {_rows(keywords)} {has_lower} {has_upper}"
    if key not in source.memo:
        source.memo[key] = (
            _dumbbell(source, keywords, _LOWER, has_lower) + _DUMBBELL_TO_SLIT,
            _dumbbell(source, keywords, _UPPER, has_upper) - _DUMBBELL_TO_SLIT,
        )
    lower, upper = ((edge - 1) // keywords.integer("NBIN2", 1) + 1 for edge in source.memo[key])
    return (rows <= lower) | (rows >= upper)
