"""Updating an observation's keywords and tables when it is sliced, binned or averaged."""

import math
from collections.abc import Callable
from functools import partial

import astropy.units as u
import numpy as np
from astropy.io import fits

from ... import units
from ...hdu import Loader, header_of, squeezed
from ..base import UNFIT, USUALLY_UNFIT
from ..content import ObservationContent
from ._axes import follow_axes
from ._dates import follow_dates
from ._noise import followed_correlation, write_correlation
from ._pixel_lists import follow_lists, masked_names, write_lists
from ._revision import Revision
from ._selection import Selection, Span


def _followed_flags(load: Callable[[], np.ndarray], selection: Selection) -> np.ndarray:
    bits = load()
    flags = [selection.any((bits & bit) != 0) * bit for bit in (UNFIT, USUALLY_UNFIT)]
    return (flags[0] | flags[1]).astype(np.uint8)


def unfit_loader(content: ObservationContent) -> Callable[[], np.ndarray]:
    """Return a loader of the flags of pixels that are not to be fitted, such as those off the slit.

    They are loaded only when needed, since finding the slit reads a whole file. The loader does
    not keep a derived observation's data alive.
    """
    if "UNFITEXT" in content.keywords and content.is_derived:
        load = content.named_by("UNFITEXT").load
        return lambda: np.asarray(load())
    return content.unfit_bits


def write_unfit(revision: Revision, shape: tuple[int, ...], load: Loader) -> None:
    old = squeezed(revision.keywords.text("UNFITEXT"))
    revision.drop(lambda hdu: bool(old) and squeezed(hdu.name) == old)
    name = revision.free_name("UNFIT")
    lengths = [(f"NAXIS{n}", length) for n, length in enumerate(shape[::-1], 1)]
    cards = [("XTENSION", "IMAGE"), ("BITPIX", 8), ("NAXIS", len(shape)), *lengths]
    cards += [("EXTNAME", name), ("SOLARNET", -1), ("OBS_HDU", 0)]
    cards += [("COMMENT", "1: not to be fitted; 2: the same, by the instrument's usual layout")]
    revision.add_loader(header_of([fits.Card(*card) for card in cards]), load)
    revision.set("UNFITEXT", name, "Pixels that are not to be fitted")


def exposures_per_bin(
    content: ObservationContent, selection: Selection, chosen: np.ndarray | None
) -> float:
    """Return how many exposures of each detector pixel a mean has; a weighted mean if unequal."""
    if chosen is None:
        return math.prod(selection.widths[axis] for axis in content.exposure_axes)
    counts = chosen.sum(axis=tuple(content.exposure_axes), dtype=float)
    return float(np.sum(counts**2) / np.sum(counts))


def follow(revision: Revision, selection: Selection, chosen: np.ndarray | None = None) -> None:
    """Update all but the data, the variable keywords and the standard deviations.

    ``chosen`` is True at the pixels of the covered block that count. If it is given, the
    caller must write UNFITEXT itself.
    """
    content = revision.content
    revision.keeps_pixels = False
    follow_axes(revision, selection)
    _follow_readout(revision, selection)
    follow_dates(revision, selection)
    if "PIXLISTS" in content.keywords:
        lists = follow_lists(content, selection, chosen)
        write_lists(revision, lists, masked_names(content, lists))
    exposures = exposures_per_bin(content, selection, chosen)
    write_correlation(revision, followed_correlation(content.correlation, selection, exposures))
    if chosen is None and (shape := content.unfit_shape) is not None:
        load = partial(_followed_flags, unfit_loader(content), selection)
        write_unfit(revision, selection.following(shape).shape, load)


def _follow_range(revision: Revision, number: int, span: Span, length: int) -> None:
    """Update PXBEGn and PXENDn, between which the array is taken to be centred.

    Calibration may have padded the array, and slices may skip pixels. PXZEROn and PXSTEPn then
    keep the detector position of the first pixel, and the step, for later operations.
    """
    keywords = revision.keywords
    first, last = (keywords.number(f"PX{end}{number}", None) for end in ("BEG", "END"))
    if first is None or last is None:
        return
    binning = keywords.number(f"NBIN{number}", 1.0)
    step = keywords.number(f"PXSTEP{number}", math.copysign(binning, last - first))
    zero = keywords.number(f"PXZERO{number}", (first + last - step * (length - 1)) / 2)
    zero, step = zero + step * (span.centre - span.off_centre), step * span.step
    reach = math.copysign(binning * span.width - 1, step) / 2
    exact = zero - reach, zero + step * (span.count - 1) + reach
    lowest, highest = sorted((first, last))
    ends = [int(np.clip(math.floor(end + 0.5), lowest, highest)) for end in exact]
    revision.update({f"PXBEG{number}": ends[0], f"PXEND{number}": ends[1]})
    revision.remove(f"PX(ZERO|STEP){number}")
    if tuple(ends) != exact or abs(step) != binning * span.width:
        revision.set(f"PXZERO{number}", zero, "[pixel] Detector position of the first pixel")
        revision.set(f"PXSTEP{number}", step, "[pixel] Detector pixels from one to the next")


def _follow_binning(revision: Revision, selection: Selection) -> None:
    keywords = revision.keywords
    each = [keywords.number(f"NBIN{n + 1}", 1.0) for n in range(len(selection.spans))]
    for n, width in enumerate(selection.widths[::-1]):
        if width > 1:
            revision.set(f"NBIN{n + 1}", round(each[n] * width), f"Binning along axis {n + 1}")
    total = keywords.number("NBIN", math.prod(each))
    revision.set("NBIN", round(total * selection.bin_size), "Total binning")
    own = keywords.integer("VARNBIN", 1) * selection.bin_size
    revision.set("VARNBIN", own, "The part of NBIN that was averaged, not summed")


def _follow_wavelengths(revision: Revision, selection: Selection) -> None:
    """Narrow WAVEMIN and WAVEMAX to the edges of the pixels that remain."""
    keywords, content = revision.keywords, revision.content
    axis = content.axis_of("spectral") if "WAVEMIN" in keywords and "WAVEMAX" in keywords else None
    if axis is None or len(selection.spans) - 1 - axis not in selection.changed:
        return
    description = content.plan.description
    place = next(n for n, own in enumerate(description.axes) if own.kind == "spectral")
    own = description.axes[place].unit
    unit = units.from_waveunit(keywords.text("WAVEUNIT")) if "WAVEUNIT" in keywords else own
    if unit is None or not own.is_equivalent(unit, u.spectral()):
        return
    values = own.to(unit, content.plan.values_of(place), u.spectral())
    half = np.abs(np.gradient(values, axis=axis - len(selection.spans))) / 2
    old = [keywords.number(key, 0.0) for key in ("WAVEMIN", "WAVEMAX")]
    edges = selection.used(values - half).min(), selection.used(values + half).max()
    low, high = np.clip(edges, min(old), max(old))
    low, high = (low, high) if low < high else edges
    revision.update({"WAVEMIN": low, "WAVEMAX": high, "WINWIDTH": high - low})


def _follow_readout(revision: Revision, selection: Selection) -> None:
    for axis, span in selection.changed.items():
        _follow_range(revision, axis + 1, span, selection.old_shape[-1 - axis])
    if selection.bin_size > 1:
        _follow_binning(revision, selection)
    _follow_wavelengths(revision, selection)
    if selection.changed:
        revision.remove("[XY]CEN|FOV[XY]")
