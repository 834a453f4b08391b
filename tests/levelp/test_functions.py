"""The component types and how they combine, against independent calculations."""

import math

import astropy.units as u
import numpy as np
import pytest
from levelp import made
from levelp.made import RADIANCE, WAVES, appendix, planes
from scipy.integrate import quad
from scipy.stats import cauchy, norm
from support import close

import solarnet_astropy as sn
from solarnet_astropy.levelp.components import _profiles

X = np.linspace(-2, 4, 13)


def gaussian(x, peak, centre, sigma):
    return peak * norm.pdf(x, centre, abs(sigma)) / norm.pdf(0, 0, abs(sigma))


def broadened(x, peak, centre, sigma, wing, asymmetry):
    share, fwhm = wing if x > centre else wing * asymmetry, sigma * math.sqrt(8 * math.log(2))
    wings = cauchy.pdf(x, centre, fwhm) / cauchy.pdf(0, 0, fwhm)
    return (1 - share) * gaussian(x, peak, centre, sigma) + share * peak * wings


def voigt(x, area, centre, doppler, lorentz):
    if not lorentz:
        return area * norm.pdf(x, centre, doppler / math.sqrt(2))

    def product(t):
        return math.exp(-t * t) * abs(lorentz) / (lorentz**2 + (x - centre - doppler * t) ** 2)

    return area * np.sign(doppler) * quad(product, -8, 8, epsabs=1e-12)[0] / math.pi**1.5


CASES = [
    ("Gaussian", (3, 1, 0.7), gaussian),
    ("Gaussian", (3, 1, -0.7), gaussian),
    ("SSW comp_bgauss", (3, 1, 0.7, 0.3, 0.4), broadened),
    ("SSW comp_voigt", (3, 1, 0.7, 0.4), voigt),
    ("SSW comp_voigt", (3, 1, 0.7, -0.4), voigt),
    ("SSW comp_voigt", (3, 1, -0.7, 0.4), voigt),
    ("SSW comp_voigt", (3, 1, 0.7, 0), voigt),
    ("Polynomial", (3,), lambda x, a: a),
    ("Polynomial", (3, -1, 0.5), lambda x, a, b, c: a + b * x + c * x * x),
]


def component(kind, *values, unit=None, **options):
    parameters = [sn.Parameter(f"p{n}", value) for n, value in enumerate(values)]
    parameters[0] = parameters[0].replace(unit=unit)
    return sn.Component(kind, parameters, **options)


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(_profiles, "_TYPES", dict(_profiles._TYPES))


@pytest.mark.parametrize("with_units", [False, True])
@pytest.mark.parametrize(("kind", "values", "reference"), CASES)
def test_values_and_astropy_models(kind, values, reference, with_units):
    unit = (u.K * u.nm if "voigt" in kind else u.K) if with_units else None
    pair = [values[0], 2 * values[0]]
    result = sn.LevelP([component(kind, pair, *values[1:], unit=unit)], x_unit=unit and u.nm)
    expected = np.array([[reference(x, first, *values[1:]) for first in pair] for x in X])
    x, y_unit = ((X * u.nm).to(u.AA), u.K) if with_units else (X + 0.0, u.one)
    close(result.evaluate(x).to_value(y_unit), expected, 1e-9)
    close(u.Quantity(result.to_model()(x[:, None])).to_value(y_unit), expected, 1e-9)
    close(u.Quantity(result.to_model(1)(x)).to_value(y_unit), expected[:, 1], 1e-9)
    one = u.Quantity(result.to_model(1)(x[3])).to_value(y_unit)
    assert one == pytest.approx(expected[3, 1], abs=1e-9)
    assert np.shape(one) == ()


