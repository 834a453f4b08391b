"""Mean spectra."""

import gc
import pickle
import weakref

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from simulation import covered, simulate
from support import close, file_of, header, sky, spice_reference

import solarnet_astropy as sn
from solarnet_astropy.observation._observation import content_of

LINES = [(76.9, 0.5, 2), (77.042, 0.6, 0), (77.228, 0.3, 1)]


@pytest.fixture
def raster(raster):
    """With an ordinary gap in place of the saturated cores, which have their own tests."""
    raster[0].data[np.isnan(raster[0].data)] = 40
    raster[0].data[0, 2, 3, 4] = np.nan
    del raster[0].header["PIXLISTS"]
    return raster


def test_against_numpy(raster):
    window, data = sn.open(raster)[0], raster[0].data
    close(window.average().data, np.nanmean(data, (2, 3), keepdims=True), rtol=1e-6)
    where = np.random.default_rng(0).random((20, 12)) < 0.3
    mean = window.average(where)
    close(mean.data.ravel(), np.nanmean(data[0][:, where], axis=1), rtol=1e-6)
    variances = window.uncertainty.array[0][:, where] ** 2
    expected = np.sqrt(np.nansum(variances, axis=1)) / np.isfinite(variances).sum(axis=1)
    close(mean.uncertainty.array.ravel(), expected, rtol=1e-3)
    y, x = np.nonzero(where)
    close(
        mean.wcs.pixel_to_world_values(0, 0, 3, 0),
        spice_reference(raster, (x.mean(), y.mean(), 3, 0)),
        1e-6,
    )
    temperatures = raster["VARIABLE_KEYWORDS"].data[0]["T_GRAT"].ravel()
    close(mean.header["T_GRAT"], temperatures[x].mean(), rtol=1e-6)


def test_corners_and_regions(raster):
    import sunpy.coordinates  # noqa: F401

    window, data = sn.open(raster)[0], raster[0].data[0]
    y, x = np.indices((20, 12))
    lon, lat = spice_reference(raster, (x, y, 0, 0))[:2]
    corners = SkyCoord([-295, -275], [414, 424], unit="arcsec", frame="helioprojective")
    frame = window.wcs.pixel_to_world(0, 0, 0, 0)[0].frame.replicate_without_data()
    on_sky = sn.Region.from_shape(
        "circle", -284 * u.arcsec, 420 * u.arcsec, 8 * u.arcsec, frame=frame
    )
    for where, inside in (
        (corners, (abs(lon + 285) < 10) & (abs(lat - 419) < 5)),
        (tuple(corners), (abs(lon + 285) < 10) & (abs(lat - 419) < 5)),
        (on_sky, np.hypot(lon + 284, lat - 420) < 8),
        (sn.Region.from_shape("circle", 5, 9, 2.5), np.hypot(x - 4, y - 8) < 2.5),
    ):
        close(window.average(where).data.ravel(), np.nanmean(data[:, inside], axis=1), rtol=1e-6)


BOX = np.arange(12) < 3


def test_a_part_keeps_the_mean_of_its_window(raster, tmp_path):
    window = sn.open(raster)[0]
    values = np.nanmean(raster[0].data, (0, 2, 3))
    variances = window.uncertainty.array[0] ** 2
    sigmas = np.sqrt(np.nansum(variances, (1, 2))) / np.isfinite(variances).sum((1, 2))
    part = window.average(BOX)
    part.write(tmp_path / "part.fits")
    part.write(tmp_path / "part.asdf")
    stored = [sn.open(tmp_path / name)[0] for name in ("part.fits", "part.asdf")]
    changed = part.with_data(part.data * 2, uncertainty="keep")
    for found in (part, pickle.loads(pickle.dumps(part)), part.average(True), changed, *stored):
        close(content_of(found).window_mean(), (values, sigmas), rtol=1e-3)
    close(content_of(part[:, 3:9]).window_mean(), (values[3:9], sigmas[3:9]), rtol=1e-3)
    pairs = values.reshape(-1, 2).mean(1), np.hypot(sigmas[::2], sigmas[1::2]) / 2
    close(content_of(part.rebin((1, 2, 1, 1))).window_mean(), pairs, rtol=0.03)


def test_only_a_part_has_a_window_and_does_not_keep_its_data_alive(raster):
    window = sn.open(raster)[0][..., 1:]
    for whole in (window, window.average(), window.average(True), window.average().average(True)):
        assert content_of(whole).window_mean() is None
    part, data = window.average(BOX[1:]), weakref.ref(window.data)
    del window, whole
    gc.collect()
    assert data() is None
    assert content_of(part).window_mean() is not None


