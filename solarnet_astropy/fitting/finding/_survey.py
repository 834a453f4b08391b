"""What an observation's mean spectrum shows, in the light of its file's other windows."""

import contextlib
import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import astropy.units as u
import numpy as np

from ..._reporting import quiet
from ...exceptions import SolarnetError
from ...hdu._extension import Extension
from ...observation.base._instrument import Spectrometer
from ...observation.content._content import ObservationContent
from .._reading import SpectrumReader
from ._candidates import impostors, lines_seen
from ._mean import Mean, mean_spectrum
from ._peaks import MeanFit, Peak
from ._refitting import most_degree
from ._selection import lines_of_any_kind, lines_of_instrument
from ._shift import best_shift, refined_shift, shift_costs, trial_shifts

_BLOCKS, _BLOCKS_OF_OTHERS = 64, 3
_FEWEST_POINTS = 5
_ROUGH_SHIFT = 0.008  # nm; a larger miss is no flow, and misplaces the fainter lines
_costs_by_window: WeakKeyDictionary[Extension, np.ndarray] = WeakKeyDictionary()


@dataclass(frozen=True)
class Survey:
    """Lengths are in the unit of the fitted coordinate."""

    peaks: list[Peak]  # brightest first
    span: tuple[float, float] = (0.0, 0.0)
    step: float = 0.0
    degree: int = 0  # of the background
    spiked: float = 0.0  # the fraction of the spectra that have a spike
    # These are known only for an instrument with a catalogue.
    width: float | None = None  # its FWHM
    shift: float = 0.0
    per_nm: float = 1.0
    spectrometer: Spectrometer | None = None

    def is_cut(self, peak: Peak) -> bool:
        """Tell whether a line's core reaches past an end of the window."""
        return not self.span[0] + peak.width / 2 < peak.centre < self.span[1] - peak.width / 2


def is_wavelength(reader: SpectrumReader) -> bool:
    return reader.coordinate.kind == "spectral" and reader.coordinate.unit.is_equivalent(u.m)


def spectrometer_of(reader: SpectrumReader) -> Spectrometer | None:
    content = reader.observation
    return content.instrument.spectrometer(content.keywords) if is_wavelength(reader) else None


def _in_nm(
    reader: SpectrumReader, spectrometer: Spectrometer, blocks: int, jobs: int | None
) -> tuple[Mean, float]:
    """Return the mean spectrum, and the width of a line in it, which binning adds to."""
    per_nm = u.nm.to(reader.coordinate.unit)
    mean = mean_spectrum(reader, spectrometer.width * per_nm, blocks, jobs)
    mean = replace(mean, x=mean.x / per_nm)
    return mean, math.hypot(spectrometer.width, 0.68 * mean.step if len(mean.x) > 1 else 0)


def _costs(mean: Mean, spectrometer: Spectrometer, width: float) -> np.ndarray:
    if len(mean.x) < _FEWEST_POINTS:
        return np.zeros(len(trial_shifts(spectrometer)))
    return shift_costs(mean, spectrometer, width, most_degree(mean, width))


def _costs_of_others(content: ObservationContent, own: Spectrometer) -> np.ndarray:
    """Add up what the other windows of the same detector say of its shift."""
    total, instrument = np.zeros(len(trial_shifts(own))), content.instrument
    for hdu in content.origin.source.extensions:
        if hdu is content.origin or hdu.is_table or "DETECTOR" not in hdu.keywords:
            continue
        # What is wrong with another window is reported when that one is used.
        with quiet(), contextlib.suppress(SolarnetError):
            other = instrument.spectrometer(hdu.keywords)
            is_alike = other is not None and other.detector == own.detector
            if other is None or not is_alike or not instrument.is_spectral(hdu.keywords):
                continue
            if hdu not in _costs_by_window:
                reader = SpectrumReader(ObservationContent(hdu, instrument), None, None, None)
                mean, width = _in_nm(reader, other, _BLOCKS_OF_OTHERS, 1)
                _costs_by_window[hdu] = _costs(mean, other, width)
            total += _costs_by_window[hdu]
    return total


def _brightest_first(peaks: list[Peak], mean: Mean) -> list[Peak]:
    return sorted(peaks, key=lambda p: -abs(p.profile(np.clip(p.centre, *mean.x[[0, -1]]))))


def _with_catalogue(reader: SpectrumReader, spectrometer: Spectrometer, jobs: int | None) -> Survey:
    mean, width = _in_nm(reader, spectrometer, _BLOCKS, jobs)
    if len(mean.x) < _FEWEST_POINTS:
        return Survey([])

    def search(catalogue: Spectrometer, shift: float) -> MeanFit:
        return lines_of_instrument(mean, width, lines_seen(catalogue, mean, shift, width), shift)

    others = _costs_of_others(reader.observation, spectrometer)
    shift = best_shift(spectrometer, _costs(mean, spectrometer, width), others)
    fit = search(spectrometer, shift)
    if abs((refined := refined_shift(fit.peaks, shift)) - shift) > _ROUGH_SHIFT:
        shift = refined
        fit = search(spectrometer, shift)
    if wrong := impostors(spectrometer, fit.peaks, mean):
        rest = replace(spectrometer, lines=[x for x in spectrometer.lines if x not in wrong])
        fit = search(rest, shift)
    per_nm = u.nm.to(reader.coordinate.unit)
    peaks = [
        replace(peak, centre=peak.centre * per_nm, width=peak.width * per_nm)
        for peak in _brightest_first(fit.peaks, mean)
    ]
    span, step = (mean.x[0] * per_nm, mean.x[-1] * per_nm), mean.step * per_nm
    width, shift = width * per_nm, shift * per_nm
    return Survey(peaks, span, step, fit.degree, mean.spiked, width, shift, per_nm, spectrometer)


def survey(reader: SpectrumReader, jobs: int | None) -> Survey:
    with np.errstate(all="ignore"):
        if (spectrometer := spectrometer_of(reader)) is not None:
            return _with_catalogue(reader, spectrometer, jobs)
        mean = mean_spectrum(reader, None, _BLOCKS, jobs)
        if len(mean.x) < _FEWEST_POINTS:
            return Survey([])
        fit = lines_of_any_kind(mean)
    return Survey(_brightest_first(fit.peaks, mean), (mean.x[0], mean.x[-1]), mean.step, fit.degree)