@pytest.mark.parametrize(("kind", "values"), [case[:2] for case in CASES[:7]])
def test_line_intensity_is_the_area_under_the_profile(kind, values):
    result = sn.LevelP([component(kind, *values)])
    angles, weights = np.polynomial.legendre.leggauss(150)
    offsets = np.tan((angles + 1) * np.pi / 4)
    both_sides = result.evaluate(1 + offsets) + result.evaluate(1 - offsets)
    area = np.pi / 4 * weights * (1 + offsets**2) @ both_sides.value
    close(result.components[0].line_intensity(), area, rtol=1e-8)


def test_line_intensity_has_the_unit_of_a_radiance():
    line, background = sn.LevelP.read(appendix()).components
    expected = planes()[0] * planes()[2] * math.sqrt(math.pi / math.log(16))
    close(line.line_intensity().to_value("W/(m2 sr)"), expected, rtol=1e-7)
    alone = component("Gaussian", 2 * u.K, 500 * u.nm, 10 * u.AA).line_intensity()
    close(alone.to_value(u.K * u.nm), 2 * math.sqrt(2 * math.pi), rtol=1e-14)
    for other, message in [
        (background, "Polynomial has no integral"),
        (line.replace(multiplicative=True), "multiplicative component has no integral"),
        (sn.Component.line(77 * u.nm), "no values yet"),
    ]:
        with pytest.raises(sn.SolarnetError, match=message):
            other.line_intensity()


def check_slopes(formula, values):
    x = X[:, None] + 0.01
    curve, slopes = formula(x, *np.array(values, float)[:, None], slopes=True)
    close(curve, formula(x, *np.array(values, float)[:, None]))
    for slope, step in zip(slopes, 1e-6 * np.eye(len(values)), strict=True):
        ahead, behind = (formula(x, *(values + s)[:, None]) for s in (step, -step))
        close(*np.broadcast_arrays(slope, (ahead - behind) / 2e-6), 1e-7)


@pytest.mark.parametrize(("kind", "values"), [case[:2] for case in CASES if case[1][-1]])
def test_derivatives(kind, values):
    check_slopes(_profiles.find_type(kind).formula, values)


@pytest.mark.parametrize("unit", [None, u.K])
def test_a_factor_applies_to_what_precedes_it_where_it_is_included(unit):
    mask = np.array([True, False, True])
    result = sn.LevelP(
        [
            component("Polynomial", 5, multiplicative=True),
            component("Gaussian", [1, 2, 3], 1, 0.7, unit=unit, inclusion_mask=mask[[0, 0, 1]]),
            component("Polynomial", 2),
            component("Polynomial", [3, np.nan, 4], 1, multiplicative=True, inclusion_mask=mask),
            component("Polynomial", 0, multiplicative=True, included=False),
            component("Polynomial", np.nan, included=False),
            component("Polynomial", 7),
        ],
        x_unit=unit and u.nm,
    )
    x = X[:, None]
    expected = (gaussian(x, 1, 1, 0.7) * [1, 2, 0] + 2) * np.where(
        mask, np.array([3, 0, 4]) + x, 1
    ) + 7
    close(result.evaluate(X).value, expected, rtol=1e-13)
    close(result.to_model()(x * u.nm if unit else x), expected, rtol=1e-13)
    close(result.to_model(1)(X * u.nm if unit else X), expected[:, 1], rtol=1e-13)


def test_nothing_included_is_zero():
    result = sn.LevelP.read(appendix(CMPINC1=0, CMPINC2=0))
    close(result.evaluate().value, np.zeros((2, 24, 3, 4)))
    assert result.to_model()(77 * u.nm) == 0 * RADIANCE


def test_any_coordinates():
    result, expected = sn.LevelP.read(appendix()), made.model(planes())
    close(result.evaluate((WAVES * u.nm).to(u.THz, u.spectral())).value, expected, 1e-9)
    close(result.evaluate(WAVES[5]).value, expected[:, 5:6], 1e-9)
    per_time = np.array([WAVES, WAVES[::-1]])[..., None, None]
    close(result.evaluate(per_time).value, [expected[0], expected[1, ::-1]], 1e-9)
    for x, message in [
        (np.ones((2, 2)), "x must be a list"),
        (np.ones((3, 24, 1, 1)), "x must be a list"),
        (3 * u.K, "x is in 'K', but the fit was in 'nm'"),
    ]:
        with pytest.raises(sn.SolarnetError, match=message):
            result.evaluate(x)
    with pytest.raises(sn.SolarnetError, match="pass plain numbers"):
        sn.LevelP([component("Gaussian", 1, 2, 3)]).evaluate(2 * u.AA)


