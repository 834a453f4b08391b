"""Fits and windows as sunpy Maps."""

import pickle

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.time import Time
from maps.scenes import AREA, blank, grid_of, painted, random_sun, sky_of
from simulation import covered, simulate
from support import close, spice_reference, wcslib

import solarnet_astropy as sn
from solarnet_astropy import FitStatus

BLEND = [(103.762, 6, 1), (103.702, 2.5, 2), (103.634, 2, 2)]


def centroid(image):
    weights = np.nan_to_num(image.data - np.nanmedian(image.data))
    weights[weights < 0.01 * weights.max()] = 0
    return (grid_of(image) * weights).sum(axis=(1, 2)) / weights.sum()


@pytest.mark.parametrize("roll", [0, 6, 115])
def test_a_point_source_lands_in_its_place(roll):
    hdul = blank(roll=roll, jitter=5)
    sky = sky_of(hdul)
    place = sky[:, 22, 21] + [1.3, -0.4]
    window = painted(hdul, 1 + 50 * np.exp(-((sky.T - place) ** 2).sum(axis=-1).T / 18), seed=None)
    for image in (sn.fit(window).to_map(), window.to_map()):
        found, wanted = (
            image.wcs.world_to_pixel_values(*(p / 3600)) for p in (centroid(image), place)
        )
        close(found, wanted, 0.1)


@pytest.fixture(scope="module")
def result():
    hdul = blank()
    x, y = sky_of(hdul)
    return sn.fit(painted(hdul, 3 + (x + 284) / 50, (y - 420) / 2), rest_wavelength=103.19 * u.nm)


def test_values_errors_and_metadata(result):
    radiance, velocity, width = (result.to_map(0, q) for q in ("radiance", "velocity", "width"))
    x, y = grid_of(radiance)
    for image, truth in (
        (radiance, AREA * (3 + (x + 284) / 50)),
        (velocity, (y - 420) / 2),
        (width, 0.09),
    ):
        close(covered(image.data, truth, image.uncertainty.array), 0.68, 0.05)
        np.testing.assert_array_equal(image.mask, np.isnan(image.data))
    assert [m.unit for m in (radiance, velocity, width)] == [u.W / u.m**2 / u.sr, u.km / u.s, u.nm]
    assert velocity.meta["velzero"] == "the given wavelength"
    assert abs(radiance.wavelength - 103.19 * u.nm) < 0.004 * u.nm
    assert radiance.exposure_time == 19.7 * u.s
    assert radiance.date_average == Time(result.header["DATE-AVG"])
    assert radiance.date_start < radiance.date_average < radiance.date_end
    close([radiance.observer_coordinate.lon.deg, radiance.dsun.to_value(u.Gm)], [26, 56.8], 1e-9)
    norm = velocity.plot_settings["norm"]
    red, _, blue, _ = velocity.cmap(1.0)
    assert norm.vmin == -norm.vmax
    assert red > blue


def test_errors_allow_for_noise_that_is_correlated_along_the_slit():
    made = simulate([(103.192, 3, 1)], 102.95, 103.45, (96, 60), share=0.4, contrast=0, flows=0)
    image = sn.fit(made.window).to_map()
    close(covered(image.data, made.lines[0].radiance[0, 0], image.uncertainty.array), 0.68, 0.03)


@pytest.mark.parametrize("suffix", ["fits", "asdf"])
def test_maps_save_reload_overlay_and_reproject(result, tmp_path, pyplot, suffix):
    image, imager = result.to_map(0, "velocity"), sn.sample.imager()
    image.save(tmp_path / f"a.{suffix}")
    again = sunpy.map.Map(tmp_path / f"a.{suffix}")
    close(again.data, image.data)
    close(grid_of(again), grid_of(image), 1e-8)
    assert (again.unit, again.meta["velzero"]) == (image.unit, image.meta["velzero"])
    moved = image.reproject_to(imager.wcs)
    assert np.nanmedian(np.abs(moved.data - (grid_of(moved)[1] - 420) / 2)) < 3
    ax = pyplot.figure().add_subplot(projection=imager)
    imager.plot(axes=ax)
    image.plot(axes=ax, autoalign=True)
    image.draw_contours([0] * image.unit, axes=ax)
    ax.figure.canvas.draw()


