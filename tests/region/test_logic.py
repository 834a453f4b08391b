"""Regions made in code, combined, and read with DS9's logic."""

import operator

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn
from hypothesis import given, settings
from hypothesis import strategies as st
from region.reference import (
    SHAPES,
    TAN,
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


@st.composite
def rows(draw):
    name, x, y, r, angles = draw(st.sampled_from(SHAPES))
    # Odd offsets keep the boundaries off the pixel centres, where the reference is not exact.
    dx, dy = draw(st.integers(-6, 6)) + 0.0137, draw(st.integers(-6, 6)) + 0.0291
    turn, scale = draw(st.integers(-400, 400)), draw(st.sampled_from([0.3, 1, 2]))
    return (
        draw(st.sampled_from(["", "!"])) + name,
        [value + dx for value in x],
        [value + dy for value in y],
        [value * scale for value in r],
        [value + turn for value in angles],
        draw(st.integers(1, 3)),
    )


@given(st.lists(rows(), min_size=1, max_size=6))
def test_any_table_agrees_with_the_reference(table):
    region, (x, y) = Region(table_of(table)), points(200)
    expected = labels(table, x, y)
    assert region.labels(x, y).tolist() == expected.tolist()
    mask = inside(table, np.arange(1, 10), np.arange(1, 8)[:, None])
    assert region.to_mask((7, 9)).tolist() == mask.tolist()
    xmin, xmax, ymin, ymax = region.bounding_box or [np.nan] * 4
    assert ((xmin <= x) & (x <= xmax) & (ymin <= y) & (y <= ymax))[expected > 0].all()


@settings(max_examples=15)
@given(st.lists(rows(), max_size=4), st.lists(rows(), max_size=4))
def test_operators_are_those_of_sets(first, second):
    x, y = points(200)
    regions = [Region(table_of(table)) for table in (first, second)]
    answers = [inside(table, x, y) for table in (first, second)]
    for combine in (operator.or_, operator.and_, lambda a, b: ~a & b, lambda a, b: ~(a | b)):
        assert combine(*regions).contains(x, y).tolist() == combine(*answers).tolist()


@pytest.mark.parametrize("row", SHAPES[:-1], ids=name_of)
def test_from_shape_takes_a_row(row):
    same(Region.from_shape(*row).contains(*points()), inside([row], *points()))


@pytest.mark.parametrize("row", [row for row in SHAPES if row[0][:3] == "rot"], ids=name_of)
def test_an_angle_turns_a_shape_made_in_code(row):
    region = Region.from_shape(f"!{row[0][3:]}", *row[1:4], (row[4] * u.deg).to(u.rad))
    same(region.contains(*points()), ~inside([row], *points()))


def test_an_ellipse_needs_no_angle():
    assert Region.from_shape("ellipse", 0, 0, (5, 2)).bounding_box == (-5, 5, -2, 2)


@pytest.mark.parametrize(
    ("xs", "ys"),
    [([0, 4, 4, 0, -4, -4], [0, 4, -4, 0, 4, -4]), ([4, 4, 4, -4, -4, 4], [4, 4, -4, 4, -4, 4])],
)
def test_a_polygon_made_in_code_may_return_to_its_first_vertex(xs, ys):
    x, y = points()
    same(Region.from_shape("polygon", xs, ys).contains(x, y), (abs(y) < abs(x)) & (abs(x) < 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("circle", [1, 2], [1, 2], 3), "uses 1 of the values in x"),
        (("pie", 0, 0, 10, (0, 90)), "an inner and an outer radius"),
        (("sector", 0, 0, (0, 10), (0, 90)), "uses 0 of the values in r"),
        (("polygon", [0, 1, 0], [0, 0, 1], (), 30), "uses 0 of the values in angle"),
        (("polygon", [0, 1, 1, 0], [0, 0, 1]), "as many of each"),
        (("polygon", [0, 1, 1, np.nan], [0, 0, 1, 1]), "finite x and y"),
        (("polygon", [0, 1, 1] * 2, [0, 0, 1] * 2), "passes only once"),
        (("circle", 1, 1, 3 * u.arcsec), "r: it is in arcsec"),
        (("circle", 1 * u.km, 1 * u.km, 3 * u.m), "x: it is in km"),
        (("rotbox", 1, 1, (2, 3), 3 * u.pix), "angle: it is in pix"),
    ],
)
def test_from_shape_drops_nothing(arguments, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region.from_shape(*arguments)


def test_only_regions_in_the_same_coordinates_combine():
    plain, tied = Region.from_shape("circle", 0, 0, 1), Region(table_of([circle(0, 0, 1)], **TAN))
    for both in (plain | tied, tied & plain, ~tied):
        assert both.table["Y"].meta["TCRVL"] == 45.6789
    with pytest.raises(sn.SolarnetError, match="different WCS"):
        tied | Region(table_of([circle(0, 0, 1)], **TAN | {"TCRVL": (1.0, 2.0)}))
    sky = Region.from_shape("circle", 0 * u.deg, 0, 1, frame="icrs")
    with pytest.raises(sn.SolarnetError, match="different units"):
        plain & sky
    with pytest.raises(sn.SolarnetError, match="different WCS"):
        sky & Region(table_of([circle(0, 0, 1)], unit="deg"))
    for combine in (operator.or_, operator.and_):
        with pytest.raises(TypeError):
            combine(plain, 3)


def test_a_combination_has_a_limit(monkeypatch):
    monkeypatch.setattr("solarnet_astropy._limits.REGION_ELEMENTS", 50)
    lenses = [circle(n / 10, side, 5, n) for n in range(8) for side in (-1, 1)]
    with pytest.raises(sn.SolarnetError, match="more than 50 rows"):
        ~Region(table_of(lenses))


@pytest.mark.parametrize("blank", [False, True])
def test_rows_with_no_component_and_nothing_in_common_warn(blank):
    table = table_of([circle(0, 0, 1), circle(1.9, 1.9, 1)])
    if blank:
        table["COMPONENT"] = MaskedColumn([0, 0], mask=True)
    with pytest.warns(sn.SolarnetWarning, match="rows_as_components=True"):
        assert not Region(table).contains([0, 1.9], [0, 1.9]).any()
    assert Region(table, rows_as_components=True).labels([0, 1.9], [0, 1.9]).tolist() == [1, 2]


@pytest.mark.parametrize("second", [circle(3, 0, 8), negated(circle(0, 0, 4))])
def test_rows_with_something_in_common_are_intersected_in_silence(second):
    table = [circle(0, 0, 8), second]
    same(Region(table_of(table)).labels(*points()), labels(table, *points()))


def test_ds9_logic_keeps_the_row_numbers_and_the_other_columns():
    table = table_of(
        [negated(circle(0, 0, 2)), circle(-3, 0, 4), circle(3, 0, 4), circle(20, 0, 1)]
    )
    table["SOURCE"] = [10, 20, 30, 40]
    region = Region(table, rows_as_components=True)
    assert region.labels([-4, 0, 4, 20], 0).tolist() == [2, 0, 3, 4]
    assert region.table["SOURCE"].tolist() == [20, 10, 30, 10, 40]
    assert "COMPONENT" not in table.colnames
    assert Region(table[:1], rows_as_components=True).contains([0, 3], 0).tolist() == [False, True]
    assert not Region(table[:0], rows_as_components=True).contains(0, 0)


def test_a_region_does_not_change_with_its_tables():
    table = table_of([circle(0, 0, 2)])
    region = Region(table)
    table["R"][0] = region.table["R"][0] = 9
    assert region.table["R"].tolist() == [[2]]
    assert repr(region) == "<Region: 1 elements in 1 components>"
