"""Ties and priors, against SciPy, and on their way through files and astropy models."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models
from fitting.spectra import FWHM, X, lines, observe, profile, simulate, stacked
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support import close, verify_fits

import solarnet_astropy as sn
from solarnet_astropy import Component, FitStatus, Parameter, Tie

RESTS = (100.115, 100.19)
AREA = np.sqrt(np.pi / np.log(16))


def changed(component, place, **changes):
    parameters = list(component.parameters)
    parameters[place] = parameters[place].replace(**changes)
    return component.replace(parameters=parameters)


@pytest.fixture(scope="module")
def doublet():
    truth, _ = simulate(RESTS, (15, 60), count=6)
    truth[3:6] = truth[:3] * [[0.5], [1], [1]]
    noise = np.random.default_rng(2).standard_normal((len(X), 6))
    return truth, profile(X[:, None], truth, RESTS) + noise


def tied_lines(ratio=0.5):
    first, _, background = lines(RESTS)
    second = Component.line(RESTS[1] * u.nm, "weak", tied_to="strong", ratio=ratio)
    return [first.replace(name="strong"), second, background]


def test_a_tied_doublet_is_scipys_fit_of_four_parameters(doublet):
    truth, spectra = doublet
    result = sn.fit(observe(spectra), tied_lines(), sigma=1)
    values, errors = stacked(result), stacked(result, "error")
    close(values[3:6], values[:3] * [[0.5], [1], [1]], rtol=1e-12)
    for n, y in enumerate(spectra.T):
        theirs = least_squares(
            lambda p, y=y: profile(X, [*p[:3], p[0] / 2, *p[1:]], RESTS) - y,
            truth[[0, 1, 2, 6], n],
            x_scale="jac",
        )
        covariance = np.linalg.inv(theirs.jac.T @ theirs.jac)
        sigmas = np.sqrt(np.diag(covariance))
        close((values[[0, 1, 2, 6], n] - theirs.x) / sigmas, 0, 0.005)
        close(errors[[0, 1, 2, 6, 3], n], [*sigmas, sigmas[0] / 2], rtol=2e-3)
        close(result.chi2[n], 2 * theirs.cost / 28, rtol=1e-5)
        slopes = AREA * np.array([theirs.x[2], 0, theirs.x[0], 0])
        found = [line.line_intensity_error().value[n] for line in result.components[:2]]
        close(found, np.sqrt(slopes @ covariance @ slopes) * np.array([1, 0.5]), rtol=2e-3)
    close(result.reduced_chi2(), result.chi2, rtol=1e-5)


def test_a_prior_is_one_more_data_point():
    truth, spectra = simulate(peaks=(3, 12), count=6)
    line, background = lines()
    line = changed(changed(line, 1, prior=(5, 8)), 2, prior=(0.5 * u.AA, 0.04 * u.AA))
    result = sn.fit(observe(spectra), [line, background], sigma=1)
    for n, y in enumerate(spectra.T):
        theirs = least_squares(
            lambda p, y=y: [*(profile(X, p, [100.15]) - y), (p[1] - 5) / 8, (p[2] - 0.05) / 0.004],
            truth[:, n],
            x_scale="jac",
        )
        sigmas = np.sqrt(np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)))
        close((stacked(result)[:, n] - theirs.x) / sigmas, 0, 0.01)
        close(stacked(result, "error")[:, n], sigmas, rtol=5e-3)


def test_an_adaptive_prior_leaves_a_bright_line_alone_and_holds_an_absent_one():
    spectra = profile(X[:, None], np.array([[200.0, 0], [70, 0], [0.06, 0.06], [3, 3]]), [100.15])
    spectra += np.random.default_rng(0).standard_normal((len(X), 1))
    line, background = lines()
    held = changed(line, 0, minimum=None)
    held = changed(
        changed(held, 1, prior=(0, 10), adaptive=True), 2, prior=(0.05, 0.003), adaptive=True
    )
    plain = sn.fit(observe(spectra[:, :1]), lines(), sigma=1)
    result = sn.fit(observe(spectra), [held, background], sigma=1)
    close((stacked(result)[:, :1] - stacked(plain)) / stacked(plain, "error"), 0, 0.03)
    assert result.components[0].status.tolist() == [FitStatus.CONVERGED, FitStatus.FROM_PRIOR]
    assert (result.status == FitStatus.CONVERGED).all()
    assert abs(stacked(result)[1, 1]) < 3


@pytest.mark.parametrize(
    ("name", "layout"), [("a.fits", "solarnet"), ("a.fits", "idl"), ("a.asdf", "solarnet")]
)
def test_ties_and_priors_survive_a_file_and_a_refit(doublet, tmp_path, name, layout):
    strong, weak, background = tied_lines()
    observation = observe(doublet[1])
    result = sn.fit(observation, [changed(strong, 1, prior=(3, 2)), weak, background], sigma=1)
    result.write(tmp_path / name, layout=layout)
    again = sn.LevelP.read(tmp_path / name)
    assert again.components[1].parameters[0].tie == Tie("strong", "intensity", 0.5)
    assert again.components[0].parameters[1].prior == (3 * u.km / u.s, 2 * u.km / u.s)
    for old, new in zip(result.components[:2], again.components, strict=False):
        np.testing.assert_array_equal(new.status, old.status)
        close(new.line_intensity_error(), old.line_intensity_error(), rtol=1e-6)
    close(stacked(sn.fit(observation, again, sigma=1)), stacked(result), 1e-3, rtol=1e-4)
    if name == "a.fits":
        verify_fits(tmp_path / name)


@pytest.mark.parametrize("units", [False, True])
def test_an_astropy_models_ties_hold_in_a_refit(doublet, units):
    y, x, other = (u.Unit("W/(m2 sr nm)"), u.nm, u.AA) if units else (1, 1, 1)
    ten = 10 if units else 1
    model = models.Gaussian1D(30 * y, RESTS[0] * x, 0.02 * x) + models.Const1D(3 * y)
    model += models.Gaussian1D(15 * y, RESTS[1] * ten * other, 0.02 * ten * other)
    model.mean_2.tied = lambda m: m.mean_0 + 0.075 * x
    model.stddev_2.tied = lambda m: m.stddev_0
    model.amplitude_2.tied = lambda m: m.amplitude_0 / 2
    observation = observe(doublet[1])
    result = sn.fit(observation, sn.LevelP.from_model(model, observation), sigma=1)
    strong, weak = ([p.values for p in result.components[n].parameters] for n in (0, 2))
    close((weak[1] - strong[1]).to_value("nm"), 0.075, 1e-9)
    close([(weak[n] / strong[n]).to_value(u.one) for n in (0, 2)], [[0.5] * 6, [1] * 6], 1e-9)
    close(strong[2].to_value("nm") * FWHM, doublet[0][2], rtol=0.15)


@pytest.mark.parametrize("rule", [lambda m: m.mean_0**2 / 100, lambda m: m.mean_0 + m.stddev_0])
def test_a_tie_that_cannot_be_stored_is_not_frozen_in_silence(doublet, rule):
    model = models.Gaussian1D(30, RESTS[0], 0.02) + models.Gaussian1D(15, RESTS[1], 0.02)
    model.mean_1.tied = rule
    with pytest.warns(sn.SolarnetWarning, match="the tie of mean_1"):
        result = sn.LevelP.from_model(model, observe(doublet[1]))
    assert result.components[1].parameters[1].constant


def test_ties_and_priors_survive_an_astropy_model(doublet):
    strong, weak, background = tied_lines(None)
    observation = observe(doublet[1])
    result = sn.fit(observation, [changed(strong, 1, prior=(3, 2)), weak, background], sigma=1)
    again = sn.fit(observation, sn.LevelP.from_model(result.to_model(), observation), sigma=1)
    close(again.evaluate(), result.evaluate(), rtol=1e-4)
    close(again.chi2, result.chi2, rtol=1e-4)


NUMBERS = st.floats(-1e6, 1e6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    NUMBERS, NUMBERS, NUMBERS, st.floats(1e-6, 1e6), st.booleans(), st.sampled_from([None, 0, "a"])
)
def test_any_tie_and_prior_is_read_as_written(
    tmp_path_factory, scale, offset, mean, sigma, adaptive, key
):
    tie = Tie("it's one", key, scale, offset)
    parameters = [
        Parameter("a", [1.0], tie=tie),
        Parameter("b", [2.0], prior=(mean, sigma), follows=tie, adaptive=adaptive),
    ]
    first = Component("Polynomial", [Parameter("a", [1.0]), Parameter("b", [1.0])], name="it's one")
    path = tmp_path_factory.mktemp("ties") / "a.fits"
    sn.LevelP([first, Component("Polynomial", parameters)]).write(path)
    a, b = sn.LevelP.read(path).components[1].parameters
    for found in (a.tie, b.follows):
        assert found.component == "it's one"
        close([found.scale, found.offset], [scale, offset], rtol=1e-13)
    close(b.prior, [mean, sigma], rtol=1e-13)
    assert b.adaptive == adaptive


@pytest.mark.parametrize(
    ("ties", "message"),
    [
        ((None, Tie("nothing")), "'nothing', but none"),
        ((None, Tie(1)), "itself"),
        ((Tie(1), Tie(0)), "circle"),
        ((None, Tie(0, "depth")), "'depth', but none"),
    ],
)
def test_bad_ties(doublet, ties, message):
    components = [changed(line, 1, tie=tie) for line, tie in zip(lines(RESTS), ties, strict=False)]
    with pytest.raises(sn.SolarnetError, match=message):
        sn.fit(observe(doublet[1]), components)
