"""A Level P result of 192 x 834 spectra of 40 points, with two Gaussians."""

import tempfile
from pathlib import Path

import astropy.units as u
import numpy as np

import solarnet_astropy as sn

from .harness import memory_ratio, peak_bytes, race, time_ratio

SHAPE = (40, 834, 192)


def _result(window):
    random, shape = np.random.default_rng(0), (1, *SHAPE[1:])
    lines = [
        sn.Component(
            "Gaussian",
            [
                sn.Parameter("peak", random.uniform(1, 9, shape) * window.unit),
                sn.Parameter("centre", random.normal(centre, 0.005, shape) * u.nm),
                sn.Parameter("sigma", random.uniform(0.02, 0.04, shape) * u.nm),
            ],
        )
        for centre in (103.15, 103.25)
    ]
    level = sn.Component("Polynomial", [sn.Parameter("c0", random.random(shape) * window.unit)])
    return sn.LevelP([*lines, level], chi2=random.random(shape), parent=window)


def _planes(result):
    return [p.values.value for component in result.components for p in component.parameters]


def measure():
    with tempfile.TemporaryDirectory() as folder:
        sn.sample.raster(SHAPE, windows=1).writeto(path := Path(folder) / "raster.fits")
        window = sn.open(path)[0]
        result = _result(window)
        x = window.wcs.pixel_to_world_values(0, 0, np.arange(SHAPE[0]), 0)[2][:, None, None]
        a, b, c, d, e, f, level = map(np.array, _planes(result))

        def plain():
            first = a * np.exp(-0.5 * ((x - b) / c) ** 2)
            return first + d * np.exp(-0.5 * ((x - e) / f) ** 2) + level

        cube = result.evaluate()
        np.testing.assert_allclose(cube.value[0], plain())
        yield time_ratio("evaluate, against plain NumPy", *race(result.evaluate, plain), 1)
        peak = peak_bytes(result.evaluate)
        yield memory_ratio("its peak memory, against the output", peak, cube.nbytes, 1.5)
