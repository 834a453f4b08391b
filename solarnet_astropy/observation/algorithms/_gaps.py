"""Finding where a mean of spectra is too low because its brightest members have a gap.

Saturation removes the cores of the brightest spectra, so the mean there is that of the fainter
ones and the line gets a dent. Interpolating across each gap tells roughly what was lost, or less.
Where that shows a dent, the mean is made undefined, and a fit then uses the line's flanks.
The cause of a gap does not matter. Most gaps, such as those of spikes, are in spectra like the
others, and change nothing.
"""

from dataclasses import dataclass

import numpy as np

_TOLERATED = 0.01  # of the mean; a dent of this depth costs a line under 1% of its radiance
_SIGNIFICANT = 3.0  # standard deviations of the mean, so that noise beside a gap is no dent


@dataclass
class Gaps:
    """The missing pixels that have data on both sides in their spectrum, one gap after another."""

    points: np.ndarray  # their indices, one column each
    estimates: np.ndarray  # interpolated
    noise: np.ndarray  # the scatter of the spectrum that each is in
    is_first: np.ndarray  # of its gap
    inward: np.ndarray  # the distance from the nearer end of its gap


def row_medians(values: np.ndarray) -> np.ndarray:
    """Return the median of each row without its NaN, far more quickly than numpy.nanmedian."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2


def _scatter(spectra: np.ndarray) -> np.ndarray:
    """Measure each row's noise by fourth differences, in which lines hardly show."""
    if spectra.shape[1] < 5:
        return np.zeros(len(spectra))
    return np.nan_to_num(row_medians(np.abs(np.diff(spectra, 4))) * (1.4826 / np.sqrt(70)))


def find_gaps(data: np.ndarray, mask: np.ndarray, axis: int) -> Gaps:
    """Return the gaps of a block that is whole along its spectral axis."""
    data, mask = (np.moveaxis(array, axis, 0)[:, np.newaxis] for array in (data, mask))
    # Most spectra are masked at their ends only, and one quick pass tells which are not.
    count = np.min_scalar_type(len(mask))
    changes = np.add.reduce((mask[1:] != mask[:-1]).view(np.uint8), dtype=count)
    places = np.nonzero(changes > np.add(mask[0], mask[-1], dtype=count))
    missing = np.moveaxis(mask, 0, -1)[places]
    spectra = np.where(missing, np.float32(np.nan), np.moveaxis(data, 0, -1)[places])
    rows, edges = np.nonzero(missing[:, 1:] != missing[:, :-1])
    opening = np.flatnonzero(~missing[rows[:-1], edges[:-1]] & (rows[:-1] == rows[1:]))
    lengths = edges[opening + 1] - edges[opening]
    row, before, length = np.repeat([rows[opening], edges[opening], lengths], lengths, axis=1)
    step = np.arange(1, len(row) + 1) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    beside = np.clip(
        [before - 1, before, before + length + 1, before + length + 2], 0, len(mask) - 1
    )
    (outer_left, left, right, outer_right), noise = spectra[row, beside], _scatter(spectra)[row]
    # Where both flanks clearly rise towards the gap, the straight line is bent into a parabola.
    rise = np.fmax(np.minimum(left - outer_left, right - outer_right) - _SIGNIFICANT * noise, 0)
    estimates = left + (right - left) * step / (length + 1)
    estimates += rise * step * (length + 1 - step) / (length + 2)
    points = [index[row] for index in places[1:]]
    points.insert(axis, before + step)
    return Gaps(np.array(points), estimates, noise, step == 1, np.minimum(step, length + 1 - step))


def dents(gaps: Gaps, bins: np.ndarray, means: np.ndarray, sizes: np.ndarray | int) -> np.ndarray:
    """Tell which of the gaps' pixels leave the mean of their bin too low.

    For each of those pixels, ``bins`` is the number of its bin, ``means`` that bin's mean and
    ``sizes`` how many pixels the bin would have without gaps.
    """
    bins, excess = np.unique(bins, return_inverse=True)[1], gaps.estimates - means
    depth = np.bincount(bins, excess)[bins] / sizes
    variance = (np.bincount(bins, gaps.noise**2) / np.bincount(bins))[bins] / sizes
    least = np.maximum(_TOLERATED * np.abs(means), _SIGNIFICANT * np.sqrt(variance))
    # The estimate is best at the ends of a gap, so a dent there holds for all that is further in.
    seen = np.where((depth > least) & (excess > 0), gaps.inward, np.inf)
    outermost = np.minimum.reduceat(seen, np.flatnonzero(gaps.is_first))
    return np.asarray(gaps.inward >= outermost[np.cumsum(gaps.is_first) - 1])
