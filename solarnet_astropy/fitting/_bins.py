"""An observation's spectra in bins, which show what is too faint for one spectrum."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._blocks import Block, blocks, shape_of
from .._reporting import quiet
from .._scheduling import run
from .._threads import cached_property
from ..observation.noise import floor_growth
from ._reader import POINTS_PER_BLOCK, SpectrumReader
from ._spectra import Spectra, in_boxes

# A bin is this many spectra long on each of two axes. That triples the signal-to-noise, adds only a
# ninth to the work, and keeps features as small as the point-spread function apart.
SIDE = 3
# The sigmas, in bins, of the Gaussians over which a bin is smoothed, and over which a spectrum
# takes its priors. The first takes in some 150 spectra; the second is as sharp as interpolation.
_SMOOTHING, _INTERPOLATION = 1.3, 0.6
# Bins that differ by this fraction of their signal are still alike: it is the Sun's usual mottling.
_MOTTLING = 0.35
# No real profile is a Gaussian. A bin's noise is at least this fraction of the signal within 1.5
# FWHM, or faint lines would leave their places to stand in for the wings of bright ones.
_FLAWS = 0.01
_NARROWEST_FOR_SPIKES = 3.0  # pixels of FWHM; a narrower line cannot be told from a spike


def binned_axes(reader: SpectrumReader) -> list[int]:
    """Return the result's last two long axes: those of a raster, or time and the slit.

    The rasters of a stack stay apart, as each has its own pointing and wavelength scale, and so
    do Stokes parameters.
    """
    stokes = reader.observation.axis_of("stokes")
    spare = len(reader.cube_shape) - len(reader.observation.shape)
    axes = [
        n
        for n, length in enumerate(reader.shape)
        if length > 1 and reader.cube_axis(n) - spare != stokes
    ]
    return axes[-2:]


def _mean_x(reader: SpectrumReader, axes: list[int]) -> np.ndarray:
    """Return the bins' wavelengths along the first axis. The others broadcast against the bins."""
    x = np.moveaxis(reader.x, reader.axis, 0)
    for axis in axes:
        own = np.moveaxis(x, axis + 1, 0)
        x = np.moveaxis(in_boxes(own, SIDE) / in_boxes(np.ones(own.shape), SIDE), 0, axis + 1)
    return x


