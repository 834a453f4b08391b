"""Masking spikes, and listing them with their original values."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy.table import Column

from ..._blocks import Block, blocks
from ..._reporting import quiet, warn
from ..._scheduling import run
from ...exceptions import SolarnetError
from ...pixlist import PixelList
from ..algorithms import SpikeFinder
from ..base import BLOCK_SIZE, BlockwiseImages, float_type, with_nan
from ..content import Flagger, ObservationContent
from ..noise import FromCurve, LinearNoise, Sigma, linear_noise, typical_signal
from ..revision import Revision, all_lists, list_of_points, masked_names, write_lists

_SHORTEST_AXIS = 5
_ENOUGH, _SUNLIKE = 50, 0.6  # spikes to judge by, and the share of them where chance gives 0.25


def _detector_axes(content: ObservationContent) -> list[int]:
    """Return the NumPy axes of one exposure: the spectral and the slit's, or the sky's two."""
    description, count = content.plan.description, len(content.shape)
    kinds = {
        own: axis.kind for axis, own in zip(description.axes, description.own_axes, strict=True)
    }
    long = [n for n in range(count) if content.shape[-1 - n] >= _SHORTEST_AXIS]
    usable = [
        n for n in long if count - 1 - n not in content.exposure_axes and kinds[n] != "stokes"
    ]
    # Without a time coordinate to tell a raster's steps from its slit, the slit is the latitude.
    order = ("spectral", "latitude", "longitude", "other")
    return [count - 1 - n for n in sorted(usable, key=lambda n: order.index(kinds[n]))[:2]]


def _checked_axes(content: ObservationContent, axes: Sequence[int] | None) -> list[int]:
    count, where = len(content.shape), content.keywords.where
    if axes is None:
        chosen = _detector_axes(content)
    elif all(-count <= n < count for n in np.atleast_1d(axes)):
        chosen = sorted({int(n) % count for n in np.atleast_1d(axes)})
    else:
        raise SolarnetError(f"{where}: axes={axes} are not those of data of {content.shape}")
    if not chosen or min(content.shape[n] for n in chosen) < _SHORTEST_AXIS:
        raise SolarnetError(
            f"{where}: spikes are found along detector axes of at least {_SHORTEST_AXIS} pixels, "
            f"but the data's shape is {content.shape}; choose them with axes="
        )
    return chosen


def _scatter_by_level(content: ObservationContent, axes: Sequence[int]) -> Sigma:
    """Measure the noise as a function of the signal, for data that come with none."""
    everywhere = list(blocks(content.shape, BLOCK_SIZE, axes))
    levels, residuals = [], []
    for block in everywhere[:: -(-len(everywhere) // 3)]:
        v = np.moveaxis(content.values(None, block), axes[-1], 0).astype(float)
        # Fourth differences hold little but noise.
        residuals.append((v[:-4] - 4 * v[1:-3] + 6 * v[2:-2] - 4 * v[3:-1] + v[4:]).ravel())
        levels.append(np.median([v[n : len(v) - 4 + n] for n in range(5)], axis=0).ravel())
    level, miss = np.concatenate(levels), np.abs(np.concatenate(residuals))
    order = np.flatnonzero(np.isfinite(miss))
    order = order[np.argsort(level[order])]
    if not len(order):
        raise SolarnetError(f"{content.keywords.where}: too few pixels to tell their noise")
    # The groups get smaller towards the bright end, where few pixels span a wide range.
    sizes = len(order) * 0.5 ** np.arange(1, 12)
    groups = np.split(order, len(order) - sizes[sizes >= 100].astype(int))
    x = np.array([np.median(level[group]) for group in groups])
    y = np.array([1.4826 * np.median(miss[group]) / math.sqrt(70) for group in groups])
    y = np.maximum.accumulate(np.maximum(y, 1e-6 * np.abs(x).max()))
    beyond = abs(x[-1]) * np.geomspace(2, 1e6, 20)  # where it is taken to grow as photon noise
    grown = y[-1] * np.sqrt(np.geomspace(2, 1e6, 20))
    largest = np.finfo(float).max
    return FromCurve(np.c_[np.r_[-largest, x, beyond, largest], np.r_[y[0], y, grown, grown[-1]]])


def _of_linear(gain: np.ndarray, floor: np.ndarray, level: np.ndarray) -> np.ndarray:
    variance = np.maximum(level, 0)
    variance *= gain
    variance += floor
    return np.sqrt(variance, out=variance)


def _noise_of_block(
    sigma: Sigma, linear: LinearNoise | None, block: Block, dtype: np.dtype
) -> partial:
    if linear is not None:
        gain, floor = (terms.astype(dtype) for terms in linear.terms(block))
        if (floor > 1e-30).all():  # or single precision could not hold the square
            return partial(_of_linear, gain, floor)
    return partial(lambda level: np.broadcast_to(sigma(level, block), level.shape))


def _warn_if_sunlike(
    content: ObservationContent, sample: np.ndarray, points: np.ndarray, axes: Sequence[int]
) -> None:
    """Particles hit anywhere. Spikes that keep to the bright columns are unresolved features."""
    for axis in axes if points.shape[1] >= _ENOUGH else ():
        with quiet():  # a column may have no value
            profile = np.nanmean(sample, axis=tuple(n for n in range(sample.ndim) if n != axis))
        is_bright = profile > np.nanpercentile(profile, 75)
        if (share := is_bright[points[axis]].mean()) > _SUNLIKE:
            warn(
                f"{content.keywords.where}: {share:.0%} of the {points.shape[1]} spikes lie in the "
                f"brightest quarter of axis {axis}, so most are probably real features of one or "
                "two pixels. Despike before binning, or raise the threshold."
            )
            return


def _find(
    content: ObservationContent, axes: Sequence[int], threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the spikes' indices, one column each, and their values."""
    sigma = content.sigma or _scatter_by_level(content, axes)
    linear, flagger = linear_noise(sigma, typical_signal(content.pieces)), content.flagger()
    threshold *= math.sqrt(content.correlation.variance) if content.correlation else 1
    # A narrow line ends abruptly too, at the ends of the slit. Nothing real does in wavelength.
    spectral = content.axis_of("spectral")
    longest = [content.shape[n] // (1 if n == spectral else 2) for n in axes]

    def search(block: Block, data: np.ndarray) -> tuple[Block, np.ndarray, np.ndarray]:
        values = np.array(data, float_type(data))
        np.copyto(values, np.nan, where=flagger(values, block))
        noise = _noise_of_block(sigma, linear, block, values.dtype)
        return block, values, SpikeFinder(values, axes, noise, threshold).spikes(longest)

    points, originals, pieces = [], [], list(blocks(content.shape, 2 * BLOCK_SIZE, axes))
    fullest: tuple[int, np.ndarray | None] = (0, None)  # the block with the most spikes
    for block, values, found in run(lambda b: (b, content.pieces[b]), search, pieces, None, None):
        originals.append(values[tuple(found)])
        fullest = max(fullest, (found.shape[1], values), key=lambda pair: pair[0])
        values[tuple(found)] = np.nan
        points.append(found + np.array([piece.start for piece in block])[:, None])
    if fullest[1] is not None:
        _warn_if_sunlike(content, fullest[1], np.hstack(points), axes)
    order = np.lexsort(np.hstack(points)[::-1])
    return np.hstack(points)[:, order], np.concatenate(originals)[order]


class _WithoutSpikes(BlockwiseImages):
    def __init__(self, content: ObservationContent, spikes: PixelList) -> None:
        self.content, self.flagger = content, Flagger(None, [spikes])
        self.shape, self.dtypes = content.shape, (float_type(content.pieces),)
        self.block_size = 8 * BLOCK_SIZE  # each block goes through the whole list

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        values = with_nan(self.content.pieces[block], self.content.blank)
        values[self.flagger.add_listed(np.zeros(values.shape, bool), block)] = np.nan
        return (values,)


def _with_earlier(spikes: PixelList, earlier: PixelList) -> PixelList:
    from astropy.table import vstack

    tables = [earlier.table, spikes.table]
    for table in tables:
        table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
        table["PIXTYPE"] = table.columns.get("PIXTYPE", np.zeros(len(table), np.int16))
        table["ORIGINAL"].unit, table.meta = spikes.table["ORIGINAL"].unit, {}
    both = vstack(tables)
    both.meta.update(name=earlier.name, shape=spikes.shape)
    return PixelList(both)


def despiked(
    content: ObservationContent, threshold: float, axes: Sequence[int] | None
) -> ObservationContent:
    if not 0 < threshold < np.inf:
        raise SolarnetError(f"threshold must be positive, not {threshold}")
    chosen, revision = _checked_axes(content, axes), Revision(content)
    points, originals = _find(content, chosen, threshold)
    column = Column(originals, unit=content.unit)
    name = revision.free_name("SPIKPIXLIST")
    spikes = list_of_points(name, content.shape, points, {"ORIGINAL": column})
    revision.set_data(revision.realised(_WithoutSpikes(content, spikes))[0])
    lists = all_lists(content)
    masked = masked_names(content, lists)
    for earlier in lists:  # one list of spikes, so that it can be asked for without its tag
        alike = earlier.attributes == ("ORIGINAL",) and earlier.shape == content.shape
        if earlier.kind == "spike" and earlier.name in masked and alike:
            spikes, lists = _with_earlier(spikes, earlier), [p for p in lists if p is not earlier]
            break
    write_lists(revision, [*lists, spikes], [*masked, spikes.name])
    revision.set("NSPIKPIX", None, "Number of spike pixels")
    parameters = {"threshold": threshold, "axes": chosen, "found": len(originals)}
    revision.record("DESPIKING", "despike", parameters)
    return revision.finish()
