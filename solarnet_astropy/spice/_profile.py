"""How wide SPICE shows a narrow line, and how far off its wavelength scale may be."""

import math

from ..hdu._keywords import Keywords
from ..observation._spectrometer import Spectrometer
from ._calibration import detector_of
from ._lines import LINES, lines_named_in

# The FWHM in flight with the 2" slit, in nm (Fludra et al. 2021, A&A 656, A38).
_WIDTHS = {"SW": 0.076, "LW": 0.090}
_NM_PER_ARCSEC = 0.0088  # a pixel is 0.0097 nm and 1.1"
_LARGEST_SHIFT = 0.08


def spectrometer(keywords: Keywords) -> Spectrometer:
    detector, slit = detector_of(keywords), max(keywords.number("SLIT_WID", 2.0), 2.0)
    # A box has the variance of a Gaussian whose FWHM is 0.68 of its width.
    width = math.sqrt(_WIDTHS[detector] ** 2 + (0.68 * _NM_PER_ARCSEC) ** 2 * (slit**2 - 4))
    named = lines_named_in(keywords.text("EXTNAME"))
    return Spectrometer(detector, width, _LARGEST_SHIFT, LINES, named)
