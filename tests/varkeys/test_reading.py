"""SOLARNET Appendix I. The examples' referring HDU is an image sequence of [512, 512, 60]."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from astropy.time import Time
from support import cells, close, file_of, header, image, rows, sky, wcslib

import solarnet_astropy as sn

P2P = "PIXEL-TO-PIXEL"
FRAMES = np.arange(60)


def read(var_keys, *extensions, **cards):
    head = header((512, 512, 60), *sky(), ("UTC", "s", 100, 10, 1), VAR_KEYS=var_keys, **cards)
    head["DATEREF"] = "2023-02-01T00:00:00"
    return sn.VariableKeywords(head, file_of(None, None, *extensions))


def one(values, **cards):
    return read("M;K", cells("M", {"K": values}, **cards))["K"]


def test_tags_pick_the_column_and_representative_values_are_at_hand():
    first = cells(
        "VAR-EXT-1", {"KEYWD_2[C_II]": [7.0], "KEYWD_1": [5.0, 5.4], "KEYWD_2[He_I_He_II]": [4.0]}
    )
    text = "VAR-EXT-1;KEYWD_1,KEYWD_2[He_I_He_II],VAR-EXT-2;KEYWD_3"
    found = read(
        text, first, cells("VAR-EXT-2", {"KEYWD_3": [5.0]}), KEYWD_1=5.2, KEYWD_2="4", KEYWD_3=5
    )
    assert list(found) == ["KEYWD_1", "KEYWD_2", "KEYWD_3"]
    assert found["keywd_2"].values == [4]
    assert [item.representative for item in found.values()] == [5.2, 4, 5]
    assert found.get("OTHER") is None
    with pytest.raises(sn.SolarnetError, match="there are: 'KEYWD_1'"):
        found["OTHER"]


def test_example_1_shared_time_with_another_dateref():
    values = np.random.default_rng(0).random(4700)
    start = (Time("2023-02-01") - Time("2018-01-01T12:00:00")).sec
    cards = {
        "1CTYP1": "UTC",
        "1CRVL1": start + 150,
        "1CDLT1": 0.1,
        "1CRPX1": 1,
        "DATEREF": "2018-01-01T12:00:00",
    }
    keyword = one(values, **cards)
    expected = np.interp(100.25 + 10 * FRAMES, 150 + 0.1 * np.arange(4700), values, np.nan, np.nan)
    assert keyword.association == "coordinates"
    close(keyword.at(3, 4, FRAMES + 0.025), expected, 1e-5)
    close(keyword.transform(3, 4, FRAMES + 0.025), expected, 1e-5)
    assert keyword.broadcast().shape == (60, 1, 1)
    assert np.isnan(keyword.broadcast().ravel()).tolist() == [n < 5 or n > 51 for n in FRAMES]


def test_example_2_several_coordinates_in_another_order_unit_and_projection():
    lat, lon = np.meshgrid(np.arange(30) - 5.0, np.arange(40) - 3.0)  # arcmin
    cards = {
        "1CTYP1": "HPLT",
        "1CUNI1": "arcmin",
        "1CRPX1": 6,
        "2CTYP1": "HPLN",
        "2CUNI1": "arcmin",
        "2CRPX1": 4,
    }
    keyword, pixels = one(3 * lon - 2 * lat, **cards), ([0, 200, 511], [7, 300, 400], 0)
    true = wcslib(header((512, 512), *sky()), pixels[:2])
    close(keyword.at(*pixels), (3 * true[0] - 2 * true[1]) / 60, 1e-9)
    close(keyword.transform(*np.broadcast_arrays(*pixels)), keyword.at(*pixels), 1e-9)


def sst_style(values, times=(0.0, 95, 130, 400, 800)):
    cards = {
        "1CTYP1": "WFSZ-TAB",
        "1PS1_0": "M",
        "1PS1_1": "WFSZ-K",
        "2CTYP1": "UTC--TAB",
        "2PS1_1": "TIME-K",
    }
    columns = {"K": values, "WFSZ-K": [8.0, 24.0], "TIME-K": times}
    return read("M;K", cells("M", columns, DATEREF="2023-02-01T00:00:20", **cards))["K"]


def test_example_3_tabulated_time_and_an_unshared_coordinate():
    values = np.random.default_rng(0).random((5, 2))
    keyword = sst_style(values)
    expected = [np.interp(80 + 10 * FRAMES, [0, 95, 130, 400, 800], column) for column in values.T]
    close(keyword.at(0, 0, FRAMES), expected, 1e-9)
    assert keyword.broadcast().shape == (2, 60, 1, 1)
    with pytest.raises(sn.SolarnetError, match="several values per pixel"):
        _ = keyword.transform


def test_text_by_coordinates_is_the_nearest_sample():
    keyword = one(
        ["good", "poor", "fair"],
        DATEREF="2023-02-01",
        **{"1CTYP1": "TIME", "1CUNI1": "min", "1CRVL1": 2, "1CRPX1": 1},
    )
    assert keyword.at(0, 0, [0, 2, 4, 6, 14, 15]).tolist() == [
        "",
        "good",
        "good",
        "poor",
        "fair",
        "",
    ]
    with pytest.raises(sn.SolarnetError, match="holds text"):
        _ = keyword.transform


def test_a_nan_sample_spoils_only_its_neighbourhood():
    keyword = one(
        [1.0, 2, np.nan, 4],
        DATEREF="2023-02-01",
        **{"1CTYP1": "UTC", "1CRVL1": 100, "1CDLT1": 10, "1CRPX1": 1},
    )
    expected = [1.5, 2, np.nan, 4]
    close(keyword.at(0, 0, [0.5, 1, 1.5, 3]), expected, 1e-9)
    close(keyword.transform(0, 0, [0.5, 1.5]), [1.5, np.nan], 1e-9)


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"1CTYP1": "UTC"}, "DATEREF"),
        ({"1CTYP1": "UTC", "2CTYP1": "SIZE", "12PC1": 0.5, "DATEREF": "2023-02-01"}, "not shared"),
    ],
)
def test_coordinates_that_cannot_be_matched(cards, message):
    keyword = one(np.ones((2, 3)), **cards)
    assert keyword.values.shape == (2, 3)
    with pytest.raises(sn.SolarnetError, match=message):
        keyword.at(0, 0, 0)


def test_example_4_pixel_to_pixel():
    values = np.arange(60.0)
    keyword = one(values.reshape(60, 1, 1), WCSN1=P2P)
    assert keyword.association == "pixel-to-pixel"
    close(keyword.at(100, 200, FRAMES), values)
    close(keyword.at(0, 0, [-0.5, 0.49, 0.5, 59.5]), [0, 0, 1, 59])
    close(keyword.transform(0, 0, [-0.5, 0.49, 0.5, 59.5, 61]), [0, 0, 1, 59, np.nan])
    assert np.shares_memory(keyword.broadcast(), keyword.values)
    for pixel in ((0, 0, 60), (-1, 0, 0), (0, 0)):
        with pytest.raises(sn.SolarnetError, match="outside|expected 3"):
            keyword.at(*pixel)


def test_example_4_every_twentieth_image_and_two_values_per_image():
    sparse = one(np.reshape([7.0, 8, 9], (3, 1, 1)), WCSN1=P2P + "-SEGMENT")
    expected = 7 + np.floor((FRAMES + 1 - 1) / 20)
    for found in (
        sparse.at(0, 0, FRAMES),
        sparse.broadcast().ravel(),
        sparse.transform(0, 0, FRAMES),
    ):
        close(found, expected)
    double = one(np.arange(120.0).reshape(2, 60, 1, 1), WCSN1=P2P)
    close(double.at(0, 0, 1), [1, 61])
    assert double.broadcast().shape == (2, 60, 1, 1)


def test_a_size_that_does_not_divide_blocks_only_that_keyword():
    table = cells(
        "M", {"BAD": np.ones((7, 1, 1)), "GOOD": np.ones((60, 1, 1))}, WCSN1=P2P, WCSN2=P2P
    )
    found = read("M;BAD,GOOD,GONE", table)
    assert found["BAD"].values.shape == (7, 1, 1)
    assert found["GOOD"].at(0, 0, 0) == 1
    assert set(found.errors) == {"BAD", "GONE"}
    assert "unreadable" in repr(found)
    with pytest.raises(sn.SolarnetError, match="BAD: 7 values along axis 3 do not divide its 60"):
        found["BAD"].broadcast()


@pytest.mark.parametrize(
    ("values", "shape"),
    [([1.0], (1, 1, 1)), (np.ones(512), (1, 1, 512)), (np.ones((4, 1)), (1, 4, 1))],
)
def test_tdim_that_lost_its_trailing_ones(values, shape):
    keyword = one(values, WCSN1=P2P)
    assert keyword.values.shape == shape
    assert keyword.transform(1, 2, 3) == 1


def test_unsigned_undefined_and_dates():
    assert one(np.array([40000], np.uint16), WCSN1=P2P).at(0, 0, 0) == 40000
    close(one(np.array([3, -1], "i2"), TNULL1=-1).values, [3, np.nan])
    dates = ["2023-02-01T00:00:01.500", "2023-02-01T00:10:00.250"]
    keyword = one(np.reshape(dates, (2, 1, 1)), WCSN1=P2P)
    assert keyword.at(0, 0, 59) == dates[1]
    assert keyword.to_time().isot.ravel().tolist() == dates
    assert one(["".join(dates)]).values.tolist() == dates  # their TDIM was lost


def test_array_valued_keywords():
    packets = one(np.array([3, 17, 18], "i4"))
    assert packets.association == "none"
    assert packets.at(0, 0, [1, 2]).tolist() == [[3, 3], [17, 17], [18, 18]]
    assert packets.broadcast().shape == (3, 1, 1, 1)
    assert one([2.5]).transform(0, 0, 0) == 2.5
    assert one(np.ones(512), **{"1CTYP1": "WAVE"}).association == "none"
    assert read("M;K", rows("M", K=[3, 17]))["K"].values.tolist() == [3, 17]
    assert "one row" in read("M;K", rows("M", K=np.ones((2, 2)))).errors["K"]


def test_image_extensions():
    by_pixel = image(np.arange(60.0).reshape(60, 1, 1), name="KEYWD_1", WCSNAME=P2P, BUNIT="m")
    by_time = image(
        np.arange(4.0),
        header((), ("UTC", "s", 0, 1000, 1), DATEREF="2023-02-01"),
        "KEYWD_2[He_I_He_II]",
    )
    found = read("KEYWD_1 ;, KEYWD_2[He_I_He_II]; ", by_pixel, by_time)
    assert found["KEYWD_1"].at(0, 0, 5) == 5 * u.m
    close(found["KEYWD_2"].at(0, 0, 5), 0.15, 1e-12)


def test_sst_columns_have_no_wcsn():
    assert one(np.arange(60.0).reshape(60, 1, 1)).at(0, 0, 9) == 9


def test_units_come_from_tunit_or_the_comments():
    table = cells("M", {"A": [1.0], "B": [1.0], "C": [1.0]}, TUNIT1="DN/(W/m2/sr/nm)", TUNIT3="mm")
    found = read("M;A,B,C", table, B=(15.0, "[Celsius] Temperature"), C=(0.5, "[m] Length"))
    assert [item.unit for item in found.values()] == [
        u.DN / sn.units.spectral_radiance,
        u.deg_C,
        u.mm,
    ]
    assert (found["B"].representative, found["C"].representative) == (15 * u.deg_C, 500 * u.mm)


def test_without_the_file(raster):
    assert "pass it too" in sn.VariableKeywords(raster[0], None).errors["T_GRAT"]
    assert "pass it too" in sn.PixelLists(raster[0], None).errors["SATPIXLIST[O VI 1032]"]


def test_segments_are_placed_even_if_the_data_were_removed(raster):
    raster[0].data = None
    stored = raster["VARIABLE_KEYWORDS"].data["V_MCPSW"].ravel()
    close(
        sn.VariableKeywords(raster[0], raster)["V_MCPSW"].at(np.arange(12), 500, 0, 0),
        np.repeat(stored, 3),
    )


@pytest.mark.parametrize("kind", [Table, QTable])
@pytest.mark.parametrize("make", [sn.sample.raster, sn.sample.sit_and_stare])
def test_table_has_one_row_per_exposure(kind, make):
    hdul = make((12, 12, 12))
    table, stored = (
        kind.read(hdul, format="solarnet-varkeys", referrer=0),
        hdul["VARIABLE_KEYWORDS"].data,
    )
    assert type(table) is kind
    assert table.colnames == ["MIRRPOS", "T_GRAT", "V_MCPSW", "TIMAQUTC"]
    close(table["V_MCPSW"], np.repeat(stored["V_MCPSW"].ravel(), 3))
    assert table["T_GRAT"].unit == u.deg_C
    close(table.meta["not_varying"]["RADCAL"], stored["RADCAL[O VI 1032]"][0])
    assert kind.read(hdul, format="solarnet-varkeys", referrer=0, axis=2).colnames == ["RADCAL"]


def test_table_choices_and_faults(raster):
    single = sn.sample.raster((8, 4, 1), windows=1)
    assert len(Table.read(single, format="solarnet-varkeys")) == 1
    plain = file_of(
        np.zeros((3, 2)),
        fits.Header({"VAR_KEYS": "M;K,GONE"}),
        cells("M", {"K": np.ones((3, 1))}, WCSN1=P2P),
    )
    with pytest.warns(sn.SolarnetWarning, match="GONE"):
        assert Table.read(plain, format="solarnet-varkeys").meta["axis"] == 1
    for source, options, message in (
        (raster, {}, "referrer="),
        (single, {"axis": 7}, "axis=7"),
        (raster[2:], {}, "no HDU has"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            Table.read(source, format="solarnet-varkeys", **options)


def test_real_keywords_match_their_columns_and_headers(real):
    checked = 0
    for path in sorted(real.glob("spice/solo_L2_*")):
        with fits.open(path) as hdul:
            for hdu in hdul[:-1]:
                found = sn.VariableKeywords(hdu, hdul)
                assert not found.errors
                for name, keyword in found.items():
                    column = f"RADCAL[{hdu.header['EXTNAME']}]" if name == "RADCAL" else name
                    np.testing.assert_array_equal(
                        np.asarray(keyword.values), hdul[-1].data[column][0]
                    )
                    if name != "TIMAQUTC":
                        close(
                            np.mean(np.asarray(keyword.values, float)),
                            keyword.representative.value,
                            1e-3,
                            1e-3,
                        )
                    checked += 1
    assert checked == 68


def test_real_table_without_rows(real):
    path = next(real.glob("spice/solo_L2r*"))
    assert "no rows" in sn.open(path)[0].variables.errors["MIRRPOS"]
