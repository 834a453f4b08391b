"""Pixel lists and variable keywords on a 192 x 768 x 32 cube."""

import numpy as np
from astropy.table import Table

import solarnet_astropy as sn

from .harness import memory_ratio, peak_bytes, race, time_ratio

SHAPE = (32, 768, 192)


def _table(indices):
    return Table({f"DIMENSION{n}": axis + 1 for n, axis in enumerate(indices[::-1], 1)})


def _ranges(shape, random):
    lower = np.array([random.integers(0, length - 3, 10**4) for length in SHAPE])
    table = _table(np.stack([lower, lower + 3], axis=-1).reshape(3, -1))
    table["PIXTYPE"] = np.tile([1, 2], 10**4)
    pixels = sn.PixelList(table)
    return lambda: pixels.to_mask(shape)


def measure():
    random = np.random.default_rng(0)
    indices = tuple(random.integers(0, length, 10**6) for length in SHAPE)
    singles = sn.PixelList(_table(indices))

    def bare():
        mask = np.zeros(SHAPE, bool)
        mask[indices] = True
        return mask

    assert (singles.to_mask(SHAPE) == bare()).all()
    times = race(lambda: singles.to_mask(SHAPE), bare, repeat=9)
    yield time_ratio("to_mask of 10^6 pixels, against NumPy indexing", *times, 3)

    times = race(_ranges((10 * SHAPE[0], *SHAPE[1:]), random), _ranges(SHAPE, random), repeat=9)
    yield time_ratio("to_mask of 10^4 ranges in a cube ten times the size", *times, 1.5)

    hdul = sn.sample.raster(SHAPE, windows=1)
    peak = peak_bytes(sn.VariableKeywords(hdul[0], hdul)["T_GRAT"].broadcast)
    yield memory_ratio("memory of broadcast(), against the cube", peak, hdul[0].data.nbytes, 0.01)
