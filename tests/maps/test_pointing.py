"""Alignment with an imager, and the check of the jitter table."""

import astropy.units as u
import numpy as np
import pytest
import sunpy.data.test
import sunpy.map
from astropy.coordinates import CartesianRepresentation, SkyCoord
from astropy.io import fits
from astropy.time import Time
from maps.scenes import AREA, blank, grid_of, painted, random_sun, sky_of
from scipy.ndimage import map_coordinates
from sunpy.coordinates import HeliocentricInertial, Helioprojective, propagate_with_solar_surface
from support import close

import solarnet_astropy as sn

CENTRE = np.array([-284.0, 420.0])


def imager(hdul, sun, date=None, scale=3.0, size=190):
    """A map from the raster's own observer, turned by 30 degrees."""
    head = hdul[0].header
    observer = SkyCoord(
        26 * u.deg,
        -3.8 * u.deg,
        head["DSUN_OBS"] * u.m,
        frame="heliographic_stonyhurst",
        obstime=date or head["DATE-AVG"],
    )
    centre = SkyCoord(
        *CENTRE * u.arcsec, frame="helioprojective", observer=observer, obstime=observer.obstime
    )
    options = {"scale": [scale] * 2 * u.arcsec / u.pix, "rotation_angle": 30 * u.deg}
    header = sunpy.map.make_fitswcs_header((size, size), centre, **options)
    return sunpy.map.Map(
        100 * sun(*grid_of(sunpy.map.Map(np.zeros((size, size)), header))) ** 1.3, header
    )


def truly_at(hdul, dx, dy, roll=0.0):
    sine, cosine = np.sin(np.radians(roll)), np.cos(np.radians(roll))
    turned = (sky_of(hdul).T - CENTRE) @ np.array([[cosine, sine], [-sine, cosine]])
    return (turned + CENTRE + [dx, dy]).T


def painted_sun(seed=0):
    field = random_sun(seed, 4)
    return lambda x, y: 3 * np.exp(0.6 * field(x, y))


def real_sun():
    """A real AIA image, with its pixels taken as 5 arcsec."""
    data = fits.getdata(
        sunpy.data.test.get_test_filepath("aia_171_level1.fits"), ignore_blank=True
    ).astype(float)
    data = 3 * data.clip(5) / np.median(data[40:90, 40:90])
    return lambda x, y: map_coordinates(
        data, [(y - 420) / 5 + 64, (x + 284) / 5 + 64], mode="nearest"
    ).clip(0.01)


@pytest.mark.parametrize("scene", [painted_sun, real_sun])
@pytest.mark.parametrize("offset", [(7.3, -12.6), (-93.0, 81.5)])
def test_offsets_are_found_to_a_fifth_of_a_pixel(scene, offset):
    hdul, sun = blank((150, 40), 24), scene()
    window = painted(hdul, sun(*truly_at(hdul, *offset)))
    hdul[0].data[np.random.default_rng(0).random(hdul[0].data.shape) < 1e-3] += 50
    found = sn.coalign(sn.open(hdul)[0], imager(hdul, sun))
    close([found.dx.value, found.dy.value], offset, 0.2 * 1.098)
    assert (found.roll, found.is_clear, found.correlation > 0.8) == (0, True, True)
    assert type(found.observation) is type(window)


def test_a_roll_is_found_and_reaches_fits_maps_and_files(tmp_path, pyplot):
    hdul, sun = blank((200, 50)), painted_sun()
    truth = truly_at(hdul, 21, -8, 1.7)
    found = sn.coalign(painted(hdul, sun(*truth)), imager(hdul, sun), roll=True)
    close(found.roll.to_value(u.deg), 1.7, 0.05)
    sn.fit(found.observation).write(tmp_path / "a.fits")
    result = sn.LevelP.read(tmp_path / "a.fits")
    close(result.wcs.pixel_to_world_values(*np.indices((200, 50))[::-1], 0)[:2], truth, 0.25)
    image = result.to_map()
    assert np.nanstd(np.log(image.data / AREA / sun(*grid_of(image)))) < 0.1
    assert found.plot().axes[2].images[0].get_array().max() > 0.7


