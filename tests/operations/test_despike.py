"""Spikes, in simulated spectra and added to real ones."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from simulation import resampled, simulate
from support import close, file_of, header, sky

import solarnet_astropy as sn

LINES = [(103.191, 3.3, 0), (103.4, 0.5, 1)]


def add_spikes(data, sigma, low=8.0, high=10.0, rate=2e-3):
    random = np.random.default_rng(5)
    hit = (random.random(data.shape) < rate) & np.isfinite(data)
    data[hit] += (sigma * random.uniform(low, high, data.shape))[hit]
    return hit


def rates(before, after, hit):
    flagged = np.asarray(after.mask) & ~np.asarray(before.mask)
    return flagged[hit].mean(), flagged[~hit].mean()


@pytest.mark.parametrize("exposure", [5, 60, 1500])  # a peak signal-to-noise of 4 to 110
@pytest.mark.parametrize("share", [0, 0.4])
def test_the_faintest_spikes_are_found_and_good_pixels_spared(exposure, share):
    made = simulate(LINES, 102.96, 103.5, (160, 32), exposure=exposure, slant=8, share=share)
    hit = add_spikes(made.data, made.sigma)
    found, false = rates(made.window, made.window.despike(), hit)
    assert found > 0.95
    assert false < 2e-4


def test_the_last_pixel_of_a_line_that_falls_towards_an_edge():
    def brighten(lines):
        lines[0].peak[30, 9] *= 3  # a bright point, which the pixels further in show too

    made = simulate(LINES[:1], 102.96, 103.23, (64, 12), exposure=1500, edit=brighten)
    hit = np.zeros(made.data.shape, bool)
    hit[0, -1, 5::10, :8] = True
    made.data[hit] += 10 * made.sigma[hit]
    assert (made.data[0, -1] < made.data[0, -2])[hit[0, -1]].mean() > 0.7
    flagged = made.window.despike().mask
    assert flagged[hit].mean() > 0.95
    assert not flagged[0, :, 30, 9].any()


def test_a_bright_point_whose_line_rises_towards_an_edge():
    def brighten(lines):
        lines[0].peak[:, 9] += 1000 * np.exp(-0.5 * (np.arange(64) - 30) ** 2)

    made = simulate(LINES[:1], 102.9, 103.15, (64, 12), exposure=60, edit=brighten)
    assert not made.window.despike().mask[0, :, 20:40, 9].any()


def test_spikes_that_cover_several_pixels():
    made = simulate(LINES, 102.96, 103.5, (160, 32))
    spikes = np.zeros(made.data.shape)
    add_spikes(spikes, made.sigma, 40, 400, 3e-4)
    for axis, share in ((1, 0.45), (2, 0.3)):  # as the Level 2 resampling spreads them
        spikes = (1 - share) * spikes + share * np.roll(spikes, 1, axis)
    for n in range(12):  # and a track
        spikes[0, 5 + n, 40 + n // 2, 7] = 15
    made.data[:] += spikes
    flagged = made.window.despike().mask
    assert flagged[spikes > 8 * made.sigma].mean() > 0.95
    assert flagged[spikes == 0].mean() < 2e-4


def with_tracks(made, degrees, length, height, share):
    """Add a track to each exposure, at an angle to the dispersion, and return where they are."""
    tracks, steps = np.zeros(made.data.shape), np.arange(0.05, length, 0.1)
    for x in range(tracks.shape[-1]):
        wavelengths = (4 + 2 * x + steps * np.cos(np.radians(degrees))).astype(int)
        rows = (20 + x + steps * np.sin(np.radians(degrees))).astype(int)
        inside = wavelengths < tracks.shape[1]
        np.add.at(tracks[0, :, :, x], (wavelengths[inside], rows[inside]), 0.1 * height)
    made.data[:] += (tracks := resampled(tracks, share))
    return tracks


@pytest.mark.parametrize("degrees", [0, 12, 45, 80, 90])
@pytest.mark.parametrize(("length", "share"), [(6, 0), (12, 0.35), (30, 0)])
def test_straight_tracks_in_any_direction(degrees, length, share):
    made = simulate(LINES, 102.96, 103.5, (96, 22), exposure=60, share=share)
    tracks = with_tracks(made, degrees, length, 8, share)
    flagged = made.window.despike().mask
    assert tracks[flagged].sum() > 0.9 * tracks.sum()
    assert flagged[tracks == 0].mean() < 5e-4


@pytest.mark.parametrize("exposure", [10, 100])
@pytest.mark.parametrize("widths", [(1, 1, 1, 1), (1, 1, 4, 1), (1, 2, 1, 1)])
def test_bright_points_are_no_tracks(exposure, widths):
    def brighten(lines):
        random = np.random.default_rng(0)
        lines[0].peak[10::20] += 10 ** random.uniform(-0.5, 1.5, (8, 24))  # one row high
        lines[1].peak[48:80, ::2] += 10 ** random.uniform(-0.5, 1.5, 12)  # with abrupt ends

    made = simulate(LINES, 102.96, 103.5, (160, 24), exposure=exposure, edit=brighten)
    assert made.window.rebin(widths).despike().mask.mean() < 3e-4


def narrow_line(brightness, fwhm=1.5):
    """By default a line that is as narrow as a track."""
    clean = 20 + np.multiply.outer(
        brightness, np.exp(-np.log(16) * ((np.arange(24) - 11) / fwhm) ** 2)
    )
    data = clean + np.random.default_rng(0).normal(size=clean.shape)
    axes = ("WAVE", "nm", 77.0, 0.01, 1.0), ("OFFSET", "arcsec", 0.0, 1.0, 1.0)
    return sn.open(file_of(data, header(data.shape[::-1], *axes, SIGMADAT="1")))[0]


@pytest.mark.parametrize(
    "runs",  # of a brightness over a number of rows
    [
        [(0, 10), (100, 100), (0, 10)],  # from one end of the slit to the other
        [(8, 50), (300, 20), (8, 50)],  # a flare's ribbon
        [(0, 60), (3, 20), (18, 15), (3, 25)],  # a line that goes on below the threshold
    ],
)
def test_an_undersampled_line_is_no_track(runs):
    assert narrow_line(np.repeat(*np.transpose(runs))).despike().mask.sum() <= 12  # its corners


def test_a_sampled_line_that_shines_only_in_a_flare_is_no_track():
    assert narrow_line(np.repeat([0, 100, 0], [50, 20, 50]), 4).despike().mask.sum() <= 12


def test_noise_gives_faint_bright_points_no_abrupt_ends():
    data = np.random.default_rng(0).normal(size=(14000, 32))
    data[7::14] += 13 * np.exp(-np.log(16) * ((np.arange(32) - 16) / 9) ** 2)
    cards = header((32, 14000), ("WAVE", "nm", 77.0, 0.01, 1.0), SIGMADAT="1")
    flagged = sn.open(file_of(data, cards))[0].despike(axes=(0, 1)).mask
    assert (flagged.sum(axis=1) > 4).sum() <= 5  # of 1000


def test_a_real_undersampled_flare(real):
    window = sn.open(real / "other" / "iris_raster_20140329.fits")["Si IV 1403"]
    with pytest.warns(sn.SolarnetWarning, match="probably real features"):  # of single pixels
        mask = window.despike().mask
    assert mask[:, 40:65, 16].sum(axis=1).max() < 8


@pytest.mark.parametrize("rows", [0.3, 1.0, 2.6])  # the last is the instrument's own resolution
@pytest.mark.parametrize("peak", [3, 30, 1000])
def test_a_compact_bright_point_is_spared(rows, peak):
    def brighten(lines):
        lines[0].peak[:, 9] += peak * np.exp(-0.5 * ((np.arange(64) - 30) / rows) ** 2)

    for seed in range(3):
        made = simulate(LINES, 102.96, 103.5, (64, 12), edit=brighten, seed=seed)
        flagged = made.window.despike().mask & (made.clean > 5 * made.sigma)
        assert not flagged[0, :, 20:40, 9].any()


def test_the_list_keeps_the_original_values(tmp_path):
    made = simulate(LINES, 102.96, 103.5, (40, 8))
    made.data[0, 20, 11, 3] = 90
    window = made.window
    once = window.despike()
    once.data[0, 30, 5, 1] = 70
    once.despike().write(tmp_path / "clean.fits")
    clean = sn.open(tmp_path / "clean.fits")[0]
    originals = clean.pixel_lists["SPIKPIXLIST"].attribute("ORIGINAL").to_value(window.unit)
    assert originals[clean.mask].tolist() == [90, 70]
    assert (clean.header["NSPIKPIX"], window.mask.any(), window.data.max()) == (2, False, 90)
    np.testing.assert_array_equal(clean.data, np.where(clean.mask, np.nan, window.data))


def test_real_noise(real):
    window = sn.open(next((real / "spice").glob("solo_L2_spice-n-exp*")))[0][:, :, 200:800]
    assert rates(window, window.despike(), np.isnan(window.data))[1] < 1e-3
    hit = add_spikes(window.data, np.nanstd(window.data), rate=5e-3)
    assert window.despike().mask[hit].mean() > 0.95


@pytest.mark.parametrize("chunks", [None, 50])
def test_an_image_of_counts_with_no_uncertainty(chunks):
    if chunks:
        pytest.importorskip("dask.array")
    random = np.random.default_rng(0)
    scene = 200 * np.exp(8 * gaussian_filter(random.normal(size=(300, 300)), 3))
    data = random.poisson(scene).astype(float)
    hit = add_spikes(data, np.sqrt(scene), 8, 30)
    before = sn.open(file_of(data.astype("i4"), header((300, 300), *sky())), chunks=chunks)[0]
    after = before.despike()
    found, false = rates(before, after, hit)
    assert found > 0.95
    assert false < 1e-3
    close(
        np.asarray(after.data)[~np.asarray(after.mask)], data.astype("i4")[~np.asarray(after.mask)]
    )


def test_the_neighbours_of_dead_pixels_are_no_spikes():
    data = np.random.default_rng(0).normal(100, 1, (40, 12))
    data[20:, 0] = data[5, :] = data[:10, 8] = -100  # a step at an edge, and a corner
    before = sn.open(file_of(data, header((12, 40), *sky(), SIGMADAT="1")))[0]
    assert not before.despike().mask.any()
