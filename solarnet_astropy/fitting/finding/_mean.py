"""The mean spectrum that lines are sought in."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...levelp.components import FWHM_PER_SIGMA
from ...observation.algorithms import Rows, evened
from .._bins import Bins

_END = 3  # So many pixels at each end of a window may be spoilt by a fill value beyond it.
_DROP = 5.0  # quiet steps; a spoilt pixel is lower by more than a sloping background explains
_MOST_NOISE = 4.0  # quiet steps; a larger scatter is that of undersampled lines, and is no noise


@dataclass(frozen=True)
class Mean:
    """A spectrum in order of rising x. ``noise`` is raised to allow for correlated pixels."""

    x: np.ndarray
    y: np.ndarray
    noise: np.ndarray

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.x)))

    def scaled(self, factor: float) -> "Mean":
        """Return the spectrum with x in another unit."""
        return Mean(self.x * factor, self.y, self.noise)

    def part(self, which: np.ndarray) -> "Mean":
        return Mean(self.x[which], self.y[which], self.noise[which])


def _rows_by_slant(bins: Bins) -> Rows:
    """Group the bins by the middle of their usable range, which slanted edges move."""
    is_usable = bins.sums[1] > 0
    middles = is_usable.argmax(axis=0) - is_usable[::-1].argmax(axis=0)
    groups = np.unique(middles, return_inverse=True)[1]
    sums, counts = (np.array([np.bincount(groups, row) for row in own]) for own in bins.sums[:2])
    seen = counts.any(axis=0)
    return Rows(sums[:, seen], counts[:, seen], 1.0 * (counts[:, seen] == 0))


def _quiet_step(y: np.ndarray) -> float:
    """Return the usual difference between neighbouring pixels away from the lines.

    For pure noise that is 0.45 standard deviations.
    """
    return float(np.percentile(np.abs(np.diff(y)), 25))


def checked_noise(y: np.ndarray, noise: np.ndarray, is_stated: bool, pixels: float) -> np.ndarray:
    """Scale the noise to what fourth differences show, if it is unknown or far too small.

    ``pixels`` is the FWHM of a line, if that is known, or else 0.
    """
    if len(y) > 4:
        expected = math.sqrt(70) * noise[2:-2]
        if is_stated and pixels:  # in binned spectra the lines' own curvature exceeds the noise
            heights = np.ptp(np.lib.stride_tricks.sliding_window_view(y, 5), axis=1)
            expected = np.hypot(expected, min(3 * (FWHM_PER_SIGMA / pixels) ** 4, 3) * heights)
        seen = 1.48 * np.median(np.abs(np.diff(y, 4)) / expected)
        # Undersampled lines can fill most of a window, so the gaps between them set a limit.
        seen = min(seen, _MOST_NOISE * _quiet_step(y) / np.median(noise))
        noise = noise * (seen if seen > 1.5 or not is_stated else 1)
    return np.asarray(np.maximum(noise, 1e-6 * np.abs(y).max(initial=1e-300)))


def _mean(bins: Bins, y: np.ndarray, variances: np.ndarray, is_stated: bool) -> Mean:
    x = bins.x.reshape(len(y), -1).mean(axis=1)
    kept = np.flatnonzero(np.isfinite(y) & np.isfinite(variances))
    kept = kept[np.argsort(x[kept])]
    noise = np.sqrt(variances[kept] * bins.reader.inflation)
    return Mean(x[kept], y[kept], checked_noise(y[kept], noise, is_stated, bins.reader.line_pixels))


def _error_from_scatter(bins: Bins) -> float:
    """Return the error of the mean at the wavelength where the bins differ least."""
    steps = np.diff(bins.sums[0] / bins.sums[1], axis=1)
    errors = np.sqrt(np.nansum(steps**2, axis=1) / 2) / np.isfinite(steps).sum(axis=1)
    return float(min(errors[errors > 0], default=0.0))


@np.errstate(all="ignore")
def mean_spectrum(bins: Bins) -> Mean:
    """Return the mean of all the spectra in some bins."""
    reader, totals = bins.reader, bins.sums.sum(axis=2)
    if not totals[1].any():
        return Mean(*np.empty((3, 0)))
    variances = bins.variances(totals, list(reader.shape))
    stated = variances * reader.inflation * reader.has_sigma
    y, growth = evened(_rows_by_slant(bins), lambda _: stated)
    y[totals[1] < totals[1].max() / 4] = np.nan
    mean = _mean(bins, y, variances * growth, reader.has_sigma)
    if reader.has_sigma:
        return mean
    # A short spectrum can look smooth by chance. The scatter between the bins cannot.
    return replace(mean, noise=np.maximum(mean.noise, _error_from_scatter(bins)))


def mean_of_window(bins: Bins) -> Mean | None:
    """Return the mean spectrum of the whole window, if the data are the mean of a part of one."""
    found = bins.reader.observation.window_mean() if bins.reader.is_wavelength else None
    if found is None:
        return None
    y, sigma = np.where(bins.sums[1].any(axis=1), found[0], np.nan), found[1]
    return _mean(bins, y, np.ones(len(y)) if sigma is None else sigma**2, sigma is not None)


def low_ends(bins: Bins) -> np.ndarray:
    """Tell which points at the ends of the window fall far below all the others."""
    mean, x = mean_spectrum(bins), bins.x.reshape(len(bins.x), -1).mean(axis=1)
    end = min(_END, len(mean.x) // 5)
    if not end:
        return np.zeros(len(x), bool)
    inner = mean.y[end:-end]
    is_low = mean.y < inner.min() - _DROP * np.maximum(_quiet_step(mean.y), mean.noise)
    is_low = np.minimum.accumulate(is_low) | np.minimum.accumulate(is_low[::-1])[::-1]
    return np.isin(x, mean.x[is_low])
