"""The stock pipeline, as it is and as it comes back from ASDF."""

import io

import asdf
import astropy.units as u
import gwcs
import numpy as np
import pytest
from astropy.modeling.models import Identity, Polynomial1D, Shift
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, header, scattered, sky, spice_reference, wcslib

import solarnet_astropy as sn


def stored(wcs):
    asdf.AsdfFile({"wcs": wcs}).write_to(buffer := io.BytesIO())
    buffer.seek(0)
    with asdf.open(buffer, lazy_load=False) as file:
        assert type(file["wcs"]) is gwcs.WCS
        return file["wcs"]


@settings(max_examples=12)
@given(st.floats(-1e5, 1e5), st.floats(-1e5, 1e5), st.floats(-180, 180), st.floats(0, 14))
def test_the_fast_route_is_the_stock_pipeline(x, y, roll, jitter):
    hdul = sn.sample.raster((4, 8, 12), windows=1, roll=roll, jitter=jitter)
    hdul[0].header.update(CRVAL1=x, CRVAL2=y)
    wcs, pixels = sn.SpiceWCS(hdul[0], hdul), scattered((12, 8, 4, 1))
    close(wcs.pixel_to_world_values(*pixels), wcs.forward_transform(*pixels), 1e-7)


@pytest.mark.parametrize("time", ["nominal", "measured"])
@pytest.mark.parametrize("make", [sn.sample.raster, sn.sample.sit_and_stare])
def test_both_directions_to_the_outer_edges(make, time):
    hdul = make((10, 9, 30), windows=1)
    wcs = sn.SpiceWCS(hdul[0], hdul, time=time)
    again, pixels = stored(wcs), scattered(wcs.pixel_shape)
    world = again.pixel_to_world_values(*pixels)
    close(world[:3], spice_reference(hdul, pixels)[:3], 1e-7)
    close(world[3], wcs(*pixels)[3], 1e-6)
    close(again.world_to_pixel_values(*world), pixels, 1e-4)
    assert np.isnan(again.pixel_to_world_values(0, 99, 0, 0)[:2]).all()


def test_latitude_first_in_other_units_and_time_in_minutes():
    lon, lat = sky()[0], ("HPLT-TAN", "arcmin", -3, 0.03, 4)
    head = header((6, 7, 5), lat, lon, ("UTC", "min", 2, 0.5, 1))
    again, expected = stored(sn.SolarnetWCS(head)), wcslib(head, [1, 2, 3])
    place, time = again.pixel_to_world(1, 2, 3)
    close([place.Ty.arcmin, place.Tx.arcsec], expected[:2], 1e-8)
    assert time.isot == "2022-03-17T00:03:30.000"
    close(again.world_to_pixel(place, time), [1, 2, 3], 1e-6)


def edited(raster, model):
    wcs = sn.SpiceWCS(raster[0], raster)
    wcs.insert_transform("world", model & Identity(3), after=False)
    return wcs


def test_an_edit_is_stored_with_its_inverse(raster):
    again = stored(edited(raster, Shift(5)))
    expected = np.add(spice_reference(raster, [3, 4, 5, 0]), [5, 0, 0, 0])
    close(again(3, 4, 5, 0), expected, 1e-7)
    close(again.invert(*expected), [3, 4, 5, 0], 1e-4)


def test_a_stale_inverse_is_not_stored(raster):
    stale = Polynomial1D(1, c0=5, c1=1)
    stale.inverse = Shift(0)
    with pytest.warns(sn.SolarnetWarning, match="saved without one"):
        again = stored(edited(raster, stale))
    close(again(3, 4, 5, 0)[0], spice_reference(raster, [3, 4, 5, 0])[0] + 5, 1e-7)
    with pytest.raises(NotImplementedError):
        _ = again.backward_transform


def test_where_stock_models_cannot_invert_they_give_nan_and_we_say_so():
    steep = sn.Distortion(np.random.default_rng(0).normal(0, 4, (7, 6)) * u.arcsec, 0)
    wcs = sn.SolarnetWCS(header((6, 7), *sky()), distortions=[steep])
    with pytest.warns(sn.SolarnetWarning, match="cannot invert it everywhere"):
        again = stored(wcs)
    world = np.array(wcs(*scattered((6, 7))))
    pixels = np.array(again.invert(*world))
    found = np.isfinite(pixels).all(axis=0)
    assert 0 < found.mean() < 1
    close(wcs(*pixels[:, found]), world[:, found], 1e-3)
