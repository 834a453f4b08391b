"""Coordinates of a simulated 192 x 768 x 32 raster with jitter, against WCSLIB."""

import warnings

import gwcs
import numpy as np
from astropy.wcs import WCS

import solarnet_astropy as sn

from .harness import memory_ratio, peak_bytes, race, speed_up, time_ratio

SHAPE = (32, 768, 192)


def _scattered(lengths):
    return list(np.random.default_rng(0).random((4, 10**6)) * (np.array(lengths)[:, None] - 1))


def _fits_wcs(header):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return WCS(header)


def _table_length(wcs, pixels):
    hdul = sn.sample.raster((2, SHAPE[1], 10 * SHAPE[2]), windows=1)
    hdul[0].header["CDELT1"] /= 10  # the same field, so that only the table differs
    hdul[0].header["PC1_2"] *= 10
    hdul[0].header["PC2_1"] /= 10
    for n in (1, 2):
        hdul["WCSDVARR", n].data /= 10
    long, points = sn.SpiceWCS(hdul[0], hdul), _scattered(hdul[0].shape[::-1])
    times = race(
        lambda: long.pixel_to_world_values(*points),
        lambda: wcs.pixel_to_world_values(*pixels),
        repeat=25,
    )
    return time_ratio("ten times the table rows, per point", *times, 1.1)


def measure():
    hdul = sn.sample.raster(SHAPE, windows=1)
    header = hdul[0].header
    wcs, plain = sn.SpiceWCS(header, hdul), _fits_wcs(header)
    tables = [hdul["WCSDVARR", n].data / 3600 for n in (1, 2)]

    def peer(*pixels):
        world = list(plain.pixel_to_world_values(*pixels))
        for n, table in enumerate(tables):
            world[n] += np.interp(pixels[0], np.arange(len(table)), table)
        return world

    sparse = [axis.astype(float) for axis in np.indices((1, *SHAPE), sparse=True)[::-1]]
    broadcast = np.broadcast_arrays(*sparse)
    dense, points = [np.array(axis, order="C") for axis in broadcast], _scattered(wcs.pixel_shape)
    np.testing.assert_allclose(wcs(*points)[1], peer(*points)[1] * 3600, rtol=0, atol=1e-6)
    for case, pixels, target in (
        ("whole cube, sparse grids", sparse, 25),
        ("whole cube, broadcast grids", broadcast, 25),
        ("whole cube, dense grids", dense, 5),
        ("10^6 scattered points", points, 8),
    ):
        times = race(lambda p=pixels: wcs.pixel_to_world_values(*p), lambda p=pixels: peer(*p))
        yield speed_up(f"{case}, against astropy.wcs plus offsets", *times, target)

    ours, theirs = wcs.pixel_to_world_values(*points), plain.pixel_to_world_values(*points)
    times = race(
        lambda: wcs.world_to_pixel_values(*ours), lambda: plain.world_to_pixel_values(*theirs)
    )
    yield speed_up("10^6 points, inverse, against WCSLIB's uncorrected one", *times, 3)

    stock = gwcs.WCS(sn.SpiceWCS(header, hdul).pipeline)
    times = race(
        lambda: wcs.pixel_to_world_values(96.0, 400.0, 12.0, 0.0),
        lambda: stock.pixel_to_world_values(96.0, 400.0, 12.0, 0.0),
        number=100,
    )
    yield speed_up("one point, against a gwcs of stock models", *times, 10)

    times = race(lambda: sn.SpiceWCS(header, hdul), lambda: _fits_wcs(header), repeat=15)
    yield time_ratio("building, against astropy.wcs.WCS", *times, 1.5)
    peak = peak_bytes(lambda: wcs.pixel_to_world_values(*dense))
    yield memory_ratio("peak memory, against the outputs", peak, 4 * dense[0].nbytes, 1.3)
    yield _table_length(wcs, points)
