"""Simulated cubes with known lines, and SciPy's fit of one spectrum."""

import astropy.units as u
import numpy as np
from scipy.optimize import least_squares
from support import file_of, header

import solarnet_astropy as sn

C = 299792.458
FWHM = 2 * np.sqrt(2 * np.log(2))
X = 100 + 0.01 * np.arange(32)


def profile(x, values, rests):
    """Gaussians as (intensity, velocity, FWHM), then a constant."""
    total = values[-1] + 0 * x
    for n, rest in enumerate(rests):
        peak, velocity, width = values[3 * n : 3 * n + 3]
        total = total + peak * np.exp(-0.5 * ((x - rest * (1 + velocity / C)) * FWHM / width) ** 2)
    return total


def observe(spectra, **cards):
    """An observation of spectra given as (wavelength, position)."""
    axes = ("POSITION", "m", 0, 1, 1), ("WAVE", "nm", X[0], X[1] - X[0], 1)
    head = header(spectra.shape[::-1], *axes, BUNIT="W/m2/sr/nm", OBS_HDU=1, **cards)
    return sn.open(file_of(spectra, head))[0]


def simulate(rests=(100.15,), peaks=(8, 100), gaps=0.0, count=3000, seed=1):
    """Return the true values and spectra with a noise of 1."""
    random = np.random.default_rng(seed)
    truth = []
    for _ in rests:
        peak = np.exp(random.uniform(*np.log(peaks), count))
        truth += [peak, random.uniform(-25, 25, count), random.uniform(0.045, 0.06, count)]
    truth = np.array([*truth, random.uniform(2, 6, count)])
    spectra = profile(X[:, None], truth, rests) + random.standard_normal((len(X), count))
    spectra[random.random(spectra.shape) < gaps] = np.nan
    return truth, spectra


def lines(rests=(100.15,), speed=100):
    limits = [-speed, speed] * u.km / u.s
    made = [sn.Component.line(rest * u.nm, velocity_range=limits) for rest in rests]
    return [*made, sn.Component.background()]


def stacked(result, what="values"):
    parameters = [p for component in result.components for p in component.parameters]
    return np.array([np.asarray(getattr(p, what)).ravel() for p in parameters])


def limits_of(result):
    parameters = [p for component in result.components for p in component.parameters]
    low = [-np.inf if p.minimum is None else u.Quantity(p.minimum).value for p in parameters]
    high = [np.inf if p.maximum is None else u.Quantity(p.maximum).value for p in parameters]
    return low, high


def scipy_fit(spectrum, start, rests, limits=(-np.inf, np.inf)):
    usable = np.isfinite(spectrum)
    return least_squares(
        lambda values: profile(X[usable], values, rests) - spectrum[usable],
        start,
        bounds=limits,
        x_scale="jac",
    )
