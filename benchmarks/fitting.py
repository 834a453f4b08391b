"""Fitting simulated blends, with line finding and errors. Peers are timed on a sample."""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.optimize import curve_fit

import solarnet_astropy as sn
from solarnet_astropy.cli._main import main

from .harness import memory_ratio, peak_bytes, race, seconds, speed_up, time_ratio

SHAPE, REAL_SHAPE = (630, 192), (830, 192)
BLEND = "O VI 1037 / C II 1036"


def _blend(x, a, b, c, d, e, f, g, h, i, level):
    first, second = a * np.exp(-0.5 * ((x - b) / c) ** 2), d * np.exp(-0.5 * ((x - e) / f) ** 2)
    return first + second + g * np.exp(-0.5 * ((x - h) / i) ** 2) + level


def _curve_fit(x, y, sigma, start):
    usable = np.isfinite(y)
    with contextlib.suppress(RuntimeError):
        curve_fit(_blend, x[usable], y[usable], start, sigma[usable], True)


def _saffron(x, y, sigma, start):
    from saffron.fit_functions import fit_pixel
    from saffron.fit_models import flat_inArg_multiGauss

    angstroms = [1, 10, 10] * 3 + [1]
    roles = ["I", "x", "s"] * 3 + ["B"]
    fit_pixel(10 * x, y, start * angstroms, roles, flat_inArg_multiGauss, weights=sigma)


def _peer_seconds(window, peer, count=400):
    """Return the time for all spectra. The peer is told the lines, their places and widths."""
    x = window.wcs.pixel_to_world_values(0, 0, np.arange(window.shape[1]), 0)[2]
    spectra, sigma = (
        np.asarray(cube, float).reshape(len(x), -1).T
        for cube in (window.data, window.uncertainty.array)
    )
    lines = [line.parameters for line in sn.find_lines(window)[:-1]]
    usual = [[a.initial.value, v.offset, w.initial.value * w.scale] for a, v, w in lines]
    brightness = np.nanmean(spectra, axis=1) / np.nanmean(spectra)

    def loop():
        for n in np.linspace(0, len(spectra) - 1, count).astype(int):
            start = np.append(np.multiply(usual, [brightness[n], 1, 1]), 0.05)
            peer(x, spectra[n], sigma[n], start)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(loop, 2) / count * len(spectra)


def _blends(folder):
    path = folder / "blends.fits"
    sn.sample.study(SHAPE, windows=2, spikes=0).writeto(path)
    window = sn.open(path)[BLEND]
    one, both = race(*(lambda n=n: sn.fit(sn.open(path)[BLEND], jobs=n) for n in (1, 2)))
    case = f"{np.prod(SHAPE):,} three-line blends, against a curve_fit loop"
    yield speed_up(case, both, _peer_seconds(window, _curve_fit), 400)
    yield speed_up("two cores, against one", both, one, 1.6)
    if importlib.util.find_spec("saffron"):
        peer = _peer_seconds(window, _saffron)
        yield speed_up("one core, against saffron-spice's pixel fit", one, peer, 50)


def _command(folder):
    path = folder / "eight.fits"
    sn.sample.study(REAL_SHAPE, windows=8, spikes=0).writeto(path)
    arguments = ["fit", str(path), "--output", str(folder), "--overwrite"]

    def run():
        command = [sys.executable, "-m", "solarnet_astropy", *arguments]
        subprocess.run(command, check=True, capture_output=True)

    def copy():
        with fits.open(path) as hdul:
            hdul.writeto(folder / "copy.fits", overwrite=True, checksum=True)

    yield time_ratio(
        "the command on eight windows, against a copy by astropy", *race(run, copy, repeat=2), 40
    )
    largest = ["--window", "3"]  # with four lines
    with contextlib.redirect_stdout(io.StringIO()):
        memories = [peak_bytes(lambda more=more: main(arguments + more)) for more in ([], largest)]
    yield memory_ratio("its memory, against that for the largest window alone", *memories, 1.3)


def _against_a_release(folder):
    """Time the same fits and the command with the source that SOLARNET_RELEASE names."""
    path = folder / "eight.fits"
    fits_of_all = f"""
import time, solarnet_astropy as sn
windows = sn.open({str(path)!r}).observations
sn.fit(windows[0][..., :4])
start = time.perf_counter()
for window in windows:
    sn.fit(window)
print(time.perf_counter() - start)
"""
    command = ["-m", "solarnet_astropy", "fit", path, "--output", folder, "--overwrite"]
    places = Path(sn.__file__).parents[1], os.environ["SOLARNET_RELEASE"]

    def python(place, *arguments):
        own = os.environ | {"PYTHONPATH": str(place)}
        options = {"cwd": place, "env": own, "check": True, "capture_output": True}
        return subprocess.run([sys.executable, *arguments], **options).stdout

    times = [[float(python(place, "-c", fits_of_all)) for place in places] for _ in range(2)]
    yield time_ratio("fits of eight windows, against the release", *np.min(times, axis=0), 1.3)
    runs = (lambda place=place: python(place, *command) for place in places)
    yield time_ratio("the command on them, against the release", *race(*runs, repeat=2), 1.3)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        yield from _blends(Path(folder))
        yield from _command(Path(folder))
        if "SOLARNET_RELEASE" in os.environ:
            yield from _against_a_release(Path(folder))
