"""The keywords that say which detector pixels and wavelengths an observation covers."""

import math

import astropy.units as u
import numpy as np

from ... import units
from ._revision import Revision
from ._selection import Selection, Span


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
    zero, step = zero + step * (span.centre - span.lean), step * span.step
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


def follow_readout(revision: Revision, selection: Selection) -> None:
    for axis, span in selection.changed.items():
        _follow_range(revision, axis + 1, span, selection.old_shape[-1 - axis])
    if selection.bin_size > 1:
        _follow_binning(revision, selection)
    _follow_wavelengths(revision, selection)
    if selection.changed:
        revision.remove("[XY]CEN|FOV[XY]")
