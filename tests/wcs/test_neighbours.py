"""ndcube, sunpy, reproject and astropy's hooks."""

import itertools

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from ndcube import NDCube
from support import close, header, sky, spice_reference

import solarnet_astropy as sn


def cube_of(hdul):
    return NDCube(hdul[0].data, sn.SpiceWCS(hdul[0], hdul))


def test_slicing_and_axis_world_coords(raster):
    cube = cube_of(raster)[0, 3:9, 2:, 1:5]
    place, wavelength, time = cube.axis_world_coords()
    y, x = np.mgrid[2:20, 1:5]
    expected = spice_reference(raster, (x, y, 0 * x, 0 * x))
    close([place.Tx.arcsec, place.Ty.arcsec], expected[:2], 1e-8)
    close(wavelength.to_value(u.nm), 103.19 + 0.0096 * (np.arange(3, 9) - 11.5), 1e-10)
    close((time - Time("2022-03-17")).sec, expected[3][0], 1e-6)
    assert np.isfinite(cube_of(raster).axis_world_coords(pixel_corners=True)[0].Tx).all()


@pytest.mark.parametrize("kept", list(itertools.combinations(range(4), 2)))
def test_every_plane_round_trips(raster, kept):
    index = tuple(
        slice(None) if n in kept else min(2, length - 1)
        for n, length in enumerate(raster[0].data.shape)
    )
    plane = SlicedLowLevelWCS(sn.SpiceWCS(raster[0], raster), index)
    pixels = np.indices(plane.array_shape)[::-1]
    close(plane.world_to_pixel_values(*plane.pixel_to_world_values(*pixels)), pixels, 1e-6)


def test_cropping_by_wavelength_and_rebinning(raster):
    cube = cube_of(raster)
    low, high = (SpectralCoord(103.19 + 0.0096 * (n - 11.5), u.nm) for n in (4, 9))
    cropped = cube.crop([None, low, None], [None, high, None], keepdims=True)
    np.testing.assert_array_equal(cropped.data, raster[0].data[:, 4:10])
    binned = cube.rebin((1, 2, 4, 3))
    close(
        binned.wcs.low_level_wcs.pixel_to_world_values(1, 2, 3, 0),
        spice_reference(raster, (4, 9.5, 6.5, 0)),
        1e-8,
    )


def test_a_raster_plots_in_arcsec(raster, pyplot):
    ax = cube_of(raster)[0, 12].plot()
    ax.coords.grid(grid_type="contours")
    ax.figure.canvas.draw()
    for coordinate in list(ax.coords)[:2]:
        assert coordinate.get_format_unit() == u.arcsec
        assert "helioprojective" in coordinate.get_axislabel()


def test_a_time_series_plots_against_time(pyplot):
    ax = cube_of(sn.sample.sit_and_stare((20, 8, 30)))[:, 4, :, 0].plot()
    ax.figure.canvas.draw()
    assert "time" in ax.coords["time"].get_axislabel()
    assert "l" in ax.coords["time"].get_ticklabel_position()


def test_celestial_frame_hook(raster):
    wcs = sn.SpiceWCS(raster[0], raster)
    for item in (wcs, wcs.celestial):
        assert wcs_to_celestial_frame(item).observer.lon == 26 * u.deg
    plain = WCS({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"})
    assert wcs_to_celestial_frame(plain).name == "galactic"
    with pytest.raises(sn.SolarnetError, match="no celestial frame"):
        wcs_to_celestial_frame(sn.SolarnetWCS(header((3,), ("X",))))


def test_reprojecting_an_image_onto_the_raster_and_back():
    reproject = pytest.importorskip("reproject")
    from scipy.ndimage import center_of_mass
    from sunpy.map import Map, make_fitswcs_header

    hdul = sn.sample.raster((4, 160, 48), windows=1, jitter=8)
    target = sn.SpiceWCS(hdul[0], hdul).celestial
    source = target.pixel_to_world(20, 70)
    y, x = np.indices((201, 201))
    data = np.exp(-((x - 100) ** 2 + (y - 100) ** 2) / 128)
    imager = Map(data, make_fitswcs_header(data, source, scale=[1, 1] * u.arcsec / u.pix))
    on_raster, _ = reproject.reproject_interp(imager, target, shape_out=target.array_shape)
    assert np.unravel_index(np.nanargmax(on_raster), on_raster.shape) == (70, 20)
    back, _ = reproject.reproject_interp((on_raster, target), imager.wcs, shape_out=data.shape)
    close(center_of_mass(np.nan_to_num(back)), [100, 100], 0.1)


@pytest.mark.parametrize("speed", [None, 0.0, 40e3])
def test_each_exposure_has_its_own_time_for_solar_rotation(speed):
    from sunpy.coordinates import propagate_with_solar_surface

    hdul = sn.sample.raster((4, 8, 200), windows=1, roll=0, jitter=0)
    head = hdul[0].header
    head.update(CRVAL1=0, CRVAL2=0, CDELT1=0.01, HGLT_OBS=0)  # all at the centre of the disc
    longitude = wcs_to_celestial_frame(sn.SpiceWCS(head, hdul)).observer
    longitude = SkyCoord(longitude).heliocentricinertial.lon.rad
    if speed is not None:
        head.update(
            HCIX_VOB=-speed * np.sin(longitude), HCIY_VOB=speed * np.cos(longitude), HCIZ_VOB=0
        )
    wcs = sn.SpiceWCS(head, hdul)
    with propagate_with_solar_surface():
        timed = wcs.pixel_to_timed_sky([0, 199], 4, 0, 0)
        rotated = timed.transform_to(wcs_to_celestial_frame(wcs))
    close((timed.obstime - Time("2022-03-17")).sec, [199 * 20 + 9.85, 9.85], 1e-6)
    # The equator turns by 2.894 microradians a second, and the Earth moves by 0.2.
    rate = 2.894e-6 - (0.2e-6 if speed is None else speed / head["DSUN_OBS"])
    angle = rate * 1990 * head["RSUN_REF"] / (head["DSUN_OBS"] - head["RSUN_REF"])
    close((rotated.Tx - timed.Tx).rad, [-angle, angle], rtol=2e-3)


def test_fix_inputs_gives_a_plain_gwcs(raster):
    wcs = sn.SpiceWCS(raster[0], raster)
    close(wcs.fix_inputs({3: 0})(1, 2, 3), wcs(1, 2, 3, 0), 1e-8)


def test_reprojecting_a_series_onto_later_times():
    reproject = pytest.importorskip("reproject")
    early, late = (
        sn.SolarnetWCS(header((3, 3, 5), *sky(), ("UTC", "s", start, 10, 1))) for start in (0, 20)
    )
    data = np.arange(5.0)[:, None, None] + np.zeros((5, 3, 3))
    found, _ = reproject.reproject_interp((data, early), late, shape_out=data.shape)
    close(found[:, 1, 1], [2, 3, 4, np.nan, np.nan], 1e-6)
