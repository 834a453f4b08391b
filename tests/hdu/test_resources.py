"""Descriptors, mappings and memory; files that are large, compressed or cut."""

import bz2
import errno
import gc
import gzip
import io
import lzma
import os
import pickle
import re
import sys
import tracemalloc
import weakref
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import solarnet_astropy as sn
from solarnet_astropy import _limits
from solarnet_astropy.cli._main import main
from solarnet_astropy.hdu import _compression, _disk

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")


def images(count=4, side=400):
    """Images that are too large to be read instead of mapped. The second is scaled."""
    hdul = fits.HDUList()
    for n in range(count):
        data = (np.arange(side**2).reshape(side, side) % 251 + n).astype("u2" if n == 1 else "f4")
        hdul.append(fits.ImageHDU(data, fits.Header({"OBS_HDU": 1}), name=f"W{n}"))
    return hdul


def bytes_of(hdul):
    hdul.writeto(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.fixture(params=["fits", "asdf"])
def path(request, tmp_path):
    sn.export(images(), path := tmp_path / f"images.{request.param}")
    return path


def mappings(path):
    return Path("/proc/self/maps").read_text().count(str(path))


@on_linux
def test_one_mapping_no_descriptor_and_nothing_once_the_data_are_gone(path):
    gc.collect()
    before = set(Path("/proc/self/fd").iterdir())
    with sn.open(path) as file:
        arrays = [window.data for window in file]
    assert set(Path("/proc/self/fd").iterdir()) <= before
    assert mappings(path) == 1
    path.unlink()
    np.testing.assert_equal(arrays, [hdu.data for hdu in images()])
    del arrays
    gc.collect()
    assert mappings(path) == 0
    assert len(file) == 4


def test_arrays_go_with_their_last_user_and_do_not_wait_for_the_garbage_collector(path):
    gc.disable()
    try:
        window = sn.open(path)[2]
        arrays = [weakref.ref(item.data) for item in (window, window.rebin((2, 2)))]
        del window
        assert [array() for array in arrays] == [None, None]
    finally:
        gc.enable()


def test_an_edit_reaches_neither_the_file_nor_what_was_derived(path):
    content, window = path.read_bytes(), sn.open(path)[2]
    earlier = window.with_mask(np.zeros(window.shape, bool))
    window.data[0, 0] = -1
    assert (earlier.data[0, 0], sn.open(path)[2].data[0, 0], window[:1].data[0, 0]) == (2, 2, -1)
    assert path.read_bytes() == content


def test_closing_lets_go_of_decoded_data_but_not_of_those_in_use(tmp_path):
    images().writeto(path := tmp_path / "a.fits")
    with sn.open(path) as file:
        dropped, kept = weakref.ref(file[1].data), file[2]
        kept.data.sum()
    gc.collect()
    assert dropped() is None
    path.unlink()
    assert kept[:1, :2].data.tolist() == [[2, 3]]


def test_a_file_larger_than_memory_is_mapped_for_reading_only(path, monkeypatch):
    def stingy(descriptor, start, length, writable, real=_disk._map_once):
        if writable:
            raise OSError(errno.ENOMEM, "Cannot allocate memory")
        return real(descriptor, start, length, writable)

    monkeypatch.setattr(_disk, "_map_once", stingy)
    data = sn.open(path)[2].data
    np.testing.assert_equal(data, images()[2].data)
    with pytest.raises(ValueError, match="read-only"):
        data[0, 0] = 1


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [(errno.EMFILE, OSError, "open files"), (errno.ENOMEM, MemoryError, "not enough memory")],
)
def test_what_the_system_lacks_is_not_called_damage(path, monkeypatch, code, kind, words):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    window = sn.open(path)[0]
    monkeypatch.setattr(_disk, "_map_once", refuse)
    with pytest.raises(sn.SolarnetError, match=f"images.*HDU 0.*{words}") as caught:
        _ = window.data
    assert isinstance(caught.value, kind)
    assert "damaged" not in str(caught.value)
    monkeypatch.undo()
    assert window.data[0, 1] == 1


def test_a_lack_of_descriptors_is_not_kept_as_a_fault_of_the_file(raster_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    window = sn.open(raster_path)[0]
    _ = window.data
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refuse)
        for name in ("variables", "pixel_lists", "mask", "wcs"):
            with pytest.raises(sn.SolarnetError, match="Too many open files"):
                getattr(window, name)
    assert (window.variables.errors, len(window.pixel_lists)) == ({}, 1)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.fits", content)
    return buffer.getvalue()


