"""The specification's appendix: the mapping to STC."""

import astropy.units as u
import pytest
from astropy.coordinates import FK5
from region.reference import EXAMPLE, table_of

import solarnet_astropy as sn
from solarnet_astropy import Region


def plain(region):
    return region.to_stcs().replace(" UNKNOWNFrame CART2", "", 1).replace(".0", "")


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (("point", 1, 2), "Box 1 2 1 1"),
        (("!circle", 1, 2, 3), "Not (Circle 1 2 3)"),
        (("ellipse", 1, 2, (4, 3), 25), "Ellipse 1 2 4 3 25"),
        (("annulus", 1, 2, (3, 4)), "Intersection (Circle 1 2 4 Not (Circle 1 2 3))"),
        (("annulus", 1, 2, (0, 4)), "Circle 1 2 4"),
        (("rectangle", (1, 5), (2, 4)), "Box 3 3 4 2"),
        (("box", 5, 5, (4, 2), 90), "Polygon 6 3 6 7 4 7 4 3"),
        (("diamond", 5, 5, (4, 2)), "Polygon 7 5 5 6 3 5 5 4"),
        (("polygon", (1, 1, 3), (1, 3, 1)), "Polygon 3 1 1 3 1 1"),
        (("sector", 1, 2, (), (10, 50)), "Sector 1 2 10 50"),
        (
            ("pie", 1, 2, (3, 4), (10, 50)),
            "Intersection (Sector 1 2 10 50 Circle 1 2 4 Not (Circle 1 2 3))",
        ),
        (("pie", 1, 2, (0, 4), (0, 360)), "Circle 1 2 4"),
        (("field",), "AllSky"),
    ],
)
def test_shapes(arguments, phrase):
    assert plain(Region.from_shape(*arguments)) == phrase


def test_components_are_a_union_of_intersections():
    assert plain(Region(table_of(EXAMPLE))) == (
        "Union (Intersection (Intersection (Ellipse 256 256 100 60 0 "
        "Not (Ellipse 256 256 50 30 20)) Not (Sector 256 256 165 195)) "
        "Intersection (Sector 256 256 -20 20 Circle 256 256 200))"
    )
    assert Region(table_of([])).to_stcs() == "Not UNKNOWNFrame CART2 (AllSky)"


def test_angles_are_in_degrees_with_their_frame():
    region = Region.from_shape("circle", 60 * u.arcmin, 120, 30, frame="fk5")
    assert region.to_stcs() == "Circle FK5 1.0 2.0 0.5"
    assert (
        Region.from_shape("circle", -1 * u.deg, 0, 2).to_stcs()
        == "Circle UNKNOWNFrame -1.0 0.0 2.0"
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_sky_polygon_runs_counter_clockwise_as_seen_on_the_sky(order):
    region = Region.from_shape("polygon", [359, 0, 1][::order] * u.deg, [0, 1, 0], frame="icrs")
    assert plain(region) == "Polygon ICRS 359 0 0 1 1 0"


def test_corners_on_the_sky_allow_for_the_latitude():
    words = (
        Region.from_shape("diamond", 10 * u.deg, 60, (0.02, 0.02), frame="icrs").to_stcs().split()
    )
    expected = [10, 59.99, 9.98, 60, 10, 60.01, 10.02, 60]
    assert list(map(float, words[2:])) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "frame", "message"),
    [
        (("rectangle", [0, 1] * u.deg, [60, 61]), "icrs", "between meridians"),
        (("circle", 0 * u.deg, 0, 1), FK5(equinox="J1975"), "equinox"),
    ],
)
def test_what_it_cannot_say_is_an_error(arguments, frame, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region.from_shape(*arguments, frame=frame).to_stcs()