def test_faint_radiances_are_kept_and_faint_velocities_are_not():
    made = simulate([(77.042, 1.5, 1), (77.229, 0.03, 2)], 76.8, 77.45)
    result, faint = sn.fit(made.window), "Mg VIII 77.23"
    radiance, reached = result.to_map(faint), ~result.to_map().mask
    assert not radiance.mask[reached].any()
    close(np.nanmean(radiance.data), made.lines[1].radiance.mean(), rtol=0.12)
    assert result.to_map(faint, min_snr=3).mask.mean() > 0.9
    assert result.to_map(faint, "velocity").mask.mean() > 0.99
    anything = result.to_map(faint, "velocity", min_snr=0, status=list(FitStatus))
    assert not anything.mask[reached].any()


@pytest.mark.parametrize("name", [None, "a.fits", "a.asdf"])
def test_the_error_of_a_blends_ratio_uses_the_covariance(tmp_path, name):
    made = simulate(BLEND, 103.45, 104.0, (64, 48), contrast=0, flows=0)
    wide = [-100, 100] * u.km / u.s
    lines = [
        sn.Component.line(
            rest * u.nm, f"{rest}", velocity_range=wide, tied_to=None if n == 0 else "103.762"
        )
        for n, (rest, _, _) in enumerate(BLEND)
    ]
    result = sn.fit(made.window, [*lines, sn.Component.background()], sigma=made.sigma)
    if name:
        result.write(tmp_path / name, layout="idl")
        result = sn.LevelP.read(tmp_path / name)
        result = sn.LevelP([result.components[n] for n in (3, 1, 0)], parent=result.parent)
    ratio, top, bottom = (
        result.ratio_map("103.702", "103.762"),
        *map(result.to_map, ("103.702", "103.762")),
    )
    close(np.nanstd((ratio.data - 2.5 / 6) / ratio.uncertainty.array), 1, 0.05)
    by_hand = ratio.data * np.hypot(*(m.uncertainty.array / m.data for m in (top, bottom)))
    assert np.nanmedian(ratio.uncertainty.array / by_hand) > 1.1
    assert ratio.unit == u.one
    copy = pickle.loads(pickle.dumps(result.with_rest_wavelength(103.702 * u.nm)))
    ratio = result.ratio_map("103.702", (copy, "103.762"))
    close(np.nanstd((ratio.data - 2.5 / 6) / ratio.uncertainty.array), 1, 0.05)


def test_a_ratio_between_windows_needs_one_resolution():
    peak = 4 * np.exp(0.8 * random_sun(0)(*sky_of(blank())))
    top, bottom = (painted(blank(), n * peak, seed=n) for n in (1, 2))
    result = sn.fit(top.rebin((1, 1, 4, 1)))

    def over(window):
        return result.ratio_map(0, [sn.fit(window), "O VI 103.19"])

    ratio = over(bottom[:, :, 8:, 2:].rebin((1, 1, 4, 1)))
    assert ratio.data.shape == (15, 30)
    close(covered(ratio.data, 0.5, ratio.uncertainty.array), 0.68, 0.07)
    with pytest.raises(sn.SolarnetError, match="rebin the windows to one size"):
        over(bottom)
    with pytest.warns(sn.SolarnetWarning, match="out of step by 2.2 arcsec"):
        over(bottom[:, :, 2:].rebin((1, 1, 4, 1)))
    with pytest.raises(TypeError, match=r"or \(result, name\)"):
        result.ratio_map(0, result)


def test_a_ratio_of_one_of_several_rasters_to_a_single_one():
    windows = [sn.open(sn.sample.raster((24, 20, 8), windows=1, number=n))[0] for n in range(2)]
    ratio = sn.fit(sn.concatenate(windows)).ratio_map(0, (sn.fit(windows[1]), 0), index=1)
    close(np.nanpercentile(ratio.data, [5, 95]), 1, 0.01)


def test_joined_rasters_give_a_map_each():
    sun, windows = random_sun(0, 8), []
    for number in range(2):
        hdul = blank(number=number)
        hdul[0].header["CRVAL1"] += 50 * number
        windows.append(painted(hdul, 6 + sun(*sky_of(hdul)), seed=None))
    result = sn.fit(sn.concatenate(windows))
    with pytest.raises(sn.SolarnetError, match="2 images; choose one with index="):
        result.to_map()
    for image in (result.to_map(index=1), result.parent.to_map(index=-1)):
        assert image.mask.mean() < 0.15
        misses = image.data - AREA * (6 + sun(*grid_of(image)))
        assert np.nanstd(misses) < 0.1 * AREA
        assert abs(image.date_average - Time(windows[1].header["DATE-AVG"])) < 1 * u.s