def test_each_slit_position_takes_the_image_nearest_in_time():
    """The scan runs from west to east, and halfway the Sun becomes another."""
    hdul, suns = blank((150, 40), 24), [painted_sun(1), painted_sun(2)]
    truth, start = truly_at(hdul, -15, 6), Time(hdul[0].header["DATE-BEG"])
    window = painted(hdul, np.where(np.arange(40) >= 20, suns[0](*truth), suns[1](*truth)))
    images = [imager(hdul, sun, start + t * u.s) for sun, t in zip(suns, (200, 600), strict=True)]
    found = sn.coalign(window, sunpy.map.Map(images[::-1], sequence=True))
    close([found.dx.value, found.dy.value], [-15, 6], 0.2)
    assert found.correlation > 0.95 > 0.7 > sn.coalign(window, images[0]).correlation


@pytest.fixture(scope="module")
def turning():
    """A raster of an hour, 9 and 14 arcsec off, and how a spacecraft at 65 km/s moves."""
    hdul, sun = blank((100, 30), 24), painted_sun()
    head, speed = hdul[0].header, np.array([-52e3, -39e3, 3e3])
    head.update(PC4_1=-120.0, CRVAL4=1800.0, **{"DATE-AVG": "2022-03-17T00:30:00"})
    head.update({f"HCI{name}_VOB": value for name, value in zip("XYZ", speed, strict=True)})
    middle = imager(hdul, sun, size=100)
    start = middle.observer_coordinate.heliocentricinertial.cartesian

    def frame_at(seconds):
        time, travel = middle.date + seconds * u.s, CartesianRepresentation(speed * seconds * u.m)
        observer = SkyCoord(HeliocentricInertial(start + travel, obstime=time))
        return Helioprojective(observer=observer.heliographic_stonyhurst, obstime=time)

    def then(x, y, frame):
        with propagate_with_solar_surface():
            sky = SkyCoord(x, y, unit="arcsec", frame=frame).transform_to(frame_at(0))
        return np.array([sky.Tx.arcsec, sky.Ty.arcsec])

    late, early = (then(*truly_at(hdul, 9, 14), frame_at(t)) for t in (1740, -1740))
    window = painted(hdul, sun(*late + (early - late) * np.linspace(0, 1, 30)))

    def image_from(frame, scale=3.0, delay=0.0):
        centre = middle.center.transform_to(frame)
        header = sunpy.map.make_fitswcs_header(
            (100, 100), centre, scale=[scale] * 2 * u.arcsec / u.pix
        )
        points = grid_of(sunpy.map.Map(np.zeros((100, 100)), header))
        header["date-obs"] = (frame.obstime + delay * u.s).isot
        return sunpy.map.Map(sun(*then(*points, frame)), header)

    return window, frame_at, image_from


@pytest.mark.parametrize("seconds", [-1500, 3000])
def test_the_sun_turns_and_the_spacecraft_moves(turning, seconds):
    window, frame_at, image_from = turning
    found = sn.coalign(window, image_from(frame_at(seconds)), max_offset=40 * u.arcsec)
    close([found.dx.value, found.dy.value], [9, 14], 0.2)
    assert found.correlation > 0.97


def test_an_image_from_another_place_gets_the_light_later(turning):
    window, frame_at, image_from = turning
    time = frame_at(0).obstime
    earth = SkyCoord(0 * u.deg, -7 * u.deg, 1 * u.au, frame="heliographic_stonyhurst", obstime=time)
    image = image_from(Helioprojective(observer=earth, obstime=time), 1.1, (149.6 - 56.8) / 0.2998)
    with pytest.warns(sn.SolarnetWarning, match="3,000 km above .* 5 arcsec off"):
        found = sn.coalign(window, image, max_offset=40 * u.arcsec)
    close([found.dx.value, found.dy.value], [9, 14], 0.25)


