"""The last fit of the mean spectrum, with the model for all spectra: no wings, few terms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ._mean import Mean
from ._peaks import MeanFit, Peak, fit_peaks

_NARROW_WINDOW = 12  # FWHM; in less, a slope takes light from lines, so it must be clear
_CLEAR_GAIN = 25  # in chi-square; a further term of the background that gains less fits only noise
_ALIKE = 0.005  # how much the logarithms of widths differ where the lines share one width


def most_degree(mean: Mean, width: float) -> int:
    """Return the highest degree of background that a window has room for."""
    span = np.ptp(mean.x) / width
    return 0 if span < _NARROW_WINDOW else min(1 + int(span / 25), 4)


def _is_slight(one: MeanFit, other: MeanFit, fraction: float) -> bool:
    """Tell whether two backgrounds differ by less than a fraction of the faintest line."""
    faintest = min((abs(peak.height) for peak in one.peaks), default=0)
    return bool(np.abs(one.background - other.background).max() < fraction * faintest)


def _simplest(mean: Mean, best: MeanFit, width: float) -> MeanFit:
    """Return the fit with the lowest degree of background that is about as good as the best."""
    for degree in range(best.degree):
        simpler = fit_peaks(mean, best.peaks, width, degree)
        if simpler.cost < 1.1 * best.cost + _CLEAR_GAIN or _is_slight(best, simpler, 0.01):
            return simpler
    return best


def _slopes(mean: Mean, lines: Sequence[Peak], width: float) -> bool:
    """Tell whether a narrow window's background slopes, by more than the lines' wings explain."""
    flat, sloped = (fit_peaks(mean, lines, width, degree, with_wings=True) for degree in (0, 1))
    return flat.cost > 2 * sloped.cost + _CLEAR_GAIN and not _is_slight(flat, sloped, 0.05)


def _with_signs_kept(fit: MeanFit, lines: Sequence[Peak]) -> MeanFit:
    """Undo the refit of a line whose sign it changed. An unseen line is never negative."""
    peaks = [
        now
        if now.height * was.height > 0
        else was
        if was.height
        else replace(now, height=max(now.height, 0))
        for now, was in zip(fit.peaks, lines, strict=True)
    ]
    return replace(fit, peaks=peaks)


def refit(mean: Mean, lines: Sequence[Peak], width: float) -> MeanFit:
    """Refit lines of unknown width. They get one width, unless the data clearly want several.

    With free widths, a close blend can be shared out in many ways that fit equally well.
    """
    best = fit_peaks(mean, lines, width, most_degree(mean, width))
    if len(lines) > 1:
        usual = float(np.median([peak.width for peak in lines]))
        same = [replace(p, width=usual, expected=p.centre, freedom=_ALIKE) for p in lines]
        alike = fit_peaks(mean, same, usual, best.degree)
        if alike.cost < best.cost + 3 * len(lines):
            best, width = alike, usual
    return _with_signs_kept(_simplest(mean, best, width), lines)


def refit_of_instrument(
    mean: Mean, lines: Sequence[Peak], width: float, stated_noise: np.ndarray
) -> MeanFit:
    """Refit lines of a known width.

    ``mean.noise`` includes a fraction of the signal, and ``stated_noise`` is the noise alone.
    """
    lines = [replace(peak, freedom=0.15) for peak in lines]
    degree = most_degree(mean, width) or int(_slopes(mean, lines, width))
    best = fit_peaks(mean, lines, width, degree)
    if best.cost > 2 * len(mean.x):
        # The profiles are not Gaussian. Raise the noise to the misfit, or a faint line would leave
        # its place to stand in for the wings of a bright line.
        misfit = np.mean((best.residuals * mean.noise / stated_noise) ** 2)
        mean = replace(mean, noise=stated_noise * np.sqrt(misfit * width / mean.step / 2))
        best = fit_peaks(mean, lines, width, degree)
    return _with_signs_kept(_simplest(mean, best, width), lines)
