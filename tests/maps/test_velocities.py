"""The zero of velocity, trends, and the false flows of a tilted point-spread function."""

import astropy.units as u
import numpy as np
import pytest
from fitting.spectra import stacked
from maps.scenes import (
    FWHM,
    REST,
    C,
    blank,
    grid_of,
    observed,
    offsets_of,
    painted,
    random_sun,
    sky_of,
)
from simulation import covered, simulate
from support import close, verify_fits

import solarnet_astropy as sn

SKEW = u.arcsec / u.nm


def velocity(result, line=0):
    return result.components[line].parameters["velocity"].values.value[0]


@pytest.fixture(scope="module")
def pair():
    made = simulate([(77.0428, 3, 1), (77.226, 1.5, 2)], 76.8, 77.45, (40, 12), shift=-0.02)
    made.hdul[0].header["OBS_VR"] = -18000.0
    return sn.fit(made.window)


def test_the_catalogues_zero_and_the_spacecrafts_motion(pair):
    listed = pair.with_rest_wavelength()
    moving = pair.with_rest_wavelength(remove_spacecraft_motion=True)
    close([velocity(r).mean() for r in (listed, moving)], np.array([0, 18]) - 0.02 / 77.04 * C, 1)
    close(velocity(sn.fit(pair.parent, rest_wavelength="catalogue")), velocity(listed), 0.05)
    close(velocity(pair.with_rest_wavelength([772.26] * u.AA), 1), velocity(listed, 1), 1e-6)
    close(moving.evaluate(), pair.evaluate(), rtol=1e-9)
    assert "mean spectrum" in pair.components[0].parameters["velocity"].description
    assert (
        "catalogue wavelength, with the spacecraft" in moving.to_map(0, "velocity").meta["velzero"]
    )
    assert moving.history[-1]["parameters"]["obs_vr_km_s"] == -18
    assert (
        np.percentile(abs(velocity(sn.fit(pair.parent, moving), 1) - velocity(moving, 1)), 95) < 0.3
    )


def test_a_tie_holds_under_a_new_zero(pair):
    lines = [sn.Component.line(77.02 * u.nm, "a"), sn.Component.line(77.203 * u.nm, tied_to="a")]
    changed = sn.fit(pair.parent, [*lines, sn.Component.background()]).with_rest_wavelength(
        77.04 * u.nm
    )
    close(velocity(sn.fit(pair.parent, changed), 1), velocity(changed, 1), 0.3)


@pytest.mark.parametrize("method", ["plane", "medians"])
def test_a_trend_goes_and_an_outflow_stays(method):
    y, x = np.indices((60, 30))
    flows = np.where((x > 20) & (y > 40), -60.0, 0)
    trend = 25 + 0.8 * x - 0.3 * y + (method == "medians") * 6 * (np.sin(x) + np.cos(y / 5))
    result = sn.fit(painted(blank(), np.full(x.shape, 20.0), flows + trend))
    flat = result.detrend(method)
    misses = velocity(flat) - flows
    assert abs(misses.mean()) < 0.7
    assert misses.std() < 1.2 * np.median(stacked(result, "error")[1])
    assert flat.history[-1]["parameters"]["method"] == method
    assert "less the trend" in flat.to_map(0, "velocity").meta["velzero"]


@pytest.mark.parametrize(
    ("name", "layout"), [("a.fits", "solarnet"), ("a.fits", "idl"), ("a.asdf", "solarnet")]
)
def test_a_detrended_result_keeps_its_errors_status_and_residuals(pair, tmp_path, name, layout):
    pair.with_rest_wavelength().write(tmp_path / f"before-{name}", layout=layout)
    sn.LevelP.read(tmp_path / f"before-{name}").detrend("medians").detrend().write(tmp_path / name)
    flat = sn.LevelP.read(tmp_path / name)
    assert abs(np.median(velocity(flat))) < 1
    close(stacked(flat, "error"), stacked(pair, "error"), rtol=1e-3)
    close(flat.components[1].line_intensity_error(), pair.components[1].line_intensity_error())
    np.testing.assert_array_equal(flat.components[1].status, pair.components[1].status)
    for result in (flat, sn.LevelP(list(flat.components), parent=flat.parent)):
        close(result.reduced_chi2(), pair.chi2, rtol=1e-5)
    close(sn.fit(flat.parent, flat).chi2, pair.chi2, rtol=0.02)
    with pytest.raises(sn.SolarnetError, match="before it"):
        flat.with_rest_wavelength()
    if name == "a.fits":
        verify_fits(tmp_path / name)


