"""Our reading of ASDF's outer form against asdf's own, and what a stored pipeline costs."""

import gc
import io

import asdf
import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from support import close, scattered, spice_reference

import solarnet_astropy as sn
from solarnet_astropy import _limits
from solarnet_astropy.hdu._asdf_container import Container
from solarnet_astropy.io._converters import _destination

VIEWS = [np.s_[...], np.s_[1:], np.s_[::2, ::-1], np.s_[:, 1]]
STORAGE = [
    {},
    {"pad_blocks": True},
    {"include_block_index": False},
    {"all_array_storage": "inline"},
    {"all_array_compression": "zlib"},
    {"all_array_compression": "bzp2"},
]


def arrays_in(content):
    file = Container(io.BytesIO(content), None, "test")
    return [file.loader(node)() for node in file.entries(file.nodes[0])["arrays"].value]


@given(
    st.sampled_from(["u1", ">i2", "<u2", ">i4", "<i8", ">f4", "<f8", "?"]),
    st.lists(st.sampled_from(VIEWS), min_size=1, max_size=3),
    st.sampled_from(STORAGE),
    st.booleans(),
)
def test_arrays_come_back_however_asdf_stored_them(dtype, views, options, transposed):
    base = (np.arange(60).reshape(5, 4, 3) % 7).astype(dtype)
    arrays = [np.arange(3.0), *((base.T if transposed else base)[view] for view in views)]
    asdf.AsdfFile({"arrays": arrays}).write_to(buffer := io.BytesIO(), **options)
    for found, array in zip(arrays_in(buffer.getvalue()), arrays, strict=True):
        np.testing.assert_array_equal(found, array)
        assert found.dtype.name == array.dtype.name


@pytest.mark.parametrize("compression", ["zlib", "bzp2", "lz4"])
def test_arrays_that_unpack_in_several_steps(compression):
    if compression == "lz4":
        pytest.importorskip("lz4")
    arrays = [np.zeros(2_200_000), np.random.default_rng(0).random(150_000)]
    asdf.AsdfFile({"arrays": arrays}).write_to(
        buffer := io.BytesIO(), all_array_compression=compression
    )
    np.testing.assert_equal(arrays_in(buffer.getvalue()), arrays)


def test_a_streamed_array():
    asdf.AsdfFile({"arrays": [asdf.Stream([3], np.float64)]}).write_to(buffer := io.BytesIO())
    rows = np.arange(6.0).reshape(2, 3)
    np.testing.assert_equal(arrays_in(buffer.getvalue() + rows.tobytes()), [rows])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    hdul, path = sn.sample.raster((24, 20, 12), windows=3), tmp_path_factory.mktemp("a") / "a.asdf"
    hdul[2].header["CRVAL2"] += 7  # as on the other detector
    sn.export(hdul, path, compression="zlib")
    return hdul, path


def test_a_cut_in_any_block_is_noticed_at_once(exported):
    content = exported[1].read_bytes()
    last, index = content.rindex(b"\xd3BLK"), content.rindex(b"#ASDF BLOCK INDEX")
    for size in (last, last + 2, last + 20, index - 1):
        with pytest.raises(sn.SolarnetError, match="damaged"):
            sn.open(io.BytesIO(content[:size]))


def test_a_compressed_array_is_unpacked_when_used_and_within_the_limit(exported, monkeypatch):
    hdul, path = exported
    content = bytearray(path.read_bytes())
    content[content.index(b"\xd3BLK") + 200] ^= 255
    file = sn.open(io.BytesIO(content))
    close(file[1].data, hdul[1].data)
    with pytest.raises(sn.SolarnetError, match="HDU 0.*damaged"):
        _ = file[0].data
    monkeypatch.setattr(_limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(sn.SolarnetError, match=r"a\.asdf: an array would unpack to more than"):
        sn.open(path)


def test_windows_share_only_what_is_the_same(exported, tmp_path):
    hdul, path = exported
    pixels = scattered((12, 20, 24, 1))
    asdf.AsdfFile({"wcs": sn.open(hdul)[0].wcs}).write_to(tmp_path / "0.asdf")
    stored = asdf.util.load_yaml(path, tagged=True)["solarnet"]["observations"]
    for n, node in enumerate(stored):
        wcs = asdf.yamlutil.tagged_tree_to_custom_tree(node["wcs"], opened := asdf.open(path))
        world = wcs(*pixels)
        close(world, spice_reference(fits.HDUList([hdul[n], *hdul[3:]]), pixels), 1e-7)
        close(wcs.invert(*world), pixels, 1e-4)
        opened.close()
    alone = (tmp_path / "0.asdf").read_bytes().count(b"!transform/")
    assert alone < 200
    assert path.read_bytes().count(b"!transform/") < 2 * alone


@pytest.mark.parametrize("options", [{"memmap": True}, {"lazy_load": False}, None])
def test_what_was_read_from_asdf_is_written_to_asdf(raster, tmp_path, options):
    sn.export(raster, first := tmp_path / "first.asdf", windows=0)
    if options is None:
        file = sn.open(first)
    else:
        with asdf.open(first, **options) as tree:
            file = tree["solarnet"]
            sn.export(file, tmp_path / "early.fits")  # asdf itself reads only while it is open
        del tree
    gc.collect()
    sn.export(file, second := tmp_path / "second.asdf")
    close(sn.open(second)[0].data, raster[0].data)


def test_a_file_that_asdf_has_closed_is_not_called_damaged(exported):
    with asdf.open(exported[1]) as tree:
        file = tree["solarnet"]
    with pytest.raises(sn.SolarnetError, match=r"a\.asdf: asdf has closed the file"):
        _ = file[0].data


def test_asdf_finds_the_checksums_right_and_notices_a_changed_byte(tmp_path):
    hdul, path = sn.sample.raster((24, 120, 100), windows=1), tmp_path / "a.asdf"
    sn.export(hdul, path)
    asdf.open(path, validate_checksums=True, lazy_load=False).close()
    content = path.read_bytes()
    for place in (content.index(b"\xd3BLK") + 500, content.rindex(b"\xd3BLK") + 38):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(ValueError, match="checksum"):
            asdf.open(path, validate_checksums=True, lazy_load=False).close()


def test_asdf_still_tells_where_it_is_writing(tmp_path):
    """This is the one private name of asdf that is used."""
    seen = []

    class Probe:
        tags, types = [], [range]

        def select_tag(self, obj, tags, ctx):
            return None

        def to_yaml_tree(self, obj, tag, ctx):
            seen.append(_destination(ctx))
            return 0

        def from_yaml_tree(self, node, tag, ctx):
            raise NotImplementedError

    class Probing(asdf.extension.Extension):
        extension_uri, converters = "asdf://test/extensions/probe-1.0.0", [Probe()]

    file = asdf.AsdfFile(extensions=[Probing()])
    file["probe"] = range(1)
    file.write_to(path := tmp_path / "a.asdf")
    assert seen[-1] == path.as_uri(), "asdf has changed ctx._blocks._write_fd: mend _destination"
