"""What an observation's mean spectrum shows, in the light of its file's other windows."""

import contextlib
import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import astropy.units as u
import numpy as np

from ..._reporting import quiet
from ...exceptions import SolarnetError
from ...hdu import Extension
from ...observation.base import Spectrometer
from ...observation.content import ObservationContent
from .._bins import Bins, bins_of
from .._reader import SpectrumReader
from ._catalogue import impostors, lines_seen
from ._mean import Mean, checked_noise, mean_of_window, mean_spectrum
from ._peaks import Peak
from ._selection import lines_of_any_kind, lines_of_instrument
from ._shift import likely_shifts, refined_shift, shift_costs, trial_shifts

_BLOCKS_OF_OTHERS = 3  # So many blocks of another window are read, which is enough for its lines.
_FEWEST_POINTS = 5  # A line on a background has four parameters.
_costs_by_window: WeakKeyDictionary[Extension, np.ndarray] = WeakKeyDictionary()


@dataclass(frozen=True)
class Survey:
    """The lines of a spectrum. Lengths are in the unit of the fitted coordinate."""

    peaks: list[Peak]  # brightest first
    span: tuple[float, float] = (0.0, 0.0)
    step: float = 0.0
    degree: int = 0  # of the background
    # The rest is known only for an instrument with a catalogue.
    width: float | None = None  # its FWHM
    shift: float = 0.0
    per_nm: float = 1.0
    spectrometer: Spectrometer | None = None
    rival: "Survey | None" = None  # another identification of the lines that is about as good

    def is_cut(self, peak: Peak) -> bool:
        """Tell whether a line's core reaches past an end of the window."""
        return not self.span[0] + peak.width / 2 < peak.centre < self.span[1] - peak.width / 2

    @np.errstate(all="ignore")
    def repeated_for(self, mean: Mean) -> "Survey":
        """Search a spectrum, with the same catalogue and shift if there are any."""
        if len(mean.x) < _FEWEST_POINTS:
            return replace(self, peaks=[])
        per_nm = self.per_nm
        if self.spectrometer is None or self.width is None:
            # A sample of overlapping bins is noisier than it states.
            noise = checked_noise(mean.y, mean.noise, is_stated=True, pixels=0)
            fit = lines_of_any_kind(replace(mean, noise=noise))
        else:
            in_nm, shift, width = mean.scaled(1 / per_nm), self.shift / per_nm, self.width / per_nm
            listed = lines_seen(self.spectrometer, in_nm, shift, width)
            fit = lines_of_instrument(in_nm, width, listed, shift)
        peaks = [replace(p, centre=p.centre * per_nm, width=p.width * per_nm) for p in fit.peaks]
        span = mean.x[0], mean.x[-1]
        peaks.sort(key=lambda peak: -abs(peak.profile(np.clip(peak.centre, *span))))
        return replace(self, peaks=peaks, span=span, step=mean.step, degree=fit.degree)

    @property
    def measured_shift(self) -> float:
        """The shift that the fitted places of the listed lines give."""
        in_nm = [replace(peak, centre=peak.centre / self.per_nm) for peak in self.peaks]
        return refined_shift(in_nm, self.shift / self.per_nm) * self.per_nm


def _width_in(mean: Mean, spectrometer: Spectrometer) -> float:
    """Return a line's FWHM in nm. A pixel adds the variance of a Gaussian 0.68 as wide."""
    return math.hypot(spectrometer.width, 0.68 * mean.step)


def _costs(mean: Mean, spectrometer: Spectrometer) -> np.ndarray:
    if len(mean.x) < _FEWEST_POINTS:
        return np.zeros(len(trial_shifts(spectrometer)))
    return shift_costs(mean, spectrometer, _width_in(mean, spectrometer))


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
                if reader.spectrometer is None:
                    continue
                reader.check_wavelengths()
                mean = mean_spectrum(bins_of(reader, 1, _BLOCKS_OF_OTHERS))
                _costs_by_window[hdu] = _costs(mean.scaled(reader.coordinate.unit.to(u.nm)), other)
            total += _costs_by_window[hdu]
    return total


def _identified(blank: Survey, spectrometer: Spectrometer, mean: Mean) -> Survey:
    """Search at an estimate of the shift, and again without any names that prove wrong."""
    found = blank.repeated_for(mean)
    in_nm = mean.scaled(1 / found.per_nm)
    if wrong := impostors(spectrometer, found.peaks, in_nm, found.shift / found.per_nm):
        rest = replace(spectrometer, lines=[x for x in spectrometer.lines if x not in wrong])
        found = replace(
            replace(found, spectrometer=rest).repeated_for(mean), spectrometer=spectrometer
        )
    return replace(found, shift=found.measured_shift)


@np.errstate(all="ignore")
def survey(bins: Bins) -> Survey:
    """Find the lines of the mean spectrum; for the mean of a part, those of its whole window."""
    reader, spectrometer = bins.reader, bins.reader.spectrometer
    mean = mean_of_window(bins) or mean_spectrum(bins)
    if spectrometer is None or len(mean.x) < _FEWEST_POINTS:
        return Survey([]).repeated_for(mean)
    reader.check_wavelengths()
    per_nm = u.nm.to(reader.coordinate.unit)
    in_nm, others = mean.scaled(1 / per_nm), _costs_of_others(reader.observation, spectrometer)
    width = _width_in(in_nm, spectrometer) * per_nm
    best, *rivals = (
        _identified(
            Survey([], width=width, shift=shift * per_nm, per_nm=per_nm, spectrometer=spectrometer),
            spectrometer,
            mean,
        )
        for shift in likely_shifts(spectrometer, _costs(in_nm, spectrometer), others)
    )
    for rival in rivals:
        if best.peaks and rival.peaks and rival.peaks[0].listed not in (None, best.peaks[0].listed):
            return replace(best, rival=rival)
    return best
