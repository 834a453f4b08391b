"""Where the slit ends, found from the dumbbells as SPICE's IDL software does."""

import math
from collections.abc import Sequence

import numpy as np

from .._blocks import blocks
from ..hdu import Extension, Keywords, Source, blank_value
from ..observation.base import with_nan
from ..observation.noise import sigma_images

_DETECTOR_ROWS = 1024
_SMOOTHING = 33
_DUMBBELL_TO_SLIT = 62  # half a dumbbell and the gap
# The detector that shows each dumbbell, the rows to search, and the direction away from the slit.
_LOWER, _UPPER = ("LW", 105, 180, -1), ("SW", 840, 915, 1)
_MEDIAN_SAMPLE = 2**16
_CENTRED = 64  # rows; the usual readout, 101 to 868, is 28 off the detector's middle


def _window_type(keywords: Keywords) -> str:
    return keywords.text("WIN_TYPE").lower()


def shows_slit(keywords: Keywords) -> bool:
    """Tell whether a window looks through a narrow slit, and not a dumbbell or the wide one."""
    kind = _window_type(keywords)
    wide = keywords.number("SLIT_WID", 0) == 30 or "wide" in kind
    return not (wide or kind.startswith("dumbbell") or keywords.flag("DUMBBELL"))


def is_spectral(keywords: Keywords) -> bool:
    """Tell whether a window holds line profiles."""
    return shows_slit(keywords) and "intensity" not in _window_type(keywords)


def _height(keywords: Keywords) -> int:
    return (*(keywords.lengths or ()), 0, 0)[1]


def _rows(keywords: Keywords) -> int:
    return _height(keywords) * _binning(keywords)


def _binning(keywords: Keywords) -> int:
    binning = keywords.integer("NBIN2", 1)
    if not 1 <= binning <= _DETECTOR_ROWS:
        raise keywords.error("NBIN2", f"{binning} is not within 1 to {_DETECTOR_ROWS}")
    return binning


def _first_row(keywords: Keywords) -> int:
    """Return the detector row at which a window begins. IDL takes all windows as centred."""
    ends = keywords.integer("PXBEG2", 1) + keywords.integer("PXEND2", _DETECTOR_ROWS)
    shift = (ends - 1 - _DETECTOR_ROWS) // 2
    return (_DETECTOR_ROWS - _rows(keywords)) // 2 + shift * (abs(shift) > _CENTRED)


def _profile(windows: Sequence[Extension]) -> np.ndarray:
    """Return the smoothed mean along the unbinned slit, with NaN taken as the median."""
    from scipy.ndimage import uniform_filter1d

    images = [window.image() for window in windows]
    blanks = [blank_value(window.keywords) for window in windows]
    thinned = (image.reshape(-1)[:: image.size // _MEDIAN_SAMPLE | 1] for image in images)
    sample = np.concatenate(list(map(with_nan, thinned, blanks)))
    sample = sample[np.isfinite(sample)]
    median = float(np.median(sample)) if sample.size else 0.0
    total, count = np.zeros(_rows(windows[0].keywords)), 0
    for image, blank in zip(images, blanks, strict=True):
        sums, others = np.zeros(image.shape[-2]), (*range(image.ndim - 2), image.ndim - 1)
        for block in blocks(image.shape, 2**17):
            values = with_nan(image[block], blank)
            values[np.isnan(values)] = median
            sums[block[-2]] += values.sum(axis=others, dtype=float)
        total += np.repeat(sums, len(total) // len(sums))
        count += image.size // len(sums)
    return uniform_filter1d(np.maximum(total / count, 0), _SMOOTHING, mode="nearest")


def _dumbbell(source: Source, keywords: Keywords, which: tuple, search: bool) -> int:
    """Return the unbinned row of a dumbbell's centre: the brightest, or else the usual one."""
    detector, first, last, outwards = which
    rows = _rows(keywords)
    first, last = (row - _first_row(keywords) for row in (first, last))
    auxiliary = sigma_images(source)
    windows = [
        hdu
        for hdu in (source.extensions if search else ())
        if hdu.keywords.text("DETECTOR").upper() == detector
        and hdu.keywords.number("OBS_HDU", 1) == 1
        and not (hdu.is_table or hdu in auxiliary)
        and is_spectral(hdu.keywords)
        and _rows(hdu.keywords) == rows
        and hdu.data is not None
    ]
    if windows and last >= 0 and first < rows:
        profile = _profile(windows)
        centre = max(first, 0) + int(np.argmax(profile[max(first, 0) : last + 1]))
        if profile[centre] > profile.mean() * (1 + 1e-9):  # a flat profile shows nothing
            return int(centre)
    return int(math.floor((first + last) / 2 + 0.5) + 10 * outwards)


def off_slit_rows(source: Source, keywords: Keywords, search: bool) -> np.ndarray:
    """Return True for each row of a window that holds a dumbbell or lies beyond the slit."""
    rows = np.arange(_height(keywords))
    if not shows_slit(keywords):
        return np.zeros(len(rows), bool)
    has_lower = search and keywords.number("PXBEG2", 1) < 160
    has_upper = search and keywords.number("PXEND2", _DETECTOR_ROWS) > 810
    key = f"slit edges {_first_row(keywords)} {_rows(keywords)} {has_lower} {has_upper}"
    if key not in source.memo:
        source.memo[key] = (
            _dumbbell(source, keywords, _LOWER, has_lower) + _DUMBBELL_TO_SLIT,
            _dumbbell(source, keywords, _UPPER, has_upper) - _DUMBBELL_TO_SLIT,
        )
    lower, upper = ((edge - 1) // _binning(keywords) + 1 for edge in source.memo[key])
    return (rows <= lower) | (rows >= upper)
