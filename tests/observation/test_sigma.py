"""SIGMADAT as a formula, a curve or values."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import cells, close, file_of, header, image, sky

import solarnet_astropy as sn
from solarnet_astropy.hdu._keywords import Keywords
from solarnet_astropy.observation.noise._sigma import check_syntax

DATA = np.arange(1.0, 13).reshape(3, 4)


def observation(sigmadat, *extensions, data=DATA, **cards):
    cards = {"BUNIT": "W"} | ({"SIGMADAT": sigmadat} if sigmadat else {}) | cards
    return sn.open(file_of(data, header(data.shape[::-1], *sky(), **cards), *extensions))[0]


def sigma(*arguments, **cards):
    return observation(*arguments, **cards).uncertainty.array


def variable(name, values, **cards):
    return cells("V", {name: values}, WCSN1="PIXEL-TO-PIXEL", **cards)


def test_without_sigmadat_there_is_no_uncertainty():
    assert observation(None).uncertainty is None


def test_the_formula_of_the_recommendations():
    found = observation("sqrt( data^2 + (2*GAIN*XPOSURE)^2 )", GAIN="1.5", XPOSURE=2)
    close(found.uncertainty.array, np.hypot(DATA, 6), rtol=1e-14)
    assert found.cube.uncertainty.unit == found.uncertainty.unit == u.W


def test_a_number_is_a_formula():
    close(sigma(2.5e-7), np.full((3, 4), 2.5e-7))


def test_no_overflow_or_underflow_in_the_data_s_type():
    close(sigma("sqrt(data*data)", data=np.full((1, 2), 60000, "u2")), 60000)
    close(sigma("sqrt(data^2)", data=np.full((1, 2), 1e-30, "f4")), 1e-30, rtol=1e-6)


def test_a_variable_keyword_comes_before_the_header_s_value():
    data, gain = np.ones((300, 200)), np.arange(300.0)[:, None]  # more than one block
    found = sigma("data*gain", variable("GAIN[x]", gain), data=data, VAR_KEYS="V;GAIN[x]", GAIN=9)
    close(found, data * gain)


def test_the_header_s_value_stands_in_for_a_lost_variable():
    with pytest.warns(sn.SolarnetWarning, match="header's single GAIN"):
        close(sigma("GAIN", VAR_KEYS="V;GAIN", GAIN=9), 9)


def test_a_variable_sigmadat_that_solnetex_lists_is_no_uncertainty():
    numbers = variable("SIGMADAT", [[1.0, 2, 3, 4]])
    assert (
        observation(None, numbers, VAR_KEYS="V;SIGMADAT", SOLNETEX="SIGMADAT").uncertainty is None
    )


def test_sigmadat_as_a_variable_keyword():
    formulas = variable("SIGMADAT", [["2*data"], [""], ["VALUES:S"]])
    found = sigma("1", formulas, image(DATA / 2, name="VALUES:S"), VAR_KEYS="V;SIGMADAT")
    close(found, DATA * [[2], [np.nan], [0.5]])
    numbers = variable("SIGMADAT", [[1.0, 2, 3, 4]], TUNIT1="mW")
    close(sigma(None, numbers, VAR_KEYS="V;SIGMADAT"), [[0.001, 0.002, 0.003, 0.004]] * 3, 1e-15)


@pytest.mark.parametrize(("name", "unit", "scale"), [("CURVE:T", "", 1), ("T", "mW", 1000)])
def test_a_curve_is_interpolated_and_nan_outside(name, unit, scale):
    curve = image(np.array([[10, 7], [2, 1], [6, 3]]) * scale, name=name, BUNIT=unit)
    expected = [np.nan, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, np.nan, np.nan]
    close(sigma("curve:T", curve).ravel(), expected, rtol=1e-12)


@pytest.mark.parametrize(("name", "unit", "scale"), [("VALUES:S", "W", 1), ("S", "kW", 1000)])
def test_values(name, unit, scale):
    found = observation("VALUES:S", image(DATA[None, ::-1], name=name, BUNIT=unit))
    close(found.uncertainty.array, DATA[::-1] * scale)
    close(found.with_data(DATA * 2).uncertainty.array, DATA[::-1] * scale)


def test_blank_values_are_nan():
    values = image(DATA.astype("i2"), name="VALUES:S", BLANK=5)
    close(sigma("VALUES:S", values), np.where(DATA == 5, np.nan, DATA))


def test_values_in_another_file(tmp_path):
    file_of(DATA / 3, fits.Header({"EXTNAME": "VALUES:S"})).writeto(tmp_path / "s.fits")
    file_of(DATA, fits.Header({"SIGMADAT": "./s.fits;VALUES:S"})).writeto(tmp_path / "d.fits")
    close(sn.open(tmp_path / "d.fits")[0].uncertainty.array, DATA / 3)


@pytest.mark.parametrize(
    ("text", "extension", "message"),
    [
        ("data-DARK", None, "minus sign needs spaces"),
        ("GAIN", None, "no keyword GAIN$"),
        ("BUNIT", None, "not a finite number"),
        ("sqrt(data", None, "nothing closes"),
        ("VALUES:S", None, "no HDU 'VALUES:S'"),
        ("VALUES:S", image(DATA.T, name="VALUES:S"), "not the data's"),
        ("VALUES:S", image(DATA, name="VALUES:S", BUNIT="s"), "do not suit"),
        ("CURVE:S", image(DATA, name="CURVE:S"), r"\[2, n\]"),
        ("CURVE:S", image([[1, np.nan]], name="CURVE:S"), "finite"),
        ("K", variable("K", [["a"]]), "one number per pixel"),
        ("K", variable("K", np.ones((2, 3, 4))), "one number per pixel"),
    ],
)
def test_a_fault_costs_the_cube_only_its_uncertainty(text, extension, message):
    found = observation(text, *filter(None, [extension]), VAR_KEYS="V;K" * (text == "K"))
    with pytest.raises(sn.SolarnetError, match=message):
        _ = found.uncertainty
    with pytest.warns(sn.SolarnetWarning, match="no uncertainty"):
        assert found.cube.uncertainty is None


def test_the_official_formula_of_2025(real):
    path = real / "spice" / "L3_official_20250208_V01_PARTIAL.hdr"
    assert len(sn.open(path)) == 1
    with pytest.raises(sn.SolarnetError, match="SIGMADAT: unbalanced.* at character 5"):
        check_syntax(Keywords(fits.Header.fromtextfile(path)))
    assert check_syntax(Keywords(fits.Header({"SIGMADAT": "CURVE:A ("}))) is None
