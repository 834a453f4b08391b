"""Errors after binning and averaging, against the scatter of simulated noise."""

import dataclasses

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import VarianceUncertainty
from simulation import covered, simulate
from support import close, file_of, header, sky

import solarnet_astropy as sn

LINES = [(77.042, 0.6, 0), (77.228, 0.1, 1)]


def means(values, usable, widths):
    split = [n for length, w in zip(values.shape, widths, strict=True) for n in (length // w, w)]
    with np.errstate(invalid="ignore"):
        return (values * usable).reshape(split).sum((1, 3, 5, 7)) / usable.reshape(split).sum(
            (1, 3, 5, 7)
        )


@pytest.mark.parametrize("share", [0, 0.25, 0.5])
@pytest.mark.parametrize("widths", [(1, 1, 4, 1), (1, 2, 8, 2), (1, 1, 1, 4), (1, 4, 1, 1)])
@pytest.mark.parametrize("exposure", [10, 600])
def test_errors_after_binning_cover_the_truth(share, widths, exposure):
    made = simulate(LINES, 76.8, 77.42, (192, 48), share=share, slant=8, exposure=exposure)
    window = made.window.with_mask(np.random.default_rng(0).random(made.data.shape) < 0.05)
    binned = window.rebin(widths)
    truth = means(made.clean, ~window.mask, widths)
    close(covered(binned.data, truth, binned.uncertainty.array), 0.683, atol=0.03)


@pytest.mark.parametrize("share", [0, 0.4])
def test_binning_twice_or_after_a_cut_or_a_file_is_the_same(share, tmp_path):
    window = simulate(LINES, 76.8, 77.42, (192, 48), share=share).window
    once = window.rebin((1, 2, 8, 1)).uncertainty.array
    window.rebin((1, 1, 2, 1)).write(tmp_path / "half.fits")
    twice = sn.open(tmp_path / "half.fits")[0].rebin((1, 2, 4, 1))
    close(twice.uncertainty.array, once, rtol=1e-4)
    close(window[:, :, :8, :1].rebin((1, 2, 8, 1)).uncertainty.array, once[:, :, :1, :1], rtol=1e-4)


@pytest.mark.parametrize("exposure", [5, 300])
def test_a_dark_frame_s_noise_does_not_average_out(exposure):
    made = simulate(LINES, 76.8, 77.42, (384, 32), share=0.25, one_dark=True, exposure=exposure)
    for binned in (
        made.window.rebin((1, 1, 2, 16)),
        made.window.rebin((1, 1, 2, 4)).rebin((1, 1, 1, 4)),
    ):
        truth = means(made.clean, np.ones(made.clean.shape), (1, 1, 2, 16))
        close(covered(binned.data, truth, binned.uncertainty.array), 0.683, atol=0.03)
        close(binned.sigma().array, binned.uncertainty.array, rtol=1e-5)


@pytest.mark.parametrize("exposure", [5, 300])
def test_a_combined_dark_s_noise_is_too_small_to_measure_but_counts_in_long_means(exposure):
    made = simulate(LINES, 76.8, 77.42, (192, 64), exposure=exposure, noise=False)
    made.hdul[0].header.update(PRSTEP2="DARK-SUBTRACTION", PRREF2='dark = "combined_dark_ID1"')
    random, radcal, read = np.random.default_rng(0), 8.0 * exposure, 6.9**2 + 0.89 * exposure
    own = np.sqrt(3.58 * radcal * made.clean + read) * random.normal(size=made.clean.shape)
    dark = np.sqrt(read / 10) * random.normal(size=(*made.clean.shape[:-1], 1))
    made.data[:] += (own - dark) / radcal
    binned = made.window.rebin((1, 1, 1, 64))
    truth = made.clean.mean(-1, keepdims=True)
    close(covered(binned.data, truth, binned.uncertainty.array), 0.683, atol=0.03)


def test_real_exposures_share_half_their_noise(real):
    with pytest.warns(sn.SolarnetWarning):
        window = sn.open(real / "spice" / "spicefit_L3_2025.fits")[0][:, 28:36, 140:685]
    binned = window.rebin((1, 1, 1, 3))
    scatter = np.nanstd(binned.data[0, :, 2:] - binned.data[0, :, :-2]) / np.sqrt(2)
    close(scatter / np.nanmedian(binned.uncertainty.array), 1, atol=0.1)
    close(window.header["NOISEFIX"], 0.5, atol=0.1)


def test_rows_that_are_not_neighbours_are_independent():
    made = simulate(LINES, 76.8, 77.42, (192, 48), share=0.5)
    binned = made.window[:, :, ::2].rebin((1, 1, 4, 1))
    clean = made.clean[:, :, ::2]
    truth = means(clean, np.ones(clean.shape), (1, 1, 4, 1))
    close(covered(binned.data, truth, binned.uncertainty.array), 0.683, atol=0.03)


def test_the_correlation_of_real_noise(real):
    """Against the correlation coefficients of a window that holds next to no signal."""
    window = sn.open(next((real / "spice").glob("solo_L2_spice-n-exp*")))[0]
    noise = window.data[0, 16:34, 250:750, 0].astype(float)
    noise = np.nan_to_num(noise - np.nanmean(noise, axis=0))
    cards = window[0].header
    along_slit = np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1]
    along_dispersion = np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1]
    close([cards["NOISCOR2"], cards["NOISCOR3"]], [along_slit, along_dispersion], atol=0.1)
    binned = window[:, 16:34, 250:750].rebin((1, 2, 4, 1))
    scatter = np.nanstd(np.diff(binned.data[0, ::2, :, 0], axis=0)) / np.sqrt(2)
    close(scatter / np.nanmedian(binned.uncertainty.array), 1, atol=0.12)


