"""Which lines of a catalogue a window may show."""

from collections.abc import Sequence

from ...observation.base import ListedLine, Spectrometer
from .._model import BLENDED
from ._mean import Mean
from ._peaks import SIGNIFICANT, Peak

UNRESOLVED = 0.22  # FWHM; no fit can tell closer lines apart
_REACH_IF_STRONG = 1.7  # FWHM; from so far outside a window, a strong line's flank still shows


def _resolved(spectrometer: Spectrometer, low: float, high: float) -> list[ListedLine]:
    """Return the lines in a range, keeping only the likeliest of each unresolved group."""
    named_ions = {line.ion for line in spectrometer.lines if line.name in spectrometer.named}

    def priority(line: ListedLine) -> tuple[bool, float]:
        return line.ion in named_ions, line.strength

    return [
        line
        for line in spectrometer.lines
        if low < line.wavelength < high
        and all(
            priority(line) >= priority(other) for other in spectrometer.beside(line, UNRESOLVED)
        )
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
    """Return the lines in or near a window, and any stronger lines a little further out."""
    near = lines_near(spectrometer, mean, shift, width)
    strongest = max((line.strength for line in near), default=0.0)
    further = lines_near(spectrometer, mean, shift, _REACH_IF_STRONG * width)
    return [line for line in further if line in near or line.strength > strongest]


def impostors(
    spectrometer: Spectrometer, peaks: Sequence[Peak], mean: Mean, shift: float
) -> list[ListedLine]:
    """Return the listed lines whose light must come from an unresolved neighbour.

    The sign is that a stronger line of the same ion is missing. Off the limb, for example, a peak
    at O I 102.82 without O I 102.74 is Fe X.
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
        if peak.listed and peak.listed.name not in spectrometer.named
        if peak.significance > SIGNIFICANT
        if spectrometer.beside(peak.listed, UNRESOLVED) and lacks_its_stronger(peak, peak.listed)
    ]
