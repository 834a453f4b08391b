"""Data, masks and uncertainties as dask arrays."""

import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits

import solarnet_astropy as sn
from solarnet_astropy.hdu._loaders import PlainImage

da = pytest.importorskip("dask.array")
equal = np.testing.assert_array_equal


@pytest.mark.parametrize("on_disk", [True, False])
def test_the_same_cube(raster, raster_path, on_disk):
    eager = sn.open(raster)[0]
    window = sn.open(raster_path if on_disk else raster, chunks=(1, 13, 11, 7))[0]
    cube = window.crop(wavelength=[103.1, 103.25] * u.nm)
    expected = eager.crop(wavelength=[103.1, 103.25] * u.nm)
    assert window.data.numblocks == (1, 2, 2, 2)
    for lazy, values in (
        (cube.data, expected.data),
        (cube.mask, expected.mask),
        (cube.uncertainty.array, expected.uncertainty.array),
    ):
        assert isinstance(lazy, da.Array)
        equal(lazy.compute(), values)
    assert expected.mask.sum() == 6


def test_any_index(raster, raster_path):
    data = sn.open(raster_path, chunks=(1, 13, 20, 12))[0].data
    for index in (
        np.s_[0, ::-3, 2],
        np.s_[:, [5, 1]],
        np.s_[None, 0],
        np.s_[0, 3, 4, 5],
        np.s_[:, 2:2],
    ):
        equal(data[index].compute(), raster[0].data[index])
    equal(pickle.loads(pickle.dumps(data)).compute(), raster[0].data)


def test_only_the_chunks_in_use_are_read(raster_path, monkeypatch):
    sizes, read = [], PlainImage.part

    def counted(self, key):
        values = read(self, key)
        sizes.append(np.size(values))
        return values

    window = sn.open(raster_path, chunks=(1, 2, 20, 12))[0]
    monkeypatch.setattr(PlainImage, "part", counted)
    window.cube[0, 5].uncertainty.array.compute()
    assert max(sizes) == 2 * 20 * 12
    assert sum(sizes) < window.data.size / 4


def test_windows_do_not_share_results(raster):
    first, second = sn.open(raster, chunks="auto")
    sigmas = da.compute(first.uncertainty.array, second.uncertainty.array)
    for found, window in zip(sigmas, sn.open(raster), strict=True):
        equal(found, window.uncertainty.array)


def test_missing_data_are_an_error_at_once(raster_path, tmp_path):
    raster_path.write_bytes(raster_path.read_bytes()[:20000])
    with pytest.warns(sn.SolarnetWarning, match="truncated"):
        window = sn.open(raster_path, chunks="auto")[0]
    with pytest.raises(sn.SolarnetError, match="truncated"):
        _ = window.data
    fits.PrimaryHDU(header=fits.Header({"OBS_HDU": 1})).writeto(tmp_path / "empty.fits")
    with pytest.raises(sn.SolarnetError, match="holds no image"):
        _ = sn.open(tmp_path / "empty.fits", chunks="auto")[0].data


@pytest.mark.parametrize("dtype", [float, np.int16])
def test_the_mask_of_a_dask_array_marks_undefined_pixels(dtype):
    image = sn.open(fits.HDUList(fits.PrimaryHDU(np.arange(6.0).reshape(2, 3))), chunks=2)[0]
    new = image.with_data(da.ma.masked_greater(image.data.astype(dtype), 3))
    equal(new.data.compute(), [[0, 1, 2], [3, np.nan, np.nan]])
    equal(new.mask.compute(), [[False] * 3, [False, True, True]])


def test_a_lazy_cube_is_saved_as_asdf(tmp_path):
    data = np.array([[1, 4, np.nan], [9, 16, 25]])
    hdu = fits.PrimaryHDU(data, fits.Header({"SIGMADAT": "sqrt(data)", "BUNIT": "s"}))
    cube = sn.open(fits.HDUList(hdu), chunks=2)[0].cube
    asdf.AsdfFile({"cube": cube, "binned": cube.rebin((2, 1))}).write_to(tmp_path / "cube.asdf")
    with asdf.open(tmp_path / "cube.asdf") as file:
        equal(file["cube"].data, data)
        equal(file["cube"].mask, np.isnan(data))
        equal(file["cube"].uncertainty.quantity, np.sqrt(data) * u.s)
        equal(file["binned"].data, [[5, 10, 25]])
    assert isinstance(cube.data, da.Array)