@pytest.mark.parametrize("axis", range(3))
def test_a_cube_of_many_blocks_with_the_fitted_axis_anywhere(axis):
    peak = np.random.default_rng(0).random((90, 70))
    result = sn.LevelP([component("Gaussian", peak, 1, 0.7)], axis=axis)
    expected = np.moveaxis(peak * gaussian(X, 1, 1, 0.7)[:, None, None], 0, 2 - axis)
    close(result.evaluate(X), expected, rtol=1e-13)


def test_a_pixel_counts_from_zero_in_fits_order():
    result = sn.LevelP.read(made.idl())
    expected = made.model(planes(1))[0, :, 1, 3]
    close(result.to_model(3, 1)(WAVES * u.nm).to_value(RADIANCE), expected, 1e-9)
    assert result.to_model(3, 1, 0).submodel_names == ("Ne VIII 770", "Background")
    for pixel in [(1, 3), (-1, 0), (1,), (0, 0, 0, 0)]:
        with pytest.raises(sn.SolarnetError, match="is not a pixel"):
            result.to_model(*pixel)


def lorentzian(x, peak, centre, width):
    return peak / (1 + ((x - centre) / width) ** 2)


def test_an_unknown_type_loads_and_can_be_registered(tmp_path, registry):
    sn.LevelP.read(appendix(CMPTYP1="Lorentz")).write(tmp_path / "a.fits")
    result = sn.LevelP.read(tmp_path / "a.fits")
    close(made.stored_in(result), planes())
    for blocked in (result.evaluate, result.to_model):
        with pytest.raises(sn.SolarnetError, match=r"CMPTYP1: .*'Lorentz' is unknown"):
            blocked()
    roles = ["amplitude", "position", "width"]
    sn.register_component("LORENTZ", lorentzian, roles, integral=lambda a, _, w: np.pi * a * w)
    peak, velocity, width, level = planes()[:4, :, None]
    width = width * made.SIGMA_PER_FWHM
    expected = lorentzian(WAVES[:, None, None], peak, 77.04 * (1 + velocity / 3e5), width) + level
    close(result.evaluate().to_value(RADIANCE), expected, 1e-9)
    close(result.to_model(0, 0, 0)(WAVES * u.nm).to_value(RADIANCE), expected[0, :, 0, 0], 1e-9)
    close(result.components[0].line_intensity().to_value("W/(m2 sr)"), (np.pi * peak * width)[:, 0])


def test_the_derivatives_of_a_registered_type(registry):
    sn.register_component("Lorentz", lorentzian, ["amplitude", "position", "width"])
    check_slopes(_profiles.find_type("Lorentz").formula, (3, 1, 0.7))
    sn.register_component("Ramp", np.multiply, ["number"], derivatives=lambda x, _: [x])
    check_slopes(_profiles.find_type("Ramp").formula, (3,))


def test_types_that_cannot_be_registered_or_used(registry):
    with pytest.raises(sn.SolarnetError, match="built in"):
        sn.register_component("gaussian", lorentzian, ["number"])
    with pytest.raises(sn.SolarnetError, match="roles"):
        sn.register_component("Lorentz", lorentzian, ["height"])
    sn.register_component("Lorentz", lorentzian, ["number"])
    with pytest.raises(sn.SolarnetError, match=r"CMP_NP1: .*takes 1 parameters, not 3"):
        sn.LevelP.read(appendix(CMPTYP1="Lorentz")).evaluate()
