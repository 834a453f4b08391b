"""Sections 1, 4 and 5 of the specification: which points a table holds."""

import math

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column, Table
from astropy.utils.masked import Masked
from region.reference import (
    EXAMPLE,
    SHAPES,
    circle,
    inside,
    labels,
    name_of,
    negated,
    points,
    same,
    table_of,
)

import solarnet_astropy as sn
from solarnet_astropy import Region


@pytest.mark.parametrize("pad", [np.nan, 0.0])
@pytest.mark.parametrize("row", SHAPES[:-1], ids=name_of)
def test_every_shape_and_its_negation(row, pad):
    x, y = points(3000)
    expected = inside([row], x, y)
    for shape, answer in ((row, expected), (negated(row), ~expected)):
        same(Region(table_of([shape, SHAPES[4]], pad)[:1]).contains(x, y), answer)


def test_field_is_everything():
    assert Region(table_of([SHAPES[-1]])).contains(*points()).all()
    assert not Region(table_of([negated(SHAPES[-1])])).contains(*points()).any()


@pytest.mark.parametrize("row", SHAPES[:-1], ids=name_of)
def test_masks_have_pixel_1_1_first(row):
    row = (row[0], [x + 7.03 for x in row[1]], [y + 5.01 for y in row[2]], *row[3:])
    expected = inside([row], np.arange(1, 15), np.arange(1, 18)[:, None])
    same(Region(table_of([row])).to_mask((17, 14)), expected)
    same(Region(table_of([negated(row)])).to_mask((17, 14)), ~expected)


@pytest.mark.parametrize(
    ("row", "edge", "beyond"),
    [
        (circle(0.1, 0.2, 0.5), (0.4, 0.6), (1, 1)),
        (("ellipse", [0], [0], [10, 5], [90]), (4, 6), (1, 1)),
        (("annulus", [0], [0], [5, 13], []), (3, 4), (-1, -1)),
        (("annulus", [0], [0], [5, 13], []), (5, 12), (1, 1)),
        (("elliptannulus", [0], [0], [10, 5, 30, 20], [90, 0]), (4, 6), (-1, -1)),
        (("box", [0.1], [0], [0.4, 2], []), (0.3, 1), (1, 0)),
        (("rotbox", [0], [0], [8**0.5, 8**0.5], [45]), (1, 1), (1, 1)),
        (("rectangle", [0.1, 0.7], [1, 2], [], []), (0.1, 1), (-1, 0)),
        (("diamond", [0], [0], [6, 12], []), (1, 4), (1, 1)),
        (("sector", [0], [0], [], [10, 45]), (7, 7), (-1, 1)),
        (("sector", [2], [3], [], [10, 45]), (2, 3), (-1, -1)),
        (("pie", [0], [0], [5, 9], [10, 80]), (3, 4), (-1, -1)),
        (("polygon", [0, 0.9, 0], [0, 0.3, 1], [], []), (0.3, 0.1), (0, -1)),
        (("polygon", [0, 0.9, 0], [0, 0.3, 1], [], []), (0, 1), (0, 1)),
        (("ellipse", [2], [3], [0, 0], [0]), (2, 3), (1, 0)),
    ],
)
def test_the_boundary_belongs_to_the_shape(row, edge, beyond):
    x, y = np.transpose([edge, np.add(edge, np.multiply(beyond, 1e-9))])
    assert Region(table_of([row])).contains(x, y).tolist() == [True, False]
    assert Region(table_of([negated(row)])).contains(x, y).tolist() == [False, True]


def test_a_point_is_its_pixel_and_the_default_shape():
    region = Region(Table({"X": [3], "Y": [2]}))
    assert region.labels([2.49, 2.5, 3.49, 3.5], 2).tolist() == [0, 1, 1, 0]
    assert np.argwhere(region.to_mask((4, 4))).tolist() == [[1, 2]]


