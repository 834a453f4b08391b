"""The mean spectrum that lines are sought in."""

import math
from dataclasses import dataclass

import numpy as np

from ..._blocks import Block
from ..._scheduling import run
from ...levelp.components._profiles import FWHM_PER_SIGMA
from ...observation.algorithms._slanted_edges import Rows, evened
from ...observation.noise._correlation import floor_growth
from .._reading import SpectrumReader
from .._spectra import Spectra

_NARROWEST_FOR_SPIKES = 3.0  # pixels of FWHM; a narrower line cannot be told from a spike
_MOST_LEFT_OUT = 0.8


@dataclass(frozen=True)
class Mean:
    """In order of rising x. ``noise`` is such that sums over a line may treat it as white."""

    x: np.ndarray
    y: np.ndarray
    noise: np.ndarray
    spiked: float = 0.0  # the fraction of the spectra that have a spike

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.x)))


def _totals(
    spectra: Spectra, lag: int, only_whole: bool
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray, int]:
    """Return what `totals` does, the mean x, and how many spectra were left out as not whole."""
    from ..kernels._compiling import for_kernel
    from ..kernels._sums import has_lost_its_top, totals

    y, weights = for_kernel(spectra.y), for_kernel(spectra.weights)
    # Without their cores the brightest spectra would dent the mean line, and split it in two.
    left_out = np.flatnonzero(has_lost_its_top(y, weights)) if only_whole else ()
    if len(left_out):
        weights = weights.copy()
        weights[:, left_out] = 0
    growth = np.zeros((1, 1)) if spectra.growth is None else for_kernel(spectra.growth)
    return *totals(y, weights, growth, lag), spectra.x.mean(axis=1), len(left_out)


def _sums(
    reader: SpectrumReader, blocks: list[Block], lag: int, jobs: int | None, only_whole: bool = True
) -> list[np.ndarray]:
    found = run(lambda block: (reader.read(block), lag, only_whole), _totals, blocks, jobs, None)
    *parts, left_out = (np.sum(part, axis=0) for part in zip(*found, strict=True))
    used = parts[0][1].sum(axis=1).max()
    if left_out > _MOST_LEFT_OUT * (used + left_out):  # as with a bad column in the line
        return _sums(reader, blocks, lag, jobs, only_whole=False)
    return parts


def _stated_variances(reader: SpectrumReader, floor: np.ndarray, photons: np.ndarray) -> np.ndarray:
    """Return the variance of the sums, for noise that is correlated and has a common dark."""
    correlation, shape = reader.correlation, reader.observation.shape
    factor = correlation.variance
    for axis, value in correlation.neighbours.items():
        factor *= 1 + 2 * value * (axis < len(shape) and shape[-1 - axis] > 1)
    axes = reader.observation.exposure_axes if correlation.shared else []
    exposures = math.prod(shape[n] for n in axes if len(shape) - 1 - n != reader.pixel_axis)
    return factor * (floor * floor_growth(correlation.shared, exposures) + np.maximum(photons, 0))


def _with_own_scatter(
    y: np.ndarray, noise: np.ndarray, is_stated: bool, pixels: float
) -> np.ndarray:
    """Scale the noise to what fourth differences show, if it is unknown or far too small.

    ``pixels`` is the FWHM of a line, if that is known, or else 0.
    """
    if len(y) > 4:
        expected = math.sqrt(70) * noise[2:-2]
        if is_stated and pixels:  # in binned spectra the lines' own curvature far exceeds that
            heights = np.ptp(np.lib.stride_tricks.sliding_window_view(y, 5), axis=1)
            expected = np.hypot(expected, min(3 * (FWHM_PER_SIGMA / pixels) ** 4, 3) * heights)
        seen = 1.48 * np.median(np.abs(np.diff(y, 4)) / expected)
        noise = noise * (seen if seen > 1.5 or not is_stated else 1)
    return np.asarray(np.maximum(noise, 1e-6 * np.abs(y).max(initial=1e-300)))


def _mean_of(reader: SpectrumReader, blocks: list[Block], pixels: float, jobs: int | None) -> Mean:
    length = reader.cube_shape[reader.axis]
    is_resolved = reader.has_sigma and _NARROWEST_FOR_SPIKES <= pixels < length
    lag = round(pixels / 4) if is_resolved else 0
    (sums, counts), (floor, photons), spikes, x = _sums(reader, blocks, lag, jobs)
    seen, number = counts.any(axis=0), counts.sum(axis=1)
    if not seen.any():
        return Mean(*np.empty((3, 0)))
    sums, counts = sums[:, seen], counts[:, seen]
    with np.errstate(all="ignore"):
        variances = _stated_variances(reader, floor, photons) / number**2
        stated = variances if reader.has_sigma else np.zeros_like(variances)
        y, growth = evened(Rows(sums, counts, 1.0 * (counts == 0)), lambda _: stated)
    kept = np.flatnonzero(np.isfinite(y) & (number >= number.max() / 4))
    kept = kept[np.argsort(x[kept])]
    noise = _with_own_scatter(y[kept], np.sqrt(variances * growth)[kept], reader.has_sigma, pixels)
    return Mean(x[kept] / len(blocks), y[kept], noise, spikes / number.max())


def mean_spectrum(
    reader: SpectrumReader, width: float | None, most_blocks: int, jobs: int | None
) -> Mean:
    """Average blocks from all over the cube. Given the FWHM of a line, leave spikes out."""
    length = reader.cube_shape[reader.axis]
    pixels = 0 if width is None else width / (np.ptp(reader.x) / (length - 1))
    blocks = list(reader.blocks())
    stride = -(-len(blocks) // most_blocks)
    mean = _mean_of(reader, blocks[stride // 2 :: stride], pixels, jobs)
    return mean if len(mean.x) or stride == 1 else _mean_of(reader, blocks, pixels, jobs)
