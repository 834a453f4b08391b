"""Fitting a simulated 192 x 768 x 32 raster, errors included. Peers are timed on a sample."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.modeling import fitting, models
from scipy.optimize import curve_fit

import solarnet_astropy as sn

from .harness import memory_ratio, peak_bytes, seconds, speed_up

SHAPE = (32, 768, 192)
FITTERS = (fitting.LevMarLSQFitter, fitting.LMLSQFitter, fitting.TRFLSQFitter)
SCHEDULERS = ("single-threaded", "threads", "processes")


def _line(x, peak, centre, sigma, level):
    return peak * np.exp(-0.5 * ((x - centre) / sigma) ** 2) + level


def _curve_fit_loop(x, spectra, sigma):
    for y, error in zip(spectra, sigma, strict=True):
        curve_fit(_line, x, y, [np.ptp(y), x[y.argmax()], 0.03, y.min()], error, True)


def _parallel_fit(x, spectra, sigma, fitter, scheduler):
    start = models.Gaussian1D(np.ptp(spectra, axis=1), x[spectra.argmax(axis=1)], 0.03)
    fitting.parallel_fit_dask(
        model=start + models.Const1D(spectra.min(axis=1)),
        fitter=fitter(),
        data=spectra,
        weights=1 / sigma,
        world=(x,),
        fitting_axes=1,
        scheduler=scheduler,
    )


def _peers(window):
    """Return the seconds per spectrum of curve_fit, and of the fastest parallel_fit_dask."""
    x = window.wcs.pixel_to_world_values(0, 0, np.arange(SHAPE[0]), 0)[2]
    spectra, sigma = (
        np.asarray(cube, float).reshape(SHAPE[0], -1).T
        for cube in (window.data, window.uncertainty.array)
    )
    whole = np.flatnonzero(np.isfinite(spectra).all(axis=1))

    def each(function, count, *more, repeat=1):
        chosen = whole[:: len(whole) // count][:count]
        return seconds(lambda: function(x, spectra[chosen], sigma[chosen], *more), repeat) / count

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitter = min(FITTERS, key=lambda f: each(_parallel_fit, 300, f, SCHEDULERS[0], repeat=2))
        parallel = min(each(_parallel_fit, 16000, fitter, name) for name in SCHEDULERS)
        return each(_curve_fit_loop, 3000, repeat=3), parallel


def _working_memory(path):
    """Return the peak beyond the result itself, which must grow with the cube."""
    window, results = sn.open(path)[0], []
    peak = peak_bytes(lambda: results.append(sn.fit(window)))
    parameters = sum(len(component.parameters) for component in results[0].components)
    return peak - results[0].status.size * (8 * (2 * parameters + 1) + 1)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path, large = Path(folder) / "raster.fits", Path(folder) / "large.fits"
        sn.sample.raster(SHAPE, windows=1).writeto(path)
        window = sn.open(path)[0]
        # The rows off the slit are skipped, so the peers are not charged for them either.
        count = np.count_nonzero(sn.fit(window).status != sn.FitStatus.TOO_FEW_POINTS)
        ours = seconds(lambda: sn.fit(sn.open(path)[0]))
        loop, parallel = _peers(window)
        yield speed_up(f"{count:,} spectra, against parallel_fit_dask", ours, parallel * count, 75)
        yield speed_up("the same, against a curve_fit loop", ours, loop * count, 20)
        sn.sample.raster((*SHAPE[:2], 10 * SHAPE[2]), windows=1).writeto(large)
        memories = map(_working_memory, (large, path))
        yield memory_ratio("working memory at ten times the size", *memories, 1.2)
