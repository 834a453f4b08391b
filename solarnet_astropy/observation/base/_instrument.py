"""The questions that an instrument answers, so that nothing else needs to know of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..._typing import PathLike
from ...hdu import Extension, Keywords
from ...varkeys import VariableKeywords
from ...wcs import SolarnetWCS

# The bits of UNFITEXT: not to be fitted as the data show, and by the instrument's usual layout.
UNFIT, USUALLY_UNFIT = 1, 2


@dataclass(frozen=True)
class ListedLine:
    """A line of a catalogue. Wavelengths are in nm."""

    name: str
    ion: str
    wavelength: float
    uncertainty: float
    source: str
    log_temperature: float
    strength: float  # its usual peak, to an order of magnitude; only ratios matter
    is_opaque: bool = False  # optically thick, so its width differs from its neighbours'
    order: int = 1  # of the grating; the wavelength is where it appears


@dataclass(frozen=True)
class Spectrometer:
    """The lines that one HDU may show, and how the instrument shows them. Lengths are in nm."""

    detector: str  # windows of the same detector share a wavelength scale
    width: float  # the FWHM of a narrow line
    largest_shift: float  # of the wavelength scale
    lines: Sequence[ListedLine]
    named: frozenset[str]  # the lines that the window is called after

    def beside(self, line: ListedLine, widths: float) -> list[ListedLine]:
        """Return the other lines that lie within some fraction of the FWHM of one."""
        return [
            other
            for other in self.lines
            if other is not line and abs(other.wavelength - line.wavelength) < widths * self.width
        ]


@dataclass(frozen=True)
class Correlation:
    """How the noise departs from independent values with the stated standard deviations."""

    neighbours: Mapping[int, float] = field(default_factory=dict)  # by pixel axis, in FITS order
    variance: float = 1.0  # of a pixel, as a multiple of the stated one
    shared: float = 0.0  # the part of the variance at no signal that all exposures have in common


class ArchiveName(Protocol):
    """What an archive's naming convention makes of a file."""

    @property
    def series(self) -> int:
        """The number that all repetitions of one study share."""

    @property
    def repetition(self) -> int:
        """The number of this repetition within the series."""

    def of_result(self) -> str:
        """Return the name of the file with this one's fits."""

    def of_picture(
        self, line: str, product: str, window: int, number: int, last: int | None = None
    ) -> str:
        """Return the stem of an image's name or, given the last repetition, of a movie's."""


class Instrument:
    """The answers for any SOLARNET file. An instrument with recipes of its own overrides them."""

    wcs_class = SolarnetWCS
    missing_value: float | None = None  # what stands for BLANK, if its files do not say

    def noise_cards(
        self, keywords: Keywords, variables: VariableKeywords
    ) -> dict[str, str | float]:
        """Return the noise model, as SIGMADAT and the constants that it names."""
        return {}

    def noise_constants(self, keywords: Keywords) -> dict[str, float]:
        """Return the constants of the noise model that depend on how the file was processed.

        They are stored with a measured `Correlation`, which is relative to that model.
        """
        return {}

    def usual_correlation(self, keywords: Keywords) -> Correlation | None:
        """Return the correlation to assume if it cannot be measured. Its axes are the ones tried.

        `None` means that the noise is taken to be independent.
        """
        return None

    def unfit_shape(self, shape: tuple[int, ...]) -> tuple[int, ...] | None:
        """Return the shape of `unfit_pixels`, which is cheap to tell; `None` if there are none."""
        return None

    def unfit_pixels(self, extension: Extension, search: bool) -> np.ndarray:
        """Return the pixels not to fit: found in the data if ``search``, or else as is usual."""
        return np.zeros((), bool)

    def is_spectral(self, keywords: Keywords) -> bool:
        """Tell whether an HDU may hold line profiles."""
        return True

    def spectrometer(self, keywords: Keywords) -> Spectrometer | None:
        """Return the lines that an HDU may show and their width, if they are known."""
        return None

    def caveat_on_fits(self, keywords: Keywords) -> str:
        """Return why line fits of an HDU would mislead, if they would."""
        return ""

    def companions(self, extension: Extension) -> list[Extension]:
        """Return the other observations of its file that an observation needs."""
        return []

    def archive_name(self, path: PathLike, headers: Iterable[Keywords]) -> ArchiveName | None:
        """Decode a file's name, or the name that it had before it was renamed."""
        return None
