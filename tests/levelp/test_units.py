"""What PUNIT, PTRA and PTRB mean together."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.utils.masked import Masked
from levelp import made
from levelp.made import RADIANCE, SIGMA_PER_FWHM, WAVES, appendix, model, planes
from support import close

import solarnet_astropy as sn


@pytest.mark.parametrize(
    ("plane", "factor", "cards"),
    [
        (2, 10, {"PUNIT1C": "Angstrom", "PTRA1C": SIGMA_PER_FWHM / 10}),
        (2, 10, {"PUNIT1C": "Angstrom"}),
        (2, 3e5 / 77, {"PUNIT1C": "km/s", "PTRA1C": SIGMA_PER_FWHM * 77 / 3e5}),
        (0, 1000, {"PUNIT1A": "mW/m2/sr/nm", "PTRA1A": 1e-3}),
        (0, 1000, {"PUNIT1A": "mW/m2/sr/nm"}),
        (0, 40, {"PUNIT1A": "adu", "PTRA1A": 1 / 40}),
        (1, -1, {"PUNIT1B": "km/s", "PTRA1B": -77.04 / 3e5}),
        (1, 1000, {"PUNIT1B": "m/s", "PTRA1B": 77.04 / 3e8}),
    ],
    ids=str,
)
def test_a_unit_is_converted_once_by_the_rule_or_by_its_label(plane, factor, cards):
    stored = planes()
    stored[plane] *= factor
    result = sn.LevelP.read(appendix(stored=stored, **cards))
    close(result.evaluate().to_value(RADIANCE), model(planes()), rtol=1e-10)
    parameter, code = result.components[0].parameters[plane], "ABC"[plane]
    assert parameter.unit == sn.units.parse(cards[f"PUNIT1{code}"])
    actual = [planes()[0] * RADIANCE, 77.04 * u.nm * (1 + planes()[1] / 3e5)]
    actual.append(planes()[2] * SIGMA_PER_FWHM * u.nm)
    close(parameter.actual.to_value(actual[plane].unit), actual[plane].value, rtol=1e-12)


def test_values_with_no_label_and_an_unfamiliar_rule_have_no_unit():
    stored = planes()
    stored[2] *= 100
    result = sn.LevelP.read(appendix(stored=stored, PUNIT1C=None, PTRA1C=SIGMA_PER_FWHM / 100))
    width = result.components[0].parameters[2]
    assert (width.unit, width.actual.unit) == (None, u.nm)


def test_the_labels_that_the_idl_pipeline_gets_wrong():
    cards = {"CMPTYP1": "SSW comp_voigt", "CMP_NP1": 4, "PUNIT1C": "km/s", "PUNIT1D": "km/s"}
    hdul = appendix(stored=np.ones((7, 2, 3, 4)), CMP_NP2=2, PUNIT2B="nm", **cards)
    units = [p.unit for c in sn.LevelP.read(hdul).components for p in c.parameters]
    assert units == [RADIANCE * u.nm, u.km / u.s, u.nm, u.nm, RADIANCE, RADIANCE / u.nm]


@pytest.mark.parametrize(
    "hdul",
    [
        made.external(WAVEUNIT=-10),
        made.external(WAVEUNIT=-9, PUNIT1C=None),
        made.idl(DATAEXT=None, PGFILENA=None, EXTNAME="Fit", WAVEUNIT=-10),
    ],
    ids=["a width", "WAVEUNIT", "the IDL pipeline"],
)
def test_the_unit_of_x_when_the_data_are_not_at_hand(hdul):
    result = sn.LevelP.read(hdul)
    expected = model(planes(result.shape[0]))
    close(np.sort(result.evaluate(10 * WAVES * u.AA).value, None), np.sort(expected, None), 1e-9)


@pytest.mark.parametrize("scale", [1, 10])
def test_new_files_are_right_for_a_reader_that_ignores_units(tmp_path, scale):
    peak, velocity, fwhm, level = planes()[:4]
    intensity, shift, width = sn.Component.line(770.4 * u.AA).parameters
    line = [
        intensity.replace(values=(peak * RADIANCE).to("mW/(m2 sr nm)")),
        shift.replace(values=velocity * 299792.458 / 3e5),
        width.replace(values=10 * fwhm / scale, scale=SIGMA_PER_FWHM * scale),
    ]
    components = [
        sn.Component("Gaussian", line),
        sn.Component("Polynomial", [sn.Parameter("c", level)]),
    ]
    sn.LevelP(components, parent=sn.open(made.level2())[0]).write(tmp_path / "a.fits")
    stored, head = fits.getdata(tmp_path / "a.fits", header=True)
    actual = [head[f"PTRA1{a}"] * stored[n] + head[f"PTRB1{a}"] for n, a in enumerate("ABC")]
    close(actual, [peak, 77.04 * (1 + velocity / 3e5), fwhm * SIGMA_PER_FWHM], rtol=1e-14)
    assert head["PUNIT1C"] == "Angstrom"
    close(sn.LevelP.read(tmp_path / "a.fits").evaluate().value, model(planes()), 1e-9)


def test_a_fit_against_velocity():
    values = {"peak": 2 * u.K, "centre": 10 * u.km / u.s, "sigma": 5 * u.km / u.s}
    result = sn.LevelP([sn.Component("Gaussian", [sn.Parameter(*v) for v in values.items()])])
    close(result.evaluate(15000 * u.m / u.s).to_value(u.K), 2 * np.exp(-0.5), rtol=1e-14)


@pytest.mark.parametrize("cards", [(1 * u.K, 77, 1), (1, 77, 30 * u.km / u.s)], ids=str)
def test_a_new_parameter_in_a_foreign_unit_is_refused(cards):
    line = sn.Component("Gaussian", [sn.Parameter("p", value) for value in cards])
    with pytest.raises(sn.SolarnetError, match=r"is in '(K|km / s)', not"):
        sn.LevelP([line], parent=sn.open(made.level2())[0])


def test_another_stored_unit_keeps_the_actual_values():
    velocity = sn.LevelP.read(appendix()).components[0].parameters[1].replace(unit="m/s")
    close(velocity.values.value, 1000 * planes()[1], rtol=1e-15)
    close(velocity.maximum.value, 90000)
    close(velocity.actual.to_value(u.nm), 77.04 * (1 + planes()[1] / 3e5), rtol=1e-15)
    shifted = sn.Parameter("shift", 1 * u.nm, offset=77).replace(unit=u.AA)
    close(shifted.actual.to_value(u.nm), 78, rtol=1e-15)


@pytest.mark.parametrize("kind", [np.ma.array, Masked, lambda a, mask: Masked(a * u.K, mask)])
def test_masked_values_are_undefined(kind):
    values = kind(np.array([1.0, 2.0]), mask=[False, True])
    result = sn.LevelP([sn.Component("Polynomial", [sn.Parameter("c0", values)])], values)
    close(made.stored_in(result), [[1, np.nan]] * 2)


def test_a_fit_of_a_line_given_in_another_unit_than_the_data():
    hdul = made.level2()
    hdul[0].data = model(planes())
    components = [sn.Component.line(770.4 * u.AA), sn.Component.background()]
    _, velocity, width = sn.fit(sn.open(hdul)[0], components).components[0].parameters
    close(width.values.to_value(u.AA), 10 * planes()[2], rtol=1e-4)
    close(velocity.values.to_value("km/s"), planes()[1] * 299792.458 / 3e5, 1e-2)