def test_an_annulus_from_zero_holds_its_centre():
    assert Region.from_shape("annulus", 4, 4, (0, 2)).contains(4, 4)


@pytest.mark.parametrize(
    ("xs", "ys"),
    [([], []), ([1, 50], [1, 50]), ([np.nan, 50], [7, 50]), ([7, 50], [np.nan, 50])],
    ids=["length", "repeat", "NaN in X", "NaN in Y"],
)
def test_the_ways_a_polygon_ends(xs, ys):
    region = Region(table_of([("polygon", [1, 9, 1, *xs], [1, 1, 9, *ys], [], [])]))
    x, y = points()
    same(region.contains(x, y), (x > 1) & (y > 1) & (x + y < 10))


def test_zeros_do_not_end_a_polygon():
    region = Region(table_of([("polygon", [4, 4, 0, 0, 0], [0, 4, 4, 0, 0], [], [])]))
    assert region.contains(0.5, 0.5)


@pytest.mark.parametrize(
    "angles", [(0, 360), (30, 30), (-180, 180), (152.2, 512.2), np.float32([30.1, 390.1])]
)
def test_a_whole_turn_is_the_full_circle(angles):
    assert Region(table_of([("sector", [0], [0], [], angles)])).contains(*points()).all()


def test_a_sector_has_no_radii_and_a_pie_need_not():
    for row in (("sector", [0], [0], [1, 2], [0, 90]), ("pie", [0], [0], [0, 0], [0, 90])):
        assert Region(table_of([row])).contains([50, -50], 50).tolist() == [True, False]


@pytest.mark.parametrize("angles", [[30], [30, np.nan]])
def test_one_angle_turns_both_ellipses(angles):
    row = ("elliptannulus", [0], [0], [4, 2, 9, 6])
    same(
        Region(table_of([(*row, angles)])).contains(*points()),
        inside([(*row, [30, 30])], *points()),
    )


def test_a_box_is_not_turned():
    with pytest.warns(sn.SolarnetWarning, match="row 1: a 'box' has a ROTANG.*rotbox"):
        region = Region(table_of([("box", [0], [0], [10, 2], [90])]))
    assert region.contains([4, 0], [0, 4]).tolist() == [True, False]


@pytest.mark.parametrize("name", ["!CIRCLE", " !Circle  ", "! circle", "!circle        junk"])
def test_case_padding_and_characters_after_the_15th_do_not_count(name):
    region = Region(table_of([(name, [0], [0], [2], [])]))
    assert region.contains([1, 3], 0).tolist() == [False, True]


def test_the_example_of_section_5():
    region = Region(table_of(EXAMPLE))
    # (distance, direction, component), from the words under the specification's Table 2
    for distance, degrees, expected in [
        (0, 0, 2), (29, 110, 0), (31, 110, 1), (49, 200, 0), (51, 200, 1), (59, 90, 1),
        (61, 90, 0), (80, 164, 1), (80, 166, 0), (80, 194, 0), (80, 196, 1), (99, 0, 1),
        (101, 0, 2), (200, 0, 2), (201, 0, 0), (150, 19, 2), (150, 21, 0), (150, -19, 2),
        (150, -21, 0),
    ]:  # fmt: skip
        angle = math.radians(degrees)
        x, y = 256 + distance * math.cos(angle), 256 + distance * math.sin(angle)
        assert region.labels(x, y) == expected, (distance, degrees)
    x, y = points(3000, 210) + 256
    same(region.labels(x, y), labels(EXAMPLE, x, y))


def test_the_example_as_its_table_prints_it_turns_the_outer_ellipse():
    region = Region(table_of([("Elliptannulus", [0], [0], [50, 30, 100, 60], [0, 20], 1)]))
    along = np.exp(1j * math.radians(20)) * 99.9
    assert region.contains([along.real, 99.9, 49.9], [along.imag, 0, 0]).tolist() == [1, 0, 0]


