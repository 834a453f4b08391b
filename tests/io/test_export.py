"""A whole file to ASDF and back."""

import io
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from support import close, file_of, header, image, spice_reference, verify_fits

import solarnet_astropy as sn

FORMAL = ["CHECKSUM", "DATASUM"]


def cards(header):
    formal = FORMAL + ["BITPIX"] * (header["NAXIS"] == 0)
    return [tuple(card) for card in header.cards if card.keyword not in formal]


def assert_same(first, second):
    with fits.open(first) as ours, fits.open(second) as theirs:
        for one, other in zip(ours, theirs, strict=True):
            # astropy 7 moves a table's column cards whenever it writes one.
            order = list if one.is_image else sorted
            assert order(cards(one.header)) == order(cards(other.header))
            assert one.data.tobytes() == other.data.tobytes()


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_fits_to_asdf_to_fits_loses_nothing(raster, tmp_path, compression):
    sn.Region.from_shape("circle", 3, 4, 2).write(tmp_path / "region.fits")
    raster.append(fits.BinTableHDU(*fits.getdata(tmp_path / "region.fits", header=True)))
    raster.writeto(tmp_path / "first.fits")
    sn.export(tmp_path / "first.fits", tmp_path / "a.asdf", compression=compression)
    with sn.open(tmp_path / "a.asdf") as file:
        window = file["C III 977"]
        assert file.regions[0].contains([3, 6], 4).tolist() == [True, False]
    assert isinstance(window, sn.SpiceWindow)
    np.testing.assert_array_equal(window.data, raster[1].data, strict=False)
    close(window.wcs(3, 4, 5, 0), spice_reference(raster, [3, 4, 5, 0], 1), 1e-7)
    sn.export(tmp_path / "a.asdf", tmp_path / "second.fits")
    assert_same(tmp_path / "first.fits", tmp_path / "second.fits")
    verify_fits(tmp_path / "second.fits")


@pytest.mark.filterwarnings("ignore::solarnet_astropy.SolarnetWarning")
def test_real_files_come_back_the_same(real, tmp_path):
    paths = sorted((real / "spice").glob("*.fits*"))
    assert len(paths) >= 7
    for n, path in enumerate(paths):
        first = sn.open(path)
        sn.export(path, tmp_path / f"{n}.asdf", windows=0 if len(first) > 2 else None)
        sn.export(tmp_path / f"{n}.asdf", tmp_path / f"{n}.fits")
        second = sn.open(tmp_path / f"{n}.fits")
        ours, theirs = first[0], second[0]
        if ours.shape is not None:
            np.testing.assert_array_equal(theirs.data, ours.data)
        assert theirs.wcs(0, 1, 2, 0) == ours.wcs(0, 1, 2, 0)
        assert list(theirs.variables) == list(ours.variables)
        assert len(second.results) == len(first.results)
        assert cards(theirs.header) == cards(ours.header)


@pytest.mark.parametrize("suffix", ["asdf", "fits"])
def test_a_chosen_window_takes_along_what_it_needs(raster_path, raster, suffix):
    sn.export(raster_path, path := raster_path.with_name(f"one.{suffix}"), windows="C III 977")
    (window,) = sn.open(path)
    close(window.wcs(3, 4, 5, 0), spice_reference(raster, [3, 4, 5, 0], 1), 1e-7)
    assert not window.variables.errors
    assert [len(pixels) for pixels in window.pixel_lists.values()] == [6]


def test_a_window_keeps_what_it_inherited(tmp_path):
    own = fits.Header({"CTYPE1": "WAVE", "OBS_HDU": 1, "INHERIT": True})
    hdul = file_of(None, fits.Header({"BUNIT": "W"}), image(np.ones(3, "u2"), own, "A"))
    sn.export(hdul, tmp_path / "a.asdf", windows=["A"])
    with (tmp_path / "a.asdf").open("rb") as stream:
        window = sn.open(stream)[0]
    assert (window.unit, window.data.dtype.kind) == ("W", "u")


def test_a_window_without_a_usable_wcs_is_saved_whole(tmp_path):
    head = header((3,), ("WAVE", "nm", 1, 1, 1), WCSAXES=99, OBS_HDU=1)
    with pytest.warns(sn.SolarnetWarning, match="saved whole.*'wcs'"):
        sn.export(file_of(np.arange(3.0), head), tmp_path / "a.asdf")
    assert sn.open(tmp_path / "a.asdf")[0].data.tolist() == [0, 1, 2]


def test_windows_are_streamed(tmp_path):
    head = header((2048, 1024), ("X", "m", 0, 1, 1), ("Y", "m", 0, 1, 1), OBS_HDU=1)
    data = np.ones((1024, 2048), "u2")  # which astropy decodes rather than maps
    windows = [image(data, head, f"W{n}") for n in range(12)]
    file_of(None, None, *windows).writeto(tmp_path / "big.fits")
    sn.export(tmp_path / "big.fits", tmp_path / "warm.asdf", windows=0)
    tracemalloc.start()
    sn.export(tmp_path / "big.fits", tmp_path / "big.asdf")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * data.nbytes
    assert (tmp_path / "big.asdf").stat().st_size < 13 * data.nbytes
    assert sn.open(tmp_path / "big.asdf")["W11"].data.sum() == data.size


def test_bad_destinations(raster, tmp_path):
    (path := tmp_path / "a.asdf").write_text("mine")
    with pytest.raises(sn.SolarnetError, match="overwrite"):
        sn.export(raster, path)
    with pytest.raises(sn.SolarnetError, match="compression"):
        sn.export(raster, path, overwrite=True, compression="rar")
    with pytest.raises(sn.SolarnetError, match="is a folder"):
        sn.export(raster, tmp_path)
    with pytest.raises(TypeError, match="path"):
        sn.export(raster, io.BytesIO())
    assert path.read_text() == "mine"


def test_checksums_cover_variable_length_columns(raster, tmp_path):
    column = fits.Column("A", "PD()", array=[np.arange(3.0), np.arange(5.0)])
    raster.append(fits.BinTableHDU.from_columns([column], name="RAGGED"))
    sn.export(raster, tmp_path / "a.fits")
    verify_fits(tmp_path / "a.fits")
    assert fits.getdata(tmp_path / "a.fits", "RAGGED")["A"][1].tolist() == [0, 1, 2, 3, 4]


@pytest.mark.filterwarnings("ignore:.*the observer or the date is missing")
def test_a_text_table_that_astropy_cannot_write_again(real, tmp_path):
    original = next(real.rglob("iris_raster_20140329.fits"))
    sn.export(original, tmp_path / "a.asdf")
    sn.export(tmp_path / "a.asdf", tmp_path / "b.asdf")
    sn.export(tmp_path / "b.asdf", tmp_path / "c.fits")
    with fits.open(original) as before, fits.open(tmp_path / "c.fits", checksum=True) as after:
        assert np.asarray(after[-1].data).tobytes() == np.asarray(before[-1].data).tobytes()
