"""Adding up spectra, without their spikes."""

import numpy as np

from ._compiling import compiled

GROUPS = 65
_SPIKE = 6.0  # standard deviations above its neighbours
_CURVED = 0.7  # and the fraction by which the top of a real line may exceed them
# Both again for a point with a neighbour on one side only, which may be on a bright line's flank.
_SPIKE_AT_AN_END, _STEEP = 25.0, 10.0


@compiled
def _groups(weights: np.ndarray) -> np.ndarray:
    """Number each spectrum by the middle of its usable range, which slanted edges move."""
    points, count = weights.shape
    first, last = np.full(count, points), np.zeros(count, np.int64)
    for i in range(points):
        for s in range(count):
            first[s] = min(first[s], i if weights[i, s] > 0 else points)
            last[s] = i if weights[i, s] > 0 else last[s]
    return np.minimum(np.maximum(first + last - (points - 1) + GROUPS // 2, 0), GROUPS - 1)


@compiled
def has_lost_its_top(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Tell which spectra have their highest point beside a gap, as saturated ones do."""
    points, count = y.shape
    top, highest = np.zeros(count, np.int64), np.full(count, -np.inf)
    for i in range(points):
        for s in range(count):
            is_higher = (weights[i, s] > 0) & (y[i, s] > highest[s])
            top[s] = i if is_higher else top[s]
            highest[s] = y[i, s] if is_higher else highest[s]
    is_lost = np.zeros(count, np.bool_)
    for s in range(count):
        for step in (-1, 1):
            i = top[s] + step
            while 0 <= i < points and not weights[i, s] > 0:
                i += step
            is_lost[s] |= 0 <= i < points and i != top[s] + step  # data go on after a gap
    return is_lost


@compiled
def totals(
    y: np.ndarray, weights: np.ndarray, growth: np.ndarray, lag: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return sums and counts by point and group; the two parts of the variance; and spikes.

    A spike gives way to the mean of the points ``lag`` to either side. With 0 none is sought.
    """
    (points, count), groups = y.shape, _groups(weights)
    table, variances = np.zeros((2, points, GROUPS)), np.zeros((2, points))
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
        floor = photons = 0.0
        for s in range(count):
            if weights[i, s] > 0:
                table[0, i, groups[s]] += row[s]
                table[1, i, groups[s]] += 1
                floor += 1 / weights[i, s]
                photons += rate[s] * row[s] / weights[i, s]
        variances[0, i], variances[1, i] = floor, photons
    return table, variances, int(is_hit.sum())
