"""Rasters on a jitter-free grid, and as maps."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from astropy.wcs import WCS
from support import close, spice_reference, wcslib

import solarnet_astropy as sn


def slope(lon, lat):
    """A scene that linear interpolation reproduces."""
    return 0.3 * lon + 0.7 * lat


def painted(**options):
    hdul = sn.sample.raster((6, 20, 16), windows=1, **options)
    pixels = np.indices(hdul[0].data.shape)[::-1]
    hdul[0].data = slope(*spice_reference(hdul, pixels)[:2]) + pixels[2]
    del hdul[0].header["PIXLISTS"]
    return hdul, pixels


def to_map(hdul, *arguments):
    for module in ("matplotlib", "reproject", "mpl_animators", "scipy"):
        pytest.importorskip(module)
    return sn.open(hdul)[0].to_map(*arguments)


@pytest.mark.parametrize("roll", [0, 25, -170])
def test_each_value_lands_where_the_plain_wcs_says(roll):
    hdul, pixels = painted(roll=roll)
    cube = sn.open(hdul)[0].remove_jitter()
    assert type(cube.wcs) is WCS
    nominal = wcslib(hdul[0].header, pixels)
    for found, expected in zip(wcslib(cube.wcs.to_header(), pixels), nominal, strict=True):
        scale = np.abs(expected).max() / np.abs(found).max()  # WCSLIB writes degrees and metres
        assert min(abs(scale / factor - 1) for factor in (1, 3600, 1e9)) < 1e-8
        close(found * scale, expected, rtol=1e-8)
    inner, expected = np.s_[..., 4:-4, 2:-2], slope(*nominal[:2]) + pixels[2]
    close(cube.data[inner], expected[inner], atol=1e-4)
    assert np.abs(hdul[0].data - expected)[inner].max() > 0.5
    np.testing.assert_array_equal(cube.mask, np.isnan(cube.data))


def test_a_shift_of_whole_pixels_moves_values_and_masks_unchanged():
    hdul = sn.sample.raster((6, 20, 16), windows=1, roll=0)
    hdul[0].header.update(CRVAL1=0, CRVAL2=0)
    hdul["WCSDVARR", 1].data[:], hdul["WCSDVARR", 2].data[:] = 8.0, 0
    expected = hdul[0].data.copy()
    hdul[0].data = np.nan_to_num(hdul[0].data, nan=1e6)  # now only the list flags them
    cube = sn.open(hdul)[0].remove_jitter()
    close(cube.data[..., 2:], expected[..., :-2], rtol=1e-5)
    assert cube.mask[..., :2].all()


def test_without_jitter_tables_nothing_moves():
    hdul = sn.sample.raster((6, 20, 1), windows=1)
    close(sn.open(hdul)[0].remove_jitter().data, hdul[0].data)


def test_a_sit_and_stare_is_refused():
    window = sn.open(sn.sample.sit_and_stare((3, 6, 8), windows=1))[0]
    for method in (window.remove_jitter, window.to_map):
        with pytest.raises(sn.SolarnetError, match="needs a.* raster"):
            method()


def test_a_map_is_the_integral_over_wavelength():
    hdul, _ = painted()
    found = to_map(hdul)
    close(found.unit.to("W/(m2 sr)"), 1)
    sky = found.wcs.pixel_to_world(*np.indices((20, 16))[::-1])
    expected = (6 * slope(sky.Tx.arcsec, sky.Ty.arcsec) + 15) * 0.0096
    close(found.data[4:-4, 2:-2], expected[4:-4, 2:-2], atol=1e-5)
    close(found.observer_coordinate.lon.deg, 26, atol=1e-9)
    close(found.dsun.to_value(u.m), 5.68e10, rtol=1e-12)
    assert abs(sky.obstime - Time(hdul[0].header["DATE-AVG"])) < 1 * u.ms


def test_padding_counts_as_nothing_and_any_other_gap_as_nan():
    hdul = sn.sample.raster((6, 20, 16), windows=1, jitter=0)
    data = hdul[0].data = np.ones((1, 6, 20, 16))
    hdul[0].header["BUNIT"] = "adu"
    data[0, [0, 5], 0, 0] = data[0, 2, 0, 1] = data[0, :, 0, 2] = data[0, 5, 0, 3] = np.nan
    table = hdul["SATPIXLIST[O VI 1032]"].data  # every row flags the last of those
    for n, index in enumerate((4, 1, 6, 1), 1):
        table[f"DIMENSION{n}"] = index
    whole = to_map(hdul)
    assert whole.unit == u.adu
    close(whole.data[0, :5], [4, np.nan, np.nan, np.nan, 6])
    window = sn.open(hdul)[0]
    assert np.isnan(window.with_data(data, ()).to_map().data[0, 3])
    close(to_map(hdul, [103.18, 103.21] * u.nm).data[0, :5], [3, np.nan, np.nan, 3, 3])


def test_a_rebuilt_raster(real):
    window = sn.open(real / "spice" / "rebuilt_raster.fits")[0]
    cube = window.remove_jitter()
    assert cube.shape == window.shape
    close(np.nanmean(cube.data), np.nanmean(window.data), rtol=0.05)
