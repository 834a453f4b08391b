"""To and from the regions package and DS9 text, judged by that package's own geometry."""

import copy
import operator

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.wcs import WCS
from region.reference import (
    SHAPES,
    circle,
    inside,
    name_of,
    negated,
    points,
    same,
    table_of,
)
from sunpy.coordinates import Helioprojective

import solarnet_astropy as sn
from solarnet_astropy import Region

regions = pytest.importorskip("regions")

CONVERTIBLE = [row for row in SHAPES if row[0] not in ("point", "pie", "sector", "field")]
CONVERTIBLE += [
    ("annulus", [1], [2], [0, 7], []),
    ("elliptannulus", [1], [2], [4, 2, 9, 6], [15, 15]),
]
X, Y = points()


def as_ds9_reads(parts):
    """Only some versions of that package heed the flag, so it is taken off first."""
    answers = {True: [], False: []}
    for part in map(copy.deepcopy, parts):
        included = bool(part.meta.pop("include", True))
        answers[included].append(part.contains(regions.PixCoord(X - 1, Y - 1)))
    return np.any(answers[True] or [np.isfinite(X)], axis=0) & ~np.any(answers[False], axis=0)


def disc(x, y, r, **meta):
    return regions.CirclePixelRegion(regions.PixCoord(x, y), r, meta=regions.RegionMeta(meta))


@pytest.mark.parametrize("row", CONVERTIBLE + list(map(negated, CONVERTIBLE)), ids=name_of)
def test_every_shape_there_and_back(row):
    parts, expected = Region(table_of([row])).to_regions(), inside([row], X, Y)
    same(as_ds9_reads(parts), expected)
    same(Region.from_regions(parts).contains(X, Y), expected)


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        ([circle(0, 0, 8, 1), negated(circle(0, 0, 4, 1)), circle(10, 10, 2, 2)], 3),
        ([circle(0, 0, 8, 1), negated(circle(0, 0, 4, 1)), circle(0, 0, 2, 2)], 1),
        ([negated(circle(0, 0, 4, 1)), circle(0, 0, 8, 1), circle(5, 0, 8, 1)], 1),
        ([negated(circle(0, 0, 4, 1)), negated(circle(3, 0, 4, 1))], 2),
    ],
)
def test_the_logic_is_kept(rows, count):
    parts = Region(table_of(rows)).to_regions()
    assert len(parts) == count
    same(as_ds9_reads(parts), inside(rows, X, Y))
    same(Region.from_regions(parts).contains(X, Y), inside(rows, X, Y))


def test_a_union_with_an_outside_is_an_error():
    with pytest.raises(sn.SolarnetError, match="outside of a shape"):
        Region(table_of([negated(circle(0, 0, 4, 1)), circle(3, 0, 4, 2)])).to_regions()


def test_pixels_count_from_0_there():
    table = table_of([("point", [3], [4], [], [])])
    assert Region(table).to_regions()[0].center.xy == (2, 3)
    assert Region.from_regions(Region(table).to_regions()).bounding_box == (2.5, 3.5, 3.5, 4.5)
    table.meta["CREATOR"] = "Gammapy 2.0"
    assert Region(table).to_regions()[0].center.xy == (3, 4)


@pytest.mark.parametrize(
    "part",
    [
        regions.RectangleAnnulusPixelRegion(regions.PixCoord(1, 2), 4, 12, 2, 9, 20 * u.deg),
        regions.RegularPolygonPixelRegion(regions.PixCoord(1, 2), 5, 7, 20 * u.deg),
        regions.PolygonPixelRegion(regions.PixCoord([0, 4, 4, 0, -4, -4], [0, 4, -4, 0, 4, -4])),
        *(
            combine(disc(0, 0, 5), disc(4, 0, 5))
            for combine in (operator.and_, operator.or_, operator.xor)
        ),
    ],
)
def test_shapes_that_only_that_package_has(part):
    same(Region.from_regions(part).contains(X, Y), as_ds9_reads([part]))


def test_nothing_less_something_is_nothing():
    parts = [disc(0, 0, 1) & disc(5, 0, 1), disc(9, 9, 1, include=False)]
    assert not Region.from_regions(parts).contains(X, Y).any()
    assert len(Region.from_regions([]).to_regions()) == 0


def test_ds9_text_there_and_back():
    text = "image\ncircle(1,2,8)\n-box(1,2,6,3,25)\n"
    rows = [circle(1, 2, 8), ("!rotbox", [1], [2], [6, 3], [25])]
    region = Region.from_regions(regions.Regions.parse(text, format="ds9"))
    same(region.contains(X, Y), inside(rows, X, Y))
    written = region.to_ds9()
    assert "\ncircle(1.00000000,2.00000000,8.00000000)" in written
    assert "\n-box(1.00000000,2.00000000,6.00000000,3.00000000,25.00000000)" in written
    same(as_ds9_reads(regions.Regions.parse(written, format="ds9")), inside(rows, X, Y))


