"""Tables of longitudes and latitudes, against astropy's spherical geometry."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.table import Table
from region.reference import SHAPES, circle, inside, name_of, points, same, table_of

import solarnet_astropy as sn
from solarnet_astropy import Region

SQUARE_DEGREES = u.sr.to(u.deg**2)


def on_sky(shape, x, y, *more, frame="icrs"):
    return Region.from_shape(shape, x * u.deg, y, *more, frame=frame)


@pytest.mark.parametrize("centre", [(1, 70), (359, -88)])
@pytest.mark.parametrize(
    "row", [row for row in SHAPES if len(row[1]) == 1 and row[0] != "point"], ids=name_of
)
def test_a_shape_keeps_distances_and_directions_from_its_centre(row, centre):
    east, north = points(800, 12 if row[3] else 2)
    sky = SkyCoord(*centre, unit="deg").directional_offset_by(
        np.arctan2(east, north) * u.rad, np.hypot(east, north) * u.deg
    )
    expected = inside([(row[0], [0], [0], *row[3:])], east, north)
    region = on_sky(row[0], *centre, *row[3:])
    same(region.contains_world(sky), expected)
    same(region.contains(sky.ra.deg - 360, sky.dec.deg), expected)
    xmin, xmax, ymin, ymax = region.bounding_box
    lon, lat = (sky.ra.deg[expected] - xmin) % 360 + xmin, sky.dec.deg[expected]
    assert ((lon <= xmax) & (lat >= ymin) & (lat <= ymax)).all()


@pytest.mark.parametrize(
    ("lons", "lats"),
    [([350, 30, 5], [50, 55, 80]), ([0, 120, 240], [20] * 3), ([-60, 60, 0], [0, 0, 40])],
)
def test_a_polygon_has_great_circles_for_edges(lons, lats):
    lon, lat = points(4000, 1) * [[180], [90]]
    a, b, c = SkyCoord(lons, lats, unit="deg").cartesian.xyz.value.T
    vectors = SkyCoord(lon, lat, unit="deg").cartesian.xyz.value
    region = on_sky("polygon", lons, lats)
    same(region.contains(lon, lat), (np.cross([a, b, c], [b, c, a]) @ vectors > 0).all(axis=0))
    assert region.contains(lons, lats).all()


def test_a_rectangle_lies_between_meridians_and_parallels():
    lon, lat = points(800, 1) * [[30], [90]]
    region = on_sky("rectangle", [-10, 20], [30, 80])
    same(region.contains(lon % 360, lat), (lon > -10) & (lon < 20) & (lat > 30) & (lat < 80))
    assert region.bounding_box == (-10, 20, 30, 80)


def test_combining_across_longitude_0():
    lon, lat = np.add(points(800, 4), [[0], [60]])
    sky = SkyCoord(lon, lat, unit="deg")
    first, second = (sky.separation(SkyCoord(x, 60, unit="deg")).deg < 1 for x in (358.5, 1.5))
    a, b = on_sky("circle", 358.5, 60, 1), on_sky("circle", 1.5, 60, 1)
    same((a & b).contains_world(sky), first & second)
    same((a & ~b).contains_world(sky), first & ~second)
    same((a | b).labels(lon, lat), np.where(first, 1, 2 * second))


def test_areas_are_solid_angles():
    cap = 2 * np.pi * (1 - np.cos(np.radians(40))) * SQUARE_DEGREES
    assert on_sky("circle", 10, 70, 40).area == pytest.approx(cap, rel=1e-12)
    assert on_sky("!circle", 10, 70, 40).area == pytest.approx(
        4 * np.pi * SQUARE_DEGREES - cap, rel=1e-3
    )
    octant = on_sky("polygon", [0, 90, 0], [0, 0, 90])
    assert octant.area == pytest.approx(np.pi / 2 * SQUARE_DEGREES, rel=1e-3)


def test_the_bounding_box_widens_towards_the_pole():
    assert on_sky("circle", 0, 60, 0.01).bounding_box == pytest.approx((-0.02, 0.02, 59.99, 60.01))


@pytest.mark.parametrize("frame", ["galactic", "FK5", FK5(equinox="J1975"), FK4(equinox="B1900")])
def test_the_frame_survives_a_file(frame, tmp_path):
    on_sky("circle", 100, 20, 1e-4, frame=frame).write(tmp_path / "region.fits")
    frame = frame.lower() if isinstance(frame, str) else frame
    sky = SkyCoord(100, [20.00009, 20.00011], unit="deg", frame=frame)
    for positions in (sky, SkyCoord(sky.icrs.ra, sky.icrs.dec)):
        assert Region.read(tmp_path / "region.fits").contains_world(positions).tolist() == [1, 0]


def test_stonyhurst_regions():
    region = on_sky("circle", -20, 60, 5, frame="heliographic_stonyhurst")
    sky = SkyCoord(
        [-29, -31], 60, unit="deg", frame="heliographic_stonyhurst", obstime="2022-01-01"
    )
    assert region.contains_world(sky).tolist() == [True, False]
    assert on_sky("circle", -20, 60, 5, frame=sky).contains_world(sky).tolist() == [True, False]


def test_hours_become_degrees():
    region = Region.from_shape("circle", 2 * u.hourangle, 0 * u.deg, 1 * u.deg, frame="icrs")
    assert region.bounding_box == pytest.approx((29, 31, -1, 1))


@pytest.mark.parametrize(("names", "frame"), [("RA,DEC", "icrs"), ("glon,glat", "galactic")])
def test_the_columns_names_give_the_frame(names, frame):
    table = Table([["circle"], [10.0], [60.0], [1.0]], names=["SHAPE", *names.split(","), "R"])
    table.meta["MFORM1"] = names
    sky = SkyCoord([11.9, 12.1], 60, unit="deg", frame=frame)
    assert Region(table).contains_world(sky).tolist() == [True, False]
    assert (~Region(table)).contains_world(sky).tolist() == [False, True]


def test_degrees_are_not_pixels_whatever_the_column_wcs():
    wcs = {"TCTYP": ("GLON-ZEA", "GLAT-ZEA"), "TCRVL": (80.0, 60.0), "TCDLT": (-0.2, 0.2)}
    region = Region(table_of([circle(80, 60, 1)], unit="deg", **wcs))
    assert region.contains([81.9, 82.1], 60).tolist() == [True, False]


def test_angles_with_no_frame_are_a_plane():
    assert not Region(table_of([circle(80, 60, 1)], unit="deg")).contains(81.9, 60)


@pytest.mark.parametrize(
    ("row", "types", "message"),
    [
        (circle(10, 91, 1), ("RA", "DEC"), "row 1: circle has a latitude beyond the pole"),
        (("polygon", [0, 100, 200], [0, 0, 1], [], []), ("RA", "DEC"), "row 1.*within 90 degrees"),
        (circle(10, 20, 1), ("DEC", "RA"), "longitude first"),
    ],
)
def test_what_cannot_lie_on_the_sphere(row, types, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region(table_of([row], unit="deg", TCTYP=types))
