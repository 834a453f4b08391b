"""Residuals, standard deviations and the recomputed chi-square."""

from dataclasses import astuple

import numpy as np
import pytest
from astropy.io import fits
from levelp import made
from levelp.made import RADIANCE, appendix, external, idl, noise, planes, saved
from support import cells, close, image, rows

import solarnet_astropy as sn
from solarnet_astropy.levelp._result import stored_of
from solarnet_astropy.levelp.analysis._plots import spectrum

DATA = made.model(planes()) + noise()
GAINS = np.linspace(1, 2, 24)


def chi2(sigma=1.0, free=4, residuals=None):
    terms = ((noise() if residuals is None else residuals) / sigma) ** 2
    return np.nansum(terms, axis=1) / (np.isfinite(terms).sum(axis=1) - free)


def with_data_cards(hdul, **cards):
    hdul["Ne VIII"].header.update(cards)
    return hdul


def test_without_sigmadat_every_point_weighs_one():
    result = sn.LevelP.read(appendix())
    assert result.sigma() is None
    close(result.reduced_chi2(), chi2(), rtol=1e-9)
    close(result.chi2, planes()[4])


@pytest.mark.parametrize("cards", [{"PCONS1B": 1}, {"PMIN1B": 90.0}])
def test_a_constant_parameter_is_not_free(cards):
    close(sn.LevelP.read(appendix(**cards)).reduced_chi2(), chi2(free=3), rtol=1e-9)


def test_undefined_and_flagged_data_are_left_out():
    flagged = rows("SATPIXLIST", **{f"DIMENSION{n}": [2] for n in range(1, 5)})
    hdul, residuals = with_data_cards(appendix(flagged), PIXLISTS="SATPIXLIST;"), noise()
    hdul[1].data[0, 5, 0, 0] = hdul[1].data[0, 4:, 2, 2] = np.nan
    residuals[0, 5, 0, 0] = residuals[1, 1, 1, 1] = np.nan
    expected = chi2(residuals=residuals)
    expected[0, 2, 2] = np.nan
    close(sn.LevelP.read(hdul).reduced_chi2(), expected, rtol=1e-9)


def test_the_results_formula_and_keywords_come_before_the_datas():
    gains = cells("V", {"GAIN": GAINS[None, :, None, None]}, WCSN1="PIXEL-TO-PIXEL")
    hdul = appendix(gains, SIGMADAT="sqrt(Gain*(data>1)) + floor_", FLOOR_=0.25)
    with_data_cards(hdul, SIGMADAT="99", FLOOR_=7, GAIN=50, VAR_KEYS="V;GAIN")
    result, expected = sn.LevelP.read(hdul), np.sqrt(GAINS[:, None, None] * DATA.clip(1)) + 0.25
    close(result.sigma().to_value(RADIANCE), expected, rtol=1e-14)
    close(result.reduced_chi2(), chi2(expected), rtol=1e-9)


def test_the_datas_formula_serves_if_the_result_has_none():
    hdul = with_data_cards(appendix(), SIGMADAT="data/10")
    close(sn.LevelP.read(hdul).sigma().value, DATA / 10, rtol=1e-14)


def test_a_variable_keyword_of_the_result(tmp_path):
    levels = np.arange(1.0, 13).reshape(1, 1, 3, 4)
    table = cells("V", {"FLOOR_": levels}, WCSN1="PIXEL-TO-PIXEL")
    result = sn.LevelP.read(appendix(table, SIGMADAT="FLOOR_", VAR_KEYS="V;FLOOR_"))
    close(result.sigma().value, np.broadcast_to(levels, DATA.shape))
    for layout, lengths in (("idl", "(1,4,3,1)"), ("solarnet", "(4,3,1,1)")):
        result.write(path := tmp_path / f"{layout}.fits", layout=layout)
        assert fits.getval(path, "TDIM1", "Fit keywords") == lengths
        result = sn.LevelP.read(path)
        close(result.sigma().value, np.broadcast_to(levels, DATA.shape))


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
@pytest.mark.parametrize(
    ("name", "array"), [("CURVE:s", [[-10, 0.1], [40, 0.6]]), ("VALUES:s", 0.2 + DATA / 100)]
)
def test_a_curve_and_values(tmp_path, name, array, layout):
    result = sn.LevelP.read(appendix(image(np.array(array), name=name), SIGMADAT=name))
    result.write(tmp_path / "a.fits", layout=layout)
    close(sn.LevelP.read(tmp_path / "a.fits").sigma().value, 0.2 + DATA / 100, rtol=1e-13)


def test_a_formula_with_an_open_parenthesis_blocks_only_sigma():
    result = sn.LevelP.read(appendix(SIGMADAT="sqrt(GAIN*(DATA>0) + (DARK^2) / GAIN"))
    close(result.residuals().value, noise(), 1e-10)
    with pytest.raises(sn.SolarnetError, match=r"(?s)SIGMADAT.*sqrt\(GAIN"):
        result.reduced_chi2()


