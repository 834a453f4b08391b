"""The mean spectrum of a part of an observation."""

from dataclasses import astuple, dataclass
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from astropy.coordinates import SkyCoord
from numpy.typing import ArrayLike

from ..._blocks import Block, blocks, compact, part
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu import Held
from ...region import Region
from ..algorithms import Gaps, Rows, dents, evened, find_gaps
from ..base import BLOCK_SIZE, UNFIT, USUALLY_UNFIT, Corners, conditions, extent, float_type
from ..base import padding, undefined
from ..content import WINDOW_MEAN, WINDOW_SIGMA, Flagger, ObservationContent
from ..revision import NoiseOfMeans, Revision, Selection, Span, Variable, checked_mask
from ..revision import exposures_per_bin, follow, with_own_pointing, write_noise_and_variables
from ..revision import write_unfit

Where: TypeAlias = ArrayLike | Region | Corners | None
# The mean of a whole window is taken from no more blocks than this, which is all of any SPICE
# raster, so that a small box of a huge cube does not have to read the cube.
_MOST_BLOCKS = 64
_LONGEST_SPIKE = 2  # pixels, to which resampling spreads one
_window_means: WeakKeyDictionary[ObservationContent, dict[str, Variable]] = WeakKeyDictionary()


@dataclass
class MeanSpectrum:
    values: np.ndarray
    counts: np.ndarray
    variances: np.ndarray | None  # VARSCALE or true variances, as `NoiseOfMeans` explains
    sigmas: np.ndarray | None  # in the data's unit
    has_lost_cores: bool


def _asked_for(content: ObservationContent, where: Where) -> np.ndarray:
    count = len(content.shape)
    corners = isinstance(where, list | tuple) and any(isinstance(c, SkyCoord) for c in where)
    if where is None:
        return np.ones((1,) * count, bool)
    if isinstance(where, Region):
        return compact(_in_region(content, where))
    if corners or isinstance(where, SkyCoord):
        inside = next(conditions(content.wcs, where))
        return inside.reshape(inside.shape[-count:])
    return np.asarray(checked_mask(where, content, "where"))


def _in_region(content: ObservationContent, region: Region) -> np.ndarray:
    """Return the pixels in a region. One without a WCS counts the pixels of the two sky axes."""
    plan, shape = content.plan, content.padded_shape
    is_angular = any(
        column.meta.get("TCTYP") or (column.unit and column.unit.is_equivalent("deg"))
        for column in list(region.table.itercols())
        if column.name.upper() != "ROTANG"
    )
    if is_angular or not plan.sky:
        return region.to_mask(shape, content.wcs).reshape(content.shape)
    axes = sorted(len(shape) - 1 - plan.own_axis(n) for n in plan.sky)
    inside = region.to_mask([shape[n] for n in axes])
    return inside.reshape(
        [n if axis in axes else 1 for axis, n in enumerate(shape)][-len(content.shape) :]
    )


