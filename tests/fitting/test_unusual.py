"""The automatic fit where the Sun departs from its mean. All the rasters are simulated."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from fitting.spectra import stacked
from fitting.unusual import (
    add_wings,
    blob,
    changed,
    listed_in,
    peak_for,
    radiance_miss,
    scene,
    within_one_error,
)
from scipy.ndimage import binary_dilation
from simulation import LIGHT_SPEED, covered, simulate
from support import close

import solarnet_astropy as sn
from solarnet_astropy import Component, FitStatus

SHAPE = (72, 36)
OXYGEN, BLEND, NEON = "O VI 1032", "C II 1036 / O VI 1037", "Ne VIII 770 / Mg VIII 772"
SULFUR, CARBON, NITROGEN = "S IV 750", "Ly gamma / C III 977", "N IV 765"
LONE = "O VI 103.19"


def assert_right(result, made, name, part, tolerance, errors=3):
    miss, error = radiance_miss(result, name, made.truth[name], part)
    assert abs(miss) < max(tolerance, errors * error), f"{name}: {miss:+.1%} +- {error:.1%}"


def with_part(window, names, count, snr, speed=0, broadening=1, shape=SHAPE, **options):
    part = blob(shape, np.array(shape) // 2, count)

    def edit(lines):
        changed([lines[name] for name in names], part, speed, broadening, peak_for(snr, window))

    return scene(window, edit, shape, **options), part


def with_feature(window, name, count, snr, **options):
    part = blob(SHAPE, (31, 17), count)

    def edit(lines):
        lines[name].peak[part] = peak_for(snr, window)

    return scene(window, edit, SHAPE, more={name: listed_in(window)[name]}, **options), part


def test_drift_does_not_tilt_a_blend():
    made = scene(BLEND, shape=SHAPE, drift=100)
    result, (y, x) = made.fit(), np.indices(SHAPE)
    for corner in ((y < 24) & (x < 12), (y >= 48) & (x >= 24)):
        assert_right(result, made, "O VI 103.76", corner, 0.03)
        assert_right(result, made, "C II 103.60", corner, 0.04)


@pytest.mark.filterwarnings("ignore:.*POOR_FIT")  # At a part's rim a blend's lines can swap.
@pytest.mark.parametrize(
    ("window", "names", "snr", "speed", "broadening"),
    [
        (OXYGEN, [LONE], 1, 0, 1.5),
        (OXYGEN, [LONE], 1, 150, 1),
        (NEON, ["Ne VIII 77.04", "Mg VIII 77.23"], 2, -150, 1.5),
        (NITROGEN, ["N IV 76.51", "N III 76.44"], 2, -150, 1),
        (NITROGEN, ["N IV 76.51"], 15, -150, 1),
        (BLEND, ["O VI 103.76"], 15, 0, 1.3),
        (BLEND, ["O VI 103.76", "C II 103.70", "C II 103.60"], 15, -150, 1),
    ],
)
def test_a_fast_or_broad_part_has_its_radiance(window, names, snr, speed, broadening):
    made, part = with_part(window, names, 600, snr, speed, broadening)
    result = made.fit()
    within = within_one_error(result, names[0], made.truth[names[0]])
    for where in (part, ~part):
        assert_right(result, made, names[0], where, 0.04)
        close(np.mean(within["radiance"][where]), 0.68, 0.1)


@pytest.mark.parametrize("shape", [(600, 1), (1, 600)], ids=["an exposure", "a row"])
def test_priors_are_local_along_a_single_axis(shape):
    part = np.zeros(shape, bool)
    part.flat[150:450] = True

    def edit(lines):
        changed([lines[LONE]], part, 150, 1.3, peak_for(1.5, OXYGEN))

    made = scene(OXYGEN, edit, shape, slant=0)
    assert_right(made.fit(), made, LONE, part, 0.04)


@pytest.mark.filterwarnings("ignore:.*its first values are used")
def test_priors_are_local_in_a_sit_and_stare():
    made, part = with_part(OXYGEN, [LONE], 600, 1.5, 150, 1.3, slant=0)
    hdul = sn.sample.sit_and_stare((made.made.data.shape[1], *SHAPE), windows=1)
    header = hdul[0].header
    for key in ("CRPIX3", "CRVAL3", "CDELT3", "XPOSURE", "RADCAL"):
        header[key] = made.made.hdul[0].header[key]
    del header["PIXLISTS"], header["VAR_KEYS"]
    hdul[0].data = made.made.data.transpose(3, 1, 2, 0).copy()
    radiance = sn.fit(sn.open(hdul)[0]).components[LONE].line_intensity().value[..., 0].T
    close(radiance[part].mean(), made.truth[LONE].radiance[part].mean(), rtol=0.05)


def test_each_raster_of_a_stack_has_its_own_priors():
    parts = []
    for number, speed in enumerate((0, 0, 130)):
        made = simulate(
            [(103.192 * (1 + speed / LIGHT_SPEED), 0.2, 1)], 102.9, 103.5, (48, 24), seed=number
        )
        own = sn.sample.raster((4, 48, 24), windows=1, number=number)[0].header
        made.hdul[0].header.update(
            {key: own[key] for key in own if key.startswith(("DATE", "CRVAL4"))}
        )
        parts.append(made)
    result = sn.fit(sn.concatenate(made.window for made in parts))
    means = result.components[LONE].line_intensity().value.mean(axis=(1, 2))
    close(means, parts[0].lines[0].radiance.mean(), rtol=0.05)


def test_a_bright_jet_is_not_smeared_into_its_faint_neighbours():
    jet = blob(SHAPE, (36, 18), 40, slope=2)

    def edit(lines):
        lines[LONE].peak[:] = peak_for(1.5, OXYGEN)
        changed([lines[LONE]], jet, 150, 1, peak_for(20, OXYGEN))

    made = scene(OXYGEN, edit, SHAPE, drift=0)
    result, ring = made.fit(), binary_dilation(jet, iterations=2) & ~jet
    centres = result.components[LONE].parameters["velocity"].actual.value[0]
    misses = (centres - made.truth[LONE].centre) / 103.19 * LIGHT_SPEED
    assert abs(misses[ring].mean()) < 20
    assert abs(misses[jet].mean()) < 2
    assert_right(result, made, LONE, ring, 0.04)


@pytest.mark.parametrize(
    ("window", "name", "neighbour", "count", "snr"),
    [
        (SULFUR, "Mg IX 74.96", "S IV 75.02", 20, 5),
        ("N III 991", "He II 99.24", "N III 99.16", 20, 5),
        ("O V 760", "O V 76.11", "O V 76.03", 20, 5),
        (CARBON, "Fe XVIII 97.49", "H Ly gamma 97.25", 20, 5),
        (CARBON, "Fe XVIII 97.49", "H Ly gamma 97.25", 4, 8),
    ],
)
def test_a_line_that_shines_in_one_small_feature(window, name, neighbour, count, snr):
    made, part = with_feature(window, name, count, snr)
    result = made.fit()
    assert_right(result, made, name, part, 0.08)
    # The spectra of so small a feature share the error of its lines' shapes.
    assert_right(result, made, neighbour, part, 0.08, errors=4)
    assert result.components.names == tuple(c.name for c in sn.find_lines(made.made.window))


def test_four_scattered_spectra_show_a_line_in_an_empty_window():
    def edit(lines):
        lines[0].peak[:] = 0
        lines[0].peak[[5, 20, 41, 60], [3, 30, 11, 22]] = 1.5

    made = simulate([(72.155, 0, 1)], 71.95, 72.4, (120, 90), name="Fe XX 721", edit=edit)
    line = sn.fit(made.window).components["Fe XX 72.16"].line_intensity().value[0]
    shining = made.lines[0].peak > 0
    close(line[shining], made.lines[0].radiance[shining], rtol=0.25)


def test_a_line_that_blends_is_fitted_though_absent_and_costs_its_neighbour_little():
    made = simulate([(103.762, 2, 1)], 103.45, 104.0, SHAPE, name="O VI 1037")
    lines = sn.find_lines(made.window)
    both, alone = sn.fit(made.window, lines), sn.fit(made.window, [lines[0], lines[-1]])
    assert both.components.names[:2] == ("O VI 103.76", "C II 103.70")
    truth, (ours, theirs) = made.lines[0], (each.components[0] for each in (both, alone))
    scatters = [np.std(line.line_intensity().value[0] - truth.radiance) for line in (ours, theirs)]
    assert scatters[0] < 1.15 * scatters[1]
    assert np.median(ours.line_intensity_error() / theirs.line_intensity_error()) < 1.15
    assert np.median(ours.parameters[1].error / theirs.parameters[1].error) < 1.2
    absent = both.components[1]
    close(
        covered(absent.line_intensity().value, 0, absent.line_intensity_error().value), 0.68, 0.04
    )
    assert np.mean(absent.status == FitStatus.FROM_PRIOR) > 0.99
    close(both.reduced_chi2(), both.chi2, rtol=1e-4)


BRIGHT_BLEND = [(103.762, 20, 1), (103.702, 3, 2), (103.634, 2.4, 2)]


@pytest.mark.filterwarnings("ignore:.*POOR_FIT")
def test_the_model_describes_the_spectra_where_a_blends_lines_coincide():
    made = simulate(BRIGHT_BLEND, 103.5, 104, (48, 24), name="O VI 1037", flows=50)
    assert np.max(sn.fit(made.window).chi2) < 4


@pytest.mark.filterwarnings("ignore:.*POOR_FIT")
@pytest.mark.parametrize("place", [0, 2])
def test_a_line_left_out_of_some_spectra_leaves_the_others_alone(place):
    made = simulate(BRIGHT_BLEND, 103.5, 104, (24, 12), name="O VI 1037")
    lines = sn.find_lines(made.window)
    lines[place] = lines[place].replace(
        inclusion_mask=np.broadcast_to(np.arange(12) != 3, (1, 24, 12))
    )
    radiance = sn.fit(made.window, lines).components[0].line_intensity().value[0]
    close(radiance[:, 4].mean(), made.lines[0].radiance[:, 4].mean(), rtol=0.03)


def test_errors_cover_the_truth_in_a_blend_and_in_what_the_maps_show():
    made = scene(BLEND, shape=(96, 48), exposure=60)
    result = made.fit()
    for name, truth in made.truth.items():
        for within in within_one_error(result, name, truth).values():
            if np.isfinite(within).sum() > 500:
                assert 0.62 < np.nanmean(within) < 0.75


def test_a_faint_line_does_not_chase_the_noise():
    made = simulate([(103.192, 0.05, 1)], 102.95, 103.45, (240, 150))
    radiance = sn.fit(made.window).components[LONE].line_intensity().value
    close(radiance.mean(), made.lines[0].radiance.mean(), rtol=0.03)


def test_threads_give_identical_local_priors(monkeypatch):
    monkeypatch.setattr("solarnet_astropy.fitting._cube.POINTS_PER_BLOCK", 2**13)
    window = scene(BLEND, shape=SHAPE).made.window
    one, several = (sn.fit(window, jobs=jobs) for jobs in (1, 3))
    np.testing.assert_array_equal(stacked(one), stacked(several))
    monkeypatch.undo()
    # Nor do the priors end where a block does.
    close((stacked(sn.fit(window)) - stacked(one)) / stacked(one, "error"), 0, 0.01)


def double(window, name, side, count=60):
    part = blob(SHAPE, (30, 15), count)

    def edit(lines):
        lines[name].peak[part] = lines["second"].peak[part] = peak_for(10, window)
        lines["second"].centre = lines[name].centre + side * 1.5 * lines[name].fwhm

    return scene(window, edit, SHAPE, more={"second": listed_in(window)[name]}), part


@pytest.mark.parametrize(
    ("window", "name", "side"),
    [
        (OXYGEN, LONE, 1),
        (CARBON, "C III 97.70", -1),
        (NEON, "Ne VIII 77.04", -1),  # where the mean spectrum shows it as an unlisted line
        (NITROGEN, "N IV 76.51", -1),  # where N III can stand in for it
    ],
)
def test_a_second_component_is_a_poor_fit(window, name, side, tmp_path):
    made, part = double(window, name, side)
    with pytest.warns(sn.SolarnetWarning, match=f"does not describe '{name}' in 2..%") as caught:
        result = made.fit()
    assert len(caught) == 1
    result.write(tmp_path / "a.fits")
    result = sn.LevelP.read(tmp_path / "a.fits")
    is_poor = result.components[name].status[0] == FitStatus.POOR_FIT
    assert is_poor[part].mean() > 0.9
    assert is_poor[~part].mean() < 0.002
    assert (result.status[0][is_poor] != FitStatus.CONVERGED).all()
    shown = within_one_error(result, name, made.truth[name])
    assert np.isnan(shown["velocity"][is_poor]).all()
    assert np.isnan(shown["width"][is_poor]).all()
    assert np.isfinite(shown["radiance"][is_poor]).all()


@pytest.mark.parametrize(("peak", "count"), [(0.15, 60), (2, 6)])
def test_an_unlisted_line_of_a_few_spectra_is_found_and_no_other(peak, count):
    def edit(lines):
        lines[1].peak[blob((96, 48), (30, 12), count)] = peak

    made = simulate([(103.191, 2, 1), (102.95, 0, 2)], 102.86, 103.55, (96, 48), edit=edit)
    assert sn.fit(made.window).components.names == (LONE, "Line 102.95 nm", "Background")


def test_a_poor_line_leaves_a_distant_one_alone_also_in_a_users_fit():
    made, part = double(CARBON, "C III 97.70", 1)
    limits = [-400, 400] * u.km / u.s
    lines = [Component.line(x * u.nm, velocity_range=limits) for x in (97.702, 97.254)]
    with pytest.warns(sn.SolarnetWarning, match="POOR_FIT"):
        result = sn.fit(made.made.window, [*lines, Component.background()], sigma=made.made.sigma)
    carbon, hydrogen = (c.status[0][part] == FitStatus.POOR_FIT for c in result.components[:2])
    assert carbon.mean() > 0.9
    assert hydrogen.mean() < 0.2


@pytest.mark.parametrize("window", [OXYGEN, CARBON, NITROGEN])
def test_instrumental_wings_are_no_poor_fit(window):
    made = scene(window, shape=SHAPE, exposure=200, drift=30)
    add_wings(made.made)
    assert np.mean(made.fit().status == FitStatus.POOR_FIT) < 0.001


def test_a_faint_line_does_not_stand_in_for_wings():
    made = scene("Ly beta 1025", shape=SHAPE, drift=30)
    add_wings(made.made, share=0.05)
    oxygen = made.fit().components["O I 102.82"]
    close(oxygen.line_intensity().value.mean(), made.truth["O I 102.82"].radiance.mean(), rtol=0.6)


def test_single_spectra_may_move_far_from_their_surroundings():
    fast = np.random.default_rng(0).random(SHAPE) < 0.02

    def edit(lines):
        changed(list(lines.values()), fast, 230)

    made = scene("O III 703 / Mg IX 706", edit, SHAPE, drift=0, exposure=200)
    centres = made.fit().components["O III 70.38"].parameters["velocity"].actual.value[0]
    misses = (centres - made.truth["O III 70.38"].centre) / 70.38 * LIGHT_SPEED
    assert np.mean(np.abs(misses[fast]) < 30) > 0.9


@pytest.mark.filterwarnings("ignore:.*POOR_FIT")
def test_a_flow_towards_an_absent_line_is_no_such_line():
    window, name = "Ne VIII 780 / Mg VIII 782", "Ne VIII 78.03"
    made, part = with_part(window, [name], 200, 15, -130, drift=0)
    assert_right(made.fit(), made, name, part, 0.1)


def test_a_weaker_line_of_one_ion_is_measured_where_the_stronger_is():
    strong, weak = scene("N III 991", shape=SHAPE, exposure=60).fit().components[:2]
    assert weak.name == "N III 98.98"
    assert np.mean(weak.status[strong.status == FitStatus.CONVERGED] == FitStatus.CONVERGED) > 0.99


def test_a_cosmic_ray_that_looks_like_a_line_is_none():
    made = scene(NEON, shape=SHAPE, drift=0, shift=0.0)
    made.made.data[0, :, 30, 11] += 3 * 16.0 ** -(((made.made.wave - 76.87) / 0.07) ** 2)
    assert len(sn.find_lines(made.made.window)) == 3


@pytest.mark.parametrize(("factor", "speed"), [(10, 0), (1.3, 80)])
def test_a_neighbour_that_only_brightens_or_only_moves_is_no_second_component(factor, speed):
    window, name = (
        ("N IV 765", "N III 76.44") if speed == 0 else ("O III 703 / Mg IX 706", "O III 70.28")
    )
    part = blob(SHAPE, (30, 15), 60)

    def edit(lines):
        lines[name].peak[part] *= factor
        lines[name].centre[part] -= lines[name].rest * speed / LIGHT_SPEED

    result = scene(window, edit, SHAPE, exposure=200).fit()
    assert np.mean(result.status[0][part] == FitStatus.POOR_FIT) < 0.05


def test_a_width_map_shows_only_what_is_measured():
    def edit(lines):
        lines[LONE].peak[:] = peak_for(3, OXYGEN)
        lines[LONE].peak[:, 24:] = peak_for(8, OXYGEN)
        lines[LONE].fwhm[::2] *= 1.25  # on a scale that no surroundings can show

    made = scene(OXYGEN, edit, SHAPE)
    shown = within_one_error(made.fit(), LONE, made.truth[LONE])
    assert np.isfinite(shown["velocity"][:, :24]).mean() > 0.1
    assert np.isfinite(shown["width"][:, :24]).mean() < 0.05
    assert np.isfinite(shown["width"][:, 24:]).mean() > 0.95
    close(np.nanmean(shown["width"]), 0.68, 0.05)


@pytest.mark.parametrize(("reach", "is_lost"), [(0.16, True), (0.06, False)])
def test_a_line_whose_core_was_lost_has_no_radiance(reach, is_lost):
    made = scene(CARBON, shape=(24, 12), drift=0, shift=0.0, exposure=60)
    made.made.data[:, np.abs(made.made.wave - 97.702) < reach, :, :4] = np.nan
    result = made.fit()
    carbon, hydrogen = result.components[:2]
    radiance, truth = carbon.line_intensity().value[0], made.truth["C III 97.70"].radiance
    assert (np.isnan(radiance[:, :4]) == is_lost).all()
    assert ((carbon.status[0, :, :4] == FitStatus.TOO_FEW_POINTS) == is_lost).all()
    close(np.nanmean(radiance / truth), 1, 0.02)
    assert np.isfinite(hydrogen.line_intensity()).all()


def test_the_mean_of_a_part_has_its_windows_zero_of_velocity(tmp_path):
    made, part = with_part(NEON, ["Ne VIII 77.04", "Mg VIII 77.23"], 200, 4, -40, drift=0)
    truth = made.truth["Ne VIII 77.04"]
    inside, whole = (
        np.average(truth.centre[w], weights=truth.peak[w]) for w in (part, part | True)
    )
    mean = made.made.window.average(part)
    mean.write(tmp_path / "mean.fits")
    for each in (mean, pickle.loads(pickle.dumps(mean)), sn.open(tmp_path / "mean.fits")[0]):
        line = sn.fit(each).components[0]
        velocity = line.parameters["velocity"]
        assert line.status.item() == FitStatus.CONVERGED
        close(velocity.values.item().value, (inside / whole - 1) * LIGHT_SPEED, 4)


def test_the_mean_of_a_part_shows_lines_that_its_window_does_not():
    made, part = with_feature(CARBON, "Fe XVIII 97.49", 6, 3)
    line = sn.fit(made.made.window.average(part)).components["Fe XVIII 97.49"]
    close(
        line.line_intensity().value, made.truth["Fe XVIII 97.49"].radiance[part].mean(), rtol=0.25
    )


def test_a_spectrum_that_gives_its_own_zero_has_no_velocity():
    window = scene(OXYGEN, shape=(12, 6)).made.window
    for single in (window.average(), window[..., 5, 3]):
        assert sn.fit(single).components[0].status.item() == FitStatus.FROM_PRIOR
        absolute = sn.fit(single, rest_wavelength="catalogue").components[0]
        assert absolute.status.item() == FitStatus.CONVERGED


def test_a_limit_of_a_tied_line_is_named_in_the_warning():
    made = simulate([(103.205, 5, 1), (103.405, 3, 1)], 103.0, 103.6, (12, 6), flows=0)
    limits = [[-n, n] * u.km / u.s for n in (100, 10)]
    lines = [
        Component.line(103.192 * u.nm, "a", velocity_range=limits[0]),
        Component.line(103.392 * u.nm, "b", tied_to="a", velocity_range=limits[1]),
    ]
    with pytest.warns(sn.SolarnetWarning, match="the velocity of 'b' is at the maximum"):
        sn.fit(made.window, [*lines, Component.background()], sigma=made.sigma)


def test_stokes_parameters_do_not_share_their_priors():
    x, random = np.arange(40.0), np.random.default_rng(0)
    profiles = [
        height * np.exp(-0.5 * ((x - centre) / 3) ** 2) for height, centre in ((2, 18), (2, 22))
    ]
    data = np.array(profiles) + random.normal(size=(300, 2, 40))
    cards = {"CTYPE1": "WAVE", "CUNIT1": "nm", "CRVAL1": 500, "CDELT1": 0.005, "CRPIX1": 1}
    cards |= {"CTYPE2": "STOKES", "CTYPE3": "POSITION", "OBS_HDU": 1}
    cube = sn.open(fits.HDUList(fits.PrimaryHDU(data, fits.Header(cards))))[0]
    centres = sn.fit(cube, sigma=1).components[0].parameters["velocity"].actual.value
    close((centres.mean(axis=0) - 500) / 0.005, [18, 22], 0.3)
