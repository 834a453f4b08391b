"""Areas and bounding boxes, against school geometry."""

from math import atan, cos, inf, pi, radians, sin, sqrt

import pytest
from region.reference import SHAPES, circle, name_of, negated, table_of

from solarnet_astropy import Region

shape = Region.from_shape
AREAS = [1, 36 * pi, 24 * pi, 40 * pi, 46 * pi, 60, 60, 55, 55, 110, inf, 60 * pi * 260 / 360, inf]
AREAS += [42, 42, 42, 42, inf]


@pytest.mark.parametrize(("row", "area"), list(zip(SHAPES, AREAS, strict=True)))
def test_a_lone_shape_is_exact(row, area):
    assert Region(table_of([row])).area == pytest.approx(area, rel=1e-13)


@pytest.mark.parametrize(
    ("xs", "ys", "area"),
    [
        ([0, 2, 2, 0], [0, 2, 0, 2], 2),
        ([0, 1, 2, 2, 1, 0], [0, 1, 2, 0, 1, 2], 2),
        ([0, 1, 2, 2, 0], [0, 1, 2, 0, 2], 2),
        ([0, 3, 0, 1], [0, 0, 2, 2], 2.5),
        ([0, 1, 2], [5, 5, 5], 0),
    ],
)
def test_a_polygon_that_crosses_itself_is_filled_even_odd(xs, ys, area):
    assert shape("polygon", xs, ys).area == pytest.approx(area, rel=1e-13)


def test_overlaps_count_once():
    first, second = shape("circle", 0, 0, 1), shape("circle", 1, 0, 1)
    lens = 2 * pi / 3 - sqrt(3) / 2
    assert (first & second).area == pytest.approx(lens, rel=1e-3)
    assert (first | second).area == pytest.approx(2 * pi - lens, rel=1e-3)
    assert (first | shape("circle", 9, 0, 2)).area == pytest.approx(5 * pi, rel=1e-13)


def test_many_overlapping_components():
    rows = [("box", [n], [0], [2, 3], [], n) for n in range(23)]
    assert Region(table_of(rows)).area == pytest.approx(24 * 3, rel=1e-3)


def test_an_inner_ellipse_that_sticks_out():
    region = shape("elliptannulus", 0, 0, (4, 2, 4, 2), (90, 0))
    assert region.area == pytest.approx(8 * pi - 4 * 8 * atan(2 / 4), rel=1e-3)


def test_endless_sectors_that_meet_in_a_small_triangle():
    corners = shape("sector", 4096, 4096, (), (0, 90)) & shape("sector", 4098, 4096, (), (135, 180))
    assert corners.area == pytest.approx(2, rel=1e-3)


def test_an_endless_strip_is_infinite():
    strip = shape("sector", 0, 0, (), (31, 211)) & shape("sector", 0, 1e-3, (), (211, 31))
    assert strip.area == inf


@pytest.mark.parametrize("row", [SHAPES[1], SHAPES[10]], ids=name_of)
def test_the_outside_of_a_shape_is_infinite(row):
    assert Region(table_of([negated(row)])).area == inf


@pytest.mark.parametrize(
    "rows", [[], [circle(0, 0, 1, 1), circle(5, 0, 1, 1)], [negated(SHAPES[-1])]]
)
def test_nothing_has_no_area_and_no_box(rows):
    region = Region(table_of(rows))
    assert (region.area, region.bounding_box, region.contains(0, 0)) == (0, None, False)


C, S = cos(radians(30)), sin(radians(30))


@pytest.mark.parametrize(
    ("arguments", "box"),
    [
        (("point", 3, 4), (2.5, 3.5, 3.5, 4.5)),
        (("annulus", 1, 2, (1, 3)), (-2, 4, -1, 5)),
        (("box", 0, 0, (8, 2), 30), (-4 * C - S, 4 * C + S, -4 * S - C, 4 * S + C)),
        (("diamond", 0, 0, (8, 2), 30), (-4 * C, 4 * C, -2, 2)),
        (("ellipse", 0, 0, (4, 2), 30), (-sqrt(13), sqrt(13), -sqrt(7), sqrt(7))),
        (("pie", 0, 0, (1, 2), (30, 120)), (-1, 2 * C, S, 2)),
        (("sector", 1, 2, (), (0, 90)), (1, inf, 2, inf)),
        (("!circle", 1, 2, 3), (-inf, inf, -inf, inf)),
    ],
)
def test_bounding_boxes(arguments, box):
    assert shape(*arguments).bounding_box == pytest.approx(box)
