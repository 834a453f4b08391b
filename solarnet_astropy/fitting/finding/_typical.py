"""The lines' shapes in an ordinary part of the data, which the mean spectrum need not have.

A flare or a fast region skews every profile of the mean. The fit of that mean then gives the lines
of a blend wrong distances, widths and ratios, which would be forced on all the spectra.
"""

from dataclasses import replace

import numpy as np

from ...observation.base import ListedLine
from .._bins import Bins
from ._mean import mean_spectrum
from ._peaks import Peak
from ._survey import Survey

# Of the FWHM. Lines whose distances and widths differ by less keep those of the less noisy mean.
_NOTICEABLE = 0.025


def _ordinary(bins: Bins) -> np.ndarray:
    """Return the bins of the middle half in velocity, without the brightest tenth."""
    values, weights = bins.sums[:2]
    y = np.where(weights > 0, values / weights, 0)
    mean = np.nan_to_num(values.sum(axis=1) / weights.sum(axis=1))
    is_whole = weights.sum(axis=1) > weights.sum(axis=1).max() / 2
    profile = np.where(is_whole, mean - mean[is_whole].min(), 0)
    y = (y - mean[is_whole].min()) * (weights > 0)
    brightness, moved = (np.einsum("n,nb->b", own, y) for own in (profile, np.gradient(profile)))
    used = np.flatnonzero(brightness > 0)
    if not len(used):
        return used
    used = used[brightness[used] <= np.percentile(brightness[used], 90)]
    low, high = np.percentile(shifts := moved[used] / brightness[used], (25, 75))
    return np.asarray(used[(shifts >= low) & (shifts <= high)])


@np.errstate(all="ignore")
def typical_peaks(bins: Bins, found: Survey) -> dict[ListedLine, Peak]:
    """Return the listed lines as ordinary spectra show them, if that differs from the mean."""
    if found.spectrometer is None or len(found.peaks) < 2 or bins.sums.shape[-1] < 100:
        return {}
    mean, typical = (
        mean_spectrum(bins),
        mean_spectrum(replace(bins, sums=bins.sums[..., _ordinary(bins)])),
    )
    _, ours, theirs = np.intersect1d(typical.x, mean.x, return_indices=True)
    if len(ours) < 3:
        return {}
    # The two always differ in brightness. If that is all, a second search is not needed.
    weights = 1 / typical.noise[ours]
    chi2 = np.polyfit(mean.y[theirs], typical.y[ours], 1, w=weights, full=True)[1]
    if not chi2.sum() > 2 * len(ours):
        return {}
    peaks = {peak.listed: peak for peak in found.repeated_for(typical).peaks if peak.listed}
    pairs = [(peak, peaks[peak.listed]) for peak in found.peaks if peak.listed in peaks]
    clear = [(one, other) for one, other in pairs if other.significance > 20]
    if not clear or clear[0][0] is not found.peaks[0]:
        return {}
    changes = [(other.centre - one.centre, other.width - one.width) for one, other in clear]
    if max(*np.ptp(changes, axis=0), abs(changes[0][1]) / 2) < _NOTICEABLE * found.peaks[0].width:
        return {}
    scale = clear[0][0].height / clear[0][1].height
    return {line: replace(peak, height=scale * peak.height) for line, peak in peaks.items()}
