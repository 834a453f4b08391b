"""Regions in pixels, tied to the sky by their columns; and helioprojective regions."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from region.reference import TAN, circle, file_with, hdu_of, inside, points, same, table_of
from sunpy.coordinates import HeliographicStonyhurst, Helioprojective, SphericalScreen
from support import OBSERVER, spice_reference

import solarnet_astropy as sn
from solarnet_astropy import Region

ROWS = [("rotbox", [22.1], [13.2], [14, 5], [25])]
IMAGE = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRPIX1": 20.0, "CRPIX2": 15.0}
IMAGE |= {"CRVAL1": 123.4567, "CRVAL2": 45.6789, "CDELT1": -0.001, "CDELT2": 0.001}
COLUMNS = {f"{key}{n}": value for key, pair in TAN.items() for n, value in enumerate(pair, 2)}
MATRIX = {(1, 1): 0.8, (1, 2): -0.5, (2, 1): 0.6, (2, 2): 0.9}


def matrix(stem, shift=0, scale=1):
    return {f"{stem}{i + shift}_{j + shift}": v * scale for (i, j), v in MATRIX.items()}


def wcs_of(**cards):
    return WCS(fits.Header(IMAGE | cards))


@pytest.mark.parametrize(
    ("cards", "image"),
    [
        (COLUMNS, {}),
        (COLUMNS | {"TCROT3": 30.0}, {"CROTA2": 30.0}),
        (COLUMNS | {"TCRVL2": "123.4567", "TCUNI2": "DEG", "TCUNI3": "degree"}, {}),
        (COLUMNS | matrix("TPC", 1), matrix("PC")),
        (COLUMNS | matrix("TP", 1), matrix("PC")),
        (COLUMNS | matrix("TCD", 1, 1e-3), matrix("CD", 0, 1e-3)),
        (COLUMNS | {"LONP2": 150.0}, {"LONPOLE": 150.0}),
        (COLUMNS | {"RADE2": "FK5", "EQUI2": 1975.0}, {"RADESYS": "FK5", "EQUINOX": 1975.0}),
        (COLUMNS | {"RADECSYS": "FK4", "EQUINOX": 1950.0}, {"RADESYS": "FK4"}),
        (COLUMNS | {"TCTYP2": "XLON-TAN", "TCTYP3": "XLAT-TAN", "RADECSYS": "ICRS"}, {}),
        (
            COLUMNS | {"TCTYP2": "GLON-AZP", "TCTYP3": "GLAT-AZP", "TPV3_1": 2.0, "TPV3_2": 50.0},
            {"CTYPE1": "GLON-AZP", "CTYPE2": "GLAT-AZP", "PV2_1": 2.0, "PV2_2": 50.0},
        ),
        (
            COLUMNS | {"TCTYP2": "DEC--TAN", "TCTYP3": "RA---TAN", "TCRVL2": 12.0},
            {"CTYPE1": "DEC--TAN", "CTYPE2": "RA---TAN", "CRVAL1": 12.0},
        ),
        (IMAGE | matrix("PC"), matrix("PC")),
        (IMAGE | {"TCTYP2": "", "TCTYP3": "", "TCDLT2": 1.0}, {}),
        (COLUMNS | matrix("CD"), {}),
    ],
)
def test_the_column_wcs_against_wcslib(cards, image):
    x, y = np.add(points(400), [[20], [15]])
    sky = wcs_of(**image).pixel_to_world(x - 1, y - 1).icrs
    region = Region.read(file_with(hdu_of(ROWS, **cards)))
    same(region.contains_world(sky), inside(ROWS, x, y))


def test_numbered_keywords_follow_their_columns():
    table = table_of(ROWS)["Y", "ROTANG", "R", "X", "SHAPE"]
    table.meta |= {
        f"{k}{n}": v for k, pair in TAN.items() for n, v in zip((4, 1), pair, strict=True)
    }
    y, x = np.mgrid[1:31, 1:41]
    same((~Region(table)).to_mask((30, 40), wcs_of()), ~inside(ROWS, x, y))


def test_one_position_and_its_antipode():
    region = Region(table_of(ROWS, **TAN))
    assert region.contains_world(SkyCoord(123.4567, 45.6789 - 0.002, unit="deg")) is np.True_
    assert not region.contains_world(SkyCoord(303.4567, -45.6789 + 0.002, unit="deg"))


def test_the_mask_of_a_mirrored_galactic_image_and_its_cube():
    centre = SkyCoord(123.4567, 45.6789, unit="deg").galactic
    cards = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CDELT1": 0.0007}
    cards |= {"CRVAL1": centre.l.deg, "CRVAL2": centre.b.deg}
    y, x = np.indices((30, 40))
    x, y = wcs_of().world_to_pixel(wcs_of(**cards).pixel_to_world(x, y))
    expected, region = inside(ROWS, x + 1, y + 1), Region(table_of(ROWS, **TAN))
    cube = wcs_of(**cards, CTYPE3="FREQ", CUNIT3="Hz")
    same(region.to_mask((30, 40), wcs_of(**cards)), expected)
    same(region.to_mask((30, 40), cube), expected)
    same(region.to_mask((2, 30, 40), cube), np.array([expected] * 2))


def test_gammapy_counts_pixels_from_0(pyplot):
    region = Region.read(file_with(hdu_of(ROWS, **IMAGE, CREATOR="Gammapy 2.0")))
    y, x = np.indices((30, 40))
    same(region.to_mask((30, 40), wcs_of()), inside(ROWS, x, y))
    same(region.to_mask((30, 40)), inside(ROWS, x, y))
    outline = region.plot(origin=0).collections[-1].get_segments()[0]
    assert outline[:4].mean(axis=0) == pytest.approx([22.1, 13.2])
    with pytest.raises(sn.SolarnetError, match="different WCS"):
        region | Region.read(file_with(hdu_of(ROWS, **IMAGE)))


@pytest.mark.parametrize("cards", [{}, {"TCTYP2": "", "TCTYP3": ""}, {"TCTYP2": "DETX"}])
def test_no_wcs_is_an_error(cards):
    with pytest.raises(sn.SolarnetError, match=r"HDU 1.*no celestial WCS"):
        Region.read(file_with(hdu_of(ROWS, **cards))).contains_world(SkyCoord(0, 0, unit="deg"))


def test_masks_that_cannot_be_made():
    region, angles = Region(table_of(ROWS, **TAN)), Region(table_of(ROWS, unit="deg"))
    for which, shape, wcs, message in (
        (region, (2, 3, 4), None, "need wcs="),
        (angles, (3, 4), None, "need wcs="),
        (region, (2, 3, 4), wcs_of(), "3 pixel axes"),
        (region, (3, 4), WCS(naxis=2), "must have sky coordinates"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            which.to_mask(shape, wcs)


@pytest.mark.parametrize("own_observer", [False, True])
def test_a_slice_of_a_spice_raster(own_observer):
    hdul = sn.sample.raster((12, 20, 24))
    wcs = sn.SpiceWCS(hdul[0].header, hdul)
    y, x = np.indices((20, 24))
    lon, lat, *_ = spice_reference(hdul, (x, y, 0 * x, 0 * x))
    row = ("ellipse", [lon.mean()], [lat.mean()], [np.ptp(lon) / 3, np.ptp(lat) / 4], [10])
    frame = wcs.pixel_to_world(0, 0, 0, 0)[0] if own_observer else None
    region = Region.from_shape(row[0], *(v * u.arcsec for v in row[1:4]), row[4], frame=frame)
    expected = inside([row], lon, lat)
    same(region.to_mask((20, 24), SlicedLowLevelWCS(wcs, (0, 5))), expected)
    same(region.to_mask((1, 12, 20, 24), wcs), np.broadcast_to(expected, (1, 12, 20, 24)))
    same(
        region.to_pixel_list((20, 24), wcs=SlicedLowLevelWCS(wcs, (0, 5))).to_mask((20, 24)),
        expected,
    )


def view(lon=20.0, time="2022-03-17T00:30:00.1234567"):
    observer = HeliographicStonyhurst(lon * u.deg, -3 * u.deg, 1 * u.au, obstime=Time(time))
    return Helioprojective(observer=observer, obstime=Time(time))


def test_a_region_off_the_limb_survives_its_file(tmp_path):
    region = Region.from_shape("circle", -1200 * u.arcsec, 0, 50, frame=view())
    region.write(tmp_path / "region.fits")
    sky = SkyCoord([-1160, -1140] * u.arcsec, [0, 0] * u.arcsec, frame=view())
    assert Region.read(tmp_path / "region.fits").contains_world(sky).tolist() == [True, False]


def test_another_observer_sees_the_same_part_of_the_sun():
    region = Region.from_shape("circle", 0 * u.arcsec, 0, 30, frame=view())
    below = SkyCoord(
        [20, 50] * u.deg, [-3, -3] * u.deg, frame=view().observer.replicate_without_data()
    )
    assert region.contains_world(below).tolist() == [True, False]
    seen = below.transform_to(view(50.0))
    flat = SkyCoord(seen.Tx, seen.Ty, frame=view(50.0))
    assert region.contains_world(flat).tolist() == [True, False]


def test_positions_off_the_limb_are_not_lost_in_silence():
    region = Region.from_shape("circle", 0 * u.arcsec, 0, 2000, frame=view())
    sky = SkyCoord([0, 1200] * u.arcsec, [0, 0] * u.arcsec, frame=view(20.1))
    with pytest.warns(sn.SolarnetWarning, match="off the limb.*SphericalScreen"):
        assert region.contains_world(sky).tolist() == [True, False]
    with SphericalScreen(sky.observer):
        assert region.contains_world(SkyCoord(sky.Tx, sky.Ty, frame=view(20.1))).all()


def test_a_region_with_no_observer_needs_helioprojective_positions():
    region = Region.from_shape("circle", -10 * u.arcsec, 0, 5)
    assert region.contains_world(SkyCoord(-14 * u.arcsec, 0 * u.deg, frame="helioprojective"))
    with pytest.raises(sn.SolarnetError, match="no observer"):
        region.contains_world(SkyCoord(0, 0, unit="deg"))


def test_pixels_with_a_helioprojective_column_wcs():
    solar = {"TCTYP": ("HPLN-TAN", "HPLT-TAN"), "TCUNI": ("arcsec",) * 2, "TCDLT": (2.0, 2.0)}
    table = table_of([circle(1, 1, 2)], **solar, TCRPX=(11.0, 1.0))
    table.meta |= OBSERVER
    observer = HeliographicStonyhurst(
        20 * u.deg, -3 * u.deg, 6e10 * u.m, obstime=OBSERVER["DATE-AVG"]
    )
    sky = SkyCoord([-23.9, -24.1], [0, 0], unit="arcsec", frame=Helioprojective(observer=observer))
    assert Region(table).contains_world(sky).tolist() == [True, False]


@pytest.mark.parametrize(
    ("x", "frame", "message"),
    [(1, "icrs", "as angles"), (1 * u.deg, "altaz", "'altaz'"), (1 * u.deg, "moon", "'moon'")],
)
def test_frames_that_a_table_cannot_state(x, frame, message):
    with pytest.raises(sn.SolarnetError, match=message):
        Region.from_shape("circle", x, 1, 1, frame=frame)
