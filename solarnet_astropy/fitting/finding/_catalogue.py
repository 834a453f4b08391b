"""Which lines of a catalogue a window may show."""

from collections.abc import Sequence

from ...observation.base import ListedLine, Spectrometer
from .._model import BLENDED
from ._mean import Mean
from ._peaks import Peak

UNRESOLVED = 0.22  # of the FWHM
_REACH_IF_STRONG = 1.7  # FWHM, where a Gaussian is down to 0.03%
_CLEAR = 8.0  # standard deviations


def _resolved(spectrometer: Spectrometer, low: float, high: float) -> list[ListedLine]:
    """Return the lines in a range, with only one of any that no fit could tell apart."""
    named_ions = {line.ion for line in spectrometer.lines if line.name in spectrometer.named}

    def claim(line: ListedLine) -> tuple[bool, float]:
        return line.ion in named_ions, line.strength

    return [
        line
        for line in spectrometer.lines
        if low < line.wavelength < high
        and all(claim(line) >= claim(other) for other in spectrometer.beside(line, UNRESOLVED))
    ]


def lines_near(
    spectrometer: Spectrometer, mean: Mean, shift: float, margin: float
) -> list[ListedLine]:
    """Return the lines in a window, and within a margin of its ends."""
    return _resolved(spectrometer, mean.x[0] - margin - shift, mean.x[-1] + margin - shift)


def nearest_listed(spectrometer: Spectrometer, place: float, reach: float) -> ListedLine | None:
    near = _resolved(spectrometer, place - reach, place + reach)
    return min(near, key=lambda line: abs(line.wavelength - place), default=None)


def is_blended(place: float, seen: Sequence[float], others: Sequence[float], width: float) -> bool:
    """Tell whether a line blends with one that is seen, and can be told from all the others."""
    gaps = [abs(place - other) / width for other in (*seen, *others)]
    return min(gaps[: len(seen)], default=BLENDED) < BLENDED and min(gaps) > UNRESOLVED


def blended_with(
    spectrometer: Spectrometer, seen: Sequence[float], others: Sequence[float], width: float
) -> list[ListedLine]:
    """Return the further listed lines that blend with those at some laboratory wavelengths."""
    lines = _resolved(spectrometer, min(seen) - BLENDED * width, max(seen) + BLENDED * width)
    return [line for line in lines if is_blended(line.wavelength, seen, others, width)]


def lines_seen(
    spectrometer: Spectrometer, mean: Mean, shift: float, width: float
) -> list[ListedLine]:
    """Return the lines that may show in a window, of which the strongest do from furthest."""
    near = lines_near(spectrometer, mean, shift, width)
    strongest = max((line.strength for line in near), default=0.0)
    further = lines_near(spectrometer, mean, shift, _REACH_IF_STRONG * width)
    return [line for line in further if line in near or line.strength > strongest]


def impostors(
    spectrometer: Spectrometer, peaks: Sequence[Peak], mean: Mean, shift: float
) -> list[ListedLine]:
    """Return the names that belong to an unresolved neighbour, as O I's does to Fe X off the limb.

    It shows in that a stronger line of the same ion is not there.
    """
    heights = {peak.listed: peak.height for peak in peaks}

    def lacks_its_stronger(peak: Peak, line: ListedLine) -> bool:
        return any(
            heights.get(other, 0) < peak.height / 2
            for other in lines_near(spectrometer, mean, shift, 0)
            if other.ion == line.ion and other.strength > line.strength
        )

    return [
        peak.listed
        for peak in peaks
        if peak.listed and peak.listed.name not in spectrometer.named and peak.significance > _CLEAR
        if spectrometer.beside(peak.listed, UNRESOLVED) and lacks_its_stronger(peak, peak.listed)
    ]
