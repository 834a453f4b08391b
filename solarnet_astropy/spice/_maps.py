"""A window as an image of the Sun, on the regular grid that its WCS keywords describe."""

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..imaging import Image, Raster, Subject, mosaic, regular_wcs, sky_map
from ..observation.base import Correlation, SpectralRange, crop_slices, padding
from ..observation.content import FLAGGED, ObservationContent
from ..observation.noise import variance_of_sum
from ..transforms import multilinear
from ..wcs import SolarnetWCS, plan_of
from ._calibration import is_per_wavelength

if TYPE_CHECKING:
    from sunpy.map import GenericMap


def regridded(wcs: SolarnetWCS, planes: np.ndarray) -> np.ndarray:
    """Interpolate (..., y, x) images linearly; NaN where the raster did not reach."""
    if not wcs.distortions:
        return planes
    if planes.shape[-1] == 1:
        raise plan_of(wcs).description.keywords.error(
            "NAXIS1", "a single slit position cannot be moved across the slit; this needs a raster"
        )
    y, x = np.arange(planes.shape[-2])[:, np.newaxis], np.arange(planes.shape[-1])
    sky = regular_wcs(wcs).celestial.pixel_to_world_values(x, y)
    x, y = wcs.celestial.world_to_pixel_values(*sky)
    # Rounding must not give weight to a neighbour, which may be NaN.
    positions = [np.where(np.abs(p - p.round()) < 1e-6, p.round(), p) for p in (y, x)]
    result = np.empty(planes.shape, planes.dtype)
    for index in np.ndindex(planes.shape[:-2]):
        result[index] = multilinear(planes[index], positions, hold=True)
    return result


def _summed(values: np.ndarray, flagged: np.ndarray, band: slice) -> np.ndarray:
    """Sum a band of the spectra along axis 0; NaN where a value in it is missing or flagged.

    The undefined padding at the ends of a whole spectrum counts as nothing.
    """
    ends = padding(~(np.isfinite(values) | flagged), 0)[band]
    total = np.where(ends, 0, np.where(flagged, np.nan, values)[band]).sum(axis=0, dtype=float)
    return np.where(ends.all(axis=0), np.nan, total)


def _deviations(content: ObservationContent) -> np.ndarray | None:
    if content.sigma is None:
        return None
    scale = np.sqrt((content.correlation or Correlation()).variance)
    return scale * np.asarray(content.deviations(content.sigma)).reshape(content.padded_shape)


def _subject(content: ObservationContent, unit: u.UnitBase, band: slice) -> Subject:
    wavelengths = np.ravel(content.plan.values_of(2))[band]
    middle = wavelengths.mean() * content.plan.description.axes[2].unit
    return Subject(content.name, unit, "brightness", middle)


def _bridge_spikes(content: ObservationContent, values: np.ndarray, flagged: np.ndarray) -> None:
    """Give a lone spike the mean of its neighbours in wavelength, or it would make a hole."""
    spikes = content.in_lists(["spike"]).reshape(values.shape)[..., 1:-1, :, :]
    spikes &= ~(flagged[..., 2:, :, :] | flagged[..., :-2, :, :])
    means = (values[..., 2:, :, :][spikes] + values[..., :-2, :, :][spikes]) / 2
    values[..., 1:-1, :, :][spikes] = means
    flagged[..., 1:-1, :, :][spikes] = False


def _band_sum(
    content: ObservationContent, wavelength: SpectralRange | None
) -> tuple[np.ndarray, np.ndarray | None, Subject]:
    """Integrate over wavelength, which keeps length 1. Also return the variances."""
    shape, unit, description = content.padded_shape, content.unit or u.one, content.plan.description
    values, flagged = content.values().reshape(shape), content.in_lists().reshape(shape)
    flagged |= content.in_lists(FLAGGED).reshape(shape) & np.isnan(values)  # not mere padding
    _bridge_spikes(content, values, flagged)
    band, step = crop_slices(content.wcs, None, wavelength, None)[-3], 1.0
    if is_per_wavelength(unit):
        step = abs(description.axes[2].cdelt * description.matrix[2, 2])
        unit = unit * description.axes[2].unit
    total = _summed(np.moveaxis(values, -3, 0), np.moveaxis(flagged, -3, 0), band)
    variances = None
    if (deviations := _deviations(content)) is not None:
        used = np.nan_to_num(np.where(np.isnan(values), 0, deviations))[..., band, :, :]
        neighbours = (content.correlation or Correlation()).neighbours
        variances = np.expand_dims(variance_of_sum(used, neighbours, [-3]) * step**2, -3)
    return np.expand_dims(total * step, -3), variances, _subject(content, unit, band)


def _is_wide(content: ObservationContent) -> bool:
    return content.keywords.number("PC1_3", 0.0) != 0


def _correlation(content: ObservationContent, *axes: int) -> list[float]:
    return [(content.correlation or Correlation()).neighbours.get(n, 0.0) for n in axes]


def _joined(
    content: ObservationContent, index: int | None
) -> tuple[np.ndarray, np.ndarray | None, fits.Header]:
    deviations, values = _deviations(content), content.values(None).reshape(content.padded_shape)
    variances = None if deviations is None else deviations**2
    return mosaic(content.wcs, values, variances, _correlation(content, 1, 2), index)


def to_map(
    content: ObservationContent, wavelength: SpectralRange | None, index: int | None
) -> "GenericMap":
    if _is_wide(content):
        if wavelength is not None:
            raise content.keywords.error("PC1_3", "a wide slit has no wavelengths to choose from")
        subject = _subject(content, content.unit or u.one, slice(None))
        return sky_map(*_joined(content, index), content.keywords, subject)
    values, variances, subject = _band_sum(content, wavelength)
    raster = Raster(content.wcs, values.shape, index)
    interpolation = raster.onto(raster)
    if variances is not None:
        variances = interpolation.variances(raster.image(variances), _correlation(content, 1, 0))
    values = interpolation.values(raster.image(values))
    return sky_map(values, variances, raster.header, content.keywords, subject)


def image_of(content: ObservationContent) -> Image:
    """Return a quick look. Of a wide slit's time series it is the first image."""
    if _is_wide(content):
        (values, _, header), unit = _joined(content, 0), content.unit or u.one
        subject = _subject(content, unit, slice(None))
        return Image(values, None, SolarnetWCS(header), content.keywords, subject)
    values, variances, subject = _band_sum(content, None)
    errors = None if variances is None else np.sqrt(variances)
    return Image(values, errors, content.wcs, content.keywords, subject)
