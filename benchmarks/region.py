"""REGION tables: events against the regions package, and how masks and memory scale."""

import numpy as np
import regions
from astropy.table import Table

from solarnet_astropy import Region

from .harness import memory_ratio, peak_bytes, race, seconds, speed_up, time_ratio

SIDE = 4096


def _circles(count):
    x, y, r = np.random.default_rng(0).uniform([1, 1, 5], [SIDE, SIDE, 50], (count, 3)).T
    columns = {"SHAPE": ["circle"] * count, "X": x, "Y": y, "R": r}
    return Table(columns | {"COMPONENT": np.arange(count) + 1})


def _hexagons(count, side):
    x, y = np.random.default_rng(1).uniform(11, side - 10, (2, count, 1))
    angles = np.arange(6) * np.pi / 3
    columns = {"X": x + 10 * np.cos(angles), "Y": y + 10 * np.sin(angles)}
    return Region(
        Table(columns | {"SHAPE": ["polygon"] * count, "COMPONENT": np.arange(count) + 1})
    )


def _events(x, y):
    table, points = _circles(200), regions.PixCoord(x, y)
    discs = [
        regions.CirclePixelRegion(regions.PixCoord(row["X"], row["Y"]), row["R"]) for row in table
    ]
    theirs = np.zeros(len(x), bool)

    def peer():
        for disc in discs:
            np.logical_or(theirs, disc.contains(points), out=theirs)

    ours, peers = seconds(lambda: Region(table).contains(x, y)), seconds(peer, repeat=2)
    np.testing.assert_array_equal(Region(table).contains(x, y), theirs)
    return speed_up("200 circles, 10^6 points: against the regions package", ours, peers, 30)


def _scattered(count, seed):
    """Return circles that overlap now and then, as densely whatever their number."""
    side = int(20 * count**0.5)
    x, y, r = np.random.default_rng(seed).uniform([1, 1, 2], [side, side, 5], (count, 3)).T
    columns = {"SHAPE": ["circle"] * count, "X": x, "Y": y, "R": r}
    return Table(columns | {"COMPONENT": np.arange(count) + 1}), side


def _growth(count):
    (table, side), (other, _) = _scattered(count, 0), _scattered(count, 1)
    first, second = Region(table), Region(other)
    yield seconds(lambda: first & second, repeat=3)
    yield seconds(lambda: Region(table).area, repeat=3)
    yield seconds(lambda: first.to_mask((side, side)), repeat=3)


def measure():
    for case, *times in zip(("&", "area", "to_mask"), _growth(5000), _growth(500), strict=True):
        yield time_ratio(f"{case}: 5,000 components against 500", *times, 15)

    x, y = np.random.default_rng(2).uniform(1, SIDE, (2, 10**6))
    yield _events(x, y)

    large, small = _hexagons(1000, SIDE), _hexagons(1000, SIDE // 4)
    times = race(lambda: large.to_mask((SIDE, SIDE)), lambda: small.to_mask((SIDE // 4,) * 2))
    yield time_ratio("mask of 1,000 polygons: 4096 x 4096 against 1024 x 1024", *times, 2)

    many, few = Region(_circles(2000)), Region(_circles(200))
    peaks = peak_bytes(lambda: many.contains(x, y)), peak_bytes(lambda: few.contains(x, y))
    yield memory_ratio("memory for 10^6 points: 2,000 circles against 200", *peaks, 3)
