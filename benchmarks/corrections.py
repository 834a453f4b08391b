"""Alignment and the skew correction on simulated rasters, against the tools that they follow.

A peer is left out unless it can be imported: euispice_coreg (which needs NumPy below 2.4), and
the ``linefit_modules`` folder of jeplowman/spice-line-fits.
"""

import contextlib
import importlib.util
import io
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import solarnet_astropy as sn

from .harness import seconds, speed_up

OFFSET, SKEW = (14.3, -8.6), (30.0, -35.0)  # arcsec, and arcsec per nm
REST, FWHM, LIGHT_SPEED = 103.19, 0.09, 299792.458
PER_NM = u.arcsec / u.nm
TRIALS = 50  # of the peer's search, which has 25 and then two rounds of up to 20 new ones


def _once(function):
    """Return a slow and talkative peer's answer, and its time."""
    start = time.perf_counter()
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        return function(), time.perf_counter() - start


def _compared(case, ours, peer, results):
    figure = speed_up(case, ours, peer, 10)
    return replace(figure, detail=f"{figure.detail}; {results}")


def _alignment(folder):
    from euispice_coreg.hdrshift import AlignmentSpice

    # The peer reads no jitter table and removes no spikes, so the raster has neither. Nor does it
    # turn the Sun to the image's time, which with 96 positions is that of the raster's middle.
    raster, image = folder / "L2.fits", folder / "imager.fits"
    hdul = sn.sample.study((830, 96), offset=OFFSET, jitter=0, spikes=0)
    header = hdul[2].header
    header.update(SOLAR_B0=header["HGLT_OBS"])  # which the peer asks for
    hdul.writeto(raster)
    reference = sn.sample.imager()
    reference.save(image)

    def ours():
        return sn.coalign(sn.open(raster)[2], reference)

    def peer():
        lags = np.arange(-20.0, 21)
        options = {"large_fov_window": 0, "small_fov_window": 2, "counts_cpu_max": 2}
        search = AlignmentSpice(str(image), str(raster), lags, lags, parallelism=True, **options)
        return search.align_using_helioprojective().shift_arcsec[:2]

    found, (theirs, duration) = ours(), _once(peer)
    misses = [
        np.hypot(*np.subtract(xy, OFFSET)) for xy in ((found.dx.value, found.dy.value), theirs)
    ]
    results = "off by {:.2f} and {:.2f} arcsec".format(*misses)
    yield _compared("coalign, against euispice_coreg", seconds(ours, 3), duration, results)


def _skewed(shape=(830, 12), length=40):
    """Return a raster at rest, whose light lands in another place at each wavelength."""
    hdul, random = sn.sample.raster((length, *shape), windows=1, jitter=0), np.random.default_rng(0)
    header = hdul[0].header
    del header["PIXLISTS"]
    scene = gaussian_filter(random.normal(size=(400, 400)), 3.5, mode="wrap")
    plane, y, x = np.indices((length, *shape))
    spread = (plane + 1 - header["CRPIX3"]) * header["CDELT3"]
    places = [y * header["CDELT2"] - SKEW[1] * spread, x * header["CDELT1"] - SKEW[0] * spread]
    peak = 8 * np.exp(0.7 * map_coordinates(scene / scene.std(), places, mode="grid-wrap"))
    signal = 0.05 + peak * np.exp(-np.log(16) * (spread / FWHM) ** 2)
    sigma = sn.SpiceNoise.for_detector("LW").sigma(signal, header["RADCAL"], header["XPOSURE"], 1)
    hdul[0].data = random.normal(signal, sigma)[None].astype("f4")
    return hdul


def _flows(centres):
    """Return the scatter in km/s of wavelengths at (y, x), away from the edges."""
    inner = centres[200:-200, 3:-3]
    return np.std(inner[inner > 0]) / np.median(inner[inner > 0]) * LIGHT_SPEED


def _skew():
    from skew_correction import full_correction
    from skew_parameter_search import check_shift

    hdul = _skewed()
    cube, header = hdul[0].data[0].T, hdul[0].header

    def ours(skew):
        line = sn.fit(sn.open(hdul)[0], skew=skew).components[0]
        return line.parameters["velocity"].actual.value[0]

    def correct():
        done = full_correction(cube, header, *np.divide(SKEW, -10), nthreads=2)
        return done["linefits"][0]["O VI 1032"]["centers"].data.squeeze().T

    def try_one():
        check_shift(cube, header, -2.5, 2.5, nthreads=2, offsets=[[0.5, 0.5]], do_deskew=False)

    theirs, duration = _once(correct)
    flows = map(_flows, (ours(None), ours(SKEW * PER_NM), theirs))
    results = "false flows of {:.1f} km/s fall to {:.1f} and {:.1f}".format(*flows)
    own = seconds(lambda: ours(SKEW * PER_NM), 3)
    yield _compared("a fit with a given skew, against spice-line-fits", own, duration, results)

    results = f"{SKEW} found as {sn.find_skew(sn.open(hdul)[0]).value.round(1)}"
    own = seconds(lambda: sn.find_skew(sn.open(hdul)[0]), 3)
    yield _compared("find_skew, against its search", own, _once(try_one)[1] * TRIALS, results)


def measure():
    if importlib.util.find_spec("euispice_coreg"):
        with tempfile.TemporaryDirectory() as folder:
            yield from _alignment(Path(folder))
    if importlib.util.find_spec("skew_correction"):
        yield from _skew()
