"""Stitching Meta-HDUs (SOLARNET Appendix III)."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import cells, close, declare, file_of, header, image, rows, sky, table

import solarnet_astropy as sn

WHOLE = np.arange(60.0).reshape(5, 3, 4)
CUTS = (slice(0, 2), slice(2, 5))
BY_PIXEL = {"WCSN1": "PIXEL-TO-PIXEL"}


def head(lengths, crpix=1, **cards):
    return header(lengths, *sky(), ("UTC", "s", 0, 10, crpix), OBS_HDU=1, **cards)


def meta(files="*.fits", name="A;METAHDU", **cards):
    cards = {"METADIM": -3, "WCSAXES": 3} | cards
    return file_of(None, head((), EXTNAME=name, METAFILS=files, **cards))


@pytest.fixture
def parts():
    return [
        file_of(WHOLE[cut].copy(), head((4, 3, 0), 1 - cut.start, EXTNAME="A", METADIM=3))
        for cut in CUTS
    ]


@pytest.fixture
def stitch(tmp_path, parts):
    def write(hdul=None, chunks=None):
        for name, part in zip("za", parts, strict=False):  # not in the order of their names
            part.writeto(tmp_path / f"{name}.fits", overwrite=True)
        (hdul or meta()).writeto(tmp_path / "meta.fits", overwrite=True)
        return sn.open(tmp_path / "meta.fits", chunks=chunks)[0]

    return write


def give(parts, extensions=(None, None), **cards):
    """Give each part an extension, and cards: a tuple has one value for each."""
    for n, (part, extension) in enumerate(zip(parts, extensions, strict=True)):
        part[0].header.update({k: v[n] if isinstance(v, tuple) else v for k, v in cards.items()})
        if extension is not None:
            part.append(extension)


@pytest.mark.parametrize("files", ["*.fits", "a.fits, z.fits", "[az].fits"])
def test_data_and_coordinates(stitch, files):
    whole = stitch(meta(files))
    assert whole.shape == (5, 3, 4)
    close(whole.cube.data, WHOLE)
    close(whole.wcs.pixel_to_world_values(0, 0, np.arange(5))[2], [0, 10, 20, 30, 40])
    close(pickle.loads(pickle.dumps(whole)).data, WHOLE)


def test_the_meta_hdu_in_the_last_part_s_file(stitch, parts, tmp_path):
    parts[1].append(image(None, meta("[az].fits")[0].header))
    stitch()
    file = sn.open(tmp_path / "a.fits")
    close(file["A"].data, WHOLE[2:])
    close(file["A;METAHDU"].data, WHOLE)


def test_a_new_trailing_axis(stitch, parts):
    for n, part in enumerate(parts):
        part[0].data = WHOLE[n]
        part[0].header["CRPIX3"] = 1 - n
    give(parts, [rows("SPIKPIXLIST", DIMENSION1=[n], DIMENSION2=[1]) for n in (1, 2)])
    give(parts, PIXLISTS="SPIKPIXLIST;")
    whole = stitch()
    close(whole.data, WHOLE[:2])
    assert np.argwhere(whole.mask).tolist() == [[0, 0, 0], [1, 0, 1]]


def test_two_levels(tmp_path):
    for t, cut in enumerate(CUTS):
        cards = {"METADIM1": 1, "METADIM2": 3}
        for x in (0, 2):
            own = head((2, 3, 0), 1 - cut.start, EXTNAME="A", CRPIX1=5 - x, **cards)
            file_of(WHOLE[cut, :, x : x + 2], own).writeto(tmp_path / f"p{t}{x}.fits")
        row = meta(f"p{t}?.fits", METADIM=None, CRPIX3=1 - cut.start, **cards | {"METADIM1": -1})
        row.writeto(tmp_path / f"row{t}.fits")
    top = meta("row*.fits", "A;METAHDU;METAHDU", METADIM=None, METADIM1=-1, METADIM2=-3)
    top.writeto(tmp_path / "top.fits")
    close(sn.open(tmp_path / "top.fits")[0].data, WHOLE)


def test_the_header_is_true_of_the_whole(stitch, parts):
    dates = {"DATE-END": ("2022-03-17T00:00:20", "2022-03-17T00:00:50")}
    give(parts, DATAMAX=(23, 59), DATAMIN=(0, 24), OBJECT="part", **dates)
    found = stitch(meta(DATAMIN=0, OBJECT="whole")).header
    assert (found["DATE-END"], found["DATAMIN"], found["OBJECT"]) == (
        dates["DATE-END"][1],
        0,
        "whole",
    )
    assert "DATAMAX" not in found


def test_pixel_lists_are_shifted(stitch, parts):
    first = rows(
        "SPIKPIXLIST[1]", DIMENSION1=[1, 2], DIMENSION2=[1, 2], DIMENSION3=[2, 0], V=[7, 8]
    )
    second = rows(
        "SPIKPIXLIST[2]",
        dimension1=[3, 4, 4, 1, 1],
        dimension2=[3, 1, 2, 0, 0],
        dimension3=[0, 0, 0, 2, 3],
        pixtype=[0, 1, 2, 1, 2],
    )
    give(parts, [first, second], PIXLISTS=("SPIKPIXLIST[1];V", "SPIKPIXLIST[2];"))
    expected = np.zeros(WHOLE.shape, bool)
    expected[1, 0, 0] = expected[:2, 1, 1] = True
    expected[2:, 2, 2] = expected[2:, :2, 3] = expected[3:, :, 0] = True
    whole = stitch()
    np.testing.assert_array_equal(whole.mask, expected)
    close(whole.pixel_lists["SPIKPIXLIST"].attribute("V")[:3, 1, 1], [8, 8, np.nan])


def test_empty_and_missing_lists(stitch, parts):
    empty = rows("SATPIXLIST", **{f"DIMENSION{n}": np.zeros(0, int) for n in (1, 2, 3)})
    give(parts, [empty, None], PIXLISTS="SATPIXLIST;")
    with pytest.warns(sn.SolarnetWarning, match="a.fits.*not flagged"):
        assert not stitch().mask.any()


def column(values, **cards):
    return cells("V", {"K": values}, **cards)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([[[1.0]], [[2]]], [[[3.0]], [[4]], [[5]]], np.arange(1, 6)[:, None, None]),
        ([[[1.0]]], [[[2.0]]], np.array([1, 1, 2, 2, 2])[:, None, None]),
        ([[[1.0, 2, 3, 4]]], [[[1.0, 2, 3, 4]]], [[[1, 2, 3, 4]]]),
        ([[[1.0, 2]]], [[[3.0]]], [[[1, 1, 2, 2]]] * 2 + [[[3] * 4]] * 3),
        ([[["a"]]], [[["bc"]]], [[["a"]]] * 2 + [[["bc"]]] * 3),
    ],
)
def test_variable_keywords_are_joined(stitch, parts, first, second, expected):
    give(parts, [column(first, **BY_PIXEL), column(second, **BY_PIXEL)], VAR_KEYS="V;K")
    assert stitch().variables["K"].broadcast().tolist() == np.asarray(expected).tolist()


@pytest.mark.parametrize("cards", [BY_PIXEL, {}])
def test_variable_keywords_in_different_units(stitch, parts, cards):
    values = ([[[1.0]]], [[[2000]]]) if cards else ([1.0], [2000])
    tables = [column(v, TUNIT1=unit, **cards) for v, unit in zip(values, ("s", "ms"), strict=True)]
    give(parts, tables, VAR_KEYS="V;K")
    close(stitch().variables["K"].values.to_value(u.s).ravel()[[0, -1]], [1, 2])


def test_a_common_array_valued_keyword_is_kept_once(stitch, parts):
    give(parts, [column([1, 2]), column([1, 2])], VAR_KEYS="V;K")
    assert stitch().variables["K"].values.tolist() == [1, 2]


@pytest.mark.parametrize("second", [None, column([[[1.0]]], **BY_PIXEL)])
def test_a_keyword_that_cannot_be_joined_is_left_out(stitch, parts, second):
    give(parts, [column([[[1.0]]], TUNIT1="s", **BY_PIXEL), second], VAR_KEYS="V;K")
    with pytest.warns(sn.SolarnetWarning, match="K: left out"):
        assert list(stitch().variables) == []


def test_each_part_keeps_its_own_uncertainty(stitch, parts):
    give(parts, SIGMADAT=("GAIN*XPOSURE", "GAIN + XPOSURE"), GAIN=(2, 3), XPOSURE=(10, 30))
    close(stitch(meta(XPOSURE=22)).uncertainty.array[:, 1, 1], [20, 20, 33, 33, 33])


def test_values_and_a_common_curve(stitch, parts):
    give(parts, [image(WHOLE[cut] / 2, name="VALUES:S") for cut in CUTS], SIGMADAT="VALUES:S")
    close(stitch().uncertainty.array, WHOLE / 2)
    give(parts, [image([[0.0, 0], [60, 6]], name="CURVE:S") for _ in CUTS], SIGMADAT="CURVE:S")
    close(stitch().uncertainty.array, WHOLE / 10, atol=1e-12)


def test_a_curve_that_differs_is_refused(stitch, parts):
    give(parts, [image([[0.0, 0], [60, n]], name="CURVE:S") for n in (1, 2)], SIGMADAT="CURVE:S")
    with pytest.raises(sn.SolarnetError, match="differs between the parts"):
        _ = stitch().uncertainty


def test_a_common_table(stitch, parts):
    tables = [rows("P", NAME=["a"], VALUE=["1"]) for _ in CUTS]
    give(parts, tables, PRSTEP1="X", PRPARA1="[P]")
    assert stitch().history["parameters"][0] == {"a": 1}


def test_distortion_tables_are_joined(stitch, parts):
    offsets = np.array([0.5, -1, 2, 3, -4])
    give(parts, [table(1, offsets[cut]) for cut in CUTS])
    for part in parts:
        declare(part[0].header, 1, 1, [3])
    close(stitch().wcs.pixel_to_world_values(3, 2, np.arange(5))[0], 98 + offsets, atol=1e-4)
    for part, value in zip(parts, (1.0, 3.0), strict=True):  # one value for each part
        part[1] = table(1, [value], CDELT1=4.0)
    close(stitch().wcs.pixel_to_world_values(3, 2, np.arange(5))[0], [99, 99, 101, 101, 101], 1e-4)
    parts[1][1].data = np.ones(3)  # as long as its part, but on a coarser grid
    with pytest.raises(sn.SolarnetError, match="differs between the parts"):
        _ = stitch().wcs


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("second", ["u2", "i2"])
def test_blank_in_each_part(stitch, parts, lazy, second):
    for part, cut, dtype in zip(parts, CUTS, ("u2", second), strict=True):
        part[0].data = WHOLE[cut].astype(dtype)
        part[0].data[0, 0, 0] = np.iinfo(dtype).max
        part[0].header["BLANK"] = 32767
    whole = stitch(chunks=pytest.importorskip("dask.array") and (4, 3, 4) if lazy else None)
    assert np.argwhere(np.asarray(whole.mask)).tolist() == [[0, 0, 0], [2, 0, 0]]
    close(whole.data[:, 1:], WHOLE[:, 1:])
    assert isinstance(whole.data, np.ndarray) != lazy


@pytest.mark.parametrize(
    ("own", "cards", "message"),
    [
        ({"files": "z.fits,lost.fits"}, {}, "'lost.fits' was not found"),
        ({"files": "a.fits"}, {}, "is one missing"),
        ({}, {"CRPIX3": (1, -2)}, "is one missing"),
        ({"XNAXIS": 3, "XNAXIS1": 4, "XNAXIS2": 3, "XNAXIS3": 9}, {}, r"make up \(5, 3, 4\)"),
        ({"METADIM": 3}, {}, "negative number"),
        ({"METADIM": -1}, {}, "does not join"),
        ({"name": "A" + ";METAHDU" * 9}, {}, "levels"),
        ({}, {"CRVAL1": (100, 101)}, "CRVAL1: it must be the same"),
        ({}, {"BUNIT": ("W", "mW")}, "BUNIT: it must be the same"),
        ({}, {"DATEREF": ("2022-03-17", "2022-03-18")}, "DATEREF: it must be the same"),
    ],
)
def test_parts_that_make_no_whole(stitch, parts, own, cards, message):
    give(parts, **cards)
    whole = stitch(meta(**own))
    with pytest.raises(sn.SolarnetError, match=message):
        _ = whole.data


def test_numbers_as_text_are_the_same_numbers(stitch, parts):
    give(parts, CRVAL1=(100, "1.0D2"))
    close(stitch().data, WHOLE)


def test_parts_that_only_a_path_can_find():
    with pytest.raises(sn.SolarnetError, match="METAFILS"):
        _ = sn.open(fits.HDUList(meta()))[0].data


@pytest.mark.parametrize("suffix", ["asdf", "fits"])
def test_an_export_holds_the_stitched_whole(stitch, tmp_path, suffix):
    stitch()
    (folder := tmp_path / "shared").mkdir()
    sn.export(tmp_path / "meta.fits", folder / f"whole.{suffix}")
    for part in tmp_path.glob("*.fits"):
        part.unlink()
    whole = sn.open(folder / f"whole.{suffix}")[0]
    close(whole.data, WHOLE)
    close(whole.wcs(0, 0, 4)[2], 40)
