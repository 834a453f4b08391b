"""Counts and the noise model."""

import dataclasses

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from support import close

import solarnet_astropy as sn

EXPOSURE = "solo_L2_spice-n-exp_20240101T213346_V02_234881027-000.fits"
CONSTANTS = {"SW": (1.0, 3.58, 6.9, 0.89), "LW": (1.6, 0.57, 6.9, 0.54)}


def radcal_of(hdul, n):
    column = f"RADCAL[{hdul[n].header['EXTNAME']}]"
    return hdul["VARIABLE_KEYWORDS"].data[column].reshape(-1, 1, 1).astype(float)


def model(values, radcal, detector, exposure, binning=1, darks=2):
    factor, gain, read, dark = CONSTANTS[detector]
    photons = factor**2 * gain * radcal * np.clip(values.astype(float), 0, None)
    return np.sqrt(photons + darks * binning * (read**2 + dark * exposure)) / radcal


def test_counts_use_each_wavelength_s_radcal(raster):
    for n, window in enumerate(sn.open(raster)):
        counts = window.counts()
        assert counts.unit == u.DN
        close(counts.value, raster[n].data * radcal_of(raster, n), rtol=1e-6)


def test_counts_with_the_mean_radcal_warn(raster):
    del raster[0].header["VAR_KEYS"]
    with pytest.warns(sn.SolarnetWarning, match="header's mean"):
        close(sn.open(raster)[0].counts().value, raster[0].data * 260, rtol=1e-6)
    del raster[0].header["RADCAL"]
    with pytest.raises(sn.SolarnetError, match="RADCAL: missing"):
        sn.open(raster)[0].counts()


def test_uncalibrated_data_are_counts_without_a_noise_model(raster):
    raster[0].data = np.full((1, 24, 20, 12), 40000, "u2")
    raster[0].data[0, 0, 0, 0] = 65535
    raster[0].header.update(BUNIT="adu", BLANK=32767, LEVEL="L1")
    window = sn.open(raster)[0]
    close(window.counts().to_value(u.DN)[0, 0, 0, :2], [np.nan, 40000])
    assert (window.cube.unit, window.cube.uncertainty) == (u.adu, None)
    with pytest.raises(sn.SolarnetError, match="needs calibrated"):
        window.sigma()


def test_rescaled_data_are_refused(raster):
    raster[0].header["BUNIT"] = "mW/m2/sr/nm"
    window = sn.open(raster)[0]
    for method in (window.counts, window.sigma):
        with pytest.raises(sn.SolarnetError, match="RADCAL.*BUNIT"):
            method()


@pytest.mark.parametrize("removed", [(), ("NBIN", "DETECTOR")])
@pytest.mark.parametrize(("n", "detector"), [(0, "LW"), (2, "SW")])
def test_the_noise_model(n, detector, removed):
    hdul = sn.sample.raster((24, 6, 5), windows=3)
    hdul[n].data[0, 0, 0, 0] = -3
    hdul[n].header.update(NBIN2=2, NBIN3=4, NBIN=8, GAIN=99)
    for key in removed:
        del hdul[n].header[key]
    window = sn.open(hdul)[n]
    expected = model(hdul[n].data, radcal_of(hdul, n), detector, 19.7, 8)
    close(window.uncertainty.array, expected, rtol=1e-6)
    close(window.sigma().array, expected, rtol=1e-6)
    close(window.noise.sigma(hdul[n].data, radcal_of(hdul, n), 19.7, 8), expected, rtol=1e-6)
    assert window.sigma().unit == window.unit


def test_the_constants_are_the_user_s(raster):
    window = sn.open(raster)[0]
    found = window.sigma(dataclasses.replace(window.noise, dark_factor=1)).array
    close(found, model(raster[0].data, radcal_of(raster, 0), "LW", 19.7, darks=1), rtol=1e-6)
    with pytest.raises(sn.SolarnetError, match="neither"):
        sn.SpiceNoise.for_detector("MW")


SEVEN = ", ".join(f"218103845-00{n}" for n in range(7))


