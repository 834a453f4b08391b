import gc

import astropy.units as u
import numpy as np
import pytest
from fitting.spectra import X, lines, observe, profile, simulate, stacked
from matplotlib.backend_bases import KeyEvent, MouseEvent
from simulation import simulate as simulate_window
from support import close, spice_reference, wcslib

import solarnet_astropy as sn


def test_maps_put_each_pixel_where_it_lies_on_the_sky(raster, pyplot):
    result = sn.fit(sn.open(raster)[0])
    panels = result.plot().axes
    assert len(panels) == 3
    corners = spice_reference(raster, [np.arange(13) - 0.5, np.arange(21)[:, None] - 0.5, 0, 0])
    peak, speed, width = (p.values.value[0] for p in result.components[0].parameters)
    for ax, values in zip(panels, (1.0644670 * peak * width, speed, width), strict=True):
        (mesh,) = ax.collections
        close(mesh.get_coordinates(), np.stack(corners[:2], axis=-1), 1e-6)
        close(mesh.get_array(), values, 1e-6, rtol=1e-6)
        assert (ax.get_xlabel(), ax.get_aspect()) == ("Solar X [arcsec]", 1)
    velocity = panels[1].collections[0]
    assert velocity.colorbar.ax.get_ylabel() == "Velocity [km / s]"
    red, _, blue, _ = velocity.to_rgba(velocity.norm.vmax)
    assert velocity.norm.vmin == -velocity.norm.vmax
    assert red > blue  # a redshift


def test_a_sit_and_stare_is_drawn_against_time(pyplot):
    result = sn.fit(sn.open(sn.sample.sit_and_stare((6, 24, 10)))[0])
    ax = result.plot().axes[0]
    assert ax.get_xlabel() == "Time from 2022-03-17T00:00:00 [s]"
    assert ax.get_ylabel() == "Solar Y [arcsec]"
    close(ax.collections[0].get_coordinates()[:, 0, 0], 9.85 + 20 * (np.arange(7) - 0.5), 1e-6)


def test_a_spectrum_with_its_components_and_residuals(pyplot):
    spectra = simulate(count=3)[1]
    result = sn.fit(observe(spectra), lines(), sigma=1)
    top, bottom = result.plot_spectrum(2).axes
    values = stacked(result)[:, 2]
    curves = {line.get_label(): line.get_xydata().T for line in top.lines}
    close(top.containers[0].lines[0].get_ydata(), spectra[:, 2])
    close(curves["Fit"][1], profile(curves["Fit"][0], values, [100.15]), 1e-6)
    close(curves["Background"][1], values[-1], 1e-9)
    residuals = spectra[:, 2] - profile(X, values, [100.15])
    close(bottom.containers[0].lines[0].get_ydata(), residuals, 1e-6)
    with pytest.raises(sn.SolarnetError, match="two axes"):
        result.plot()


def test_a_spectrum_whose_data_are_not_at_hand(raster_path, pyplot):
    line = sn.Component.line(103.19 * u.nm, "$x_")
    sn.fit(sn.open(raster_path)[0], [line]).write(path := raster_path.with_name("fit.fits"))
    raster_path.unlink()
    figure = sn.LevelP.read(path).plot_spectrum(1, 2, 0)
    figure.canvas.draw()  # the name would be faulty mathematics
    assert len(figure.axes) == 1


def test_a_single_exposure_is_a_curve_along_the_slit(pyplot):
    hdul = sn.sample.raster((24, 20, 1))
    result = sn.fit(sn.open(hdul)[0])
    ax = result.plot().axes[0]
    y, radiance = ax.lines[0].get_data()
    close(y, wcslib(hdul[0].header, [0, np.arange(20), 0, 0])[1], 1e-4)
    close(radiance, result.components[0].line_intensity().value.ravel())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Solar Y [arcsec]", "Radiance [W / (sr m2)]")


def test_noise_is_not_drawn_as_flows(pyplot):
    made = simulate_window([(77.042, 1.5, 1), (77.229, 0.05, 2)], 76.8, 77.45, (40, 12))
    radiance, speed, _ = (ax.collections[0].get_array() for ax in sn.fit(made.window).plot(1).axes)
    assert speed.mask.all()
    assert not np.ma.is_masked(radiance)


def test_a_narrow_raster_has_room_for_its_map_and_colour_bars(pyplot):
    figure = sn.fit(sn.open(sn.sample.raster((24, 600, 3), windows=1))[0]).plot()
    figure.canvas.draw()
    for ax in figure.axes:
        assert ax.get_window_extent().width > 100
        assert ax.child_axes[0].get_window_extent().width > 10


def test_many_lines_are_named_clear_of_the_data(pyplot):
    rests = [70.385, 71.853, 75.022, 76.041, 76.515, 77.041, 78.032, 78.647, 78.771, 79.019]
    made = simulate_window([(rest, 2, 1) for rest in rests], 69.7, 79.5, (30, 1))
    result = sn.fit(made.window)
    figure = result.plot_spectrum(0, 5)
    figure.canvas.draw()
    top = figure.axes[0]
    boxes = [text.get_window_extent() for text in top.texts]
    assert (top.get_legend(), len(boxes)) == (None, len(result.components) - 1)
    assert all(
        box.y0 > top.get_window_extent().y1 and box.count_overlaps(boxes) == 1 for box in boxes
    )


def click(ax, x, y):
    canvas = ax.figure.canvas
    canvas.draw()
    event = MouseEvent("button_press_event", canvas, *ax.transData.transform((x, y)), 1)
    canvas.callbacks.process("button_press_event", event)


def shown(figure):
    return figure.axes[3].containers[0].lines[0].get_ydata()


@pytest.mark.slow
def test_exploring_by_clicks_and_keys(pyplot):
    hdul = sn.sample.raster((24, 20, 12), windows=1, roll=40)
    figure = sn.fit(sn.open(hdul)[0]).explore()
    gc.collect()
    for n, (x, y) in enumerate([(2, 15), (11, 0), (5, 7)]):
        click(figure.axes[n], *spice_reference(hdul, [x + 0.3, y - 0.3, 0, 0])[:2])
        close(shown(figure), hdul[0].data[0, :, y, x])
    click(figure.axes[3], 103.2, 1)
    figure.canvas.callbacks.process(
        "key_press_event", KeyEvent("key_press_event", figure.canvas, "up")
    )
    close(shown(figure), hdul[0].data[0, :, 8, 5])


def test_exploring_a_series_and_a_single_exposure(pyplot):
    hdul = sn.sample.sit_and_stare((6, 24, 10), windows=1)
    figure = sn.fit(sn.open(hdul)[0]).explore()
    click(figure.axes[0], 9.85 + 20 * 4, spice_reference(hdul, [0, 2, 0, 4])[1])
    close(shown(figure), hdul[0].data[4, :, 2, 0])
    hdul = sn.sample.raster((24, 20, 1), windows=1)
    figure = sn.fit(sn.open(hdul)[0]).explore()
    click(
        figure.axes[1], wcslib(hdul[0].header, [0, 13, 0, 0])[1], np.mean(figure.axes[1].get_ylim())
    )
    close(shown(figure), hdul[0].data[0, :, 13, 0])
