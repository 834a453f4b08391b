"""Stitching the tables, lists and distortions that are split with an observation."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from observation.split import BY_PIXEL, CUTS, WHOLE, column, give, meta, plain_meta
from support import (
    cells,
    close,
    declare,
    file_of,
    image,
    rows,
    sst_extensions,
    sst_header,
    table,
)

import solarnet_astropy as sn
from solarnet_astropy._reporting import quiet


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


def test_a_keyword_that_is_constant_in_one_part(stitch, parts):
    give(parts, [column([[[1.0]], [[2]]], **BY_PIXEL), None], VAR_KEYS=("V;K", ""), K=(1.5, 7))
    close(stitch().variables["K"].broadcast().ravel(), [1, 2, 7, 7, 7])


def test_the_meta_hdus_own_keywords_lists_and_tables(stitch, parts):
    theirs = [
        cells("V", {"K": [[[n]]], "L": [[[n]]]}, **BY_PIXEL, WCSN2="PIXEL-TO-PIXEL")
        for n in (1.0, 2.0)
    ]
    give(parts, theirs, VAR_KEYS="V;K,L")
    give(parts, [rows("SATPIXLIST", DIMENSION1=[1], DIMENSION2=[1], DIMENSION3=[1]) for _ in CUTS])
    give(parts, PIXLISTS="SATPIXLIST;")
    times = np.array([0.0, 1, 4, 9, 16])
    hdul = meta(VAR_KEYS="V;L,Own;K", PIXLISTS="SATPIXLIST;,LOSTPIXLIST;", SIGMADAT="VALUES:S")
    hdul[0].header.update(CTYPE3="UTC--TAB", CRVAL3=1, CDELT3=1, PS3_0="T", PS3_1="TIME")
    hdul += [
        cells("Own", {"K": np.arange(5.0).reshape(5, 1, 1)}, **BY_PIXEL),
        rows("LOSTPIXLIST", DIMENSION1=[2], DIMENSION2=[2], DIMENSION3=[5]),
        cells("T", {"TIME": times[:, None]}),
        image(WHOLE / 3, name="VALUES:S"),
    ]
    hdul.update_extend()
    whole = stitch(hdul)
    close([whole.variables[k].broadcast().ravel() for k in "KL"], [range(5), [1, 1, 2, 2, 2]])
    assert np.argwhere(whole.mask).tolist() == [[0, 0, 0], [2, 0, 0], [4, 1, 1]]
    close(whole.wcs(0, 0, np.arange(5))[2], times)
    close(whole.uncertainty.array, WHOLE / 3)


def tabulate(part, columns, **cards):
    part[0].header.update(CTYPE3="UTC--TAB", CRVAL3=1, CDELT3=1, PS3_0="T", PS3_1="TIME")
    part[0].header.update({"PS3_2": "IDX"} if "IDX" in columns else {})
    part.append(cells("T", columns, **cards))


@pytest.mark.parametrize(
    "columns",
    [
        [{"TIME": [[0.0], [7]], "IDX": [1.0, 2]}, {"TIME": [[30.0], [50]], "IDX": [3.0, 5]}],
        [{"TIME": [0.0, 7, 30], "IDX": [1.0, 2, 3]}, {"TIME": [7.0, 30, 50], "IDX": [2.0, 3, 5]}],
        [{"TIME": [[0.0], [7]]}, {"TIME": [[30.0], [40], [50]]}],
        [{"TIME": [[0.0], [7], [30], [40], [50]]}] * 2,
    ],
    ids=["indexed", "overlapping", "no index", "common"],
)
def test_tabulated_coordinates_are_joined(stitch, parts, columns):
    for part, own in zip(parts, columns, strict=True):
        tabulate(part, own, TUNIT1="s")
    close(stitch(plain_meta()).wcs(0, 0, np.arange(5))[2], [0, 7, 30, 40, 50], 1e-9)


@pytest.mark.parametrize(
    ("second", "message"),
    [({"IDX": [0.0, 1.5]}, "do not follow on"), ({"OTHER": [2.0]}, "so does its column 'OTHER'")],
)
def test_tabulated_coordinates_that_do_not_join(stitch, parts, second, message):
    columns = {"TIME": [0.0, 7], "IDX": [1.0, 2], "OTHER": [1.0]}
    tabulate(parts[0], columns)
    tabulate(parts[1], columns | {"TIME": [30.0, 50], "IDX": [3.0, 5]} | second)
    with pytest.raises(sn.SolarnetError, match=message):
        _ = stitch(plain_meta()).wcs


def test_scans_with_coupled_tables_and_cavity_maps(tmp_path):
    cards = sst_header((6, 5, 4, 2, 3))
    tab, cavity = sst_extensions(cards)
    data = np.random.default_rng(0).random((3, 2, 4, 5, 6))
    original = sn.open(file_of(data, cards, tab, cavity))[0]
    for n in range(3):  # IDL drops the trailing axis of each part
        own = {name: tab.data[name][0] for name in tab.columns.names}
        own["HPLN+HPLT+WAVE+TIME"] = own["HPLN+HPLT+WAVE+TIME"][n]
        part = file_of(data[n], cards, cells("WCS-TAB", own, METADIM=5), cavity.copy())
        part[0].header.update(EXTNAME="A", METADIM=5, CRPIX5=-n)
        part[2].data = cavity.data[n]
        part.writeto(tmp_path / f"{n}.fits")
    top = plain_meta()
    top[0].header["METADIM"] = -5
    top.writeto(tmp_path / "meta.fits")
    whole, pixels = sn.open(tmp_path / "meta.fits")[0], np.indices((6, 5, 4, 2, 3))
    close(whole.data, data)
    close(whole.wcs(*pixels), original.wcs(*pixels), 1e-9)


def test_a_distortion_table_that_is_split_as_the_appendix_has_it(stitch, parts):
    offsets = np.array([0.5, -1, 2, 3, -4])
    give(parts, [table(1, offsets[c], METADIM=1, CRVAL1=1, CRPIX1=1 - c.start) for c in CUTS])
    for part in parts:
        declare(part[0].header, 1, 1, [3])
    close(stitch().wcs.pixel_to_world_values(3, 2, np.arange(5))[0], 98 + offsets, atol=1e-4)
    parts[1][0].header["DW1.APPLY"] = 5
    with pytest.raises(sn.SolarnetError, match="DW1: it must be the same"):
        _ = stitch().wcs


def test_flags_in_a_file_of_their_own_for_each_part(stitch, parts, tmp_path):
    (tmp_path / "aux").mkdir()
    for n, cut in enumerate(CUTS):
        flags = image((WHOLE[cut] > 30).astype("u1"), name="F")
        file_of(None, None, flags).writeto(tmp_path / "aux" / f"{n}.fits")
    give(parts, UNFITEXT=("./aux/0.fits;F", "./aux/1.fits;F"))
    stitch().write(tmp_path / "aux" / "whole.fits")
    close(fits.getdata(tmp_path / "aux" / "whole.fits", "F"), WHOLE > 30)


@pytest.mark.parametrize("offset", [-2, 0])
def test_a_polynomial_in_the_pixels_of_the_split_axis(stitch, parts, offset):
    for part, own in zip(parts, (0, offset), strict=True):
        declare(part[0].header, 3, 1, [3], OFFSET_1=own, NTERMS=1, TERM_1_VAR_1=2)
    with quiet() as said:
        close(stitch().wcs(0, 0, np.arange(5))[2], [1, 14, 29, 46, 65], 1e-9)
    assert sum("its OFFSET should differ" in text for text in said) == (offset == 0)


def test_each_part_has_the_distortion_table_of_the_whole(stitch, parts):
    give(parts, [table(1, np.arange(5.0) ** 2, CRPIX1=1, CRVAL1=1 - cut.start) for cut in CUTS])
    for part in parts:
        declare(part[0].header, 3, 1, [3])
    close(stitch().wcs(0, 0, np.arange(5))[2], [0, 11, 24, 39, 56], 1e-9)


def test_the_distortion_tables_of_an_alternate_are_joined(stitch, parts, tmp_path):
    give(parts, [table(1, np.arange(5.0)[cut] ** 2) for cut in CUTS], CTYPE3A="N", CRPIX3A=(1, -1))
    for part in parts:
        declare(part[0].header, 3, 1, [3], key="A")
    stitch().write(tmp_path / "whole.fits")
    wcs = sn.SolarnetWCS.from_file(tmp_path / "whole.fits", key="A")
    close(wcs(0, 0, np.arange(5))[2], [0, 2, 6, 12, 20], 1e-9)


@pytest.mark.parametrize(("key", "values"), [("BUNIT", ("s", "min")), ("CRVAL1", (0, 20))])
def test_distortion_tables_that_differ_only_in_their_cards(stitch, parts, key, values):
    give(parts, [table(1, [1.0, 2], CDELT1=20, **{key: value}) for value in values])
    for part in parts:
        declare(part[0].header, 3, 1, [3], 6)
    with pytest.raises(sn.SolarnetError, match=f"its {key} differs"):
        _ = stitch().data


def test_a_table_that_selects_pixels_of_the_split_axis(stitch, parts):
    give(parts, [table(1, [0.5]) for _ in parts])
    for part in parts:
        declare(part[0].header, 3, 1, [3], OFFSET_1=0, SCALE_1=1)
    with pytest.warns(sn.SolarnetWarning, match="select pixels of the whole"):
        close(stitch().wcs(0, 0, np.arange(5))[2], [0, 10.5, 20, 30, 40], 1e-9)
    parts[1][1].data[0] = 7
    with pytest.raises(sn.SolarnetError, match="select pixels of each part"):
        _ = stitch().data
