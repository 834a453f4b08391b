"""Simulated SPICE windows: faint, blended and off in wavelength."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from simulation import LIGHT_SPEED, covered, pattern, simulate
from support import close

import solarnet_astropy as sn
from solarnet_astropy import Component, FitStatus

NEON, MAGNESIUM = "Ne VIII 77.04", "Mg VIII 77.23"
# The range, and for each name the wavelength, peak and scene. Neither the wavelengths nor the
# strengths are quite the catalogue's, and no two ions move alike.
WINDOWS = {
    "a multiplet": (70.1, 70.8, {
        "O III 70.38": (70.384, 0.9, 1), "O III 70.28": (70.286, 0.5, 1),
        "Mg IX 70.60": (70.604, 0.25, 2), "O III 70.23": (70.234, 0.16, 1),
    }),
    "a line in a wing": (76.27, 76.75, {
        "N IV 76.51": (76.514, 0.9, 1), "N III 76.44": (76.436, 0.15, 2),
    }),
    "an unusual ratio": (76.8, 77.45, {MAGNESIUM: (77.229, 0.5, 1), NEON: (77.042, 0.2, 2)}),
    "a close blend": (103.45, 104.0, {
        "O VI 103.76": (103.762, 2.5, 1), "C II 103.70": (103.702, 0.9, 2),
        "C II 103.60": (103.634, 0.6, 2),
    }),
    "a hundred times brighter": (97.05, 97.95, {
        "C III 97.70": (97.703, 30, 1), "H Ly gamma 97.25": (97.254, 2, 2),
        "Fe XVIII 97.49": (97.486, 0.2, 3),
    }),
}  # fmt: skip


def names(components):
    """The lines that the mean spectrum shows. Others are fitted only for blending with them."""
    heights = [abs(line.parameters[0].initial.value) for line in components[:-1]]
    pairs = zip(components, heights, strict=False)
    return [line.name for line, height in pairs if height > 0.005 * heights[0]]


def neon(*more, peak=0.6, **options):
    return simulate([(77.042, peak, 1), *more], 76.7, 77.45, **options)


@pytest.mark.parametrize(("shift", "share"), [(-0.06, 0), (0.045, 0.3)])
@pytest.mark.parametrize("case", WINDOWS)
def test_names_radiances_and_errors(case, shift, share):
    low, high, lines = WINDOWS[case]
    made = simulate(lines.values(), low, high, (96, 40), shift=shift, share=share, slant=6)
    result = sn.fit(made.window)
    assert names(result.components) == list(lines)
    for line, truth in zip(result.components, made.lines, strict=False):
        radiance, error = line.line_intensity().value[0], line.line_intensity_error().value[0]
        close(radiance.mean(), truth.radiance.mean(), rtol=0.05)
        close(covered(radiance, truth.radiance, error), 0.68, 0.045)
        assert np.mean(np.isin(line.status, [FitStatus.AT_LIMIT, FitStatus.FAILED])) < 0.005


def test_the_shift_is_recorded_and_velocities_keep_their_zero():
    made = neon((77.229, 0.1, 2), shift=-0.05)
    result = sn.fit(made.window)
    close(result.history[-2]["parameters"]["wavelength_shift_nm"], -0.05, 0.004)
    assert abs(result.components[0].parameters["velocity"].values.value.mean()) < 2
    absolute = sn.fit(made.window, rest_wavelength=77.042 * u.nm).components[0]
    close(absolute.parameters["velocity"].values.value.mean(), -0.05 / 77.042 * LIGHT_SPEED, 2)


def test_other_windows_settle_what_one_line_cannot():
    """At -0.06 nm a lone O VI 103.76 stands just where C II 103.70 is listed."""
    lone = simulate([(103.762, 1, 1)], 103.5, 103.9, (32, 8), shift=-0.06).hdul
    other = simulate([(102.572, 6, 1), (103.192, 3, 2)], 102.3, 103.4, (32, 8), shift=-0.06).hdul
    second = fits.ImageHDU(other[0].data, other[0].header, "Other")
    file = sn.open(fits.HDUList([lone[0], second, *lone[1:]]))
    assert sn.find_lines(file[0])[0].name == "O VI 103.76"


@pytest.mark.parametrize("shift", [-0.05, 0.03])
def test_an_unlisted_line_is_fitted_under_one_name(shift):
    made = neon((77.229, 0.1, 2), (76.86, 0.25, 3), shift=shift)
    result = sn.fit(made.window)
    assert names(result.components) == [NEON, "Line 76.86 nm", MAGNESIUM]
    close(
        result.components[1].line_intensity().value.mean(), made.lines[2].radiance.mean(), rtol=0.03
    )


@pytest.mark.parametrize(
    ("title", "wavelength", "name", "neighbour"),
    [
        ("Fe X 1028", 102.806, "Fe X 102.81", "O I 102.82"),
        ("Ne VI 999", 99.923, "Ne VI 99.92", "Fe III + O I 99.94"),
        ("Si XII 520", 2 * 52.0665, "Si XII 52.07 (2nd order)", "O I 104.09"),
        ("Mg VIII 772", 77.226, MAGNESIUM, "N III 77.24"),
    ],
)
def test_an_unresolved_line_is_named_by_the_title(title, wavelength, name, neighbour):
    low, high = wavelength - 0.25, wavelength + 0.25
    made = simulate([(wavelength, 0.5, 1)], low, high, (32, 8), name=title)
    line, *others = sn.find_lines(made.window)
    assert line.name == name
    assert f"May include {neighbour}" in line.description or neighbour in [c.name for c in others]


PROFILES = {  # of the distance in FWHM
    "a broad second component": lambda z: np.exp(-np.log(16) * (z / 2.2) ** 2),
    "Lorentz wings": lambda z: 1 / (1 + 4 * z**2),
}


@pytest.mark.parametrize("fraction", [0.06, 0.25])
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(
    "case", ["a line in a wing", "an unusual ratio", "a hundred times brighter"]
)
def test_wings_neither_hide_lines_nor_make_them(case, profile, fraction):
    """The mean of a bright raster has so little noise that any departure from a Gaussian shows."""
    low, high, lines = WINDOWS[case]
    lines = {name: (x, 8 * peak, n) for name, (x, peak, n) in lines.items() if "Fe" not in name}
    made = simulate(lines.values(), low, high, (48, 24), shift=0.03)
    for line in made.lines:
        z = (made.wave[:, None, None] - line.centre) / line.fwhm
        made.data[0] += fraction * line.peak * (PROFILES[profile](z) - np.exp(-np.log(16) * z**2))
    found = sn.find_lines(made.window)
    assert names(found) == list(lines)
    close(found[0].parameters[0].initial.value, made.lines[0].peak.mean(), rtol=0.2)


def assert_radiances(window, made, expected, rtol):
    result = sn.fit(window)
    assert names(result.components) == list(expected)
    for line, truth in zip(result.components, made.lines, strict=False):
        close(np.nanmean(line.line_intensity().value), truth.radiance.mean(), rtol=rtol)


def test_saturated_cores_do_not_split_a_line():
    made = neon(peak=8, shape=(48, 24))
    made.data[made.data > np.percentile(made.lines[0].peak, 75)] = np.nan
    assert_radiances(made.window, made, [NEON], 0.02)


def test_a_bad_column_in_a_line_leaves_it_to_be_found():
    made = neon(peak=30, shape=(24, 12), flows=2)
    made.data[0, np.abs(made.wave - 77.042).argmin()] = np.nan
    assert_radiances(made.window, made, [NEON], 0.02)


def test_a_self_reversed_line_is_one_line():
    made = simulate([(102.537, 10, 1), (102.607, 10, 1)], 102.3, 102.7, (24, 12), name="Ly beta")
    assert names(sn.find_lines(made.window)) == ["H Ly beta 102.57"]


def test_a_multiplet_is_found_at_two_pixels_to_a_width():
    low, high, lines = WINDOWS["a multiplet"]
    made = simulate([(x, 8 * peak, n) for x, peak, n in lines.values()], low, high, (48, 24))
    assert_radiances(made.window.rebin((1, 4, 1, 1)), made, lines, 0.05)


def test_a_tied_line_has_no_floor_to_raise_its_mean():
    made = neon((77.226, 0.01, 1), shape=(96, 32))
    lines = sn.find_lines(made.window)
    lines = [lines[0], Component.line(77.226 * u.nm, "tied", tied_to=NEON), lines[-1]]
    radiance = sn.fit(made.window, lines).components["tied"].line_intensity().value
    close(radiance.mean(), made.lines[1].radiance.mean(), 3 * radiance.std() / radiance.size**0.5)


def test_a_cube_has_the_errors_of_its_window():
    made = neon(share=0.4, shape=(96, 24))
    line = sn.fit(made.window.cube).components[0]
    radiance, error = line.line_intensity().value[0], line.line_intensity_error().value[0]
    close(covered(radiance, made.lines[0].radiance, error), 0.68, 0.04)


@pytest.mark.parametrize("seed", range(3))
def test_a_line_at_the_edge_keeps_its_name_and_its_neighbour(seed):
    lines = {"N IV 76.51": (76.515, 0.75, 1), "N III 76.44": (76.435, 0.1, 1)}
    made = simulate(lines.values(), 76.2, 76.48, (96, 24), name="N IV 765", shift=-0.05, seed=seed)
    with pytest.warns(sn.SolarnetWarning, match="edge cuts the brightest line, 'N IV"):
        assert_radiances(made.window, made, lines, 0.1)


def test_the_broad_lines_of_a_flare_give_the_right_shift():
    def broaden(lines):
        for line in lines:
            line.fwhm *= 1.9

    low, high, lines = WINDOWS["a hundred times brighter"]
    result = sn.fit(simulate(lines.values(), low, high, (32, 12), shift=0.04, edit=broaden).window)
    assert names(result.components) == list(lines)
    close(result.history[-2]["parameters"]["wavelength_shift_nm"], 0.04, 0.005)


def test_a_listed_line_in_absorption():
    lines = {"C III 97.70": (97.702, 3, 1), "H Ly gamma 97.25": (97.254, -1.2, 2)}
    made = simulate(lines.values(), 97.03, 97.95, (32, 12), background=2, contrast=0.1)
    assert_radiances(made.window, made, lines, 0.03)


def test_a_whole_detector_is_fitted_whole():
    catalogue = sn.line_list()
    rests = [70.385, 70.606, 71.853, 75.022, 76.041, 76.515, 77.041, 78.032, 78.647, 78.771, 79.019]
    lines = [(rest, 0.3 + 0.1 * (n % 4), n) for n, rest in enumerate(rests)]
    made = simulate(lines, 69.7, 79.5, (100, 2), shift=0.04, exposure=60)
    result = sn.fit(made.window)
    assert len(names(result.components)) < 15
    for truth in made.lines:
        name = catalogue["name"][np.abs(catalogue["wavelength"].value - truth.rest).argmin()]
        close(
            result.components[name].line_intensity().value.mean(), truth.radiance.mean(), rtol=0.05
        )


@pytest.mark.parametrize(("peak", "edge"), [(30, 97.60), (300, 97.58)])
def test_the_flank_of_a_bright_line_outside_the_window_is_no_spike_and_no_bias(peak, edge):
    made = simulate([(97.486, 0.2, 3), (97.254, 2, 2), (97.703, peak, 1)], 97.05, edge)
    components = sn.fit(made.window).components
    faint = components["Fe XVIII 97.49"].line_intensity().value
    close(faint.mean(), made.lines[0].radiance.mean(), rtol=0.06)
    assert components["C III 97.70"].description == "Only its wing is in the window"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([(102.806, 0.15, 2)], ["Fe X 102.81"]),
        ([(102.743, 0.15, 2), (102.816, 0.06, 2)], ["O I 102.74", "O I 102.82"]),
    ],
)
def test_a_line_is_not_named_for_an_ion_whose_stronger_line_is_missing(lines, expected):
    made = simulate([(102.572, 0.5, 1), *lines], 102.3, 103.0, name="Ly beta 1025", shift=0.03)
    assert names(sn.find_lines(made.window)) == ["H Ly beta 102.57", *expected]


@pytest.mark.parametrize("rise", [-0.1, 0, 0.1])
def test_a_narrow_windows_background_slopes_only_if_the_data_do(rise):
    made = neon((77.229, 0.2, 2), peak=2, background=0.15)
    made.data[:] += np.linspace(0, rise, len(made.wave))[:, None, None]
    *lines, background = sn.fit(made.window).components
    assert len(background.parameters) == 1 + bool(rise)
    for line, truth in zip(lines, made.lines, strict=True):
        close(line.line_intensity().value.mean(), truth.radiance.mean(), rtol=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_noise_spikes_and_ripples_are_no_lines(seed):
    made = simulate([], 76.7, 77.45, (96, 12), slant=10, share=0.3, one_dark=True, seed=seed)
    made.data[:] += 0.1 * pattern(seed, (96, 12))  # which the slanted edges turn into steps
    made.data[0, 20 + 9 * seed, 40, 3] += 300
    made.data[0, 35] += 0.02  # a hot column
    with pytest.raises(sn.SolarnetError, match="no emission line"):
        sn.find_lines(made.window)


def test_spikes_get_a_warning_that_despiking_ends():
    made = neon(shape=(48, 12))
    made.data[np.random.default_rng(0).random(made.data.shape) < 2e-3] += 8
    with pytest.warns(sn.SolarnetWarning) as caught:
        assert names(sn.fit(made.window).components) == [NEON]
    assert any("spike that is not masked" in str(warning.message) for warning in caught)
    radiance = sn.fit(made.window.despike()).components[0].line_intensity().value
    close(radiance.mean(), made.lines[0].radiance.mean(), rtol=0.03)


def test_a_few_spikes_in_a_raster_are_marked_without_a_warning():
    made = neon(shape=(120, 40), peak=10)
    spiked = np.s_[[20, 40, 60, 100], [10, 5, 20, 30]]
    spectra = made.data[0]
    core = np.nanargmax(np.nanmean(spectra, axis=(1, 2)))
    spectra[core + 6][spiked] += 4 * spectra[core][spiked]
    status = sn.fit(made.window).components[0].status[0]
    assert (status[spiked] == sn.FitStatus.POOR_FIT).all()


@pytest.mark.parametrize("peak", [1.5, 10])
@pytest.mark.parametrize(("speed", "factor"), [(140, 1), (-140, 1), (0, 2)])
def test_rare_events_survive(peak, speed, factor):
    patch = np.s_[40:56, 8:16]

    def edit(lines):
        lines[0].centre[patch] = 77.042 * (1 + speed / LIGHT_SPEED) - 0.03
        lines[0].fwhm[patch] *= factor

    made = neon((77.229, peak / 10, 2), peak=peak, shift=-0.03, edit=edit)
    line, truth = sn.fit(made.window).components[0], made.lines[0]
    _, centre, width = line.parameters
    misses = (centre.actual.value[0] - truth.centre)[patch] / 77.042 * LIGHT_SPEED
    assert abs(misses.mean()) < 0.03 * 140
    close(width.values.value[0][patch].mean(), truth.fwhm[patch].mean(), rtol=0.03)
    close(line.line_intensity().value[0][patch].mean(), truth.radiance[patch].mean(), rtol=0.03)


def test_each_line_has_its_own_status():
    result = sn.fit(neon((77.229, 0.04, 2), peak=2).window)
    bright, faint = (line.status for line in result.components[:2])
    assert np.mean(bright == FitStatus.CONVERGED) > 0.99
    assert np.mean(faint == FitStatus.FROM_PRIOR) > 0.99
    assert np.mean(result.components[1].parameters["intensity"].values < 0) > 0.05


def test_a_users_lines_follow_the_shift_and_an_absent_one_costs_nothing():
    made = neon(shift=-0.045)
    lines = [Component.line(77.042 * u.nm, "seen"), Component.line(77.231 * u.nm, "absent")]
    with pytest.warns(sn.SolarnetWarning) as caught:
        result = sn.fit(made.window, [*lines, Component.background()])
    assert "no line for 'absent'" in str(caught[0].message)
    assert "wavelength scale is off by -0.04" in str(caught[1].message)
    seen, absent = (line.line_intensity().value[0] for line in result.components[:2])
    truth, errors = made.lines[0].radiance, result.components[0].line_intensity_error().value[0]
    close([seen.mean(), absent.mean()], [truth.mean(), 0], 0.02 * truth.mean())
    close(covered(seen, truth, errors), 0.68, 0.04)
    close(result.components[0].parameters["velocity"].values.value.mean(), -175, 2)


def test_found_lines_can_be_edited_and_refitted():
    made = simulate([(78.771, 0.6, 1), (79.019, 1.2, 1)], 78.55, 79.25, (48, 12))
    components = sn.find_lines(made.window)
    whole = sn.fit(made.window)
    close(sn.fit(made.window, components).evaluate(), whole.evaluate(), rtol=1e-9)
    for earlier in (whole, sn.LevelP.from_model(whole.to_model(), made.window)):
        again = sn.fit(made.window, earlier).components[1]
        change = again.line_intensity() - whole.components[1].line_intensity()
        assert np.percentile(np.abs(change / again.line_intensity_error()), 99) < 0.2
    follower = components[1].parameters["velocity"]
    alone = sn.fit(made.window, components[1:], mask=(made.wave > 78.88)[:, None, None])
    assert follower.follows.component == "O IV 79.02"
    assert alone.components[0].parameters["velocity"].prior[1] > 3 * follower.prior[1]


def test_a_wide_slit_warns():
    made = neon(shape=(8, 4), peak=5)
    made.hdul[0].header["SLIT_WID"] = 30
    with pytest.warns(sn.SolarnetWarning, match="slit"):
        sn.fit(made.window, Component.background())


def test_the_catalogue_agrees_with_published_wavelengths():
    """From Morton (2003, ApJS 149, 205) and Verner et al. (1996, ADNDT 64, 1)."""
    published = {
        "N IV 76.51": 765.147, "S V 78.65": 786.468, "H Ly gamma 97.25": 972.5368,
        "C III 97.70": 977.0201, "N III 98.98": 989.799, "N III 99.16": 991.577,
        "H Ly beta 102.57": 1025.7223, "O VI 103.19": 1031.9261, "C II 103.60": 1036.3367,
        "C II 103.70": 1037.0182, "O VI 103.76": 1037.6167,
    }  # fmt: skip
    table = sn.line_list()
    rows = {row["name"]: row for row in table}
    assert len(rows) == len(table)
    assert all(table["source"])
    for name, wavelength in published.items():
        assert abs(rows[name]["wavelength"] - wavelength * u.AA) <= rows[name]["uncertainty"]
