"""Regions of enough components that only neighbours are compared."""

import math

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from solarnet_astropy import Region
from solarnet_astropy.region._neighbours import BoxIndex

SIDE = 150


def discs(count, seed):
    return np.random.default_rng(seed).uniform([1, 1, 1], [SIDE, SIDE, 6], (count, 3))


def region_of(rows, shapes="circle", numbers=None):
    columns = dict(zip("XYR", rows.T, strict=True), SHAPE=np.broadcast_to(shapes, len(rows)))
    return Region(
        Table(columns | {"COMPONENT": np.arange(len(rows)) if numbers is None else numbers})
    )


def inside(rows, x, y):
    return np.array([np.hypot(x - cx, y - cy) <= r for cx, cy, r in rows])


@given(st.integers(0, 400), st.integers(0, 99))
def test_the_index_finds_what_a_look_at_every_box_does(count, seed):
    random = np.random.default_rng(seed)
    ends = random.integers(0, 60, (count + 5, 2, 1)) + random.integers(0, 5, (count + 5, 2, 2))
    ends = np.sort(ends).reshape(-1, 4).astype(float)
    ends = np.where(random.random(ends.shape) < 0.02, [-math.inf, math.inf] * 2, ends)
    boxes = [None if random.random() < 0.1 else tuple(row) for row in ends[5:]]
    index = BoxIndex(boxes)
    for left, right, bottom, top in ends[:5]:
        assert index.meeting((left, right, bottom, top)).tolist() == [
            n
            for n, box in enumerate(boxes)
            if box and box[0] <= right and left <= box[1] and box[2] <= top and bottom <= box[3]
        ]


def test_intersections_and_complements():
    x, y = np.random.default_rng(9).uniform(0, SIDE, (2, 20_000))
    first, second = discs(300, 0), discs(300, 1)
    in_first, in_second = inside(first, x, y).any(axis=0), inside(second, x, y).any(axis=0)
    one, other = region_of(first), region_of(second)
    assert ((one & other).contains(x, y) == (in_first & in_second)).all()
    assert ((one & ~other).contains(x, y) == (in_first & ~in_second)).all()
    assert ((~other & one).contains(x, y) == (in_first & ~in_second)).all()

    rows = np.repeat(discs(60, 2), 2, axis=0) * np.tile([[1, 1, 1], [1, 1, 0.4]], (60, 1))
    rings = region_of(rows, ["circle", "!circle"] * 60, np.arange(120) // 2)
    in_rings = (inside(rows[::2], x, y) & ~inside(rows[1::2], x, y)).any(axis=0)
    assert ((~rings).contains(x, y) == ~in_rings).all()


def test_the_area_of_a_long_chain():
    count, radius, step = 600, 3.0, 4.0
    rows = np.column_stack([step * np.arange(count), np.zeros(count), np.full(count, radius)])
    half = step / 2
    lens = 2 * radius**2 * math.acos(half / radius) - step * math.sqrt(radius**2 - half**2)
    expected = count * math.pi * radius**2 - (count - 1) * lens
    assert region_of(rows).area == pytest.approx(expected, abs=1e-3 * count * (2 * radius) ** 2)
