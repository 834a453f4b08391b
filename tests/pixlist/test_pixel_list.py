"""SOLARNET Appendix II."""

import io
import itertools

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import close, file_of, rows, verify_fits

import solarnet_astropy as sn
from solarnet_astropy.pixlist._pixel_list import boxes_of


def columns_of(indices, types=None, **attributes):
    columns = {f"DIMENSION{n}": column for n, column in enumerate(np.transpose(indices), 1)}
    return columns | ({} if types is None else {"PIXTYPE": types}) | attributes


def example(lengths, name, *arguments, **attributes):
    head = fits.Header({"EXTNAME": "He_I", "PIXLISTS": f"{name};{','.join(attributes)}"})
    return file_of(
        np.zeros(lengths[::-1], "u1"), head, rows(name, **columns_of(*arguments, **attributes))
    )


def flagged(mask):
    return sorted(map(tuple, (np.argwhere(mask)[:, ::-1] + 1).tolist()))


@pytest.mark.parametrize("kind", [Table, QTable])
def test_example_1_attributes(kind):
    pixels = [(5, 10, 1), (5, 11, 1), (8, 55, 73)]
    hdul = example(
        (20, 100, 100),
        "SPIKEPIXLIST",
        pixels,
        [0, 0, 0],
        ORIGINAL=[500, 489, 1405] * u.adu,
        CONFIDENCE=[0.91, 0.91, 0.98],
    )
    table = kind.read(hdul, format="solarnet-pixlist")
    assert type(table) is kind
    assert (table.meta["kind"], table.meta["shape"], table.meta["referrer"]) == (
        "spike",
        (100, 100, 20),
        "He_I",
    )
    spikes = sn.PixelList(table)
    assert flagged(spikes.to_mask()) == pixels
    assert spikes.attribute("ORIGINAL")[72, 54, 7] == 1405 * u.adu
    assert np.isfinite(spikes.attribute("confidence")).sum() == 3
    close(spikes.attribute_at("CONFIDENCE", [4, 4], [9, 8], 0), [0.91, np.nan])


def test_example_2_no_attributes():
    pixels = [(1, 10, 3), (2, 10, 3), (3, 10, 3)]
    lost = sn.PixelList.read(
        example((20, 100, 100), "LOSTPIXLIST[He_I]", pixels, [0, 0, 0]), "LOSTPIXLIST"
    )
    assert (flagged(lost.to_mask()), lost.kind, lost.attributes) == (pixels, "lost", ())


def test_example_3_wildcards():
    arguments = "MASKPIXLIST", [(3, 0, 5), (9, 0, 8), (50, 0, 90)], [0, 0, 0]
    expected = sorted((w, x, y) for w, _, y in arguments[1] for x in range(1, 101))
    assert flagged(sn.PixelList.read(example((50, 100, 100), *arguments)).to_mask()) == expected
    with pytest.raises(
        sn.SolarnetError, match="'MASKPIXLIST', row 3: DIMENSION1 is 50, but that axis has 20"
    ):
        sn.PixelList.read(example((20, 100, 100), *arguments))


@pytest.mark.parametrize("y", [(0, 0), (1, 1024)])
def test_example_4_range(y):
    corners = [(1, y[0], 65, 1), (1, y[1], 128, 1)]
    planes = sn.PixelList.read(
        example((1, 1024, 1024, 1), "APRXPIXLIST[Full LW 4:1 Focal Lossy]", corners, [1, 2])
    )
    expected = np.zeros((1, 1024, 1024, 1), bool)
    expected[0, 64:128] = True
    np.testing.assert_array_equal(planes.to_mask(), expected)
    assert planes.kind == "approximated"


LENGTHS = (4, 3, 5)
index = st.tuples(*(st.integers(0, n) for n in LENGTHS))
entries = st.lists(st.tuples(index) | st.tuples(index, index), min_size=1, max_size=6)


@given(entries)
def test_against_a_pixel_by_pixel_reading(entries):
    indices, types, owners = [], [], np.full(LENGTHS[::-1], "", "U3")
    for entry in entries:
        ends = [
            sorted(pair) if all(pair) else pair for pair in zip(entry[0], entry[-1], strict=True)
        ]
        for pixel in itertools.product(
            *(range(a or 1, (b or n) + 1) for (a, b), n in zip(ends, LENGTHS, strict=True))
        ):
            owners[tuple(p - 1 for p in pixel[::-1])] = str(len(indices))
        indices += list(zip(*ends, strict=True))[: len(entry)]
        types += [0] if len(entry) == 1 else [1, 2]
    table = Table(
        columns_of(np.array(indices, "f4"), types, ROW=list(map(str, range(len(types))))),
        meta={"shape": owners.shape},
    )
    pixels, grid = sn.PixelList(table), np.indices(owners.shape)[::-1]
    np.testing.assert_array_equal(pixels.to_mask(), owners != "")
    np.testing.assert_array_equal(pixels.contains(*grid), owners != "")
    np.testing.assert_array_equal(pixels.attribute("ROW"), owners)
    np.testing.assert_array_equal(pixels.attribute_at("ROW", *grid), owners)
    part = np.zeros((2, 2, 3), bool)
    boxes_of(pixels).flag(part, (2, 1, 1))
    np.testing.assert_array_equal(part, (owners != "")[2:4, 1:, 1:])
    assert not pixels.contains([-1, 4, np.nan], 0, 0).any()


