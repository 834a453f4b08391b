"""New results, from arrays and from astropy models."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import fitting, models
from levelp import made
from levelp.made import RADIANCE, WAVES, planes
from support import close, file_of

import solarnet_astropy as sn
from solarnet_astropy.levelp._result import stored_of

LEVEL = sn.Component("Polynomial", [sn.Parameter("c0", 1.0)])


@pytest.fixture(scope="module")
def parent():
    return sn.open(made.level2())[0]


def test_a_line_is_stored_as_intensity_velocity_and_fwhm():
    line = sn.Component.line(500 * u.nm, width=2 * u.AA, velocity_range=[9e4, 1e4] * u.m / u.s)
    intensity, velocity, width = line.parameters
    assert (line.name, intensity.values, intensity.actual) == ("500 nm", None, None)
    close([q.value for q in (velocity.minimum, velocity.initial, velocity.maximum)], [10, 10, 90])
    close(velocity.replace(values=299.792458).actual.to_value(u.nm), 500.5, rtol=1e-15)
    close(width.initial.to_value(u.nm), 0.2, rtol=1e-15)
    values = [4, 0, 2]
    line = line.replace(parameters=[p.replace(values=values.pop(0)) for p in line.parameters])
    close(sn.LevelP([line]).evaluate([499, 500, 501] * u.nm)[:, 0], [2, 4, 2], rtol=1e-14)
    assert sn.Component.background(1).parameters.names == ("c0", "c1")


def test_from_arrays_with_a_parent(parent):
    components = sn.LevelP.read(made.appendix()).components
    chi2 = planes()[4]
    chi2[0, 0, 0] = np.nan
    result = sn.LevelP(components, chi2, status=sn.FitStatus.AT_LIMIT, parent=parent)
    assert (result.name, result.shape) == ("Ne VIII results", (2, 3, 4))
    close(result.residuals().to_value(RADIANCE), made.noise(), 1e-10)
    close(result.status, np.ones((2, 3, 4)))
    close(result.header["CHISQAVG"], np.nanmean(chi2), rtol=1e-14)
    assert list(result.history["type"]) == ["LINE-FITTING"]


def test_what_describes_the_parents_file_is_not_copied():
    parent = sn.open(made.level2(SOLARNET=-1, LEVEL="L2", DATAMAX=9, PARENT="L1.fits"))[0]
    head = stored_of(sn.LevelP([LEVEL], parent=parent)).extension.header
    assert (head["SOLARNET"], head["LEVEL"], head["OBJECT"]) == (0.5, "L3", "Quiet Sun")
    assert not {"DATAMAX", "BUNIT", "CWDIS1", "PARENT"} & set(head)


def test_a_single_value_does_not_hide_the_parents_variable_keyword():
    gains = np.linspace(1, 2, 24).reshape(1, 24, 1, 1)
    hdul = sn.add_variable_keyword(made.level2(SIGMADAT="GAIN"), "GAIN", gains)
    result = sn.LevelP([LEVEL], parent=sn.open(hdul)[0])
    close(result.sigma().value, np.broadcast_to(gains, (2, 24, 3, 4)))


def test_a_fit_along_time(parent):
    ramp = sn.Component("Polynomial", [sn.Parameter("c0", 0), sn.Parameter("c1", 2)])
    result = sn.LevelP([ramp], parent=parent, axis=3)
    assert (result.shape, result.header["XTYPE1"]) == ((24, 3, 4), "UTC")
    assert result.components[0].parameters[1].unit == RADIANCE / u.s
    t, _, _, x = np.indices((2, 24, 3, 4))
    close(result.evaluate().value, 2 * (30 + 20 * (t - 0.1 * (x - 4))), 1e-12)


@pytest.mark.parametrize("layout", ["solarnet", "idl"])
def test_a_fit_along_an_axis_with_no_type(tmp_path, layout):
    ramp = sn.Component("Polynomial", [sn.Parameter("c0", 0), sn.Parameter("c1", 2)])
    parent = sn.open(file_of(np.zeros((2, 3)), fits.Header({"OBS_HDU": 1})))[0]
    sn.LevelP([ramp], parent=parent, axis=0).write(tmp_path / "a.fits", layout=layout)
    close(sn.LevelP.read(tmp_path / "a.fits").residuals(), [[-2, -4, -6]] * 2)
    with pytest.raises(sn.SolarnetError, match="no spectral axis"):
        sn.LevelP([ramp], parent=parent)


def test_what_cannot_be_built(parent):
    for build, message in [
        (lambda: sn.LevelP([]), "1 to 98 components"),
        (lambda: sn.LevelP([sn.Component.background()]), "all with values"),
        (lambda: sn.LevelP([LEVEL], np.ones(7), parent=parent), r"the shape \(7,\), not"),
        (lambda: sn.LevelP([LEVEL], parent=parent, axis=4), "not within 0 to 3"),
        (lambda: sn.LevelP([LEVEL], axis=-1), "not within 0 to 1"),
        (lambda: sn.Component("Polynomial", []), "1 to 26 parameters"),
        (lambda: sn.Component("Gaussian", LEVEL.parameters), "takes 3 parameters, not 1"),
        (lambda: sn.Component.line(77), "must be a length"),
    ]:
        with pytest.raises(sn.SolarnetError, match=message):
            build()


BELL, RAMP = models.Gaussian1D(3, 77.02, 0.03), models.Linear1D(0.5, -30)


@pytest.mark.parametrize(
    "model",
    [
        BELL + RAMP,
        models.Voigt1D(77.02, 3, 0.02, 0.05) + models.Polynomial1D(2, c0=1, c1=2, c2=0.1),
        (BELL + models.Const1D(2)) * RAMP + BELL,
        models.Const1D(2) * (BELL + RAMP),
        models.Const1D(2) + BELL * RAMP,
    ],
    ids=range(5),
)
def test_a_model_keeps_its_values(parent, model):
    result = sn.LevelP.from_model(model, parent)
    close(result.evaluate().to_value(RADIANCE)[1, :, 2, 3], model(WAVES), rtol=1e-10)


@pytest.mark.parametrize("y_unit", [u.one, u.mW / u.m**2 / u.sr / u.nm])
def test_a_model_in_other_units_than_the_data(parent, y_unit):
    x = (WAVES * u.nm).to(u.AA)
    for model in (
        models.Gaussian1D(3 * y_unit, 770.2 * u.AA, 0.3 * u.AA),
        models.Voigt1D(770.2 * u.AA, 3 * y_unit, 0.2 * u.AA, 0.5 * u.AA),
        models.Linear1D(2 / u.AA * y_unit, 3 * y_unit),
    ):
        expected = np.asarray(model(x)) / (1 if y_unit is u.one else 1000)
        result = sn.LevelP.from_model(model, parent)
        close(result.evaluate().to_value(RADIANCE)[0, :, 0, 0], expected, rtol=1e-9)


def test_limits_errors_and_what_was_not_free():
    model = models.Gaussian1D(3, 1, 2, name="Line", fixed={"mean": True})
    model.amplitude.bounds, model.amplitude.std = (0, 9), 0.25
    model.stddev.tied = lambda m: 2 * m.mean
    peak, *others = sn.LevelP.from_model(model).components["Line"].parameters
    assert (peak.minimum, peak.maximum, peak.error[0], peak.constant) == (0, 9, 0.25, False)
    assert [p.constant for p in others] == [True, True]


@pytest.mark.parametrize(
    "model",
    [
        models.Lorentz1D(),
        models.Polynomial1D(1, domain=(76, 78)),
        BELL - RAMP,
        BELL * RAMP + BELL * RAMP,
        (BELL + RAMP) * (BELL + RAMP),
    ],
    ids=range(5),
)
def test_models_that_level_p_cannot_hold(model):
    with pytest.raises(sn.SolarnetError, match="Level P"):
        sn.LevelP.from_model(model)


def test_what_is_not_a_model():
    with pytest.raises(TypeError, match="expected an astropy model"):
        sn.LevelP.from_model(np.ones(3))


def test_from_parallel_fit_dask(parent):
    pytest.importorskip("dask")
    guess = models.Gaussian1D(7 * RADIANCE, 77.04 * u.nm, 0.03 * u.nm)
    fitted = fitting.parallel_fit_dask(
        model=guess + models.Const1D(1 * RADIANCE),
        fitter=fitting.LMLSQFitter(),
        data=made.model(planes()),
        data_unit=RADIANCE,
        fitting_axes=1,
        world=(WAVES * u.nm,),
        scheduler="single-threaded",
    )
    result = sn.LevelP.from_model(fitted, parent)
    close(result.residuals().to_value(RADIANCE), made.noise(), 1e-5)
    centre = result.components[0].parameters["mean"].values
    close(centre.to_value(u.nm), 77.04 * (1 + planes()[1] / 3e5), 1e-7)
