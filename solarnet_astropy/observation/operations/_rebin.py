"""Binning an observation: the mean of each bin's unmasked pixels, and the noise of that mean."""

import numpy as np

from ..._blocks import Block
from ..algorithms import dents, find_gaps
from ..base import BLOCK_SIZE, BlockwiseImages, float_type
from ..content import ObservationContent
from ..revision import NoiseOfMeans, Revision, Selection, bin_sums, exposures_per_bin, follow
from ..revision import in_bins, with_own_pointing, write_noise_and_variables
from ._slice import sliced

_LONGEST_SINGLE_SUM = 64  # values that are added in single precision


class _Binned(BlockwiseImages):
    is_worth_threads = True

    def __init__(
        self, content: ObservationContent, selection: Selection, noise: NoiseOfMeans
    ) -> None:
        self.content, self.selection, self.noise = content, selection, noise
        self.flagger, self.shape = content.flagger(), selection.shape
        dtype = float_type(content.pieces)
        self.dtypes = (dtype,) if noise.sigma is None else (dtype, dtype)
        self.block_size = max(8 * BLOCK_SIZE // selection.bin_size, 1)
        spectral = content.axis_of("spectral")
        self.whole_axes = () if spectral is None else (spectral,)
        self.within = range(-len(self.shape), 0)
        self.of_full_bin = float(noise.variance(np.ones(selection.widths), self.within))
        # Empty bins get a full bin's VARSCALE, so that more often one number will do for all.
        self.of_empty_bin = self.typical if noise.linear else np.nan
        self.sum_type = dtype if selection.bin_size <= _LONGEST_SINGLE_SUM else np.dtype(float)

    def _variances(
        self, deviations: np.ndarray, usable: np.ndarray, counts: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return the variance of each bin's mean. ``shares`` is 1 over the counts."""
        widths, noise = self.selection.widths, self.noise
        if deviations.size > 1:
            weighted = in_bins(np.where(usable, deviations, 0), widths)
            return noise.variance(weighted, self.within) * shares**2
        size, each = self.selection.bin_size, deviations.item() ** 2
        variances = shares * (each * self.of_full_bin / size)
        if any(widths[-1 - n] > 1 for n, value in noise.correlation.neighbours.items() if value):
            # Only bins with some pixels missing need their pairs of neighbours counted.
            places = np.unravel_index(np.flatnonzero((counts > 0) & (counts < size)), counts.shape)
            partial = in_bins(usable, widths)[places].astype(np.float32)
            variances[places] = each * noise.variance(partial, self.within) * shares[places] ** 2
        return variances

    def _means(
        self, values: np.ndarray, mask: np.ndarray, deviations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        widths = self.selection.widths
        np.copyto(values, 0, where=mask)
        usable = np.logical_not(mask, out=mask)
        is_small = self.selection.bin_size <= _LONGEST_SINGLE_SUM
        counts = bin_sums(usable.view(np.uint8), widths, np.uint8 if is_small else float)
        # In place from here on, since new memory costs more than the arithmetic.
        shares, means = counts.astype(self.sum_type), bin_sums(values, widths, self.sum_type)
        means /= shares
        variances = self._variances(deviations, usable, counts, np.reciprocal(shares, out=shares))
        np.copyto(variances, self.of_empty_bin, where=counts == 0)
        return means, variances

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        # Whole spectra are binned, since a gap is judged by the values on both sides of it.
        wanted, whole = [slice(None)] * len(block), list(block)
        for axis in self.whole_axes:
            wanted[axis], whole[axis] = block[axis], slice(0, self.shape[axis])
        old, noise = self.selection.covering(tuple(whole)), self.noise
        data = self.content.pieces[old]
        values = data.astype(self.dtypes[0])
        mask = self.flagger(values, old)
        gaps = [find_gaps(values, mask, axis) for axis in self.whole_axes]
        deviations = np.ones(1) if noise.sigma is None else noise.deviations(data, old)
        with np.errstate(invalid="ignore", divide="ignore"):  # empty bins
            means, variances = self._means(values, mask, deviations)
        for found in gaps:
            places = found.points // np.array(self.selection.widths)[:, np.newaxis]
            bins = np.ravel_multi_index(tuple(places), means.shape)
            dented = bins[dents(found, bins, means.take(bins), self.selection.bin_size)]
            means.put(dented, np.nan)
            variances.put(dented, self.of_empty_bin)
        images = means, variances if noise.linear else np.sqrt(variances)
        return tuple(image[tuple(wanted)] for image in images[: len(self.dtypes)])

    @property
    def typical(self) -> float:
        """VARSCALE for a bin that has all its pixels."""
        before = self.content.keywords.number("VARSCALE", 1.0)
        return before * self.of_full_bin / self.selection.bin_size**2


def binned(content: ObservationContent, selection: Selection) -> ObservationContent:
    if selection.bin_size == 1:
        return sliced(content, selection, "rebin")
    revision = Revision(content)
    noise = NoiseOfMeans(content, exposures_per_bin(content, selection, None))
    recipe = _Binned(content, selection, noise)
    data, *of_noise = revision.realised(recipe)
    revision.set_data(data)
    follow(revision, selection)
    image = of_noise[0] if of_noise else None
    write_noise_and_variables(revision, selection, noise, image, recipe.typical)
    revision.record("BINNING", "rebin", {"bin_shape": list(selection.widths)})
    return with_own_pointing(revision.finish(), content)