def wide_slit(positions, roll):
    hdul = blank((50, positions), 28, roll=roll)
    header, angle = hdul[0].header, np.radians(roll)
    header.update(SLIT_WID=30, WIN_TYPE="Wide-slit", BUNIT="W/m2/sr", CDELT1=24.0)
    header.update(PC1_2=-np.sin(angle) * 1.098 / 24, PC2_1=np.sin(angle) * 24 / 1.098)
    header.update(PC1_3=np.cos(angle) * 1.098 / 24, PC2_3=np.sin(angle))
    sun = random_sun(1, 8)
    pixels = np.indices(hdul[0].data.shape)[::-1]
    sky = spice_reference(hdul, pixels) if positions > 1 else wcslib(header, pixels)
    hdul[0].data = 9 + sun(*sky[:2])
    return hdul, sun


@pytest.mark.parametrize(("positions", "roll"), [(1, 0), (5, 20)])
def test_the_images_of_a_wide_slit_are_joined(positions, roll):
    hdul, sun = wide_slit(positions, roll)
    image = sn.open(hdul)[0].to_map()
    close([scale.value for scale in image.scale], 1.098, 1e-6)
    assert abs(image.data.shape[1] - (28 + (positions - 1) * 24 / 1.098)) < 4
    assert image.mask.mean() < 0.1
    assert np.nanmax(np.abs(image.data - 9 - sun(*grid_of(image)))[1:-1, 1:-1]) < 0.15
    assert image.unit == u.W / u.m**2 / u.sr


def test_an_intensity_window_and_the_errors_of_a_sum():
    hdul = blank((60, 30), 1)
    hdul[0].header.update(WIN_TYPE="Intensity-window", BUNIT="W/m2/sr")
    image = painted(hdul, np.full((60, 30), 4.0)).to_map()
    close(covered(image.data, 4.05, image.uncertainty.array), 0.68, 0.05)
    summed = painted(blank(), np.full((60, 30), 4.0)).to_map()
    close(covered(summed.data, 4 * AREA + 0.05 * 0.384, summed.uncertainty.array), 0.68, 0.05)


def test_a_spike_makes_no_hole():
    hdul = blank(jitter=0)
    clean = painted(hdul, np.full((60, 30), 4.0)).to_map().data
    hdul[0].data[0, 18, 30, 15] += 80
    close(sn.open(hdul)[0].despike().to_map().data, clean, rtol=0.04)


def test_what_makes_no_map(result):
    series = sn.fit(sn.open(sn.sample.sit_and_stare((6, 24, 10)))[0])
    for call, message in (
        (series.to_map, "needs a raster"),
        (lambda: result.to_map(0, "colour"), "quantity must be"),
        (lambda: result.to_map("Background"), "no integral"),
        (lambda: result.to_map("Background", "velocity"), "no line"),
        (lambda: result.to_map(index=3), "index=3"),
    ):
        with pytest.raises(sn.SolarnetError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::solarnet_astropy.SolarnetWarning")  # untidy files
def test_other_softwares_results(real):
    result = sn.open(real / "idl/idl_masks_weights_raster.fits").results[0]
    stored = result.components[0].parameters[1].values.value
    image = result.to_map(0, "velocity")  # IDL's are blueshift positive
    close(np.nanmedian(image.data), -np.nanmedian(stored), 3)
    assert image.uncertainty is None
    theirs = sn.open(real / "spice/spicefit_L3_2025.fits").results[0].to_map(0, "velocity")
    assert theirs.meta["velzero"] == "the median of the fitted centres"


def test_a_map_has_its_lines_wavelength_and_not_that_of_the_files_scale():
    result = sn.fit(sn.open(sn.sample.study((40, 8), windows=1, shift=-0.04, spikes=0))[0])
    velocity = result.to_map("Ne VIII 77.04", "velocity")
    close([velocity.wavelength.value, velocity.meta["zerowave"]], [77.043, 77.001], 0.002)