@given(arrays.arrays(bool, arrays.array_shapes(max_dims=4, max_side=5)))
def test_mask_to_file_to_mask_is_the_identity(mask):
    buffer = io.BytesIO()
    sn.PixelList.from_mask(mask, "MASKPIXLIST[a b]").table.write(buffer, format="solarnet-pixlist")
    again = sn.PixelList.read(buffer)
    np.testing.assert_array_equal(again.to_mask(), mask, strict=True)
    assert again.name == "MASKPIXLIST[a b]"


def test_masks_are_packed():
    mask = np.zeros((90, 100, 50), bool)
    mask[4, :, 2] = mask[20:30, 5:9, :] = mask[80, 80, 40] = True
    assert [tuple(row) for row in sn.PixelList.from_mask(mask, "L").table] == [
        (3, 0, 5, 0), (0, 6, 21, 1), (0, 9, 30, 2), (41, 81, 81, 0),
    ]  # fmt: skip


def test_contains_needs_no_cube():
    big = 10**9
    table = Table(
        columns_of([(2, 0, 5), (big, 0, big), (big, big, big)], [1, 2, 0]),
        meta={"shape": (big,) * 3},
    )
    pixels = sn.PixelList(table)
    assert pixels.contains([1, 0, big - 1], big - 1, [4, 4, big - 1]).tolist() == [
        True,
        False,
        True,
    ]
    with pytest.raises(sn.SolarnetError, match="limit"):
        pixels.to_mask()


@pytest.mark.parametrize(
    ("indices", "types", "message"),
    [
        ([(1, 1), (1.5, 1)], None, "row 2: DIMENSION1 is 1.5"),
        ([(1, -1)], None, "row 1: DIMENSION2 is -1"),
        ([(1, np.nan)], None, "row 1: DIMENSION2 is nan"),
        ([(1, 1), (1, 1)], [0, 3], "row 2: PIXTYPE is 3"),
        ([(1, 1), (1, 1)], [0, 1], "row 2: a corner is unpaired"),
        ([(1, 1), (1, 1)], [2, 0], "row 1: a corner is unpaired"),
        ([(2, 1), (1, 1)], [1, 2], "row 1: the lower corner"),
        ([(1, 1), (4, 1)], None, "row 2: DIMENSION1 is 4"),
        ([(1, 1, 1)], None, "3 DIMENSION columns"),
        ([("a", "b")], None, "one number"),
    ],
)
def test_bad_rows_are_named(indices, types, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.PixelList(Table(columns_of(indices, types))).to_mask((3, 3))


def test_misuse():
    pixels = sn.PixelList(Table(columns_of([(1, 1)])))
    calls = {
        "pass shape=": pixels.to_mask,
        "expected 2 pixel axes": lambda: pixels.contains(1),
        "no attribute 'X'": lambda: pixels.attribute("X", (2, 2)),
        "DIMENSION1 to": lambda: sn.PixelList(Table({"DIMENSION2": [1]})),
        "no comma": lambda: sn.PixelList.from_mask([True], "A,B"),
    }
    for message, call in calls.items():
        with pytest.raises(sn.SolarnetError, match=message):
            call()


def test_choosing_among_lists(raster):
    assert sn.PixelList.read(raster, "SATPIXLIST", "C III 977").name == "SATPIXLIST[C III 977]"
    assert sn.PixelList.read(raster, referrer=1).name == sn.PixelList.read(raster, -1).name
    assert sn.PixelList.read(raster, "satpixlist[ovi1032]").shape == (1, 24, 20, 12)
    for options in ({}, {"hdu": "SATPIXLIST"}):
        with pytest.raises(sn.SolarnetError, match="more than one.*O VI 1032.*C III 977"):
            sn.PixelList.read(raster, **options)


def test_attaching_and_reading_all_lists(raster, tmp_path):
    names = [
        "LOSTPIXLIST",
        "MASKPIXLIST",
        "SPIKPIXLIST [He_I]",
        "LOSTPLNPIXLIST",
        "APRXPLNPIXLIST[x]",
        "SUNSPOTS",
    ]
    hdul = raster
    for n, name in enumerate(names, 1):
        table = QTable(
            {"WIDTH": [n] * u.km, "dimension2": [n]} | {f"DIMENSION{k}": [0] for k in (4, 3, 1)},
            meta={"name": name},
        )
        hdul = sn.PixelList(table).attach(hdul, "O VI 1032")
    assert len(raster) + 6 == len(hdul)
    assert (
        hdul[0]
        .header["PIXLISTS"]
        .endswith(
            "SATPIX_CONTRIBUTION,LOSTPIXLIST;WIDTH," + ",".join(f"{n};WIDTH" for n in names[1:])
        )
    )
    assert [hdul[-1].header[key] for key in ("TTYPE2", "TCTYP4", "TPC4_4")] == [
        "DIMENSION2",
        "PIXEL",
        1,
    ]
    lists = sn.PixelLists(hdul[0], hdul)
    kinds = ["saturated", "lost", "masked", "spike", "lost plane", "approximated plane", "other"]
    assert [item.kind for item in lists.values()] == kinds
    assert lists["SUNSPOTS"].attribute_at("WIDTH", 3, 5, 7, 0) == 6 * u.km
    hdul.writeto(tmp_path / "a.fits")
    verify_fits(tmp_path / "a.fits")
    for pixels, message in (
        (lists["SUNSPOTS"], "already"),
        (sn.PixelList.from_mask([True], "L"), "the list is for"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            pixels.attach(hdul)


def test_the_rebuilt_saturation_list_marks_the_nans(real):
    with fits.open(real / "spice/rebuilt_raster.fits") as hdul:
        mask = sn.PixelList.read(hdul, "SATPIXLIST", "O III 703 Peak").to_mask()
        assert mask.sum() == 12
        assert np.isnan(hdul[0].data[mask]).all()