def test_a_part_of_a_huge_window_reads_only_a_sample(monkeypatch):
    monkeypatch.setattr("solarnet_astropy.observation.operations._average.BLOCK_SIZE", 4)
    data = np.arange(640.0)[:, None] * np.ones(8)
    data[1] = 1e9  # in none of the blocks that are read
    window = sn.open(file_of(data, header((8, 640), ("WAVE", "nm", 77.0, 0.01, 1.0))))[0]
    values, sigmas = content_of(window.average(np.arange(640)[:, None] > 600)).window_mean()
    close(values, np.full(8, 319.5), atol=0.1)
    assert sigmas is None


def test_rows_off_the_slit_count_only_if_nothing_else_is_asked_for():
    window = sn.open(sn.sample.raster((24, 830, 2), windows=1))[0]
    off = window.slit_mask()[0, 0]
    on_slit, dark = window.average(), window.average(off)
    close(on_slit.data.ravel(), np.nanmean(window.data[0][:, ~off], axis=1), rtol=1e-5)
    close(dark.data.ravel(), np.nanmean(window.data[0][:, off], axis=1), rtol=1e-5)
    assert (on_slit.slit_mask().any(), dark.slit_mask().all()) == (False, True)
    assert sn.fit(on_slit).status.tolist() == [[[sn.FitStatus.CONVERGED]]]


def slanted(shape, **options):
    """A line in the slanted edge, and rows whose lines and background rise along the slit."""
    slope = np.linspace(0.4, 1.6, shape[0])[:, None]

    def brighten(lines):
        for line in lines:
            line.peak = line.peak * slope

    made = simulate(LINES, 76.8, 77.42, shape, slant=12, edit=brighten, **options)
    made.data[:] += 0.2 * slope**2
    return made, (made.clean + 0.2 * slope**2).mean((0, 2, 3))


@pytest.mark.parametrize("shape", [(300, 24), (300, 1)])
def test_slanted_edges_give_no_ripple(shape):
    made, truth = slanted(shape, noise=False)
    plain, mean = np.nanmean(made.data, (0, 2, 3)), made.window.average().data.ravel()
    kept = np.isfinite(mean)
    assert kept.sum() >= len(mean) - 13
    assert np.abs(plain / truth - 1)[kept].max() > 0.3
    close(mean[kept], truth[kept], rtol=0.03 if shape[1] > 1 else 0.08)


@pytest.mark.parametrize("share", [0, 0.4])
def test_errors_of_a_mean_cover_the_truth(share):
    inner, edges = [], []
    for seed in range(24):
        made, truth = slanted((120, 12), seed=seed, share=share)
        mean = made.window.average()
        pulls = (mean.data.ravel() - truth) / mean.uncertainty.array.ravel()
        inner += list(pulls[12:-12])
        edges += [*pulls[:12], *pulls[-12:]]
    close(covered(np.array(inner), 0, 1), 0.683, atol=0.04)
    assert covered(np.array(edges), 0, 1.6) > 0.683  # the rows that are missing are not known


@pytest.mark.parametrize("row", [10, 110])
def test_errors_allow_for_an_active_region_in_the_missing_rows(row):
    region = 1 + 30 * np.exp(-0.5 * ((np.arange(120)[:, None] - row) / 6) ** 2)

    def brighten(lines):  # each line by its own factor, which the other rows do not show
        for line, power in zip(lines, (1.1, 0.9, 0.7), strict=True):
            line.peak = line.peak * region**power

    pulls = []
    for seed in range(6):
        lines = [(76.86, 0.5, seed), (77.1, 0.6, seed), (77.36, 0.3, seed)]
        made = simulate(lines, 76.8, 77.42, (120, 6), slant=12, edit=brighten, seed=seed)
        mean, truth = made.window.average(), made.clean.mean((0, 2, 3))
        pulls.append((mean.data.ravel() - truth) / mean.uncertainty.array.ravel())
    edges = np.delete(pulls, slice(12, -12), axis=1)
    assert 0.5 < np.sqrt(np.nanmean(edges**2)) < 1.4


def test_real_slanted_edges(real):
    with pytest.warns(sn.SolarnetWarning):
        mean = sn.open(real / "spice" / "spicefit_L3_2025.fits")[0].average()
    values, errors = mean.data.ravel(), mean.uncertainty.array.ravel()
    steps = np.diff(values, 3) / errors[1:-2] / np.sqrt(20)
    assert np.isfinite(values).sum() >= 29
    assert np.nanmax(np.abs(steps)) < 3


def test_there_must_be_a_spectrum():
    with pytest.raises(sn.SolarnetError, match="no spectral axis"):
        sn.open(file_of(np.ones((4, 6)), header((6, 4), *sky())))[0].average()
