"""The search for lines: in other instruments' data, in SPICE's usual windows, and when in doubt."""

import pickle

import astropy.units as u
import numpy as np
import pytest
import unusual
from astropy.io import fits
from simulation import AREA, simulate
from support import close

import solarnet_astropy as sn

STEP = 0.005  # nm


def profile(lines, length, background=1.0):
    """Each line is (peak, centre, FWHM), in pixels."""
    x = np.arange(float(length))
    bells = (peak * 16.0 ** -(((x - centre) / fwhm) ** 2) for peak, centre, fwhm in lines)
    return sum(bells, background + 0 * x)


def window_of(spectrum, seed=0, sigma=0.1, is_stated=True):
    """A raster of one spectrum plus noise, from an instrument that the package does not know."""
    noise = np.random.default_rng(seed).normal(0, sigma, (len(spectrum), 20, 20))
    hdu = fits.PrimaryHDU(spectrum[:, None, None] + noise)
    hdu.header.update(EXTNAME="CUBE", SOLARNET=0.5, OBS_HDU=1, BUNIT="W m-2 sr-1 nm-1")
    hdu.header.update(DSUN_OBS=1.5e11, HGLN_OBS=0.0, HGLT_OBS=0.0, RSUN_REF=6.957e8)
    hdu.header["DATE-AVG"] = "2022-03-17T00:01:00"
    if is_stated:
        hdu.header["SIGMADAT"] = str(sigma)
    axes = ("HPLN-TAN", "arcsec", 0, 1), ("HPLT-TAN", "arcsec", 0, 1), ("WAVE", "nm", 500, STEP)
    for n, values in enumerate(axes, 1):
        keys = [f"{key}{n}" for key in ("CTYPE", "CUNIT", "CRVAL", "CDELT", "CRPIX")]
        hdu.header.update(zip(keys, (*values, 1), strict=True))
    return sn.open(fits.HDUList([hdu]))[0]


def places(window):
    """The wavelengths in the names of the lines found."""
    return sorted(float(line.name.split()[1]) for line in sn.find_lines(window)[:-1])


def assert_found(window, lines, share):
    """Every radiance must be right to within a share of the largest."""
    found = sorted(sn.fit(window).components[:-1], key=lambda line: line.name)
    assert len(found) == len(lines)
    radiances = [np.nanmean(line.line_intensity().value) for line in found]
    truth = [AREA * peak * fwhm * STEP for peak, _, fwhm in lines]
    close(radiances, truth, share * max(truth))


@pytest.mark.parametrize(
    ("name", "wavelengths"),
    [
        ("Mg II k 2796", [2796.35, 2803.53]),
        ("C II 1336", [1334.53, 1335.71]),
        ("Si IV 1403", [1402.77]),
    ],
)
def test_the_lines_of_a_real_iris_raster(real, name, wavelengths):
    window = sn.open(real / "other/iris_raster_20140329.fits")[name]
    close(places(window), wavelengths, 0.3)  # about one pixel of this binned file


@pytest.mark.parametrize("name", ["1343", "Fe XII 1349"])
def test_the_empty_windows_of_a_real_iris_raster(real, name):
    with pytest.raises(sn.SolarnetError, match="no emission line"):
        sn.find_lines(sn.open(real / "other/iris_raster_20140329.fits")[name])


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("low", [[0], [0, -1], [0, 1, -2, -1]])
def test_low_pixels_at_the_ends_are_left_out(low, is_stated):
    lines = [(3, 14, 5), (2, 31, 5)]
    spectrum = profile(lines, 44)
    spectrum[low] -= 4
    assert_found(window_of(spectrum, is_stated=is_stated), lines, 0.02)


def test_the_low_end_of_a_slope_is_kept():
    window = window_of(profile([(3, 20, 5)], 44) + 0.05 * np.arange(44), sigma=0.3)
    data = window.cube.data
    result = sn.fit(window)
    squares = ((data - result.evaluate().value) / 0.3) ** 2
    close(np.corrcoef(np.ravel(result.chi2), squares.sum(axis=0).ravel())[0, 1], 1, 1e-4)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("fwhm", [1.0, 1.4, 2.0])
@pytest.mark.parametrize("phase", [0, 0.3, 0.5])
def test_undersampled_lines_are_found(fwhm, phase, is_stated):
    lines = [(5, 5 + phase, fwhm), (3, 11 + phase, fwhm)]
    window = window_of(profile(lines, 18), is_stated=is_stated)
    close(places(window), [500 + STEP * centre for _, centre, _ in lines], 0.006)


@pytest.mark.parametrize("fwhm", [1.5, 6])
@pytest.mark.parametrize("height", [0.5, 8])
def test_a_hot_column_is_no_line(fwhm, height):
    spectrum = profile([(3, 14, fwhm)], 44)
    spectrum[33] += height
    close(places(window_of(spectrum)), [500.07], 0.001)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("spacing", [0.83, 1.0, 1.3])
@pytest.mark.parametrize("peaks", [(3, 3, 1), (3, 1, 2), (1, 4, 1), (2, 2, 2)])
def test_a_close_blend_of_three_lines(peaks, spacing, seed):
    lines = [(peak, 60 + 12 * spacing * (n - 1), 12) for n, peak in enumerate(peaks)]
    assert_found(window_of(profile(lines, 120), seed), lines, 0.1)


@pytest.mark.parametrize(("brighter", "wings"), [(1, 0), (10, 0.1)])
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (1, 2))])
@pytest.mark.parametrize("title", unusual.WINDOWS)
def test_a_usual_window_has_its_lines_and_no_warning(title, seed, brighter, wings):
    def brighten(lines):
        for line in lines.values():
            line.peak *= brighter

    made = unusual.scene(title, brighten, (48, 16), seed=seed, drift=30).made
    unusual.add_wings(made, wings)
    found = {line.name for line in sn.find_lines(made.window)[:-1]}
    assert found >= set(unusual.lines_in(title))
    assert found <= set(unusual.CATALOGUE["name"])


def test_two_identifications_that_are_about_as_good_are_both_named():
    """A lone line halfway between two listed ones, in a window whose title is no help."""
    made = simulate([(103.735, 1, 1)], 103.5, 103.95, (32, 8))
    with pytest.warns(sn.SolarnetWarning, match="O VI 103.76") as caught:
        sn.find_lines(made.window)
    assert "C II 103.70" in str(caught[0].message)


def test_wavelengths_in_the_wrong_unit_are_refused():
    made = simulate([(77.042, 1, 1)], 76.7, 77.45, (8, 4))
    for key in "CRVAL3", "CDELT3":
        made.hdul[0].header[key] *= 1e-9
    with pytest.raises(sn.SolarnetError, match="check that the wavelengths are in nm"):
        sn.find_lines(made.window)


def test_a_pickled_cutout_has_the_same_lines():
    """Only the file's other window tells that the lone line is O VI, and not C II."""
    lone = simulate([(103.762, 1, 1)], 103.4, 104.0, (32, 8), shift=-0.06).hdul
    other = simulate([(102.572, 6, 1), (103.192, 3, 2)], 102.3, 103.4, (32, 8), shift=-0.06).hdul
    second = fits.ImageHDU(other[0].data, other[0].header, "Other")
    file = sn.open(fits.HDUList([lone[0], second, *lone[1:]]))
    part = file[0].cutout(wavelength=[103.5, 103.9] * u.nm)
    assert sn.find_lines(pickle.loads(pickle.dumps(part)))[0].name == "O VI 103.76"
