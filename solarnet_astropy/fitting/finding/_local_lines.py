"""Lines that shine in too few spectra for the mean spectrum to show them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._reporting import quiet
from .._model import BLENDED
from .._spectra import Spectra
from ._catalogue import blended_with, nearest_listed
from ._mean import Mean
from ._peaks import Peak
from ._statuses import SECOND_COMPONENT
from ._survey import Survey

_CLEAR = 5.0  # standard deviations of an excess, which noise gives to one spectrum in 100,000
# The median of so many spectra is free of the cosmic rays that any one of them may have.
_FEWEST = 3
_MOST = 25  # spectra in that median: enough to show a clear excess well, and quick to read
_AROUND = 8  # FWHM to each side of an excess that are searched, to be quick in a wide window


@dataclass
class Excess:
    """The light that the fits leave unexplained, for each spectrum or bin."""

    sizes: np.ndarray  # in standard deviations
    places: np.ndarray  # along the fitted coordinate
    read: Callable[[int], Spectra]  # gives one of those spectra


def _median_of(spectra: list[Spectra]) -> Mean:
    x = np.hstack([own.x for own in spectra]).mean(axis=1)
    y = np.hstack([np.where(own.weights > 0, own.y, np.nan) for own in spectra])
    weights = np.hstack([own.weights_at(own.y.copy()) for own in spectra])
    counts = np.isfinite(y).sum(axis=1)
    kept = np.flatnonzero(2 * counts > len(spectra))
    kept = kept[np.argsort(x[kept])]
    # The variance of a median is pi / 2 times that of a mean.
    noise = np.sqrt(np.pi / 2 / weights[kept].sum(axis=1))
    with quiet():  # No point may be left.
        return Mean(x[kept], np.nanmedian(y[kept], axis=1), noise)


def _samples(excess: Excess, width: float) -> Iterator[Mean]:
    """Yield a typical spectrum for each wavelength at which several have too much light."""
    left = np.flatnonzero(excess.sizes > _CLEAR)
    left = left[np.argsort(-excess.sizes[left], kind="stable")]
    while len(left):
        place = excess.places[left[0]]
        is_near = np.abs(excess.places[left] - place) < width
        if is_near.sum() >= _FEWEST:
            median = _median_of([excess.read(n) for n in left[is_near][:_MOST]])
            yield median.part(np.abs(median.x - place) < _AROUND * width)
        left = left[~is_near]


def _usual_width(found: Survey) -> float:
    widths = [peak.width for peak in found.peaks]
    return float(np.median(widths)) if widths else found.width or 2 * found.step


def _new_lines(found: Survey, local: Survey) -> Iterator[Peak]:
    """Yield the lines of a local spectrum that the window's survey lacks, as it would have them."""
    width, shift = _usual_width(found), found.shift
    for peak in local.peaks:
        if not peak.significance > _CLEAR or local.is_cut(peak):
            continue
        gap = min((abs(peak.centre - other.centre) for other in found.peaks), default=np.inf)
        listed = peak.listed
        if listed is None and found.spectrometer is not None:  # Its gas may be moving fast.
            place = (peak.centre - shift) / found.per_nm
            listed = nearest_listed(found.spectrometer, place, width / 2 / found.per_nm)
        if listed is None and gap > SECOND_COMPONENT * width:
            yield replace(peak, height=0.0, error=np.inf)
        elif listed and gap > BLENDED / 2 * width and all(p.listed != listed for p in found.peaks):
            centre = listed.wavelength * found.per_nm + shift
            yield Peak(0.0, centre, width, centre, listed)


def with_lines_of(found: Survey, sample: Mean) -> Survey:
    """Add what a local spectrum shows, and the listed lines that blend with that."""
    new = list(_new_lines(found, found.repeated_for(sample)))
    if new and found.spectrometer is not None and found.width is not None:
        per_nm, shift = found.per_nm, found.shift
        seen, others = ([(p.centre - shift) / per_nm for p in own] for own in (new, found.peaks))
        for line in blended_with(found.spectrometer, seen, others, found.width / per_nm):
            if found.span[0] < (centre := line.wavelength * per_nm + shift) < found.span[1]:
                new.append(Peak(0.0, centre, _usual_width(found), centre, line))
    return replace(found, peaks=found.peaks + new)


def with_local_lines(found: Survey, excess: Excess) -> Survey:
    """Look again where the fits lack light. The lines found there come last."""
    for sample in _samples(excess, _usual_width(found)):
        found = with_lines_of(found, sample)
    return found
