"""Telling spikes from the Sun.

Light has passed the optics, so it is smooth over a few pixels. A spike has not. A pixel is
therefore a spike only if it is sharp along *each* of two detector axes. A compact bright point may
be sharp along the slit, but it has a line profile; a narrow line has an extent along the slit.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ._gaps import row_medians
from ._tracks import find_tracks, mean_without_nan

_REACH = 3  # pixels to each side that predict a value
_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
# Fractions of the threshold: to be looked at; above the median along each axis; above the cubic
# along each axis; above the cubics on average; and for a pixel beside a known spike.
_SUSPECT, _ALONG_EACH, _ABOVE_CURVE, _HIGH, _BESIDE_A_SPIKE = 0.65, 0.6, 0.9, 1.15, 0.7
_ALIKE = 0.3  # a spike is at least this sharp along one axis as along the other
_ABOVE_SIDES = 0.15  # a spike exceeds its higher side by this share of its excess
_STEEPEST_PROFILE = 2.5  # a peak over its neighbours' median, down to a FWHM of 3.5 pixels
_ROUNDS = 4

# From a level at each pixel of the block to the standard deviation there.
Noise = Callable[[np.ndarray], np.ndarray]


@cache
def _curve_weights() -> np.ndarray:
    """Return, for each pattern of present neighbours, the weights that interpolate the middle.

    The last column is the noise of the residual, relative to that with no neighbour missing.
    """
    table = np.zeros((2 ** len(_OFFSETS), len(_OFFSETS) + 1))
    for pattern, row in enumerate(table):
        present = [n for n in np.argsort(np.abs(_OFFSETS), kind="stable") if pattern >> n & 1]
        is_between = len(set(np.sign(_OFFSETS[present]))) > 1
        nearest = present[: 4 if is_between else 1]
        if nearest:
            row[nearest] = np.linalg.inv(np.vander(_OFFSETS[nearest], increasing=True))[0]
        row[-1] = np.sqrt(1 + row @ row) if nearest else np.nan
    table[:, -1] /= table[-1, -1]
    return table


def _above_curve(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    present = np.isfinite(neighbours)
    rows = _curve_weights()[present @ 2 ** np.arange(len(_OFFSETS))]
    curve = np.einsum("ij,ij->i", rows[:, :-1], np.where(present, neighbours, 0))
    return (values - curve) / rows[:, -1]


def _is_between(neighbours: np.ndarray) -> np.ndarray:
    present = np.isfinite(neighbours)
    return np.asarray(present[:, :_REACH].any(axis=1) & present[:, _REACH:].any(axis=1))


def _above_both_sides(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """Return how far pixels stand above the higher side's level, or its extrapolation."""
    sides = neighbours[:, _REACH - 1 :: -1], neighbours[:, _REACH:]
    level = np.fmax(*map(row_medians, sides))
    sloped = np.maximum(*(2 * side[:, 0] - side[:, 1] for side in sides))
    return np.asarray(np.fmax(values - level, (values - sloped) / 2))  # the slope is noisier