@dataclass(eq=False)
class Bins:
    """Weighted sums of spectra.

    ``sums`` is indexed by kind, wavelength and bin. The four kinds are the values, the weights,
    the variance at no signal, and the variance that the signal adds.
    """

    reader: SpectrumReader
    shape: tuple[int, ...]  # of the grid of bins
    sums: np.ndarray
    x: np.ndarray  # wavelength first; the other axes broadcast against the grid
    spiked: float  # the fraction of the spectra that have a spike

    def variances(self, sums: np.ndarray, lengths: list[int]) -> np.ndarray:
        """Return the variance of means over so many spectra along each axis of the result.

        It allows for noise that neighbours share, and for one dark frame in all exposures.
        """
        reader, correlation = self.reader, self.reader.correlation
        spare = len(reader.cube_shape) - len(reader.observation.shape)
        factor, exposures = 1.0, 1
        for n, length in enumerate(lengths):
            axis = reader.cube_axis(n)
            neighbours = correlation.neighbours.get(len(reader.cube_shape) - 1 - axis, 0.0)
            factor *= 1 + 2 * neighbours * (1 - 1 / length)
            if correlation.shared and axis - spare in reader.observation.exposure_axes:
                exposures *= length
        _, weights, floor, photons = sums
        floor = floor * floor_growth(correlation.shared, exposures)
        return np.asarray(factor * (floor + np.maximum(photons, 0)) / weights**2)

    def _lengths(self, side: int) -> list[int]:
        axes = binned_axes(self.reader)
        return [min(side, n) if k in axes else 1 for k, n in enumerate(self.reader.shape)]

    def _around(self, places: np.ndarray, side: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins around some points, each one's own first, and a Gaussian weight for each.

        ``places`` has a column of indices for each point. A bin is ``side`` points long.
        """
        axes, own, steps = binned_axes(self.reader), places.copy(), []
        own[axes] //= side
        radius = math.ceil(1.5 * sigma)
        for axis in axes:
            near = own[axis] + np.c_[sorted(range(-radius, radius + 1), key=abs)]
            distances = (places[axis] - (side - 1) / 2) / side - near
            is_inside = (near >= 0) & (near < self.shape[axis])
            jumps = (near - own[axis]) * is_inside * math.prod(self.shape[axis + 1 :])
            weights = np.exp(-0.5 * (distances / sigma) ** 2) * is_inside
            steps.append(zip(jumps, weights, strict=True))
        ways, first = list(itertools.product(*steps)), np.ravel_multi_index(tuple(own), self.shape)
        bins = [first + sum(jump for jump, _ in way) for way in ways]
        closeness = [math.prod((w for _, w in way), start=np.ones(len(first))) for way in ways]
        return np.array(bins), np.array(closeness)

    def near(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins around some spectra (columns of indices), and how close each is."""
        return self._around(places, SIDE, _INTERPOLATION)

    @cached_property
    def _background(self) -> float:
        """The lowest value of the mean spectrum."""
        values, weights = self.sums[:2].sum(axis=2)
        return float(np.min(values[weights > 0] / weights[weights > 0], initial=np.inf))

    def _likeness(self, sums: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return 1 for each of ``bins`` that looks like the one in the first row, or else less."""
        size = max(round(self.reader.line_pixels / 2), 1)
        boxes = in_boxes(sums.swapaxes(0, 1), size).swapaxes(0, 1)
        y = boxes[0] / boxes[1] - self._background
        noise = self.variances(boxes, self._lengths(SIDE)) * self.reader.inflation
        if not self.reader.has_sigma:  # The median of a squared normal deviate is 0.455.
            noise *= np.nanmedian(np.diff(y, axis=1) ** 2 / (2 * noise[:, 1:])) / 0.455
        # Single precision is twice as fast, and has the range for data in units of their noise.
        unit = np.nanmin(noise)
        y, noise = (y / np.sqrt(unit)).astype(np.float32), (noise / unit).astype(np.float32)
        mottling, likeness = (_MOTTLING * y) ** 2, np.ones(bins.shape)
        own = [values.take(bins[0], axis=1) for values in (y, noise, mottling)]
        for row, others in zip(likeness[1:], bins[1:], strict=True):
            theirs = [values.take(others, axis=1) for values in (y, noise, mottling)]
            terms = (own[0] - theirs[0]) ** 2 / (own[1] + theirs[1] + np.minimum(own[2], theirs[2]))
            count = np.count_nonzero(terms >= 0, axis=0)
            # How many standard deviations chi-square is above what noise alone gives.
            deviations = (np.fmax(terms, 0).sum(axis=0) - count) / np.sqrt(2 * count + 1)
            row[:] = np.exp(-0.5 * np.maximum(deviations - 1, 0) ** 2)
        return likeness

    def smoothed(self, which: slice, middle: float) -> Spectra:
        """Return some bins, each averaged with those of its neighbours that look like it.

        A faint region so gets much signal, while a feature that stands out is left to itself.
        """
        from scipy.ndimage import maximum_filter1d
        from scipy.sparse import csr_array

        places = np.array(np.unravel_index(np.r_[which], self.shape))
        is_one_row = len(binned_axes(self.reader)) == 1  # It must reach further for its signal.
        bins, weights = self._around(places, 1, _SMOOTHING * (2 * SIDE if is_one_row else 1))
        sums, bins = self.sums[..., bins.min() : bins.max() + 1], bins - bins.min()
        with quiet():  # Some points have no data.
            weights *= self._likeness(sums, bins)
            layout = bins.T.ravel(), len(bins) * np.arange(bins.shape[1] + 1)
            shape = bins.shape[1], sums.shape[-1]
            once, twice = (csr_array((weights.T.ravel() ** n, *layout), shape) for n in (1, 2))
            pairs = zip((once, once, twice, twice), sums, strict=True)
            sums = np.array([(matrix @ own.T).T for matrix, own in pairs])
            y, variances = sums[0] / sums[1], self.variances(sums, self._lengths(SIDE**2))
            signal = np.nan_to_num(y - np.fmin.reduce(y, axis=0))
            nearby = maximum_filter1d(signal, int(3 * self.reader.line_pixels) | 1, axis=0)
            precision = 1 / (variances + (_FLAWS * self.reader.has_sigma * nearby) ** 2)
        x = self.x.reshape(len(self.x), -1)
        if x.shape[1] > 1:
            x = np.broadcast_to(self.x, (len(x), *self.shape))[:, *places]
        is_usable = np.isfinite(y) & np.isfinite(precision)
        return Spectra(x - middle, np.where(is_usable, y, 0), np.where(is_usable, precision, 0))


def _sums_of_block(spectra: Spectra, bins: np.ndarray, lag: int) -> tuple[np.ndarray, int]:
    from .kernels import bin_sums, for_kernel

    growth = np.zeros((1, 1)) if spectra.growth is None else spectra.growth
    y, weights, growth = map(for_kernel, (spectra.y, spectra.weights, growth))
    return bin_sums(y, weights, growth, bins, lag)


def bins_of(reader: SpectrumReader, jobs: int | None, most_blocks: int | None = None) -> Bins:
    """Read the data, and bin them.

    With ``most_blocks`` only so many blocks are read. Such bins serve for a mean, and have no grid.
    """
    axes, length = binned_axes(reader), reader.cube_shape[reader.axis]
    sides = [SIDE if n in axes else 1 for n in range(len(reader.shape))]
    shape = tuple(-(-points // side) for points, side in zip(reader.shape, sides, strict=True))
    pixels = reader.line_pixels
    lag = round(pixels / 4) if reader.has_sigma and _NARROWEST_FOR_SPIKES <= pixels < length else 0

    def task(block: Block) -> tuple[Spectra, np.ndarray, int]:
        points = [
            slice(piece.start * side, min(piece.stop * side, end))
            for piece, side, end in zip(block, sides, reader.shape, strict=True)
        ]
        steps = np.indices(shape_of(tuple(points))).reshape(len(sides), -1) // np.c_[sides]
        return reader.read(tuple(points)), np.ravel_multi_index(steps, shape_of(block)), lag

    chosen = list(blocks(shape, max(POINTS_PER_BLOCK // length // math.prod(sides), 1)))
    stride = -(-len(chosen) // (most_blocks or len(chosen)))
    chosen = chosen[stride // 2 :: stride]
    sums = np.empty((4, length, sum(math.prod(shape_of(block)) for block in chosen)))
    start = spikes = 0
    for own, count in run(task, _sums_of_block, chosen, jobs, None):
        sums[..., start : start + own.shape[-1]] = own
        start, spikes = start + own.shape[-1], spikes + count
    spiked = spikes / max(sums[1].sum(axis=1).max(), 1)
    return Bins(reader, shape, sums, _mean_x(reader, axes), spiked)


class Data:
    """An observation's spectra with their bins, which are read once for all fits of them."""

    def __init__(self, reader: SpectrumReader, jobs: int | None) -> None:
        self.reader, self.jobs = reader, jobs

    @cached_property
    def bins(self) -> Bins:
        return bins_of(self.reader, self.jobs)
