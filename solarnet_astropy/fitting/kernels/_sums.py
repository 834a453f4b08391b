"""Adding up spectra in bins, without their spikes."""

import numpy as np

from ._compiling import compiled

# A spike stands this many standard deviations above its neighbours, which noise never does.
_SPIKE = 6.0
# The top of a line exceeds the points a quarter of its FWHM away by 19%. This leaves room for
# lines that are narrower than the instrument's usual width.
_CURVED = 0.7
# Both again for a point with a neighbour on one side only, which may be on a bright line's flank.
_SPIKE_AT_AN_END, _STEEP = 25.0, 10.0
# A saturated spectrum would dent the mean of a line, and split it in two. It is not left out
# altogether, because with a dead column in the line every spectrum looks saturated.
_VOTE_IF_SATURATED = 0.003


@compiled
def _votes(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how much each spectrum counts: fully, unless its highest point is beside a gap."""
    points, count = y.shape
    top, highest = np.zeros(count, np.int64), np.full(count, -np.inf)
    for i in range(points):
        for s in range(count):
            is_higher = (weights[i, s] > 0) & (y[i, s] > highest[s])
            top[s] = i if is_higher else top[s]
            highest[s] = y[i, s] if is_higher else highest[s]
    votes = np.ones(count)
    for s in range(count):
        for step in (-1, 1):
            i = top[s] + step
            while 0 <= i < points and not weights[i, s] > 0:
                i += step
            if 0 <= i < points and i != top[s] + step:  # The data go on after a gap.
                votes[s] = _VOTE_IF_SATURATED
    return votes


@compiled
def bin_sums(
    y: np.ndarray, weights: np.ndarray, growth: np.ndarray, bins: np.ndarray, lag: int
) -> tuple[np.ndarray, int]:
    """Return the four sums that `Bins` holds, and the number of spectra that have a spike.

    ``bins`` has the number of each spectrum's bin, and the last is the highest. A spike is
    replaced by the mean of the points ``lag`` to either side. With a lag of 0 none is sought.
    """
    (points, count), votes = y.shape, _votes(y, weights)
    sums = np.zeros((4, points, bins[-1] + 1))
    row, rate, is_hit = np.empty(count), np.empty(count), np.zeros(count, np.bool_)
    for i in range(points):
        before, after = i - lag if i >= lag else i + lag, i + lag if i + lag < points else i - lag
        own = growth[i if len(growth) > 1 else 0]
        for s in range(count):
            rate[s] = own[s] if len(own) > 1 else own[0]
        for s in range(count):
            one = y[before, s] if weights[before, s] > 0 else y[after, s]
            level = (one + (y[after, s] if weights[after, s] > 0 else one)) / 2
            has_both = weights[before, s] > 0 and weights[after, s] > 0 and before != after
            excess = y[i, s] - level - (_CURVED if has_both else _STEEP) * abs(level)
            least = _SPIKE if has_both else _SPIKE_AT_AN_END
            is_large = excess * abs(excess) * weights[i, s] > least**2 * (1 + rate[s] * abs(level))
            is_spike = is_large & (weights[before, s] + weights[after, s] > 0)
            row[s] = level if is_spike else y[i, s]
            is_hit[s] |= is_spike
        for s in range(count):
            if weights[i, s] > 0:
                vote, place = votes[s], np.uint64(bins[s])
                variance = vote * vote / weights[i, s]
                sums[0, i, place] += vote * row[s]
                sums[1, i, place] += vote
                sums[2, i, place] += variance
                sums[3, i, place] += variance * rate[s] * row[s]
    return sums, int(is_hit.sum())