def test_a_map_of_the_same_raster_has_turned_already(turning):
    window = turning[0]
    part = window[:, :, :, 18:].shifted(-5 * u.arcsec, 3 * u.arcsec)
    found = sn.coalign(part, window.to_map(), max_offset=40 * u.arcsec)
    close([found.dx.value, found.dy.value], [5, -3], 0.4)


def test_a_sun_that_stands_still_is_mentioned_if_that_matters():
    hdul = blank((100, 30), 24)
    hdul[0].header.update(PC4_1=-120.0, CRVAL4=3000.0)
    still = painted(hdul, painted_sun()(*truly_at(hdul, 9, 14)))
    with pytest.warns(sn.SolarnetWarning, match="better without the Sun's rotation"):
        found = sn.coalign(
            still,
            imager(hdul, painted_sun(), "2022-03-17T00:30", size=100),
            max_offset=40 * u.arcsec,
        )
    close([found.dx.value, found.dy.value], [9, 14], 0.2)


@pytest.mark.parametrize(("seed", "offset"), [(1, 0), (2, 0), (3, 0), (0, 135)])
def test_no_clear_match_is_said_to_be_none(seed, offset):
    hdul = blank((100, 20), 24)
    window = painted(hdul, painted_sun(seed)(*truly_at(hdul, offset, 0)))
    with pytest.warns(sn.SolarnetWarning, match="no clear match"):
        found = sn.coalign(window, imager(hdul, painted_sun()))
    with pytest.raises(sn.SolarnetError, match="no clear match"):
        _ = found.observation


def test_bad_arguments():
    hdul = blank()
    window, image = painted(hdul, painted_sun()(*sky_of(hdul))), imager(hdul, painted_sun())
    with pytest.raises(TypeError, match="sunpy Maps"):
        sn.coalign(window, "eui.fits")
    for arguments, options, message in (
        ((window, []), {}, "no images"),
        ((window, image), {"max_offset": 100}, "positive angle"),
        ((window.shifted(1 * u.deg, 0 * u.deg), image), {}, "do not cover"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            sn.coalign(*arguments, **options)
    with pytest.warns(sn.SolarnetWarning, match="1.4 hours away"):
        sn.coalign(window, imager(hdul, painted_sun(), "2022-03-17T01:30"))


@pytest.mark.parametrize("roll", [0, 70, 180])
@pytest.mark.parametrize(
    ("sign", "verdict"), [(1, "confirmed"), (-1, "opposite sign"), (0, "no effect")]
)
def test_the_jitter_check_tells_the_signs_apart(roll, sign, verdict):
    hdul = blank((300, 80), 24, roll=roll)
    tables = np.random.default_rng(0).normal(0, 0.7, (2, 80))
    for n, table in enumerate(tables, 1):
        hdul["WCSDVARR", n].data = sign * table
    painted(hdul, painted_sun()(*sky_of(hdul)))
    for n, table in enumerate(tables, 1):
        hdul["WCSDVARR", n].data = table
    check = sn.open(hdul)[0].check_jitter()
    assert check.verdict == verdict
    close(check.slope, sign, 0.2)


def test_the_jitter_check_needs_a_table_that_varies():
    for hdul, message in ((blank((60, 1)), "no jitter table"), (blank(jitter=0), "no varying")):
        with pytest.raises(sn.SolarnetError, match=message):
            sn.open(hdul)[0].check_jitter()


def test_a_roll_found_in_a_cutout_is_applied_to_the_whole():
    hdul, sun = blank((200, 60), 24), painted_sun()
    truth = truly_at(hdul, 21, -8, 1.7)
    window = painted(hdul, sun(*truth))
    found = sn.coalign(window[:, :, 60:, 25:], imager(hdul, sun), roll=True)
    pixels = np.indices((200, 60))[::-1]
    close(found.apply(window).wcs.pixel_to_world_values(*pixels, 0, 0)[:2], truth, 0.4)
