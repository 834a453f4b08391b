"""What the arguments of fit do, and what a result keeps."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D
from astropy.nddata import VarianceUncertainty
from astropy.wcs import WCS
from fitting.spectra import FWHM, C, X, lines, observe, profile, scipy_fit, simulate, stacked
from ndcube import NDCube
from scipy.special import voigt_profile
from support import close, declare, file_of, header, table, verify_fits

import solarnet_astropy as sn
from solarnet_astropy import Component, FitStatus, Parameter

TRUTH = np.array([[50.0, 20], [10, -30], [0.05, 0.06], [3, 1]])
CLEAN = profile(X[:, None], TRUTH, [100.15])


def with_parameter(component, place, **changes):
    parameters = list(component.parameters)
    parameters[place] = parameters[place].replace(**changes)
    return component.replace(parameters=parameters)


def test_automatic_lines_are_found_brightest_first_and_relative_to_their_mean():
    truth, spectra = simulate((100.09, 100.21), (20, 40), count=200)
    spectra += profile(X[:, None], np.vstack([truth[3:6], np.zeros(200)]), [100.21])
    result = sn.fit(observe(spectra), sigma=1)
    assert [c.type for c in result.components] == ["Gaussian", "Gaussian", "Polynomial"]
    for component, rest, speeds in zip(
        result.components, (100.21, 100.09), truth[[4, 1]], strict=False
    ):
        velocity = component.parameters["velocity"]
        close(velocity.actual.to_value("nm"), rest * (1 + speeds / C), 0.004)
        assert abs(velocity.values.mean()) < 2 * u.km / u.s


def test_a_rest_wavelength_sets_the_zero_of_velocity():
    result = sn.fit(observe(CLEAN), rest_wavelength=1001.5 * u.AA)
    close(stacked(result), TRUTH, rtol=1e-5)


def test_spice_lines_are_named_and_flagged_pixels_left_out(raster):
    window = sn.open(raster)[0]
    result = sn.fit(window)
    assert result.components[0].name.startswith("O VI 103.19")
    assert window.mask.sum() == 6
    close(np.median(result.chi2), 1, 0.15)
    close(result.reduced_chi2(), result.chi2, rtol=1e-4)
    assert list(result.history["type"][-2:]) == ["PEAK-FINDING", "LINE-FITTING"]


def test_rows_off_the_slit_have_no_result():
    window = sn.open(sn.sample.raster((24, 830, 2), windows=1))[0]
    off = np.broadcast_to(window.slit_mask(), window.shape)[:, 0]
    assert 0 < off.mean() < 0.5
    assert ((sn.fit(window).status == FitStatus.TOO_FEW_POINTS) == off).all()


def test_a_bad_spectrum_neither_stops_the_cube_nor_passes_for_a_result():
    spectra = np.repeat(CLEAN[:, :1], 7, axis=1)
    spectra[:, 1], spectra[4:, 2], spectra[:, 3] = np.nan, np.nan, np.inf
    spectra[:, 4], spectra[::2, 5] = 3.0, 1e300
    result = sn.fit(observe(spectra), lines(), sigma=1)
    assert result.status[[0, 1, 2, 3, 5, 6]].tolist() == [0, 2, 2, 2, 3, 0]
    assert result.status[4] != FitStatus.CONVERGED
    for array in (stacked(result), stacked(result, "error"), np.asarray(result.chi2)[None]):
        assert np.isnan(array[:, [1, 2, 3, 5]]).all()
    close(stacked(result)[:, 6], TRUTH[:, 0], rtol=1e-5)


def test_a_cube_without_data_and_one_without_enough_steps():
    assert (sn.fit(observe(CLEAN * np.nan), lines()).status == FitStatus.TOO_FEW_POINTS).all()
    with pytest.warns(sn.SolarnetWarning, match="only 0 spectra converged.* 2 failed"):
        result = sn.fit(observe(CLEAN), lines(), max_iterations=0)
    assert (result.status == FitStatus.FAILED).all()


def test_a_line_outside_the_window_is_not_passed_over():
    with pytest.warns(sn.SolarnetWarning, match="outside the window"):
        sn.fit(observe(CLEAN), lines([50]))


def test_ripples_in_a_real_mean_spectrum_are_no_lines(real):
    window = sn.open(min(real.glob("spice/solo_L2_spice-n-exp*")))[1]
    with pytest.raises(sn.SolarnetError, match="no emission line"):
        sn.fit(window)


@pytest.mark.parametrize("components", ["O VI", 100 * u.nm, [100 * u.nm], Gaussian1D()])
def test_components_of_another_kind(components):
    with pytest.raises(TypeError, match="Component.line"):
        sn.fit(observe(CLEAN), components)


def test_limits_hold_and_are_reported():
    result = sn.fit(observe(CLEAN), lines(speed=20), sigma=1)
    assert result.status.tolist() == [FitStatus.CONVERGED, FitStatus.AT_LIMIT]
    limits = [0, -20, 0, -np.inf], [np.inf, 20, 1, np.inf]
    theirs = scipy_fit(CLEAN[:, 1], [20, -19, 0.06, 1], [100.15], limits)
    close(stacked(result)[:, 1], theirs.x, rtol=1e-3)


def test_constant_parameters_everywhere_and_at_some_points():
    line, background = lines()
    line = with_parameter(line, 2, initial=0.55 * u.AA, constant=True)
    background = with_parameter(background, 0, values=[2.5, 0.5], constant_mask=[True, False])
    result = sn.fit(observe(CLEAN), [line, background], sigma=1)
    values, errors = stacked(result), stacked(result, "error")
    close(values[2], 0.055, 1e-15)
    assert (values[3, 0], errors[3, 0], *errors[2]) == (2.5, 0, 0, 0)
    limits = [0, -99, 0.055 - 1e-12, -9], [99, 99, 0.055 + 1e-12, 9]
    close(values[:, 1], scipy_fit(CLEAN[:, 1], [20, 0, 0.055, 1], [100.15], limits).x, rtol=1e-3)
    residuals = profile(X[:, None], values, [100.15]) - CLEAN
    close(result.chi2, (residuals**2).sum(axis=0) / [30, 29], rtol=1e-6)


def test_a_component_left_out_at_some_points():
    line, background = lines()
    result = sn.fit(observe(CLEAN), [line.replace(inclusion_mask=[True, False]), background])
    close(stacked(result).T, [TRUTH[:, 0], [np.nan] * 3 + [CLEAN[:, 1].mean()]], rtol=1e-3)
    close(result.evaluate()[:, 1], CLEAN[:, 1].mean(), rtol=1e-3)


def test_weights_and_a_mask_of_the_users():
    sigma, mask = np.linspace(1, 3, 32)[:, None], (np.arange(32) == 14)[:, None]
    spectra = CLEAN + 1000 * mask + np.sin(np.arange(32))[:, None]
    expected = np.polyfit(X[~mask[:, 0]], spectra[~mask[:, 0]], 2, w=1 / sigma[~mask])[::-1]
    unit = u.W / u.m**2 / u.sr / u.nm
    for given in (sigma, sigma * 1000 * unit / 1000, VarianceUncertainty(sigma**2)):
        result = sn.fit(observe(spectra), Component.background(2), sigma=given, mask=mask)
        close(stacked(result), expected, rtol=1e-5)
        close(result.reduced_chi2(), result.chi2, rtol=1e-5)


def test_sigmadat_gives_the_weights_at_the_model():
    """For counts that gives their mean; weights from the data would give the harmonic mean."""
    result = sn.fit(observe(CLEAN, SIGMADAT="sqrt(data)"), Component.background())
    close(stacked(result)[0], CLEAN.mean(axis=0), rtol=1e-3)


def test_an_earlier_result_is_refined():
    first = sn.fit(observe(CLEAN * 1.2), lines())
    close(stacked(sn.fit(observe(CLEAN), first)), TRUTH, rtol=1e-5)


def test_any_axis_can_be_fitted():
    x = np.arange(40.0)
    data = 2 + np.array([5.0, 9, 7]) * np.exp(-0.5 * ((x[:, None] - [17, 18, 19]) / 3) ** 2)
    head = header((40, 3), ("POSITION", "m", 0, 1, 1), ("WAVE", "nm", 9, 1, 1), OBS_HDU=1)
    result = sn.fit(sn.open(file_of(data.T.copy(), head))[0], axis=0)
    close(stacked(result), [[5, 9, 7], [17, 18, 19], [3 * FWHM] * 3, [2] * 3], rtol=1e-5)
    close(result.evaluate(), data.T, rtol=1e-5)


def test_wavelengths_may_differ_from_pixel_to_pixel():
    cavity = np.array([0.03, -0.02])
    hdul = file_of(profile(X[:, None] + cavity, TRUTH, [100.15]), observe(CLEAN).header)
    declare(hdul[0].header, 2, 1, [1])
    hdul.append(table(1, cavity, CRPIX1=1, CRVAL1=1, CDELT1=1))
    result = sn.fit(sn.open(hdul)[0], lines())
    close(stacked(result), TRUTH, rtol=1e-5)
    close(result.residuals(), 0, 1e-4)


def test_an_absorption_line_that_multiplies_a_slope():
    spectra = ((5 + 8 * (X - 100)) * (1 - 0.6 * np.exp(-0.5 * ((X - 100.14) / 0.02) ** 2)))[:, None]

    def dip(x, depth, centre, sigma):
        return 1 - depth * np.exp(-0.5 * ((x - centre) / sigma) ** 2)

    sn.register_component("Dip", dip, ["number", "position", "width"])
    guesses = [Parameter(n, initial=v) for n, v in (("d", 0.4), ("c", 100.15), ("s", 0.03))]
    components = [Component.background(1), Component("Dip", guesses, multiplicative=True)]
    result = sn.fit(observe(spectra), components)
    close(stacked(result)[:, 0], [5 - 800, 8, 0.6, 100.14, 0.02], rtol=1e-5)


def test_a_voigt_profile_and_an_absorbing_gaussian():
    spectra = 4 + 3 * voigt_profile(X - 100.16, 0.02 / np.sqrt(2), 0.01)[:, None]
    names = [Parameter("area"), Parameter("centre"), Parameter("doppler")]
    voigt = Component("SSW comp_voigt", [*names, Parameter("lorentz", initial=0.005)])
    result = sn.fit(observe(spectra), [voigt, Component.background()])
    close(stacked(result)[:, 0], [3, 100.16, 0.02, 0.01, 4], rtol=1e-4)
    line = with_parameter(lines()[0], 0, minimum=None, maximum=0)
    result = sn.fit(observe(100 - CLEAN), [line, Component.background()])
    close(stacked(result)[:3], TRUTH[:3] * [[-1], [1], [1]], rtol=1e-5)


@pytest.mark.parametrize("suffix", ["fits", "asdf"])
def test_errors_and_status_survive_a_file(raster_path, suffix):
    result = sn.fit(sn.open(raster_path)[0], mask=np.arange(12) == 3)
    result.write(path := raster_path.with_name(f"lines.{suffix}"))
    again = sn.LevelP.read(path)
    assert set(again.status.flat) >= {FitStatus.CONVERGED, FitStatus.TOO_FEW_POINTS}
    np.testing.assert_array_equal(again.status, result.status)
    np.testing.assert_array_equal(stacked(again, "error"), stacked(result, "error"))
    close(again.reduced_chi2(), result.chi2, rtol=1e-4)
    if suffix == "fits":
        verify_fits(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"components": []}, "no components"),
        ({"components": lines(), "rest_wavelength": 1 * u.nm}, "automatic lines"),
        ({"rest_wavelength": 90 * u.nm}, "no line of its own"),
        ({"sigma": 0}, "must be positive"),
        ({"sigma": np.ones(5)}, "does not fit"),
        ({"mask": np.ones(5)}, "does not fit"),
        ({"jobs": -1}, "jobs"),
        ({"components": [Component("Mystery", [Parameter("a")])]}, "unknown"),
        ({"components": [Component("Polynomial", [Parameter("a", constant=True)])]}, "initial"),
        ({"components": [Component("Polynomial", [Parameter("a", [1, 2, 3])])]}, "shape"),
        ({"components": [Component("Polynomial", [Parameter("a", scale=0)])]}, "PTRA"),
        ({"components": [with_parameter(lines()[1], 0, minimum=2, maximum=1)]}, "minimum"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sn.SolarnetError, match=message):
        sn.fit(observe(CLEAN), **arguments)


def test_what_cannot_be_fitted():
    noise = np.random.default_rng(0).standard_normal((32, 50))
    with pytest.raises(sn.SolarnetError, match="no emission line"):
        sn.fit(observe(noise))
    with pytest.raises(sn.SolarnetError, match="one pixel"):
        sn.fit(observe(noise[:1]))
    with pytest.raises(TypeError, match="Observation"):
        sn.fit(noise)


def test_a_cube_whose_hand_made_wcs_has_not_been_used_yet():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cunit = ["WAVE", ""], ["Angstrom", ""]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [195, 0], [0.02, 1], [1, 1]
    spectrum = 5 + 100 * np.exp(-0.5 * ((np.arange(24) - 12) / 1.5) ** 2)
    line = sn.fit(NDCube(np.tile(spectrum, (3, 1)), wcs)).components[0]
    close(line.parameters["velocity"].actual.to_value(u.AA), 195.24, 1e-5)


def test_a_polynomial_that_level_p_cannot_hold_gets_a_warning():
    window = sn.open(sn.sample.raster((24, 4, 2), windows=1))[0]
    with pytest.warns(sn.SolarnetWarning, match="cannot hold a polynomial of degree 7"):
        sn.fit(window, sn.Component.background(7), sigma=1)


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_an_exact_fit_without_an_uncertainty_has_not_failed(level):
    result = sn.fit(observe(np.full((32, 3), level)), sn.Component.background())
    assert (result.status == sn.FitStatus.CONVERGED).all()
    close(result.evaluate().value, np.full((32, 3), level), 1e-12)