def test_what_has_no_trend_or_zero(pair):
    faint = sn.fit(simulate([(77.042, 0.03, 1)], 76.8, 77.3).window)
    for call, message in (
        (lambda: pair.detrend("cubic"), "method must be"),
        (lambda: pair.with_rest_wavelength(80 * u.nm), "line of its own"),
        (lambda: pair.with_rest_wavelength("nist"), "'catalogue' or lengths"),
        (lambda: faint.with_rest_wavelength(remove_spacecraft_motion=True), "OBS_VR"),
        (lambda: sn.fit(pair.parent, skew=(30, 30)), "skew must be"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            call()


@pytest.mark.parametrize("method", ["plane", "medians"])
@pytest.mark.parametrize(("bright", "message"), [(3, "too few"), (14, "none stands out")])
def test_noise_is_not_taken_for_a_trend(method, bright, message):
    peak, flows = np.zeros((30, 6)), np.random.default_rng(1).normal(0, 40, (30, 6))
    peak.flat[: 7 * bright : 7] = 20
    result = sn.fit(painted(blank((30, 6)), peak, flows))
    with pytest.warns(sn.SolarnetWarning, match=message):
        same = result.detrend(method)
    np.testing.assert_array_equal(velocity(same), velocity(result))
    assert "trend" not in same.to_map(0, "velocity").meta["velzero"]


def test_a_large_trend_that_is_roughly_known_goes_with_a_warning():
    flows = np.random.default_rng(1).normal(0, 35, (8, 4))
    ramp = np.linspace(-110, 110, 8)[:, None]
    result = sn.fit(painted(blank((8, 4)), np.full((8, 4), 20.0), flows + ramp))
    with pytest.warns(sn.SolarnetWarning, match=r"only to \d+ km/s, and the result shares"):
        assert np.std(velocity(result.detrend()) - flows) < 20


def skewed(skew, flows=0.0, lines=(0.0,), shape=(150, 48), length=40):
    """Light that the instrument spreads to another wavelength also lands in another place."""
    hdul, (bright, moving) = (
        blank(shape, length, roll=0, jitter=0),
        map(random_sun, (0, 1), (3.5, 8)),
    )
    (x, y), signal = sky_of(hdul), 0.05
    for line in lines:
        spread = offsets_of(hdul) - line - REST * flows * moving(x, y) / C
        peak = 8 * np.exp(0.7 * bright(x - skew[0] * spread, y - skew[1] * spread))
        signal = signal + peak * np.exp(-np.log(16) * (spread / FWHM) ** 2)
    return observed(hdul, signal), flows * moving(x, y), bright


@pytest.mark.parametrize(("skew", "flows"), [((30, -35), 0), ((-20, 12), 10)])
def test_the_skew_is_found_and_false_flows_fall(skew, flows):
    window, truth, _ = skewed(skew, flows)
    close(sn.find_skew(window).to_value(SKEW), skew, 3)
    results = [
        sn.fit(window, rest_wavelength=REST * u.nm, skew=s) for s in (None, "auto", skew * SKEW)
    ]
    before, *after = (np.nanstd((velocity(r) - truth)[3:-3, 1:-1]) for r in results)
    assert max(after) < before / 3
    close(results[2].reduced_chi2(), results[2].chi2, rtol=1e-4)
    assert "SKEW-CORRECTION" in results[1].history["type"]


def test_errors_allow_for_the_interpolation():
    made = simulate([(103.192, 3, 1)], 102.95, 103.45, (96, 48), share=0.3, contrast=0, flows=0)
    line = sn.fit(made.window, rest_wavelength=103.192 * u.nm, skew=[30, -35] * SKEW).components[0]
    speed, radiance = line.parameters["velocity"], line.line_intensity().value
    close(covered(speed.values.value, 0, speed.error.value), 0.68, 0.04)
    close(covered(radiance, made.lines[0].radiance, line.line_intensity_error().value), 0.68, 0.04)


def test_an_unskewed_raster_is_left_alone():
    window = skewed((0, 0), 10)[0]
    np.testing.assert_array_equal(stacked(sn.fit(window, skew="auto")), stacked(sn.fit(window)))


def test_every_line_of_a_window_stays_in_its_place():
    """Two are shifted as one blend, and its map takes the displacement back."""
    window, _, bright = skewed((30, -35), lines=(-0.25, -0.1, 0.25), length=90, shape=(80, 30))
    lines = [sn.Component.line((REST + n) * u.nm) for n in (-0.25, -0.1, 0.25)]
    result = sn.fit(window, [*lines, sn.Component.background()], skew=[30, -35] * SKEW)
    for n in range(3):
        image = result.to_map(n)
        assert np.nanstd((np.log(image.data) - 0.7 * bright(*grid_of(image)))[8:-8, 3:-3]) < 0.15


def test_a_refit_neither_doubles_the_skew_nor_drops_it_unsaid():
    window = skewed((30, -35), shape=(30, 10))[0]
    first = sn.fit(window, skew=[30, -35] * SKEW)
    close(velocity(sn.fit(first.parent, first))[3:-3, 1:-1], velocity(first)[3:-3, 1:-1], 0.1)
    with pytest.raises(sn.SolarnetError, match="corrected already"):
        sn.fit(first.parent, first, skew=[30, -35] * SKEW)
    with pytest.warns(sn.SolarnetWarning, match="this fit is not"):
        sn.fit(window, first)


@pytest.mark.parametrize("method", ["plane", "medians"])
def test_joined_rasters_each_lose_their_own_trend(method):
    x, y = np.linspace(-1, 1, 12), np.linspace(-1, 1, 30)[:, None]
    windows = [
        painted(blank((30, 12), number=n), np.full((30, 12), 30.0), n * (10 * x - 8 * y + 5))
        for n in range(3)
    ]
    result = sn.fit(sn.concatenate(windows)).detrend(method)
    speed = result.components[0].parameters["velocity"]
    assert (np.std(speed.values / speed.error, axis=(1, 2)) < 1.15).all()


def test_lines_found_in_another_file_follow_this_ones_scale():
    options = {"windows": 1, "spikes": 0, "offset": (400, 400)}
    first, second = (sn.open(sn.sample.study((100, 30), shift=s, **options))[0] for s in (-0.04, 0))
    with pytest.warns(sn.SolarnetWarning, match=r"lie \+0.040 nm from where they were found"):
        result = sn.fit(second, sn.find_lines(first))
    neon, magnesium = (line.line_intensity().sum() for line in result.components[:2])
    close(magnesium / neon, 0.07 / 0.5, 0.005)
    close(np.nanmedian(result.to_map(0, "velocity").data), 0.04 / 77.04 * C, 4)