def image(solar):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["HPLN-TAN", "HPLT-TAN"] if solar else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.crpix = ([-0.1, 0.1] if solar else [0, 70]), [0, 0]
    wcs.wcs.cdelt = [1e-5 if solar else -1e-5, 1e-5]
    return wcs


@pytest.mark.parametrize("solar", [False, True])
@pytest.mark.parametrize("row", [row for row in CONVERTIBLE if len(row[1]) == 1], ids=name_of)
def test_sky_regions_turn_the_same_way(row, solar):
    wcs = image(solar)
    sky, (lon, lat) = wcs.pixel_to_world(X - 1, Y - 1), wcs.wcs.crval
    frame = "helioprojective" if solar else "icrs"
    sizes = np.multiply(row[3], 1e-5)
    region = Region.from_shape(
        row[0], (lon + 180) % 360 * u.deg - 180 * u.deg, lat, sizes, row[4], frame=frame
    )
    expected = inside([(row[0], [0], [0], *row[3:])], X if solar else -X, Y)
    parts = region.to_regions()
    same(region.contains_world(sky), expected)
    same(as_ds9_reads([part.to_pixel(wcs) for part in parts]), expected)
    same(Region.from_regions(parts).contains_world(sky), expected)


def sky_disc(lon, lat, frame, **attributes):
    return regions.CircleSkyRegion(
        SkyCoord(lon, lat, unit="deg", frame=frame, **attributes), 1 * u.arcmin
    )


def test_circles_in_other_frames_are_moved():
    parts = [
        sky_disc(10, 20, "fk5"),
        sky_disc(50, 60, "fk5", equinox="J1975"),
        sky_disc(3, 4, "galactic"),
    ]
    region = Region.from_regions(parts)
    assert all(region.contains_world(part.center) for part in parts)


def test_a_sky_polygon_as_ds9_text():
    text = Region.from_shape("polygon", [1, 2, 1] * u.deg, [3, 3, 4], frame="galactic").to_ds9()
    (part,) = regions.Regions.parse(text, format="ds9")
    assert (part.vertices.l.deg.tolist(), part.vertices.b.deg.tolist()) == ([1, 2, 1], [3, 3, 4])


def test_solar_regions_keep_their_observer():
    frame = Helioprojective(observer="earth", obstime="2022-03-17")
    region = Region.from_regions([sky_disc(-0.1, 0, frame), sky_disc(0.4, 0, frame)])
    assert region.labels([-0.1, 0.4], 0).tolist() == [1, 2]
    assert region.to_regions()[0].center.observer.radius.to_value(u.au) == pytest.approx(
        0.995, abs=1e-3
    )


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([regions.LinePixelRegion(regions.PixCoord(0, 0), regions.PixCoord(1, 1))], "LinePixel"),
        ([regions.TextPixelRegion(regions.PixCoord(0, 0), "here")], "TextPixel"),
        ([disc(0, 0, 2) & disc(0, 0, 1, include=False)], "an excluded part"),
        ([disc(0, 0, 1), sky_disc(0, 0, "icrs")], "pixel regions and sky regions"),
        ([sky_disc(0, 0, "helioprojective"), sky_disc(0, 0, "icrs")], "one frame"),
        (
            [
                sky_disc(0, 0, "galactic"),
                regions.EllipseSkyRegion(SkyCoord(0, 0, unit="deg"), 1 * u.deg, 2 * u.deg),
            ],
            "one frame",
        ),
    ],
)
def test_what_a_table_cannot_hold_is_an_error(parts, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region.from_regions(parts)


@pytest.mark.parametrize(
    ("arguments", "frame", "message"),
    [
        (("sector", 0, 0, (), (0, 90)), None, "the sector at .* no such shape"),
        (("field",), None, "the field at"),
        (("ellipse", 0, 0, (0, 0)), None, "the ellipse at"),
        (("elliptannulus", 0, 0, (2, 1, 9, 8), (0, 30)), None, "cannot hold an intersection"),
        (("rectangle", [0, 1] * u.deg, [60, 61]), "icrs", "between meridians"),
        (("circle", 0 * u.deg, 0, 1), None, "no helioprojective frame"),
        (("circle", 0 * u.deg, 0, 1), FK5(equinox="J1975"), "equinox"),
    ],
)
def test_what_ds9_text_cannot_hold_is_an_error(arguments, frame, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region.from_shape(*arguments, frame=frame).to_ds9()
