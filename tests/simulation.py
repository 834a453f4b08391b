"""Simulated SPICE windows with known truth. Only the header comes from the package."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits
from scipy.ndimage import gaussian_filter

import solarnet_astropy as sn

LIGHT_SPEED = 299792.458
AREA = np.sqrt(np.pi / np.log(16))  # of a Gaussian, per peak and FWHM
# Dispersion, FWHM, gain x noise factor squared, dark current, and RADCAL per second.
DETECTORS = {"SW": (0.0097517, 0.079, 3.58, 0.89, 8.0), "LW": (0.009623, 0.091, 1.4592, 0.54, 4.0)}


@dataclass
class Line:
    rest: float
    peak: np.ndarray
    centre: np.ndarray
    fwhm: np.ndarray

    @property
    def radiance(self):
        return AREA * self.peak * self.fwhm


@dataclass
class Simulated:
    hdul: fits.HDUList
    wave: np.ndarray
    clean: np.ndarray
    sigma: np.ndarray  # of the noise before any resampling
    lines: list

    @property
    def window(self):
        return sn.open(self.hdul)[0]

    @property
    def data(self):
        return self.hdul[0].data


def pattern(seed, shape, size=(4, 1.5)):
    """A smooth random field of unit scatter."""
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), size, mode="wrap")
    return (field - field.mean()) / (field.std() or 1)


def resampled(noise, share):
    """Interpolate along the dispersion and the slit, as the Level 2 pipeline does."""
    for axis in (-3, -2):
        noise = (1 - share) * noise + share * np.roll(noise, 1, axis)
    return noise


def simulate(
    lines,
    low,
    high,
    shape=(96, 24),
    *,
    name="Window",
    exposure=20.0,
    shift=0.0,
    background=0.04,
    contrast=0.5,
    flows=10.0,
    share=0.0,
    one_dark=False,
    slant=0,
    seed=0,
    noise=True,
    edit=None,
):
    """Each line is (wavelength, mean peak, scene); lines of one scene brighten and move alike.

    ``share`` of each pixel's noise goes to its neighbour. With ``one_dark`` every exposure has the
    same dark frame subtracted. ``edit`` may change the `Line` objects.
    """
    detector = "SW" if low < 90 else "LW"
    step, fwhm, gain, dark, rate = DETECTORS[detector]
    wave, random = np.arange(low, high, step), np.random.default_rng(seed)
    made = []
    for rest, peak, scene in lines:
        bright, speed, broad = (pattern([scene, n], shape) for n in range(3))
        centre = rest * (1 + flows * speed / LIGHT_SPEED) + shift
        peak = peak * np.exp(contrast * bright - contrast**2 / 2)
        made.append(Line(rest, peak, centre, fwhm * (1 + 0.004 * flows * broad)))
    if edit:
        edit(made)
    x = wave[:, None, None]
    clean = np.full((1, len(wave), *shape), float(background))
    for line in made:
        clean += line.peak * np.exp(-np.log(16) * ((x - line.centre) / line.fwhm) ** 2)
    radcal, floor = rate * exposure, 2 * (6.9**2 + dark * exposure)
    counts = gain * random.poisson(np.maximum(clean, 0) * radcal / gain)
    read, dark_frame = random.normal(0, np.sqrt(floor / 2), (2, *clean.shape))
    counts = counts + read - (dark_frame[..., :1] if one_dark else dark_frame)
    errors = counts / radcal - np.maximum(clean, 0)
    data = clean + noise * resampled(errors, share)
    edge, index = np.linspace(slant, 0, shape[0]).round(), np.arange(len(wave))[:, None]
    data[:, (index < edge) | (index >= len(wave) - slant + edge)] = np.nan
    hdul = sn.sample.raster((4, *shape), windows=1)
    header = hdul[0].header
    del header["PIXLISTS"], header["VAR_KEYS"]
    header.update(EXTNAME=name, DETECTOR=detector, XPOSURE=exposure, RADCAL=radcal)
    header.update(CRPIX3=1.0, CRVAL3=low, CDELT3=step, WAVEMIN=low, WAVEMAX=high)
    tables = [hdu for hdu in hdul if hdu.name == "WCSDVARR"]
    hdul = fits.HDUList([fits.PrimaryHDU(data.astype("f4"), header), *tables])
    return Simulated(
        hdul, wave, clean, np.sqrt(gain * radcal * clean.clip(0) + floor) / radcal, made
    )


def covered(values, truth, errors):
    """The fraction of true values within one error."""
    known = np.isfinite(values)
    return np.mean(np.abs(values - truth)[known] <= np.broadcast_to(errors, known.shape)[known])
