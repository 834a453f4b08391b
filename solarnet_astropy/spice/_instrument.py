"""SPICE's answers to what the rest of the package asks of an instrument."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from .._typing import PathLike
from ..exceptions import SolarnetError
from ..hdu import Extension, Keywords
from ..observation.base import ArchiveName, Correlation, Instrument, Spectrometer
from ..varkeys import VariableKeywords
from . import _calibration, _slit
from ._file_names import SpiceFileName, quicklook_stem
from ._lines import LINES, lines_named_in
from ._study import file_name
from ._wcs import SpiceWCS

# The FWHM in flight with the 2" slit, in nm (Fludra et al. 2021, A&A 656, A38).
_WIDTHS = {"SW": 0.076, "LW": 0.090}
_NM_PER_ARCSEC = 0.0088  # a pixel is 0.0097 nm and 1.1"
_LARGEST_SHIFT = 0.08

# Along the slit and the dispersion, as measured in Level 2 files of 2022 and 2024.
_RESAMPLED = {1: 0.31, 2: 0.22}


def spectrometer(keywords: Keywords) -> Spectrometer:
    detector, slit = _calibration.detector_of(keywords), max(keywords.number("SLIT_WID", 2.0), 2.0)
    # A box has the variance of a Gaussian whose FWHM is 0.68 of its width.
    width = math.sqrt(_WIDTHS[detector] ** 2 + (0.68 * _NM_PER_ARCSEC) ** 2 * (slit**2 - 4))
    named = lines_named_in(keywords.text("EXTNAME"))
    return Spectrometer(detector, width, _LARGEST_SHIFT, LINES, named)


@dataclasses.dataclass(frozen=True)
class _SpiceArchiveName:
    fields: SpiceFileName

    @property
    def series(self) -> int:
        return self.fields.spiobsid

    @property
    def repetition(self) -> int:
        return self.fields.rasterno

    def of_result(self) -> str:
        return str(dataclasses.replace(self.fields, level="L3"))

    def of_picture(
        self, line: str, product: str, window: int, number: int, last: int | None = None
    ) -> str:
        return quicklook_stem(self.fields, line, product, window, number, last)


class Spice(Instrument):
    wcs_class = SpiceWCS

    def noise_cards(
        self, keywords: Keywords, variables: VariableKeywords
    ) -> dict[str, str | float]:
        if not _calibration.is_calibrated(keywords, variables):
            return {}
        return _calibration.model_cards(keywords, variables, _calibration.default_noise(keywords))

    def noise_constants(self, keywords: Keywords) -> dict[str, float]:
        factor = _calibration.dark_factor(keywords)
        return {} if factor == 2 else {"DARKSUBF": factor}

    def usual_correlation(self, keywords: Keywords) -> Correlation:
        steps = " ".join(keywords.text(key) for key in keywords if key.startswith("PRSTEP"))
        neighbours = _RESAMPLED if "DISTORTION-CORR" in steps else dict.fromkeys(_RESAMPLED, 0.0)
        # The dark's own part of the variance is the same in every exposure.
        shared = (1 - 1 / max(_calibration.dark_factor(keywords), 1)) * ("DARK" in steps)
        return Correlation(neighbours, shared=shared)

    def unfit_shape(self, shape: tuple[int, ...]) -> tuple[int, ...] | None:
        return (1,) * (len(shape) - 2) + (shape[-2], 1) if len(shape) > 1 else None

    def unfit_pixels(self, extension: Extension, search: bool) -> np.ndarray:
        if len(extension.keywords.lengths or ()) < 2:
            return np.zeros((), bool)
        return _slit.off_slit_rows(extension.source, extension.keywords, search)[:, np.newaxis]

    def is_spectral(self, keywords: Keywords) -> bool:
        return _slit.is_spectral(keywords)

    def spectrometer(self, keywords: Keywords) -> Spectrometer | None:
        return spectrometer(keywords) if _slit.shows_slit(keywords) else None

    def caveat_on_fits(self, keywords: Keywords) -> str:
        if _slit.shows_slit(keywords):
            return ""
        return (
            "this is a wide-slit or dumbbell image, whose spectral axis is also Solar X, so "
            "fitted velocities and widths show where the bright features are; sum it instead"
        )

    def companions(self, extension: Extension) -> list[Extension]:
        return [_calibration.background_of(extension)] if "IWINBKG" in extension.keywords else []

    def archive_name(self, path: PathLike, headers: Iterable[Keywords]) -> ArchiveName | None:
        try:
            return _SpiceArchiveName(SpiceFileName.parse(path))
        except SolarnetError:
            fields = next(filter(None, map(file_name, headers)), None)
            return None if fields is None else _SpiceArchiveName(fields)
