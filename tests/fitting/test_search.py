"""The search for lines: in other instruments' data, in SPICE's usual windows, and when in doubt."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from fitting import unusual
from maps.scenes import FWHM, REST, blank, observed, offsets_of, painted, random_sun, sky_of
from maps.test_velocities import SKEW, skewed
from simulation import AREA, LIGHT_SPEED, pattern, simulate
from support import close

import solarnet_astropy as sn

STEP = 0.005  # nm


def rarely(*values):
    """Further values of a parameter, which the quick run leaves out."""
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


SEEDS = [0, *rarely(1, 2)]


def profile(lines, length, background=1.0):
    """Each line is (peak, centre, FWHM), in pixels."""
    x = np.arange(float(length))
    bells = (peak * 16.0 ** -(((x - centre) / fwhm) ** 2) for peak, centre, fwhm in lines)
    return sum(bells, background + 0 * x)


def window_of(spectrum, seed=0, sigma=0.1, is_stated=True, is_noisy=True):
    """A raster of one spectrum plus noise, from an instrument that the package does not know."""
    noise = np.random.default_rng(seed).normal(0, sigma, (len(spectrum), 20, 20))
    hdu = fits.PrimaryHDU(spectrum[:, None, None] + noise * is_noisy)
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
@pytest.mark.parametrize("low", [[0, -1], *rarely([0], [0, 1, -2, -1])])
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
@pytest.mark.parametrize("phase", [0, 0.5, *rarely(0.3)])
def test_undersampled_lines_are_found(fwhm, phase, is_stated):
    lines = [(5, 5 + phase, fwhm), (3, 11 + phase, fwhm)]
    window = window_of(profile(lines, 18), is_stated=is_stated)
    close(places(window), [500 + STEP * centre for _, centre, _ in lines], 0.006)


def test_undersampled_lines_that_fill_a_window_are_no_noise():
    lines = [(3, 3.5, 1.4), (5, 8.3, 1.4)]
    close(places(window_of(profile(lines, 13), is_stated=False)), [500.0175, 500.0415], 0.006)


@pytest.mark.parametrize("length", [10, *rarely(6)])
def test_a_short_window_of_unknown_noise_has_no_lines(length):
    for seed in range(40):
        with pytest.raises(sn.SolarnetError, match="no emission line"):
            sn.find_lines(window_of(np.ones(length), seed, is_stated=False))


@pytest.mark.parametrize("fwhm", [1.5, 6])
@pytest.mark.parametrize("height", [0.5, 8])
def test_a_hot_column_is_no_line(fwhm, height):
    spectrum = profile([(3, 14, fwhm)], 44)
    spectrum[33] += height
    close(places(window_of(spectrum)), [500.07], 0.001)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("spacing", [0.83, *rarely(1.0, 1.3)])
@pytest.mark.parametrize("peaks", [(3, 3, 1), (3, 1, 2), (1, 4, 1), (2, 2, 2)])
def test_a_close_blend_of_three_lines(peaks, spacing, seed):
    lines = [(peak, 60 + 12 * spacing * (n - 1), 12) for n, peak in enumerate(peaks)]
    window = window_of(profile(lines, 120), seed)
    found = areas(window)
    close([found[name] for name in sorted(found)], AREA * 12 * STEP * np.array(peaks), rtol=0.04)
    assert_found(window, lines, 0.1)


@pytest.mark.parametrize(("brighter", "wings"), [(1, 0), (10, 0.1)])
@pytest.mark.parametrize("seed", SEEDS)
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


def test_two_good_identifications_are_both_named():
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
    lone = simulate([(103.762, 1, 1)], 103.4, 104.0, (32, 8), shift=-0.06)
    other = simulate([(102.572, 6, 1), (103.192, 3, 2)], 102.3, 103.4, (32, 8), shift=-0.06)
    part = joined(lone, other).cutout(wavelength=[103.5, 103.9] * u.nm)
    assert sn.find_lines(pickle.loads(pickle.dumps(part)))[0].name == "O VI 103.76"


def areas(window):
    """The radiances in the mean spectrum, from which all priors start, by name."""
    lines = sn.find_lines(window)[:-1]
    values = {line.name: [p.initial.value for p in line.parameters] for line in lines}
    return {name: AREA * peak * fwhm for name, (peak, _, fwhm) in values.items()}


def assert_areas(window, truth, rtol):
    found = areas(window)
    assert set(found) <= set(unusual.CATALOGUE["name"])
    close([found[name] for name in truth], [t.radiance.mean() for t in truth.values()], rtol=rtol)


@pytest.mark.parametrize(
    ("title", "ion", "speed", "broadening"),
    [
        ("C II 1036 / O VI 1037", "O VI", -45, 1),
        ("C II 1036 / O VI 1037", "", 0, 1.3),
        ("C II 1036 / O VI 1037", "O VI", 0, 1.15),
        ("Ly beta 1025", "H", 0, 1.35),
    ],
)
def test_moving_and_broad_lines_leave_their_neighbours_right(title, ion, speed, broadening):
    def edit(lines):
        for line in lines.values():
            line.peak *= 5
        chosen = [line for name, line in lines.items() if name.startswith(ion)]
        unusual.changed(chosen, np.s_[:], speed, broadening)

    scene = unusual.scene(title, edit, (32, 12), drift=0)
    assert_areas(scene.made.window, scene.truth, 0.06)


def joined(*made):
    """The first window of a file that also has the others."""
    first, *others = (each.hdul for each in made)
    more = [fits.ImageHDU(own[0].data, own[0].header, f"Other {n}") for n, own in enumerate(others)]
    return sn.open(fits.HDUList([first[0], *more, *first[1:]]))[0]


@pytest.mark.parametrize("shift", [-0.045, 0.04])
def test_a_window_may_have_another_shift_than_the_rest_of_its_file(shift):
    own = unusual.scene("O III 703 / Mg IX 706", shape=(32, 12), drift=0, shift=shift, exposure=100)
    titles = "O V 760", "S V 786 / O IV 787 / O IV 790", "Ne VIII 770 / Mg VIII 772"
    others = [unusual.scene(t, shape=(32, 12), shift=-0.06, exposure=100).made for t in titles]
    assert_areas(joined(own.made, *others), own.truth, 0.06)


def test_a_lone_line_at_a_listed_wavelength_leaves_no_doubt():
    made = simulate([(102.743, 1, 1)], 102.543, 102.943, (16, 4))
    assert sn.find_lines(made.window)[0].name == "O I 102.74"


@pytest.mark.parametrize("title", ["N IV 765", "O III 703 / Mg IX 706"])
def test_lines_of_twice_the_width_keep_their_names(title):
    def flare(lines):
        for line in lines.values():
            line.peak *= 5
            line.fwhm *= 2

    scene = unusual.scene(title, flare, (32, 12), drift=0, seed=1)
    found = list(areas(scene.made.window))
    assert set(found[: len(scene.truth)]) == set(scene.truth)


def test_lines_found_in_a_like_raster_are_used_as_they_are():
    first, second = (simulate([(77.042, 1, 1)], 76.7, 77.45, (16, 8), seed=n) for n in (0, 1))
    line = sn.fit(second.window, sn.find_lines(first.window)).components[0]
    close(line.line_intensity().value.mean(), second.lines[0].radiance.mean(), rtol=0.03)


def bump(x, centre, fwhm):
    return 16.0 ** -(((x - centre) / fwhm) ** 2)


FLAWS = {  # the background, and what is added to it
    "ripples of the flat field": (3, lambda x: 0.03 * np.sin(2 * np.pi * x / 0.17)),
    "a shallow dip at a listed line": (3, lambda x: -0.18 * bump(x, 77.229, 0.08)),
    "a resampled hot column": (0.04, lambda x: 0.1 * bump(x, 76.827, 0.02)),
    "a broad hump": (0.04, lambda x: 0.1 * bump(x, 76.85, 0.35)),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_of_the_background_is_no_line(flaw):
    background, added = FLAWS[flaw]
    made = simulate([(77.042, 0.6 + background, 1)], 76.7, 77.45, (48, 24), background=background)
    made.data[0] += added(made.wave)[:, None, None]
    assert list(areas(made.window)) == ["Ne VIII 77.04"]


def test_a_bump_that_chance_could_give_is_no_line():
    """Some one in a hundred spectra of 1000 pixels has a bump of 4.5 standard deviations."""
    spectrum = profile([(1, 30, 4), (0.0145, 90, 4)], 120)
    window = window_of(spectrum, sigma=0.1, is_noisy=False)
    close(places(window), [500.15], 0.001)


def test_wings_do_not_bend_a_flat_background():
    def brighten(lines):
        for line in lines.values():
            line.peak *= 10

    made = unusual.scene("Ly beta 1025", brighten, (48, 16), drift=30).made
    unusual.add_wings(made, 0.1)
    assert len(sn.find_lines(made.window)[-1].parameters) == 1


def test_a_rest_wavelength_belongs_to_the_listed_line_and_not_to_the_nearest_peak():
    made = unusual.scene("C II 1036 / O VI 1037", shape=(32, 12), drift=0, shift=-0.05).made
    lines = sn.find_lines(made.window, rest_wavelength=103.7 * u.nm)
    (line,) = (line for line in lines if line.name == "C II 103.70")
    close(line.parameters[1].initial.value, -0.05 / 103.7 * LIGHT_SPEED, 15)
    with pytest.raises(sn.SolarnetError, match="no line of its own"):
        sn.find_lines(made.window, rest_wavelength=104.5 * u.nm)


def test_a_users_wavelength_may_be_that_of_an_unlisted_line():
    made = simulate([(77.042, 1, 1), (76.86, 0.5, 2)], 76.7, 77.45, (32, 8))
    lines = [sn.Component.line(x * u.nm) for x in (77.042, 76.87)]
    fitted = sn.fit(made.window, [*lines, sn.Component.background()]).components[1]
    close(fitted.line_intensity().value.mean(), made.lines[1].radiance.mean(), rtol=0.03)


@pytest.mark.parametrize("flows", ["a ramp across a bright band", "patches"])
def test_real_flows_are_no_skew(flows):
    shape, x = (150, 48), np.linspace(-1, 1, 48)
    if flows == "patches":
        logs, speeds = 0.7 * pattern(1, shape, (5, 1.5)), 15 * pattern(11, shape, (5, 1.5))
    else:
        logs, speeds = 0.1 * pattern(0, shape) - 3 * x**2, 40 * x + np.zeros(shape)
    window = painted(blank(shape, roll=0, jitter=0), 8 * np.exp(logs), speeds)
    assert not sn.find_skew(window).to_value(SKEW).any()


def test_a_flare_kernel_does_not_set_the_skew():
    """Its errors are tiny, but its own flows are no smaller than those elsewhere."""
    hdul, (bright, moving) = blank((150, 48), roll=0, jitter=0), map(random_sun, (0, 1), (3.5, 8))
    x, y = sky_of(hdul)
    spread = offsets_of(hdul) - REST * 15 * moving(x, y) / LIGHT_SPEED
    peak = 3 * np.exp(1.5 * bright(x + 20 * spread, y - 12 * spread))
    window = observed(hdul, 0.05 + peak * 16.0 ** -((spread / FWHM) ** 2))
    close(sn.find_skew(window).to_value(SKEW), (-20, 12), 2)


def test_the_skew_correction_does_not_tear_a_blend():
    window = skewed((30, -35), lines=(-0.045, 0.045), length=50, shape=(60, 24))[0]
    lines = [sn.Component.line((REST + offset) * u.nm) for offset in (-0.045, 0.045)]
    result = sn.fit(window, [*lines, sn.Component.background()], skew=[30, -35] * SKEW)
    for line in result.components[:2]:
        widths = line.parameters[2].values.value
        assert np.nanmedian(np.abs(widths / FWHM - 1)) < 0.04
