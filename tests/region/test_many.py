"""Regions of enough components that only neighbours are compared."""

import math

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from solarnet_astropy import Region, _limits
from solarnet_astropy.region import _measures
from solarnet_astropy.region._boxes import BoxIndex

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
    index = BoxIndex(np.reshape([box or [np.nan] * 4 for box in boxes], (-1, 4)).T)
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


KINDS = ["point", "circle", "ellipse", "annulus", "elliptannulus", "rotbox", "rotdiamond", "pie"]


@pytest.mark.parametrize("per_component", [1, 2, 12])
def test_many_small_shapes_hold_what_each_does_alone(per_component):
    random, count = np.random.default_rng(per_component), 48
    numbers, is_hole = np.arange(count) // per_component, np.arange(count) % per_component > 0
    x, y = random.integers(0, 30, (2, count))[:, numbers] + random.integers(-3, 4, (2, count))
    r = np.sort(random.integers(0, 5, (count, 4))) * np.where(is_hole, 1, 2)[:, None]
    columns = {"X": x, "Y": y, "R": r, "ROTANG": random.choice([0, 90, 180, 30, 45], (count, 2))}
    table = Table(columns | {"SHAPE": np.array(KINDS * 6, "U16"), "COMPONENT": numbers + 1})
    alone = np.array([Region(table[n : n + 1]).to_mask((25, 30)) for n in range(count)])
    each = (alone != is_hole[:, None, None]).reshape(-1, per_component, 25, 30).all(axis=1)
    table["SHAPE"][is_hole] = ["!" + name for name in table["SHAPE"][is_hole]]
    region, (rows, columns) = Region(table), np.indices((25, 30)) + 1
    assert (region.to_mask((25, 30)) == each.any(axis=0)).all()
    assert (region.labels(columns, rows) == each.any(axis=0) * (each.argmax(axis=0) + 1)).all()


def test_the_area_of_a_crowd(monkeypatch):
    """Unit discs in a square lattice, of which each takes half a lens from its four neighbours."""
    monkeypatch.setattr(_measures, "_CROWD", 100)
    monkeypatch.setattr(_measures, "_SHARED_POINTS", 2**16)
    side, step = 30, 1.6
    rows = np.column_stack([*step * np.indices((side, side)).reshape(2, -1), np.ones(side**2)])
    lens = 2 * math.acos(step / 2) - step * math.sqrt(1 - step**2 / 4)
    expected = side**2 * math.pi - 2 * side * (side - 1) * lens
    assert region_of(rows).area == pytest.approx(expected, abs=3e-3 * 4 * side**2)


def test_an_intersection_may_be_as_large_as_what_it_is_made_of(monkeypatch):
    monkeypatch.setattr(_limits, "REGION_ELEMENTS", 10)
    many = region_of(discs(50, 0))
    assert len((many & Region.from_shape("circle", 0, 0, 999)).table) == 100


def test_the_area_of_a_long_chain():
    count, radius, step = 600, 3.0, 4.0
    rows = np.column_stack([step * np.arange(count), np.zeros(count), np.full(count, radius)])
    half = step / 2
    lens = 2 * radius**2 * math.acos(half / radius) - step * math.sqrt(radius**2 - half**2)
    expected = count * math.pi * radius**2 - (count - 1) * lens
    assert region_of(rows).area == pytest.approx(expected, abs=1e-3 * count * (2 * radius) ** 2)