class _Totals:
    """Sums and counts at each wavelength, for each position along each of the other axes.

    Which of those axes the window's edges slant along is known only when all blocks are added.
    """

    def __init__(self, content: ObservationContent, axis: int, noise: NoiseOfMeans) -> None:
        self.axis, self.noise, self.flagger, shape = axis, noise, content.flagger(), content.shape
        self.others = [n for n in range(len(shape)) if n != axis]
        longer = [n for n in self.others if shape[n] > 1] or [axis]
        self.rows = {
            n: Rows(*np.zeros((3, shape[axis], shape[n] if n != axis else 1))) for n in longer
        }
        self.variances = np.zeros(shape[axis])
        self.gaps: list[Gaps] = []

    def add(self, data: np.ndarray, block: Block, chosen: np.ndarray) -> None:
        listed = Flagger(None, self.flagger.lists).add_listed(np.zeros(data.shape, bool), block)
        absent = undefined(data, self.flagger.blank)
        usable = chosen & ~(absent | listed)
        self.gaps.append(
            find_gaps(data, absent | listed | ~usable.any(self.axis, keepdims=True), self.axis)
        )
        padded = padding(absent & ~listed, self.axis) & usable.any(self.axis, keepdims=True)
        arrays = (np.where(usable, data, 0), usable, padded & chosen)
        for n, rows in self.rows.items():
            summed = tuple(other for other in self.others if other != n)
            for total, values in zip((rows.sums, rows.counts, rows.padded), arrays, strict=True):
                table = np.moveaxis(values.sum(summed, float, keepdims=True), self.axis, 0)
                total[:, block[n] if n != self.axis else slice(None)] += table.reshape(
                    len(total), -1
                )
        if self.noise.sigma is not None:
            weighted = np.where(usable, self.noise.deviations(data, block), 0)
            self.variances += self.noise.variance(weighted, [n - data.ndim for n in self.others])

    def remove_dents(self, means: np.ndarray, counts: np.ndarray) -> bool:
        """Put NaN where gaps have lowered the mean, and tell if any is longer than a spike."""
        if not self.gaps:
            return False
        gaps = Gaps(
            *(np.concatenate(parts, -1) for parts in zip(*map(astuple, self.gaps), strict=True))
        )
        bins = gaps.points[self.axis]
        is_dent = dents(gaps, bins, means[bins], counts[bins] + np.bincount(bins)[bins])
        means[bins[is_dent]] = np.nan
        return bool(np.bincount(np.cumsum(gaps.is_first)[is_dent]).max(initial=0) > _LONGEST_SPIKE)


def _along(values: np.ndarray, axis: int, count: int) -> np.ndarray:
    """Return the mean over all but one axis of an array that broadcasts against the data."""
    values = np.moveaxis(values.reshape(((1,) * count + values.shape)[-count:]), axis, 0)
    return values.reshape(len(values), -1).mean(axis=1)


def mean_spectrum(
    content: ObservationContent,
    axis: int,
    chosen: np.ndarray,
    noise: NoiseOfMeans,
    most: int | None = None,
) -> MeanSpectrum:
    """Average over all but one NumPy axis. ``chosen`` has the data's axes, and broadcasts.

    ``most`` limits the number of blocks that are read; they are spread over the data.
    """
    totals = _Totals(content, axis, noise)
    correlated = [len(content.shape) - 1 - n for n in noise.correlation.neighbours]
    pieces = list(blocks(content.shape, 2 * BLOCK_SIZE, sorted({axis, *correlated})))
    if most is not None and len(pieces) > most:
        pieces = [pieces[n] for n in np.linspace(0, len(pieces) - 1, most).round().astype(int)]
    for block in pieces:
        if (here := part(chosen, block)).any():
            totals.add(content.pieces[block], block, here)
    rows = max(totals.rows.values(), key=lambda rows: rows.slant)
    counts = rows.counts.sum(axis=1)
    variances = totals.variances / np.maximum(counts, 1) ** 2

    def in_data_unit(mean: np.ndarray) -> np.ndarray:
        if noise.linear is None:
            return variances
        gain, floor = (
            _along(terms, axis, len(content.shape))
            for terms in (noise.linear.gain, noise.linear.floor)
        )
        return variances * (gain * np.fmax(mean, 0) + floor)

    values, growth = evened(rows, in_data_unit)
    has_lost_cores = totals.remove_dents(values, counts)
    if noise.sigma is None:
        return MeanSpectrum(values, counts, None, None, has_lost_cores)
    sigmas = np.where(np.isnan(values), np.nan, np.sqrt(in_data_unit(values) * growth))
    return MeanSpectrum(values, counts, variances * growth, sigmas, has_lost_cores)