@pytest.mark.parametrize("layout", [None, "solarnet", "idl"])
def test_the_weights_and_residuals_of_the_idl_pipeline(tmp_path, layout):
    weights = np.broadcast_to(np.r_[0, GAINS[1:]], (3, 4, 24))
    stored = image(np.moveaxis(3 * noise(1)[0], 0, -1), name="R")
    result = sn.LevelP.read(idl(image(weights, name="W"), stored, WGTEXT="W", RESIDEXT="R"))
    if layout:
        result.write(tmp_path / "a.fits", layout=layout)
        result = sn.LevelP.read(tmp_path / "a.fits")
    close(result.residuals().to_value(RADIANCE), 3 * noise(1))
    expected = (GAINS[:, None, None] * (3 * noise(1)) ** 2)[:, 1:].sum(axis=1) / (23 - 4)
    close(result.reduced_chi2(), expected, rtol=1e-12)


def test_residuals_in_the_order_of_the_data_and_no_data(tmp_path):
    stored = image(2 * noise(), name="R")
    result = sn.LevelP.read(external(stored, RESIDEXT="R", DATAEXT=None))
    result.write(tmp_path / "a.fits", layout="idl")
    assert made.fits.getdata(tmp_path / "a.fits", "R").shape == (2, 3, 4, 24)
    for item in (result, sn.LevelP.read(tmp_path / "a.fits")):
        close(item.reduced_chi2(), 4 * chi2(), rtol=1e-12)


def test_a_placeholder_is_enough_for_a_sigma_that_does_not_use_the_data(tmp_path):
    def read(formula, *others):
        stored = image(noise(), name="R")
        return sn.LevelP.read(external(stored, *others, RESIDEXT="R", SIGMADAT=formula))

    stand_in = made.placeholder(made.data_header(DARK=0.25))
    close(read("2*DARK", stand_in).reduced_chi2(), chi2(0.5), rtol=1e-12)
    for result in (read("DARK*data", stand_in), read(None, stand_in), read(None)):
        with pytest.raises(sn.SolarnetError, match="in another file"):
            result.reduced_chi2()


@pytest.mark.parametrize("shape", [(2, 24, 3, 3), (2, 1, 3, 4)])
def test_weights_of_another_shape(shape):
    result = sn.LevelP.read(appendix(image(np.ones(shape), name="W"), WGTEXT="W"))
    with pytest.raises(sn.SolarnetError, match="not fit"):
        result.reduced_chi2()


def test_a_fit_can_recompute_its_own_chi_square(tmp_path):
    mask = np.zeros(DATA.shape, bool)
    mask[:, 3] = True
    parent = sn.open(saved(made.level2(), tmp_path, made.L2))[0]
    sigma = 0.1 * GAINS[:, None, None]
    sn.fit(parent, sn.LevelP.read(appendix()), sigma=sigma, mask=mask).write(tmp_path / "a.fits")
    result = sn.LevelP.read(tmp_path / "a.fits")
    expected = chi2(sigma, residuals=np.where(mask, np.nan, DATA - result.evaluate().value))
    close(result.reduced_chi2(), expected, rtol=1e-9)
    close(result.chi2, expected, rtol=1e-6)


def test_what_is_drawn_for_one_spectrum():
    x, data, sigma, fit, fine, curves, *_ = astuple(
        spectrum(stored_of(sn.LevelP.read(appendix(SIGMADAT="data/10"))), (1, 2, 3))
    )
    close([x, data, sigma * 10], [made.WAVES, DATA[1, :, 2, 3], DATA[1, :, 2, 3]], 1e-12)
    close(data - fit, noise()[1, :, 2, 3], 1e-10)
    close(dict(curves)["Ne VIII 770"], made.line(planes(), fine)[1, :, 2, 3], 1e-10)
    assert astuple(spectrum(stored_of(sn.LevelP.read(idl())), (0, 0, 0)))[1:3] == (None, None)


def test_a_variable_keyword_of_a_raster_whose_time_axis_idl_drops(tmp_path):
    table = cells("V", {"K": np.arange(4.0).reshape(1, 1, 1, 4)}, WCSN1="PIXEL-TO-PIXEL")
    hdul = appendix(table, stored=planes(1), data=False, DATAEXT=None, VAR_KEYS="V;K")
    sn.LevelP.read(hdul).write(tmp_path / "a.fits", layout="idl")
    assert sn.LevelP.read(tmp_path / "a.fits").variables["K"].values.tolist() == [[[0, 1, 2, 3]]]


def test_detrending_moves_the_lines_and_leaves_a_sloped_background():
    stored, slope = planes(), 20.0
    stored[1] = 10.0 * np.arange(4) - 5
    background = slope * (made.WAVES[:, None, None] - 77)
    hdul = made.level2()
    hdul[0].data = made.line(stored) + background + noise()
    ramp = sn.Component("Polynomial", [sn.Parameter("c0", -77 * slope), sn.Parameter("c1", slope)])
    line = sn.LevelP.read(appendix(stored=stored)).components[0]
    result = sn.LevelP([line, ramp], parent=sn.open(hdul)[0]).detrend()
    close(result.components[0].parameters[1].values.value, 0, 1e-6)
    close(result.residuals().value, noise(), 1e-9)
    drawn = spectrum(stored_of(result), (1, 2, 3))
    close(drawn.data - drawn.model, noise()[1, :, 2, 3], 1e-9)
    close(drawn.x, made.WAVES - made.REST * 25 / 3e5, 1e-9)
