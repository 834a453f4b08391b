"""Rasters of a known sky. Where each pixel looks comes from WCSLIB and the jitter tables."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from support import spice_reference

import solarnet_astropy as sn

C, REST, FWHM = 299792.458, 103.19, 0.09
AREA = np.sqrt(np.pi / np.log(16)) * FWHM


def blank(shape=(60, 30), length=40, **options):
    hdul = sn.sample.raster((length, *shape), windows=1, **options)
    del hdul[0].header["PIXLISTS"]
    return hdul


def sky_of(hdul):
    """Solar X and Y of each pixel, in arcsec."""
    y, x = np.indices(hdul[0].data.shape[-2:])
    return np.array(spice_reference(hdul, [x, y, 0, 0])[:2])


def offsets_of(hdul):
    header, count = hdul[0].header, hdul[0].data.shape[1]
    return (np.arange(count)[:, None, None] + 1 - header["CRPIX3"]) * header["CDELT3"]


def observed(hdul, signal, seed=0):
    """Fill in the data, with the instrument's noise unless the seed is None."""
    sigma = sn.SpiceNoise.for_detector("LW").sigma(signal, hdul[0].header["RADCAL"], 19.7, 1)
    noise = 0 if seed is None else sigma * np.random.default_rng(seed).normal(size=signal.shape)
    hdul[0].data = (signal + noise)[None].astype("f4")
    return sn.open(hdul)[0]


def painted(hdul, peak, velocity=0.0, seed=0):
    distances = (offsets_of(hdul) - REST * np.asarray(velocity) / C) / FWHM
    return observed(hdul, 0.05 + peak * np.exp(-np.log(16) * distances**2), seed)


def random_sun(seed, size=3.0):
    """Return a smooth field of unit scatter, as a function of arcseconds."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(700, 700)), size, mode="wrap")
    field /= field.std()
    return lambda x, y: map_coordinates(field, np.broadcast_arrays(y, x), order=1, mode="grid-wrap")


def grid_of(image):
    """Solar X and Y of a sunpy Map's pixels."""
    sky = image.wcs.pixel_to_world(*np.indices(image.data.shape)[::-1])
    return np.array([sky.Tx.arcsec, sky.Ty.arcsec])
