"""Finding the tracks of particles that crossed the detector at a low angle.

A track is sharp across its length only, and so is a narrow line, or a bright point one row high.
But those fade gradually along their length, while a track begins and ends abruptly.

Pixels are addressed in a flattened block with a margin of NaN, so that a neighbour is a fixed step
away: ``along`` and ``across`` are those steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SHORTEST = 5  # pixels; shorter tracks are found as spikes
# Over its last two pixels above the noise, a Gaussian that is seen over n pixels falls by less
# than _FALL / n of its mean. A track falls by all of it, give or take its own unevenness.
_FALL, _MOST_FALL = 6.0, 0.85
_BEYOND = 0.1  # of the mean; a ridge that goes on at this height has only become fainter
_ALONE = 7.0  # times the mean excess in the rows beside; the Sun may be rough at this scale too
_ELSEWHERE = 0.05  # of a column; if more of it is a crest, an undersampled line lies there
_NOISE_OF_EXCESS = 1.7  # times a pixel's, since it is a difference from a cubic


@dataclass
class _Ridges:
    """Each pixel's ``excess`` over its neighbours across, and the least that is significant."""

    excess: np.ndarray
    limit: np.ndarray
    along: int
    across: int

    def around(self, places: np.ndarray, offsets: Sequence[int], step: int) -> np.ndarray:
        """Return the excess at some offsets from these pixels, one row for each offset."""
        return self.excess.take(places + step * np.array(offsets)[:, np.newaxis], mode="clip")

    def crests(self) -> np.ndarray:
        """Return the pixels on top of significant ridges."""
        places = np.flatnonzero(self.excess > self.limit)
        left, own, right = np.nan_to_num(self.around(places, (-1, 0, 1), self.across))
        return places[(own > left) & (own >= right)]

    def chains(self, places: np.ndarray) -> np.ndarray:
        """Number the chains that these pixels form. A chain may slant, and skip one pixel."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        steps = [n * self.along + m * self.across for n in (1, 2) for m in (-1, 0, 1)]
        wanted = places[:, np.newaxis] + steps
        found = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
        own, link = np.nonzero(places[found] == wanted)
        links = coo_array((np.ones(len(own)), (own, found[own, link])), shape=(len(places),) * 2)
        return np.asarray(connected_components(links, directed=False)[1])

    def fall(self, ends: np.ndarray, outwards: int, means: np.ndarray) -> np.ndarray:
        """Return by what share of its mean each ridge falls at one end; NaN at an edge."""
        nearby = [self.around(ends + n * outwards, (-1, 0, 1), self.across) for n in (-1, 1)]
        inner, beyond = np.fmax.reduce(nearby, axis=1)
        fall = np.fmax(inner, self.excess[ends]) - beyond
        further = self.around(ends, range(2, 7), outwards)
        is_end = mean_without_nan(further) < _BEYOND * means
        is_end &= fall > _NOISE_OF_EXCESS * self.limit[ends]
        return np.where(np.isnan(beyond + further[0]), np.nan, fall / means * is_end)


def mean_without_nan(values: np.ndarray) -> np.ndarray:
    """Return the mean of each column. Unlike numpy.nanmean, it does not warn of empty ones."""
    return np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)


def find_tracks(
    excess: np.ndarray, limit: np.ndarray, axis: int, other: int, longest: int
) -> np.ndarray:
    """Return the flat indices of the tracks that run within 45 degrees of one axis."""
    along, across = (excess.strides[n] // excess.itemsize for n in (axis, other))
    ridges = _Ridges(excess.ravel(), limit.ravel(), along, across)
    if len(places := ridges.crests()) < _SHORTEST:
        return places[:0]
    chains, positions = ridges.chains(places), np.unravel_index(places, excess.shape)[axis]
    order, sizes = np.lexsort((positions, chains)), np.bincount(chains)
    first, last = order[np.cumsum(sizes) - sizes], order[np.cumsum(sizes) - 1]
    lengths = positions[last] - positions[first] + 1
    beside = np.nan_to_num(mean_without_nan(np.abs(ridges.around(places, (-6, -5, 5, 6), across))))
    means, roughness = (np.bincount(chains, own) / sizes for own in (ridges.excess[places], beside))
    falls = ridges.fall(places[first], -along, means), ridges.fall(places[last], along, means)
    # One end may lie beyond the edge of the data, and then the whole length is not known.
    least = np.minimum(np.where(np.isnan(falls).any(axis=0), np.inf, _FALL / lengths), _MOST_FALL)
    is_track = (np.fmin(*falls) > least) & (means > _ALONE * roughness)
    is_track &= (lengths >= _SHORTEST) & (lengths <= longest)
    columns = np.unique(places - positions * along, return_inverse=True)[1]
    elsewhere = np.bincount(columns, ~is_track[chains])[columns] / excess.shape[axis]
    is_track &= np.bincount(chains, elsewhere) / sizes < _ELSEWHERE
    near = np.unique(places[is_track[chains]] + across * np.array([[-1], [0], [1]]))
    return np.asarray(near[ridges.excess[near] > ridges.limit[near] / 2])
