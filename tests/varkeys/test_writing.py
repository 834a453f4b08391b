import io

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from support import close, file_of, header, verify_fits

import solarnet_astropy as sn


def blank():
    return file_of(
        np.zeros((6, 4), "f4"), header((), ("WAVE", "nm", 70, 1, 1), ("UTC", "s", 0, 10, 1))
    )


def reread(hdul, name):
    buffer = io.BytesIO()
    hdul.writeto(buffer)
    return sn.open(buffer)[0].variables[name]


shapes = st.tuples(
    st.sampled_from([1, 2]), st.sampled_from([1, 2, 3, 6]), st.sampled_from([1, 2, 4])
)
numbers = arrays.arrays(st.sampled_from(["f4", "f8", "i2", "u2", "i4", "u1", "i8", "?"]), shapes)
texts = arrays.arrays(
    "U9", shapes, elements=st.from_regex(r"[A-Za-z0-9:][A-Za-z0-9:]{0,8}", fullmatch=True)
)


@given(numbers | texts, st.sampled_from([None, {}]))
def test_write_then_read_is_the_identity(values, coordinates):
    keyword = reread(sn.add_variable_keyword(blank(), "K", values, coordinates=coordinates), "K")
    np.testing.assert_array_equal(keyword.values, values, strict=values.dtype.kind != "U")
    assert keyword.association == ("pixel-to-pixel" if coordinates is None else "none")


@given(
    st.lists(st.integers(-20, 90), min_size=2, max_size=8, unique=True).map(sorted), st.booleans()
)
def test_by_coordinates(seconds, falling):
    values = np.random.default_rng(0).random((len(seconds), 2))
    order = slice(None, None, -1 if falling else 1)
    coordinates = {"UTC": Time("2022-03-17") + seconds[order] * u.s, "WAVE": [690, 740] * u.AA}
    keyword = reread(
        sn.add_variable_keyword(blank(), "K", values[order] * u.K, coordinates=coordinates), "K"
    )
    expected = np.interp(np.arange(6) * 10, seconds, values @ [0.6, 0.4], np.nan, np.nan)
    close(keyword.at(1, np.arange(6)).to_value(u.K), expected, 1e-8)


def test_cards_are_updated_and_the_original_is_not(raster, tmp_path):
    before = raster[0].header.copy()
    hdul = sn.add_variable_keyword(raster, "FOCUS", np.arange(12.0) * u.mm, comment="Focus")
    hdul = sn.add_variable_keyword(hdul, "T_GRAT", [1, 3] * u.deg_C, replace=True)
    hdul = sn.add_variable_keyword(hdul, "T_GRAT", [1, 5] * u.deg_C, replace=True)
    hdul = sn.add_variable_keyword(hdul, "GAIN", [1, 2] * u.DN, referrer=1, representative=2 * u.DN)
    times = Time("2022-03-17") + [0, 99] * u.s
    hdul = sn.add_variable_keyword(hdul, "STAMP", times, coordinates={"TIME": times})
    assert raster[0].header == before
    assert (hdul[0].header["FOCUS"], hdul[0].header.comments["FOCUS"]) == (5.5, "[mm] Focus")
    assert (hdul[0].header["T_GRAT"], hdul[1].header["GAIN"]) == (3, 2)
    window = sn.open(hdul)[0]
    assert set(window.variables) == {
        "MIRRPOS",
        "T_GRAT",
        "V_MCPSW",
        "TIMAQUTC",
        "RADCAL",
        "FOCUS",
        "STAMP",
    }
    assert window.variables["T_GRAT"].at(11, 0, 0, 0) == 5 * u.deg_C
    stamps = sn.SpiceWCS(hdul[0], hdul, variables=["STAMP"]).pixel_to_world_values(
        [11, 7], 0, 0, 0
    )[4]
    close(stamps, [0, 99], 1e-6)
    hdul.writeto(tmp_path / "a.fits", checksum=True)
    verify_fits(tmp_path / "a.fits")


@pytest.mark.parametrize(
    ("name", "values", "coordinates", "message"),
    [
        ("TOO_LONG_A_NAME", [1], None, "1 to 8"),
        ("NAXIS1", [1], None, "cannot be"),
        ("K", [1, 2, 3], None, "do not divide"),
        ("K", [None], None, "numbers or text"),
        ("K", ["é"], None, "FITS"),
        ("K", [1, 2], {"UTC": [0, 1]}, "astropy Time"),
        ("K", [1, 2], {"WAVE": Time(["2020-01-01"] * 2)}, "a name such as"),
        ("K", [1, 2], {"WAVE": [1, 1] * u.nm}, "only rise"),
        ("K", [1, 2], {"A": [1], "B": [1, 2]}, "2 coordinates"),
    ],
)
def test_refusals(name, values, coordinates, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.add_variable_keyword(blank(), name, values, coordinates=coordinates)


def test_replacing_must_be_asked_for(raster):
    with pytest.raises(sn.SolarnetError, match="replace=True"):
        sn.add_variable_keyword(raster, "T_GRAT", [1.0])
    assert isinstance(sn.add_variable_keyword(blank(), "K", [np.nan]), fits.HDUList)