def _one_bin(
    chosen: np.ndarray, shape: tuple[int, ...], spectral: int
) -> tuple[Selection, np.ndarray]:
    """Return the box around the chosen pixels as one bin, and which pixels of that box they are.

    The bin is centred where they are on average.
    """
    spans = []
    for axis, length in enumerate(shape):
        if axis == spectral:
            spans.append(Span(0, 1, length))
        elif chosen.shape[axis] == 1:
            spans.append(Span(0, length, 1, length))
        else:
            piece = extent(chosen, axis)
            weights = chosen.sum(axis=tuple(n for n in range(chosen.ndim) if n != axis))[piece]
            width = len(weights)
            off_centre = np.average(np.arange(width), weights=weights) - (width - 1) / 2
            spans.append(Span(piece.start, width, 1, width, round(float(off_centre), 9)))
    selection = Selection(tuple(spans), shape)
    covered = np.broadcast_to(chosen, shape)[selection.covering()]
    return selection, covered.take([0], spectral) if chosen.shape[spectral] == 1 else covered


def _whole_window(
    content: ObservationContent, axis: int, chosen: np.ndarray
) -> dict[str, Variable]:
    """Return the window's mean spectrum as variable keywords, for the mean of a part to keep.

    A fit takes its zero of velocity from it. There is none if the part is the whole window, and
    a part of a mean keeps that of the first window.
    """
    on_slit = np.ones((1,) * len(content.shape), bool) & ~content.unfit()
    is_whole = not (on_slit & ~chosen.any(axis, keepdims=True)).any()
    if is_whole or WINDOW_MEAN in content.keywords:
        return {}
    if content not in _window_means:
        selection, covered = _one_bin(on_slit, content.shape, axis)
        noise = NoiseOfMeans(content, exposures_per_bin(content, selection, covered))
        mean = mean_spectrum(content, axis, on_slit, noise, _MOST_BLOCKS)
        _window_means[content] = {
            name: Variable(values.reshape(selection.shape), content.unit)
            for name, values in ((WINDOW_MEAN, mean.values), (WINDOW_SIGMA, mean.sigmas))
            if values is not None and np.isfinite(mean.values).any()
        }
    return _window_means[content]


def averaged(content: ObservationContent, where: Where) -> ObservationContent:
    axis = content.axis_of("spectral")
    if axis is None:
        raise content.keywords.error("CTYPEi", "there is no spectral axis; use rebin")
    asked = _asked_for(content, where)
    if not asked.any():
        raise SolarnetError(f"{content.keywords.where}: where= selects no pixel")
    # Rows off the slit are left out, unless nothing else was asked for.
    chosen = asked & ~content.unfit()
    is_unfit = not chosen.any()
    chosen = asked if is_unfit else chosen
    selection, covered = _one_bin(chosen, content.shape, axis)
    noise = NoiseOfMeans(content, exposures_per_bin(content, selection, covered))
    mean = mean_spectrum(content, axis, chosen, noise)
    if mean.has_lost_cores:
        warn(
            f"{content.keywords.where}: the brightest spectra are saturated or masked in a line's "
            "core, so the mean would be too low there and is NaN. To keep the core, fill those "
            "pixels or leave those spectra out with where=."
        )
    revision, dtype = Revision(content), float_type(content.pieces)
    revision.set_data(mean.values.reshape(selection.shape).astype(dtype))
    follow(revision, selection, covered)
    if content.unfit_shape is not None:
        bits = np.full((1,) * len(content.shape), (UNFIT | USUALLY_UNFIT) * is_unfit, np.uint8)
        write_unfit(revision, bits.shape, Held(bits))
    image, typical = mean.variances, 1.0
    if image is not None:
        typical = float(np.median(image[mean.counts > 0])) if mean.counts.any() else 1.0
        image = np.where(mean.counts > 0, image, typical).reshape(selection.shape)
        image = image if noise.linear else np.sqrt(image).astype(dtype)
    whole = _whole_window(content, axis, chosen)
    write_noise_and_variables(revision, selection, noise, image, typical, covered, whole)
    revision.record("AVERAGING", "average", {"spectra": int(mean.counts.max())})
    return with_own_pointing(revision.finish(), content)
