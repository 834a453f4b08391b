"""A SPICE window, with the instrument's recipes."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .. import units
from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu._keywords import Keywords, to_number
from ..hdu._source import Source
from ..hdu._writing import unit_text
from ..observation._cropping import crop_slices
from ..observation._observation import FLAGGED, Observation
from ..observation._sigma import read_sigma
from ..pixlist._reading import kind_of
from ..wcs._fits_approximation import nearest_header
from . import _regridding, _slit
from ._lines import line_name
from ._noise import SpiceNoise
from ._study import SpiceStudy, SpiceTelemetry, read_study, read_telemetry
from ._wcs import SpiceWCS

if TYPE_CHECKING:
    from ndcube import NDCube


def is_spice(keywords: Keywords) -> bool:
    return keywords.text("INSTRUME").upper() == "SPICE"


def _plain(values: Any, unit: Any) -> np.ndarray:
    """Return a column's values in a unit; as stored if its own unit says nothing of that one."""
    converts = isinstance(values, u.Quantity) and unit and values.unit.is_equivalent(unit)
    return np.asarray(values.to(unit) if converts else values)


class SpiceWindow(Observation):
    """One readout window of a Solar Orbiter/SPICE file. Its axes are (t, wavelength, y, x)."""

    _wcs_class = SpiceWCS

    @cached_property
    def study(self) -> SpiceStudy:
        """The study and window type, ``STUDYFLG``, ``OBS_ID`` and the file's name, decoded."""
        return read_study(self._keywords)

    @cached_property
    def telemetry(self) -> SpiceTelemetry:
        """Completeness, lost packets and FFT bins, and masks of lost and approximated planes."""
        return read_telemetry(self)

    @property
    def _origin(self) -> Source:
        """The file with the other windows, also after `with_data`."""
        return (self._original or self._extension).source

    @property
    def _is_in_counts(self) -> bool:
        return self.unit in (u.adu, u.DN, u.ct)

    def _check_radcal(self) -> None:
        """Refuse data that were rescaled after calibration, as RADCAL would be off by a factor."""
        unit = self.variables["RADCAL"].unit if "RADCAL" in self.variables else None
        product = unit * self.unit if unit and self.unit else u.DN
        if product.is_equivalent(u.DN) and not np.isclose(product.to(u.DN), 1):
            raise self._keywords.error("RADCAL", f"it is in {unit}, but BUNIT is {self.unit}")

    def counts(self) -> u.Quantity:
        """Return the data in detector counts, through ``RADCAL`` at each wavelength.

        Returns
        -------
        astropy.units.Quantity
            In DN, with NaN at undefined pixels. Uncalibrated data are in counts already.
        """
        if self._is_in_counts:
            return self._values() << u.DN
        self._check_radcal()
        if "RADCAL" in self.variables:
            radcal = np.asarray(self.variables["RADCAL"].broadcast())
        else:
            radcal = np.asarray(self._keywords.required_number("RADCAL", "counts"))
            warn(
                f"{self._keywords.at('RADCAL')}: the file has no values per wavelength, so the "
                "header's mean is used; a newer version of the file may have them"
            )
        return (self._values() * radcal) << u.DN

    @property
    def noise(self) -> SpiceNoise:
        """The default constants of the noise model, for this window's detector."""
        detector = self._keywords.text("DETECTOR").upper()
        if detector not in ("SW", "LW"):
            axis = self.wcs._plan.description.axes[2]
            detector = "LW" if axis.crval * axis.unit > 90 * u.nm else "SW"
        return SpiceNoise.for_detector(detector)

    def _model_cards(self, noise: SpiceNoise) -> dict[str, Any]:
        keywords = self._keywords
        self._check_radcal()
        binning = keywords.integer("NBIN2", 1) * keywords.integer("NBIN3", 1)
        return noise._cards() | {"NBIN": keywords.integer("NBIN", binning)}

    @property
    def _is_calibrated(self) -> bool:
        # Level 1 counts still have their dark level, so the model does not hold for them.
        return not self._is_in_counts and ("RADCAL" in self._keywords or "RADCAL" in self.variables)

    def _noise_cards(self) -> dict[str, Any]:
        return self._model_cards(self.noise) if self._is_calibrated else {}

    def sigma(self, noise: SpiceNoise | None = None) -> StdDevUncertainty:
        """Return the standard deviations that the noise model gives for calibrated data.

        Parameters
        ----------
        noise : SpiceNoise, optional
            The constants. By default `noise`.

        Returns
        -------
        astropy.nddata.StdDevUncertainty
        """
        if not self._is_calibrated:
            raise self._keywords.error("RADCAL", "the noise model needs calibrated (Level 2) data")
        scopes = self._scopes(self._model_cards(noise or self.noise))
        return self._deviations(read_sigma(scopes, self._known_shape))

    def fill_saturated(self, max_fraction: float) -> np.ndarray:
        """Return a copy of the data with estimates in the pixels that saturation touched.

        Parameters
        ----------
        max_fraction : float
            Pixels that owe less than this fraction to saturated ones get their stored estimate.
            At 1, fully saturated pixels also get the window's maximum.

        Returns
        -------
        numpy.ndarray
            Pass it to `~Observation.with_data` to fit it.
        """
        if not 0 <= max_fraction <= 1:
            raise SolarnetError(f"max_fraction must be from 0 to 1, not {max_fraction}")
        values, lists = self._values(), self.pixel_lists
        full = np.zeros(values.shape, bool)
        for pixels in (lists[n] for n in (*lists, *lists.errors) if kind_of(n) == "saturated"):
            named = [n for n in pixels.attributes if n.upper().startswith(("ESTIMATED", "SATPIX"))]
            if len(pixels.attributes) < 2:
                raise self._keywords.error(
                    "PIXLISTS", f"{pixels.name} lacks estimates or fractions"
                )
            columns = sorted(named, key=str.upper) if len(named) == 2 else pixels.attributes[:2]
            places = np.nonzero(pixels.to_mask(values.shape))
            estimate, fraction = (pixels.attribute_at(c, *places[::-1]) for c in columns)
            estimate, fraction = _plain(estimate, self.unit), _plain(fraction, u.one)
            # In the column's own precision, so that a stored 0.7 is not below 0.7.
            below = fraction < fraction.dtype.type(max_fraction)
            values[places] = np.where(below, estimate, values[places])
            full[places] |= fraction >= 1
        if max_fraction == 1 and full.any():
            values[full] = np.fmax.reduce(values, axis=None)
        return values

    def slit_mask(self, search: bool = True) -> np.ndarray:
        """Return a mask that is True for the dumbbells and the rows beyond the slit.

        Parameters
        ----------
        search : bool, optional
            Whether to find the dumbbells in the file's spectral windows. Otherwise, and where
            they do not show, their usual places are taken.

        Returns
        -------
        numpy.ndarray
            A read-only view in the data's shape. All False for a wide slit or a dumbbell window.
        """
        shape = self._known_shape
        rows = _slit.off_slit_rows(self._origin, self._keywords, search)
        return np.broadcast_to(rows[:, np.newaxis], shape)

    def _unfit_pixels(self) -> Any:
        return self.slit_mask()

    def _line_name(self, wavelength: u.Quantity) -> str:
        return line_name(wavelength.to_value(u.nm))

    def _background(self) -> "SpiceWindow":
        keywords = self._keywords
        if keywords.text("IWINTYPE").upper() != "LINE" or "IWINBKG" not in keywords:
            raise keywords.error("IWINBKG", "this is not a line window with a background window")
        wanted, hdus = keywords.text("IWINBKG"), self._origin.extensions
        windows = [hdu for hdu in hdus if hdu.keywords.text("IWINTYPE").upper() == "BACKGROUND"]
        # WINNO is the HDU's original number, which holds when windows were left out or moved.
        found = [h for h in windows if h.keywords.number("WINNO", None) == to_number(wanted)]
        found = found or [h for h in windows if h.index == to_number(wanted) or h.name == wanted]
        if not found:
            raise keywords.error("IWINBKG", f"HDU {wanted} is missing, or not a background window")
        served = found[0].keywords.text("IWINLINE")
        own = keywords.number("WINNO", (self._original or self._extension).index)
        if served and own not in map(to_number, served.split(",")):
            raise found[0].keywords.error(
                "IWINLINE", f"it is the background of windows {served}, and not of {own:g}"
            )
        return SpiceWindow(found[0])

    def subtract_background(self) -> u.Quantity:
        """Return an intensity window less the background window that ``IWINBKG`` names.

        Values that are sums over the window, not per wavelength, are first scaled by the ratio
        of the two windows' widths (``NBIN3``).

        Returns
        -------
        astropy.units.Quantity
        """
        background, unit = self._background(), self.unit or u.one
        if background.shape != self.shape or background.unit != self.unit:
            raise background._keywords.error("NAXISn", "its shape or unit is not the line window's")
        widths = [window._keywords.number("NBIN3", 1) for window in (self, background)]
        ratio = 1 if unit.is_equivalent(units.spectral_radiance) else widths[0] / widths[1]
        return (self._values() - ratio * background._values()) << unit

    def remove_jitter(self) -> "NDCube":
        """Resample a raster onto the regular grid of its WCS keywords.

        The interpolation is linear, so it smooths the image and correlates its noise. The
        times remain those of the grid's nominal slit positions.

        Returns
        -------
        ndcube.NDCube
            With a plain `astropy.wcs.WCS`, and NaN near masked pixels and beyond the raster.
        """
        from ndcube import NDCube

        values = _regridding.regridded(self.wcs, self._values(self._kinds))
        plain = _regridding.regular_wcs(self.wcs).to_fits_wcs()[0]
        return NDCube(values, plain, unit=self.unit, mask=np.isnan(values))

    def to_map(self, wavelength: Any = None) -> Any:
        """Return a raster summed over wavelength, on the grid of `remove_jitter`.

        Parameters
        ----------
        wavelength : pair of astropy.units.Quantity, optional
            The range to sum. By default the whole window.

        Returns
        -------
        sunpy.map.GenericMap
            A radiance, for spectral radiance. NaN where a masked pixel lies in the range.
        """
        keywords, wcs, unit = self._keywords, self.wcs, self.unit or u.one
        if np.prod(self._known_shape[:-3]) > 1 or keywords.number("PC1_3", 0.0) != 0:
            raise keywords.error("STUDYTYP", "a map needs a narrow-slit raster")
        description, shape = wcs._plan.description, self._known_shape[-3:]
        values, flagged = self._values().reshape(shape), self._in_lists(self._kinds).reshape(shape)
        flagged |= self._in_lists(FLAGGED).reshape(shape) & np.isnan(values)  # never padding
        image = _regridding.summed(values, flagged, crop_slices(wcs, None, wavelength, None)[-3])
        if unit.is_equivalent(units.spectral_radiance):
            image *= abs(description.axes[2].cdelt * description.matrix[2, 2])
            unit = unit * description.axes[2].unit
        header = nearest_header(_regridding.regular_wcs(wcs).celestial._plan)[0]
        header.update({"BUNIT": unit_text(unit), "INSTRUME": "SPICE", "OBSRVTRY": "Solar Orbiter"})
        from sunpy.map import GenericMap

        return GenericMap(_regridding.regridded(wcs, image), header)