@pytest.mark.parametrize(("names", "unit"), [(("RA", "DEC"), "deg"), (("HPLN", "HPLT"), "arcsec")])
def test_a_point_among_angles_has_no_extent(names, unit):
    from astropy.table import Table

    table = Table({"SHAPE": ["point"]}, meta={"MFORM1": ",".join(names)})
    for name, value in zip(names, (123.4567, 45.6789), strict=True):
        table[name] = np.array([value], "f4")
        table[name].unit = unit
    region = Region(table)
    assert region.contains(123.4567, [45.6789, 45.679, 46.1]).tolist() == [True, False, False]
    assert region.area < 1e-8


def test_a_component_is_every_row_with_its_number():
    rows = [circle(0, 0, 8, 7), circle(6, 6, 3, 2), negated(circle(0, 0, 4, 7))]
    same(Region(table_of(rows)).labels(*points()), labels(rows, *points()))


def test_labels_outside_differ_from_component_0():
    region = Region(table_of([circle(0, 0, 1, 0), circle(5, 0, 1, 3)]))
    assert region.labels([0, 5, 9], 0).tolist() == [0, 3, -1]


def test_many_points_and_many_holes():
    x, y = points(1_100_000)
    holes = [(-5, 0, 2), (3, 3, 1), (9.5, 0, 1), (40, 0, 1)]
    clear = np.all([np.hypot(x - a, y - b) > r for a, b, r in holes], axis=0)
    rows = [negated(circle(*hole, 1)) for hole in holes]
    same(Region(table_of(rows)).contains(x[:9000], y[:9000]), clear[:9000])
    region = Region(table_of([*rows, circle(0, 0, 10, 1), circle(-5, 0, 1, 2)]))
    same(region.contains(x, y), clear & (np.hypot(x, y) <= 10) | (np.hypot(x + 5, y) <= 1))


def test_a_large_mask_is_whole():
    y, x = np.ogrid[1:401, 1:501]
    same(
        Region.from_shape("circle", 260, 190, 205).to_mask((400, 500)),
        np.hypot(x - 260, y - 190) <= 205,
    )


def test_positions_broadcast_and_keep_their_shape():
    region = Region.from_shape("circle", 0, 0, 1)
    assert region.contains(0, 0) is np.True_
    assert region.contains([], []).shape == (0,)
    assert region.contains(np.array([0, 2], ">u2"), [[0], [3]]).tolist() == [[1, 0], [0, 0]]


@pytest.mark.parametrize(
    "x",
    [[5, np.nan], [5, np.inf], np.ma.array([5, 5], mask=[0, 1]), Masked([5, 5] * u.pix, [0, 1])],
)
def test_missing_positions_are_outside_even_an_exclusion(x):
    assert Region.from_shape("!circle", 0, 0, 1).contains(x, 0).tolist() == [True, False]


def test_positions_with_units():
    region = Region.from_shape("circle", 60 * u.arcsec, 0 * u.deg, 0.1 * u.arcmin)
    for x in ([1, 60] * u.arcmin, Column([1, 60], unit="arcmin"), [65, 67]):
        assert region.contains(x, 0).tolist() == [True, False]
    with pytest.raises(sn.SolarnetError, match="it is in pix, but the coordinates are in arcsec"):
        region.contains(1 * u.pix, 0)
    with pytest.raises(sn.SolarnetError, match="it is in deg, but the coordinates are in pix"):
        Region.from_shape("circle", 0, 0, 1).contains(Column([1], unit="deg"), 0)


def test_a_pixel_list_has_the_pixels_of_the_mask():
    pixels = Region.from_shape("rectangle", (2, 4), (3, 3)).to_pixel_list((5, 6), "LOSTPIXLIST")
    assert np.argwhere(pixels.to_mask((5, 6))).tolist() == [[2, 1], [2, 2], [2, 3]]
    assert pixels.table.meta["name"] == "LOSTPIXLIST"
