"""Measuring how the noise is correlated between neighbours, and what that does to sums.

Resampling an image mixes each pixel with its neighbours. That lowers the scatter of single pixels
but not of sums, so both the variance and the correlation are measured. Pixels two apart are taken
to be independent.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from .._blocks import Block, Readable
from ._instrument import Correlation
from ._sigma import Sigma

_SAMPLE = 2**16
_FEWEST = 1500  # usable differences, with which a correlation is known to about 0.07
_PLAUSIBLE_VARIANCE = (0.15, 6.0)  # beyond these the data were smoothed, scaled or made up
_CLIP = 4.0


def _sample_blocks(shape: Sequence[int], axes: Sequence[int]) -> Iterator[Block]:
    """Yield a few patches from the middle of the data, long enough along the given axes."""
    lengths = [min(n, 48) if axis in axes else 1 for axis, n in enumerate(shape)]
    for axis in reversed(range(len(shape))):
        room = _SAMPLE // 3 // math.prod(lengths)
        lengths[axis] = min(shape[axis], lengths[axis] * max(room, 1))
    seen = []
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


def _differences(values: np.ndarray, block: Block, sigma: Sigma, axes: Sequence[int]) -> np.ndarray:
    """Return rows of the local level and of second differences, in units of the stated noise.

    The first differences are two pixels wide along every axis. Each further row has one axis at
    a width of one pixel, where the correlation shows.
    """
    level = values
    for axis in axes:
        level = _three_points(level, axis, 1, 1) / 3
    inner = tuple(
        slice(piece.start + 2, piece.stop - 2) if n in axes else piece
        for n, piece in enumerate(block)
    )
    noise, rows = np.broadcast_to(sigma(level, inner), level.shape), [level]
    for narrow in (None, *axes):
        difference = values
        for axis in axes:
            difference = _three_points(difference, axis, 1 if axis == narrow else 2, -2)
        rows.append(difference)
    table = np.array([(row / noise).ravel() for row in rows])
    return table[:, np.isfinite(table).all(axis=0)]


def _variance(values: np.ndarray) -> float:
    """Return the mean square, without spikes."""
    squares = values * values
    limit = _CLIP**2 * np.median(squares[::4]) / 0.455
    return float(squares[squares <= limit].mean())


def measured_correlation(
    image: Readable,
    flag: Callable[[np.ndarray, Block], np.ndarray],
    sigma: Sigma,
    usual: Correlation,
) -> Correlation:
    """Measure along the axes that ``usual`` names; it stands in where the data cannot tell."""
    count = len(image.shape)
    named = [n for n in usual.neighbours if n < count and image.shape[-1 - n] > 4]
    axes, tables = [count - 1 - n for n in named], []
    with np.errstate(all="ignore"):
        for block in _sample_blocks(image.shape, axes) if axes else ():
            data = image[block]
            values = np.where(flag(data, block), np.nan, data.astype(np.float32))
            tables.append(_differences(values, block, sigma, axes))
    if sum(table.shape[1] for table in tables) < _FEWEST:
        return usual
    level, *rows = np.concatenate(tables, axis=1)
    faint = level <= np.quantile(level[::4], 0.7)  # the cores of bright lines are curved themselves
    wide, *narrow = (_variance(row[faint]) for row in rows)
    variance = wide / 6 ** len(axes)
    if not _PLAUSIBLE_VARIANCE[0] < variance < _PLAUSIBLE_VARIANCE[1]:
        return usual
    # A second difference of neighbours has the variance 6 - 8 r, and one of width two has 6.
    found = [float(np.clip(0.75 * (1 - own / wide), 0, 0.5)) for own in narrow]
    doubt = 1 / math.sqrt(faint.sum())  # the errors below are multiples of it, found by trial
    is_white = max(found) < max(6 * doubt, 0.03)
    neighbours = {} if is_white else {n: round(r, 3) for n, r in zip(named, found, strict=True)}
    if is_white:  # all rows then measure the same
        variance = float(np.mean([wide, *narrow])) / 6 ** len(axes)
    is_as_stated = is_white and abs(variance - 1) < max(10 * doubt, 0.08)
    return Correlation(neighbours, 1.0 if is_as_stated else round(variance, 3))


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


def between_bins(correlation: float, width: int) -> float:
    """Return the correlation between the means of neighbouring bins."""
    return correlation / (width + 2 * (width - 1) * correlation)
