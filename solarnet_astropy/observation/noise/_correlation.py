"""Measuring how the noise is correlated between neighbours, and what that does to sums.

Resampling an image mixes each pixel with its neighbours. That lowers the scatter of single pixels
but not of sums, so both the variance and the correlation are measured. Pixels two apart are taken
to be independent. A dark frame that was subtracted from every exposure leaves its own noise in all
of them, which no mean over exposures lessens.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..._blocks import Block, Readable
from ...hdu import Keywords
from ..base import Correlation
from ._sigma import Sigma

_SAMPLE = 60_000
_FEWEST = 1500  # usable differences, with which a correlation is known to about 0.07
_PLAUSIBLE_VARIANCE = (0.15, 16.0)  # beyond these the data were smoothed, scaled or made up
_CLIP = 4.0
_SAME_VARIANCE = 1.3  # a factor between two variances
_FAINT = 10.0  # standard deviations above the background


def stated_correlation(keywords: Keywords, count: int) -> Correlation:
    """Read the cards in which a derived observation keeps what was measured before."""
    neighbours = {n: keywords.number(f"NOISCOR{n + 1}", 0.0) for n in range(count)}
    variance, shared = keywords.number("NOISEVAR", 1.0), keywords.number("NOISEFIX", 0.0)
    checks = {f"NOISCOR{n + 1}": abs(value) <= 0.5 for n, value in neighbours.items()}
    for key, is_possible in (
        checks | {"NOISEVAR": variance > 0, "NOISEFIX": 0 <= shared <= 1}
    ).items():
        if not is_possible:
            raise keywords.error(key, f"no noise can have {keywords.get(key)}")
    return Correlation({n: value for n, value in neighbours.items() if value}, variance, shared)


def _sample_blocks(shape: Sequence[int], wanted: Mapping[int, int]) -> Iterator[Block]:
    """Yield a few patches from the middle of the data, with some length along the given axes."""
    lengths = [min(n, wanted.get(axis, 1)) for axis, n in enumerate(shape)]
    for axis in reversed(range(len(shape))):
        room = _SAMPLE // 3 // math.prod(lengths)
        lengths[axis] = min(shape[axis], lengths[axis] * max(room, 1))
    seen: list[list[int]] = []
    for fraction in (0.5, 0.3, 0.7):
        starts = [round((n - own) * fraction) for n, own in zip(shape, lengths, strict=True)]
        if all((np.abs(np.subtract(starts, other)) * 2 > lengths).any() for other in seen):
            seen.append(starts)
            yield tuple(slice(a, a + n) for a, n in zip(starts, lengths, strict=True))


def _three_points(values: np.ndarray, axis: int, lag: int, middle: float) -> np.ndarray:
    """Add the two values ``lag`` away to a multiple of each; the outer two pixels are dropped."""
    values = np.moveaxis(values, axis, 0)
    end = len(values) - 2
    total = values[2 - lag : end - lag] + middle * values[2:end] + values[2 + lag : end + lag]
    return np.moveaxis(total, 0, axis)


def _variance(values: np.ndarray) -> float:
    """Return the mean square, without spikes."""
    squares = values * values
    limit = _CLIP**2 * np.median(squares[::4]) / 0.455
    return float(squares.compress(squares <= limit).mean(dtype=float))


class NoiseSample:
    """Second differences of some of the data, which hold little but noise.

    They are taken along the axes that ``usual`` names. Where they tell too little, it is assumed.
    """

    def __init__(
        self,
        image: Readable,
        flag: Callable[[np.ndarray, Block], np.ndarray],
        sigma: Sigma,
        usual: Correlation,
        exposure_axes: Sequence[int],
    ) -> None:
        count, self.sigma, self.usual = len(image.shape), sigma, usual
        self.named = [n for n in usual.neighbours if n < count and image.shape[-1 - n] > 4]
        self.axes = [count - 1 - n for n in self.named]
        self.across = [n for n in exposure_axes if image.shape[n] > 1 and n not in self.axes][:1]
        wanted = dict.fromkeys(self.axes, 48) | dict.fromkeys(self.across, 8)
        tables = [np.empty((4 + len(self.axes), 0), np.float32)]
        with np.errstate(all="ignore"):
            for block in _sample_blocks(image.shape, wanted) if self.axes else ():
                data = image[block]
                values = np.where(flag(data, block), np.nan, data.astype(np.float32))
                tables.append(self._columns(values, block))
        self.table = np.concatenate(tables, axis=1)

    def _columns(self, values: np.ndarray, block: Block) -> np.ndarray:
        """Return a column for each pixel, in units of its stated noise.

        The rows are its level, its noise at no signal, the neighbouring exposure's second
        difference of pixels two apart, its own, and for each axis that of adjacent pixels.
        """
        level = values
        for axis in self.axes:
            level = _three_points(level, axis, 1, 1) / 3
        inner = tuple(
            slice(piece.start + 2, piece.stop - 2) if n in self.axes else piece
            for n, piece in enumerate(block)
        )
        differences = []
        for narrow in (None, *self.axes):
            differences.append(values)
            for axis in self.axes:
                lag = 1 if axis == narrow else 2
                differences[-1] = _three_points(differences[-1], axis, lag, -2)
        following = np.roll(differences[0], 1, self.across) if self.across else differences[0]
        rows = [level, self.sigma(np.zeros_like(level), inner), following, *differences]
        noise = np.broadcast_to(self.sigma(level, inner).astype(np.float32), level.shape)
        table = np.array([(row / noise).ravel() for row in rows], np.float32)
        return table.compress(np.isfinite(table).all(axis=0), axis=1)

    def correlation(self) -> Correlation:
        if self.table.shape[1] < _FEWEST:
            return self.usual
        # Lines are curved, and even their wings show in the differences if they are very bright.
        background, fewest, most = np.quantile(self.table[0, ::4], (0.1, 0.25, 0.7))
        is_faint = self.table[0] <= np.clip(background + _FAINT, fewest, most)
        _, floor, following, wide, *narrow = self.table.compress(is_faint, axis=1)
        precision = 1 / math.sqrt(len(wide))  # the errors below are multiples of it, found by trial
        spread, spreads = _variance(wide), [_variance(row) for row in narrow]
        if not _PLAUSIBLE_VARIANCE[0] < spread / 6 ** len(self.axes) < _PLAUSIBLE_VARIANCE[1]:
            return self.usual
        shared = self.usual.shared
        if self.across:
            common = (_variance(wide + following) - _variance(wide - following)) / (4 * spread)
            at_no_signal, least = float(np.mean(floor**2)), max(10 * precision, 0.06)
            # A combined dark's share is too small to measure, but it dominates long means. So
            # the header is believed unless the data contradict it.
            if abs(common - shared * at_no_signal) > least:
                shared = min(common / at_no_signal, 0.95) if common > least else 0
        # A second difference of neighbours has the variance 6 - 8 r, and a wide one has 6.
        found = [float(np.clip(0.75 * (1 - own / spread), 0, 0.5)) for own in spreads]
        if max(found) >= max(6 * precision, 0.03):
            neighbours = {n: round(r, 3) for n, r in zip(self.named, found, strict=True)}
            return Correlation(neighbours, round(spread / 6 ** len(self.axes), 3), round(shared, 3))
        variance = float(np.mean([spread, *spreads])) / 6 ** len(self.axes)  # all measure the same
        is_as_stated = abs(variance - 1) < max(10 * precision, 0.08)
        return Correlation({}, 1.0 if is_as_stated else round(variance, 3), round(shared, 3))


def is_before_resampling(found: Correlation) -> bool:
    """Tell whether the stated noise predates a resampling: true of sums, too large for pixels."""
    of_sums = found.variance * math.prod(1 + 2 * value for value in found.neighbours.values())
    return found.variance < 1 / _SAME_VARIANCE < of_sums < _SAME_VARIANCE


def variance_of_sum(
    deviations: np.ndarray, neighbours: Mapping[int, float], axes: Sequence[int]
) -> np.ndarray:
    """Return the variance of the sum over some NumPy axes, which count from the end.

    ``deviations`` are each value's weight times its standard deviation. ``neighbours`` is as in
    `Correlation`, where axis 0 is the last.
    """
    spread = deviations
    for own, correlation in neighbours.items():
        axis = -1 - own
        if axis in axes and deviations.shape[axis] > 1:
            source = np.moveaxis(spread, axis, 0)
            spread = spread.copy()
            target = np.moveaxis(spread, axis, 0)
            target[1:] += correlation * source[:-1]
            target[:-1] += correlation * source[1:]
    return np.asarray((deviations * spread).sum(axis=tuple(axes)))


def floor_growth(shared: float, exposures: float) -> float:
    """Return how much more variance a mean of exposures has, at no signal, than if independent."""
    return 1 + (exposures - 1) * shared


def between_bins(correlation: float, width: int) -> float:
    """Return the correlation between the means of neighbouring bins."""
    return correlation / (width + 2 * (width - 1) * correlation)