@pytest.mark.parametrize(
    ("reference", "darks"),
    [
        ('dark = "solo_L1_spice-n-exp_20240811T175443_V22_268435652-000.fits"', 2),
        ('dark = "combined_dark_20s_ID1_V01"', 1.1),
        # The example of the SPICE document, section 4.4.2.2.1.
        (
            f'dark = "combined dark 20s ID1 V01", constituent darks = "{SEVEN}", a = "2023-09"',
            8 / 7,
        ),
    ],
)
def test_a_combined_dark_adds_less_noise(raster, reference, darks, tmp_path):
    raster[0].header.update(PRSTEP2="DARK-SUBTRACTION", PRREF2=reference)
    window = sn.open(raster)[0]
    expected = model(raster[0].data, radcal_of(raster, 0), "LW", 19.7, darks=darks)
    close(window.uncertainty.array, expected, rtol=1e-6)
    window[:, 2:].write(tmp_path / "part.fits")
    part = sn.open(tmp_path / "part.fits")[0]
    close(part.uncertainty.array, expected[:, 2:], rtol=1e-6)
    close(part.header["NOISEFIX"], (darks - 1) / darks, atol=1e-3)


def test_a_real_header_lists_ten_darks(real):
    cards = fits.Header.fromtextfile(real / "spice" / "L2_ras_20220307T030536_V22_LyGamma.hdr")
    assert sn.open(fits.PrimaryHDU(np.ones((1, 2, 2, 2)), cards))[0].noise.dark_factor == 1.1


def test_stored_noise_that_was_measured_against_a_single_dark_keeps_that_model(raster):
    raster[0].header.update(PRREF2='dark = "combined_dark_20s_ID1_V01"', NOISEVAR=0.6)
    assert sn.open(raster)[0].noise.dark_factor == 2


def test_joined_rasters_keep_their_own_darks():
    files = [sn.sample.raster((8, 6, 4), number=n, windows=1) for n in range(2)]
    files[1][0].header["PRREF2"] = 'dark = "combined_dark_20s_ID1_V01"'
    expected = [
        model(hdul[0].data, radcal_of(hdul, 0), "LW", 19.7, darks=darks)
        for hdul, darks in zip(files, (2, 1.1), strict=True)
    ]
    stack = sn.concatenate(sn.open(hdul)[0] for hdul in files)
    close(stack.uncertainty.array, np.concatenate(expected), rtol=1e-6)


def test_sigmadat_comes_before_the_model(raster):
    raster[0].header["SIGMADAT"] = "0.25"
    window = sn.open(raster)[0]
    close(window.uncertainty.array, 0.25)
    close(window.sigma().array, model(raster[0].data, radcal_of(raster, 0), "LW", 19.7), rtol=1e-6)


@pytest.mark.parametrize(("n", "detector"), [(0, "SW"), (1, "LW")])
def test_a_real_exposure(real, n, detector):
    window = sn.open(real / "spice" / EXPOSURE)[n]
    with fits.open(real / "spice" / EXPOSURE) as hdul:
        data, radcal = hdul[n].data, radcal_of(hdul, n)
        close(window.counts().value, data * radcal, rtol=1e-6)
        close(window.uncertainty.array, model(data, radcal, detector, 0.5), rtol=1e-6)


def test_real_rows_beyond_the_slit_scatter_like_two_darks(real):
    counts = sn.open(real / "spice" / EXPOSURE)[0].counts().value[0, :, 950:1000]
    close(np.nanstd(counts), sn.SpiceNoise.for_detector("SW").sigma(0.0, 1, 0.5, 1), rtol=0.05)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("n", [0, 2])
def test_against_sospice(n):
    spice_error = pytest.importorskip("sospice.calibrate").spice_error
    hdul = sn.sample.raster((24, 6, 5), windows=3)
    header, data = hdul[n].header, hdul[n].data
    header.update(NBIN2=2, NBIN=2, VAR_KEYS="")  # sospice uses the mean RADCAL
    theirs = spice_error(data=data.astype(float), header=header, verbose=False)[1]
    # Its early versions count the read noise once, and its later ones twice.
    darks = round(float(theirs["Read"].value * header["RADCAL"] / 6.9) ** 2 / 2)
    assert darks in (1, 2)
    window = sn.open(hdul)[n]
    ours = window.sigma(dataclasses.replace(window.noise, dark_factor=darks)).array
    close(ours[data >= 0], theirs["Total"].value[data >= 0], rtol=1e-6)
