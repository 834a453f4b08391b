"""Telling spikes from the Sun.

Light has passed the optics, so it is smooth over a few pixels. A spike has not. A pixel is
therefore a spike only if it is sharp along *each* of two detector axes. A compact bright point may
be sharp along the slit, but it has a line profile; a narrow line has an extent along the slit.
"""

from collections.abc import Callable, Sequence

import numpy as np

_REACH = 3  # pixels to each side that predict a value
_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
# Fractions of the threshold.
_SUSPECT, _ALONG_EACH, _ABOVE_CURVE, _BESIDE_A_SPIKE = 0.65, 0.6, 0.8, 0.62
_STEEPEST_PROFILE = 2.5  # a peak over its neighbours' median, down to a FWHM of 3.5 pixels
_ROUNDS = 4

# From a level at each pixel of the block to the standard deviation there.
Noise = Callable[[np.ndarray], np.ndarray]


def _median(values: np.ndarray) -> np.ndarray:
    """Return the median of each row without its NaN, far more quickly than numpy.nanmedian."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, np.maximum(count - 1, 0) // 2] + ordered[rows, count // 2]) / 2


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
        own = self.inner[axis]
        return self.padded[
            (
                *self.inner[:axis],
                slice(own.start + offset, own.stop + offset),
                *self.inner[axis + 1 :],
            )
        ]

    def _suspects(self) -> np.ndarray:
        """Return the pixels that stand above the lower of their neighbours along every axis."""
        lower = [np.fmin(self._moved(axis, -2), self._moved(axis, 2)) for axis in self.axes]
        level = np.fmax.reduce(lower)
        is_suspect = np.zeros(self.padded.shape, bool)
        excess = self.padded[self.inner] - level
        is_suspect[self.inner] = excess > _SUSPECT * self.threshold * self.noise(level)
        return np.flatnonzero(is_suspect)

    def _noise_at(self, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
        level = np.zeros(self.padded.shape, self.padded.dtype)
        level.reshape(-1)[places] = levels
        noise = np.zeros(self.padded.shape, self.padded.dtype)
        noise[self.inner] = self.noise(level[self.inner])
        return noise.reshape(-1)[places]

    def _confirmed(self, places: np.ndarray, threshold: float) -> np.ndarray:
        values = self.flat[places]
        around = [self.flat[places[:, None] + step * _OFFSETS] for step in self.steps]
        medians = np.array([_median(neighbours) for neighbours in around])
        known = np.isfinite(medians)
        level = np.where(known, medians, 0).sum(axis=0) / known.sum(axis=0)
        limit = threshold * self._noise_at(places, level)
        is_spike = values - level > limit
        for neighbours, median in zip(around, medians, strict=True):
            far_left, left, right, far_right = neighbours[:, 1:5].T
            # A cubic follows the top of a bright line, which the median does not.
            curve = (4 * (left + right) - far_left - far_right) / 6
            curve = np.where(np.isnan(curve), np.fmax(left, right), curve)
            curve = np.where(np.isnan(curve), np.fmax(far_left, far_right), curve)
            # A spike that covers several pixels bends the cubic too, but no profile is so steep.
            is_steep = values > _STEEPEST_PROFILE * np.abs(median)
            is_sharp = (values - curve > _ABOVE_CURVE * limit) | is_steep
            is_spike &= np.isnan(median) | (is_sharp & (values - median > _ALONG_EACH * limit))
        return places[is_spike]

    def _beside(self, places: np.ndarray) -> np.ndarray:
        for step in self.steps:
            places = np.concatenate([places - step, places, places + step])
        places = np.unique(places)
        return places[np.isfinite(self.flat[places])]

    def spikes(self) -> np.ndarray:
        """Return their indices in the block, one column each."""
        with np.errstate(all="ignore"):
            found = [self._confirmed(self._suspects(), self.threshold)]
            for _ in range(_ROUNDS):  # follow each to its fainter pixels
                if not len(found[-1]):
                    break
                self.flat[found[-1]] = np.nan
                lower = _BESIDE_A_SPIKE * self.threshold
                found.append(self._confirmed(self._beside(found[-1]), lower))
        points = np.array(np.unravel_index(np.concatenate(found), self.padded.shape))
        return points - np.array([piece.start for piece in self.inner])[:, None]