def test_the_wings_of_a_very_bright_line_are_not_taken_for_noise():
    made = simulate([(103.191, 3.3, 0), (103.4, 0.5, 1)], 102.96, 103.49, (320, 48), exposure=1500)
    found = made.window.rebin((1, 2, 4, 1)).uncertainty.array
    variances = means(made.sigma**2, np.ones(made.sigma.shape), (1, 2, 4, 1))
    close(np.median(found / np.sqrt(variances / 8)), 1, atol=0.02)


@pytest.mark.parametrize("rate", [3e-4, 0.3])
def test_bins_with_masked_pixels(rate):
    random, widths = np.random.default_rng(0), (2, 2)
    data = random.normal(size=(200, 100)).astype("f4")
    data[random.random(data.shape) < rate] = data[:2, :2] = np.nan
    cards = header((100, 200), SIGMADAT="2", NOISEVAR=1.0, NOISCOR1=0.25)
    binned = sn.open(file_of(data, cards))[0].rebin(widths)
    bins = np.ma.masked_invalid(data).reshape(100, 2, 50, 2)
    counts, pairs = bins.count((1, 3)), (bins.count(3) == 2).sum(1)
    close(binned.data, bins.mean((1, 3)).filled(np.nan), atol=1e-6)
    full = counts > 0
    close(
        binned.uncertainty.array[full],
        2 * np.sqrt(counts + 0.5 * pairs)[full] / counts[full],
        rtol=1e-6,
    )


def test_made_up_data_are_not_taken_for_noise():
    made = simulate(LINES, 76.8, 77.42, noise=False)
    found = made.window.rebin((1, 1, 4, 1)).uncertainty.array
    expected = np.sqrt(means(made.sigma**2, np.ones(made.sigma.shape), (1, 1, 4, 1)) / 4)
    close(found, expected, rtol=1e-5)


def test_the_noise_stays_a_function_of_the_signal(raster):
    binned = sn.open(raster)[0].rebin((1, 2, 4, 1))
    radcal = binned.variables["RADCAL"].broadcast().value
    counts = np.isfinite(raster[0].data).reshape(1, 12, 2, 5, 4, 12).sum((2, 4))
    expected = binned.noise.sigma(3.0, radcal, 19.7, 1) / np.sqrt(counts)
    other = binned.with_data(np.full(binned.shape, 3.0), uncertainty="model")
    close(other.uncertainty.array, expected, rtol=1e-4)
    darker = dataclasses.replace(binned.noise, dark_factor=1)
    close(
        other.sigma(darker).array, darker.sigma(3.0, radcal, 19.7, 1) / np.sqrt(counts), rtol=1e-6
    )


def test_subtracting_a_background_must_not_shrink_the_noise(raster):
    window = sn.open(raster)[0]
    with pytest.warns(sn.SolarnetWarning, match="photon noise"):
        modelled = window.with_data(window.data - 1)
    kept = window.with_data(window.data - 1, uncertainty="keep")
    close(kept.uncertainty.array, window.uncertainty.array)
    close(
        kept[0].with_data(kept.data, uncertainty="model").uncertainty.array,
        modelled.uncertainty.array,
    )
    variances = VarianceUncertainty(np.full(window.shape, 4e6), unit=(window.unit / 1000) ** 2)
    for given in (2, [2000] * (window.unit / 1000), variances):
        close(window.with_data(window.data, uncertainty=given).uncertainty.array, 2, rtol=1e-6)
    with pytest.raises(sn.SolarnetError, match="no model holds"):
        kept.rebin((1, 1, 2, 1)).sigma()
    assert window.with_data(np.nan_to_num(window.data)).mask.sum() == 0  # few values, no warning


def test_there_may_be_no_noise_model():
    plain = sn.open(file_of(np.ones((4, 6)), header((6, 4), *sky())))[0]
    assert plain.rebin((2, 2)).uncertainty is None
    assert plain.with_data(plain.data, uncertainty="keep").uncertainty is None
    with pytest.raises(sn.SolarnetError, match="no noise model"):
        plain.with_data(plain.data, uncertainty="model")
    given = plain.with_data(plain.data, uncertainty=2 * u.one)
    close(given.rebin((2, 2)).uncertainty.array, 1)
