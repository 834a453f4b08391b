"""Putting a raster on the regular grid that its WCS keywords describe."""

import numpy as np

from ..imaging._geometry import regular_wcs
from ..transforms._interpolation import multilinear
from ..wcs._solarnet_wcs import SolarnetWCS, plan_of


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


def summed(values: np.ndarray, flagged: np.ndarray, band: slice) -> np.ndarray:
    """Sum a band of the spectra along axis 0; NaN where a value in it is missing or flagged.

    The undefined padding at the ends of a whole spectrum counts as nothing.
    """
    present = np.isfinite(values) | flagged
    after_first = np.logical_or.accumulate(present)
    before_last = np.logical_or.accumulate(present[::-1])[::-1]
    padding = ~(after_first & before_last)[band]
    total = np.where(padding, 0, np.where(flagged, np.nan, values)[band]).sum(axis=0, dtype=float)
    return np.where(padding.all(axis=0), np.nan, total)