PACKERS = {
    "gz": lambda content: gzip.compress(content, 1),
    "bz2": lambda content: bz2.compress(content, 1),
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": zipped,
}


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(_compression, "AT_ONCE_BYTES", 10_000)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("kind", PACKERS)
def test_a_large_compressed_file_in_any_order(kind, tmp_path):
    hdul = images(3)
    noise = np.random.default_rng(0).integers(0, 2**20, (400, 400), "i4")
    hdul.append(fits.CompImageHDU(noise, fits.Header({"OBS_HDU": 1}), name="TILES"))
    hdul.append(fits.ImageHDU(np.arange(6.0), fits.Header({"OBS_HDU": 1}), name="SMALL"))
    (path := tmp_path / f"a.fits.{kind}").write_bytes(PACKERS[kind](bytes_of(hdul)))
    for file in (sn.open(path), sn.open(io.BytesIO(path.read_bytes()))):
        for n in (2, 4, 0, 3, 1):
            np.testing.assert_equal(file[n].data, hdul[n].data)
    np.testing.assert_equal(pickle.loads(pickle.dumps(file[2])).data, hdul[2].data)


@pytest.mark.usefixtures("as_if_large")
def test_only_what_is_used_of_a_compressed_file_is_in_memory(tmp_path):
    content = bytes_of(images(30))
    (path := tmp_path / "a.fits.gz").write_bytes(gzip.compress(content, 1))
    _ = sn.open(images(1))[0].data  # which imports all that it needs
    tracemalloc.start()
    try:
        assert sn.open(path)[20].data[0, 0] == 20
        assert tracemalloc.get_traced_memory()[1] < len(content) / 3
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("as_if_large")
def test_a_large_compressed_file_that_is_cut_or_too_large(tmp_path):
    content, path = bytes_of(images()), tmp_path / "a.fits.gz"
    path.write_bytes(gzip.compress(content[:-5000], 1))
    with pytest.warns(sn.SolarnetWarning, match="truncated"):
        file = sn.open(path)
    assert file[2].data[0, 0] == 2
    with pytest.raises(sn.SolarnetError, match="HDU 3.*truncated"):
        _ = file[3].data
    path.write_bytes(gzip.compress(content, 1)[:-200])
    with pytest.raises(sn.SolarnetError, match="a.fits.gz.*truncated"):
        sn.open(path)

    header = images(1)[0].header
    header["NAXIS2"] = _limits.UNPACKED_BYTES // 1000
    # The stream has no end, so only a refusal before it is unpacked can give this error.
    path.write_bytes(gzip.compress(header.tostring().encode() + content, 1)[:-200])
    with pytest.raises(sn.SolarnetError, match="a.fits.gz: it would unpack to more than"):
        sn.open(path)


@pytest.mark.parametrize("last", ["image", "tiles", "table"])
def test_check_notices_a_cut_anywhere_in_the_last_blocks(last, tmp_path, capsys):
    values = np.arange(100, dtype="i4")
    hdu = {
        "image": lambda: fits.ImageHDU(values),
        "tiles": lambda: fits.CompImageHDU(values.reshape(10, 10)),
        "table": lambda: fits.BinTableHDU.from_columns([fits.Column("A", "PJ()", array=[values])]),
    }[last]()
    content, path = bytes_of(fits.HDUList([*images(1, 4), hdu])), tmp_path / "a.fits"
    stored = fits.Header.fromstring(content[5760:8640])
    end = 8640 + stored.data_size
    for size, finding in {
        5763: "error: .*truncated",
        8000: "error: .*truncated",
        8648: "error: .*truncated",
        end - 1: "error: .*truncated",
        end: "warning: .*padding",
        len(content): "0 errors, 0 warnings",
    }.items():
        path.write_bytes(content[:size])
        assert main(["check", "--strict", str(path)]) == (size < len(content))
        assert re.search(finding, capsys.readouterr().out), size


@pytest.mark.usefixtures("as_if_large")
def test_threads_share_one_compressed_file(tmp_path):
    hdul = images(8)
    (path := tmp_path / "a.fits.gz").write_bytes(gzip.compress(bytes_of(hdul), 1))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda window: window.data, sn.open(path)[::-1]))
    np.testing.assert_equal(found[::-1], [hdu.data for hdu in hdul])


def test_an_open_file_whose_name_has_passed_to_another(tmp_path):
    images(1, 4).writeto(path := tmp_path / "a.fits")
    with path.open("rb") as stream:
        sn.export(images(2, 4), path, overwrite=True)
        assert sn.open(stream).names == ("W0",)
