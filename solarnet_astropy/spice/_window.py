"""A SPICE window, with the instrument's recipes."""

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty

from .._reporting import warn
from .._threads import cached_property
from ..exceptions import SolarnetError
from ..imaging import regular_wcs
from ..observation import Observation, content_of
from ..observation.base import SpectralRange
from ..observation.content import ObservationContent
from ..observation.noise import read_sigma
from ..pixlist import kind_of
from . import _calibration
from ._jitter import JitterCheck, check_jitter
from ._maps import regridded, to_map
from ._noise import SpiceNoise
from ._study import SpiceStudy, SpiceTelemetry, read_study, read_telemetry

if TYPE_CHECKING:
    from ndcube import NDCube
    from sunpy.map import GenericMap


def _plain(values: np.ndarray | np.generic, unit: u.UnitBase | None) -> np.ndarray:
    """Return a column's values in a unit; as stored if they cannot be converted to it."""
    if isinstance(values, u.Quantity) and unit and values.unit.is_equivalent(unit):
        return np.asarray(values.to(unit))
    return np.asarray(values)


class SpiceWindow(Observation):
    """One readout window of a Solar Orbiter/SPICE file. Its axes are (t, wavelength, y, x)."""

    @cached_property
    def study(self) -> SpiceStudy:
        """The study and window type, ``STUDYFLG``, ``OBS_ID`` and the file's name, decoded."""
        return read_study(self._content.keywords)

    @cached_property
    def telemetry(self) -> SpiceTelemetry:
        """Completeness, lost packets and FFT bins, and masks of lost and approximated planes."""
        return read_telemetry(self._content)

    def counts(self) -> u.Quantity:
        """Return the data in detector counts, through ``RADCAL`` at each wavelength.

        Returns
        -------
        astropy.units.Quantity
            In DN, with NaN at undefined pixels. Uncalibrated data are in counts already.
        """
        content = content_of(self)
        keywords, variables = content.keywords, content.variables
        if _calibration.is_in_counts(keywords):
            return content.values() << u.DN
        _calibration.check_radcal(keywords, variables)
        if "RADCAL" in variables:
            radcal = np.asarray(variables["RADCAL"].broadcast())
        else:
            radcal = np.asarray(keywords.required_number("RADCAL", "counts"))
            warn(
                f"{keywords.at('RADCAL')}: the file has no values per wavelength, so the "
                "header's mean is used; a newer version of the file may have them"
            )
        return (content.values() * radcal) << u.DN

    @property
    def noise(self) -> SpiceNoise:
        """The default constants of the noise model, for this window's detector and dark."""
        return _calibration.default_noise(self._content.keywords)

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
        content = content_of(self)
        keywords, variables = content.keywords, content.variables
        if not _calibration.is_calibrated(keywords, variables):
            raise keywords.error("RADCAL", "the noise model needs calibrated (Level 2) data")
        cards = _calibration.model_cards(keywords, variables, noise or self.noise)
        sigma = read_sigma(content.scopes(cards), content.shape)
        assert sigma is not None
        return StdDevUncertainty(content.deviations(sigma), unit=self.unit, copy=False)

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
        content = content_of(self)
        values, lists = content.values(), content.pixel_lists
        full = np.zeros(values.shape, bool)
        for pixels in (lists[n] for n in (*lists, *lists.errors) if kind_of(n) == "saturated"):
            named = [n for n in pixels.attributes if n.upper().startswith(("ESTIMATED", "SATPIX"))]
            if len(pixels.attributes) < 2:
                raise content.keywords.error(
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
        return np.broadcast_to(self._content.unfit(search), self._content.shape)

    def subtract_background(self) -> u.Quantity:
        """Return an intensity window less the background window that ``IWINBKG`` names.

        Values that are sums over the window, not per wavelength, are first scaled by the ratio
        of the two windows' widths (``NBIN3``).

        Returns
        -------
        astropy.units.Quantity
        """
        line, unit = content_of(self), self.unit or u.one
        background = ObservationContent(
            _calibration.background_of(line.original or line.extension), line.instrument
        )
        if background.keywords.shape != line.shape or background.unit != self.unit:
            raise background.keywords.error("NAXISn", "its shape or unit is not the line window's")
        widths = [window.keywords.number("NBIN3", 1) for window in (line, background)]
        ratio = 1 if _calibration.is_per_wavelength(unit) else widths[0] / widths[1]
        return (line.values() - ratio * background.values()) << unit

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

        content = content_of(self)
        values = regridded(content.wcs, content.values(kinds=None))
        plain = regular_wcs(content.wcs).to_fits_wcs()[0]
        return NDCube(values, plain, unit=self.unit, mask=np.isnan(values))

    def check_jitter(self) -> JitterCheck:
        """Compare the jitter table with the shifts along the slit that the data show.

        Each exposure is cross-correlated with the next, and the shifts are regressed on the
        table's. Use a bright window.

        Returns
        -------
        JitterCheck
            Its ``slope`` is +1 if the table is right, and -1 if it has the opposite sign.
        """
        return check_jitter(content_of(self))

    def to_map(
        self, wavelength: SpectralRange | None = None, *, index: int | None = None
    ) -> "GenericMap":
        """Return a raster summed over wavelength, on the grid of `remove_jitter`.

        The images of a wide slit are joined instead, and averaged where they overlap.

        Parameters
        ----------
        wavelength : pair of astropy.units.Quantity, optional
            The range to sum. By default the whole window.
        index : int, optional
            Which image, if there are several: joined rasters, or a wide slit's time series.

        Returns
        -------
        sunpy.map.GenericMap
            A radiance, for spectral radiance, with the continuum in it. It is NaN and masked
            where a masked pixel lies in the range.
        """
        return to_map(content_of(self), wavelength, index)