class SpikeFinder:
    """Finds the spikes of one block, which is whole along the given axes."""

    def __init__(self, values: np.ndarray, axes: Sequence[int], noise: Noise, threshold: float):
        self.axes, self.threshold = axes, threshold
        margins = [(_REACH, _REACH) if n in axes else (0, 0) for n in range(values.ndim)]
        self.inner = tuple(slice(a, a + n) for (a, _), n in zip(margins, values.shape, strict=True))
        # With a margin of NaN, every neighbour is a fixed step away in the flattened array.
        self.padded = np.pad(values, margins, constant_values=np.nan)
        self.flat = self.padded.reshape(-1)
        self.steps = [self.padded.strides[n] // self.padded.itemsize for n in axes]
        self.noise = noise

    def _moved(self, axis: int, offset: int) -> np.ndarray:
        """Return each pixel's neighbour at an offset along an axis."""
        index = list(self.inner)
        index[axis] = slice(index[axis].start + offset, index[axis].stop + offset)
        return self.padded[tuple(index)]

    def _suspects(self) -> np.ndarray:
        """Return the pixels that may be spikes, by tests that cost little."""
        values = self.padded[self.inner]
        level, *others = (np.fmin(self._moved(n, -2), self._moved(n, 2)) for n in self.axes)
        for other in others:
            np.fmax(level, other, out=level)
        limit = self.noise(level) * (_SUSPECT * self.threshold)
        is_smooth = np.isnan(values)
        for axis in self.axes:
            # The cubic of `_above_curve`, where no neighbour is missing.
            curve = self._moved(axis, -1) + self._moved(axis, 1)
            curve *= 4
            curve -= self._moved(axis, -2)
            curve -= self._moved(axis, 2)
            curve /= 6
            curve += limit
            is_smooth |= values < curve
        is_suspect = ~is_smooth | ((values - level > limit) & (values > _STEEPEST_PROFILE * level))
        points = np.unravel_index(np.flatnonzero(is_suspect), values.shape)
        moved = [index + piece.start for index, piece in zip(points, self.inner, strict=True)]
        return np.asarray(np.ravel_multi_index(moved, self.padded.shape))

    def _noise_at(self, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
        level = np.zeros(self.padded.shape, self.padded.dtype)
        level.reshape(-1)[places] = levels
        noise = np.zeros(self.padded.shape, self.padded.dtype)
        noise[self.inner] = self.noise(level[self.inner])
        return noise.reshape(-1)[places]

    def _confirmed(self, places: np.ndarray, threshold: float) -> np.ndarray:
        values = self.flat[places]
        around = [self.flat[places[:, None] + step * _OFFSETS] for step in self.steps]
        medians = np.array([row_medians(neighbours) for neighbours in around])
        is_between = np.array([_is_between(neighbours) for neighbours in around])
        # Neighbours on one side only tell a pixel's level badly.
        levels = np.where(is_between | ~is_between.any(axis=0), medians, np.nan)
        limit = threshold * self._noise_at(places, np.fmax.reduce(levels))
        # A cubic follows the top of a bright line, which the median does not; but the median is
        # less noisy, and is not bent by a spike that covers several pixels.
        above_median = (values - medians) / limit
        above_curve = np.array([_above_curve(values, neighbours) for neighbours in around]) / limit
        is_sharp = above_curve > np.fmax(_ABOVE_CURVE, _ALIKE * np.fmax.reduce(above_curve))
        is_steep = (values > _STEEPEST_PROFILE * np.abs(medians)) & (above_median > _ALONG_EACH)
        along_each = (is_sharp | is_steep | np.isnan(medians)).all(axis=0)
        is_high = (mean_without_nan(above_median) > 1) | (mean_without_nan(above_curve) > _HIGH)
        is_spike = along_each & is_high
        if len(self.steps) == 2:
            for n in (0, 1):
                edge = np.flatnonzero(is_between[1 - n] & ~is_between[n])
                excess, inner = above_curve[1 - n, edge], self._inner_excess(places[edge], n)
                is_alone = excess * limit[edge] > _STEEPEST_PROFILE * inner
                is_spike[edge] &= (is_alone & (excess > _ALONG_EACH)) | np.isnan(inner)
                is_spike[edge] |= is_alone & (excess > _HIGH)
        # Beside a dead pixel or a step the curves dip, but nothing stands out from both sides.
        above_sides = np.array([_above_both_sides(values, own) for own in around]) / limit
        stands_out = above_sides > np.fmin(_ABOVE_SIDES * np.fmax.reduce(above_curve), 1)
        return places[is_spike & (stands_out & ~np.isnan(levels)).any(axis=0)]

    def _inner_excess(self, places: np.ndarray, n: int) -> np.ndarray:
        """Return how sharp the inner neighbours of pixels at an edge are along that edge.

        On a line's flank a spike in the last pixel need not stand above the one before, and a
        bright point may. But a feature of the Sun shows in that one too.
        """
        step = self.steps[n]
        inner = places + np.where(np.isfinite(self.flat[places + step]), step, -step)
        around = self.flat[inner[:, None] + self.steps[1 - n] * _OFFSETS]
        return _above_curve(self.flat[inner], around)

    def _tracks(self, n: int, longest: int) -> np.ndarray:
        """Return the pixels of the tracks that run along the nth axis."""
        axis, other = self.axes[n], self.axes[1 - n]
        # A cubic through the pixels two and three away, since a track may be two pixels wide.
        left, right = self._moved(other, -2), self._moved(other, 2)
        level = 0.9 * (left + right) - 0.4 * (self._moved(other, -3) + self._moved(other, 3))
        np.maximum(level, (left + right) / 2, out=level)  # the cubic dips beside a bright feature
        np.copyto(level, higher := np.fmax(left, right), where=np.isnan(level))
        excess, limit = np.full((2, *self.padded.shape), np.nan, self.padded.dtype)
        np.subtract(self.padded[self.inner], level, out=excess[self.inner])
        np.multiply(self.noise(level), self.threshold, out=limit[self.inner])
        # Beside a dead column there is an excess too, but none over the higher side.
        is_level = self.padded[self.inner] - higher < _ABOVE_SIDES * excess[self.inner]
        np.copyto(limit[self.inner], np.inf, where=is_level)
        return find_tracks(excess, limit, axis, other, longest)

    def _beside(self, places: np.ndarray) -> np.ndarray:
        for step in self.steps:
            places = np.concatenate([places - step, places, places + step])
        places = np.unique(places)
        return places[np.isfinite(self.flat[places])]

    def spikes(self, longest: Sequence[int]) -> np.ndarray:
        """Return their indices in the block, one column each.

        ``longest`` is, for each of the axes, the most pixels that a track along it may have.
        """
        with np.errstate(all="ignore"):
            tracks = [self._tracks(n, most) for n, most in enumerate(longest) if len(longest) == 2]
            spikes = self._confirmed(self._suspects(), self.threshold)
            found = [np.unique(np.concatenate([spikes, *tracks]))]
            for _ in range(_ROUNDS):  # follow each spike to its fainter pixels
                if not len(found[-1]):
                    break
                self.flat[found[-1]] = np.nan
                lower = _BESIDE_A_SPIKE * self.threshold
                found.append(self._confirmed(self._beside(found[-1]), lower))
        points = np.array(np.unravel_index(np.concatenate(found), self.padded.shape))
        return points - np.array([piece.start for piece in self.inner])[:, None]
