"""The solver against SciPy, the truth of simulated cubes, and a third party's fit."""

import numpy as np
import pytest
from fitting.spectra import X, limits_of, lines, observe, profile, scipy_fit, simulate, stacked
from support import close

import solarnet_astropy as sn

CASES = {
    "one line": {},
    "a blend": {"rests": (100.115, 100.19), "peaks": (15, 100)},
    "faint lines": {"peaks": (5, 8)},
    "gaps": {"gaps": 0.2},
}


@pytest.mark.parametrize("case", CASES)
def test_chi_square_is_as_low_as_scipys_from_the_true_values(case):
    rests = CASES[case].get("rests", (100.15,))
    truth, spectra = simulate(**CASES[case], count=400)
    result = sn.fit(observe(spectra), lines(rests), sigma=1)
    ours = np.nansum((profile(X[:, None], stacked(result), rests) - spectra) ** 2, axis=0)
    ours[result.status > sn.FitStatus.AT_LIMIT] = np.inf
    limits = limits_of(result)
    theirs = [
        2 * scipy_fit(y, start, rests, limits).cost
        for y, start in zip(spectra.T, truth.T, strict=True)
    ]
    share = np.mean(ours <= np.array(theirs) * (1 + 1e-4))
    assert share >= 0.995
    good = np.isfinite(ours)
    spare = np.isfinite(spectra).sum(axis=0) - len(truth)
    close(np.asarray(result.chi2)[good], (ours / spare)[good], rtol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_two_thirds_of_the_true_values_lie_within_one_error(case):
    truth, spectra = simulate(**CASES[case], count=12000)
    result = sn.fit(observe(spectra), lines(CASES[case].get("rests", (100.15,))), sigma=1)
    shares = np.mean(np.abs(stacked(result) - truth) <= stacked(result, "error"), axis=1)
    close(shares, 0.68, 0.02)


@pytest.mark.parametrize("sigma", [1.0, None])
def test_errors_are_those_of_scipys_jacobian(sigma):
    truth, spectra = simulate(count=5)
    errors = stacked(sn.fit(observe(spectra), lines(), sigma=sigma), "error")
    for n in range(5):
        theirs = scipy_fit(spectra[:, n], truth[:, n], [100.15])
        variances = np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac))
        close(errors[:, n], np.sqrt(variances * (sigma or 2 * theirs.cost / 28)), rtol=3e-3)


@pytest.mark.filterwarnings("ignore::solarnet_astropy.SolarnetWarning")  # its known faults
def test_real_spectra_agree_with_the_fit_that_came_with_them(real):
    file = sn.open(real / "spice/spicefit_L3_2025.fits")
    theirs = file.results[0].components[0].parameters
    result = sn.fit(file[0], lines([77.002], speed=150), sigma=file[0].uncertainty)
    position, line = theirs["Position"], result.components[0]
    both = (result.status == sn.FitStatus.CONVERGED) & np.isfinite(position.values)
    deviations = ((line.parameters["velocity"].actual - position.values) / position.error)[both]
    assert both.sum() > 1000
    assert np.mean(np.abs(deviations) < 1) > 0.95
    assert abs(np.median(deviations)) < 0.1
