import astropy.units as u
import numpy as np
import pytest
from fitting.spectra import X, lines, observe, profile, simulate, stacked
from support import close, spice_reference, wcslib

import solarnet_astropy as sn


def test_maps_put_each_pixel_where_it_lies_on_the_sky(raster, pyplot):
    result = sn.fit(sn.open(raster)[0])
    panels = result.plot().axes
    assert len(panels) == 3
    corners = spice_reference(raster, [np.arange(13) - 0.5, np.arange(21)[:, None] - 0.5, 0, 0])
    for ax, parameter in zip(panels, result.components[0].parameters, strict=True):
        (mesh,) = ax.collections
        close(mesh.get_coordinates(), np.stack(corners[:2], axis=-1), 1e-6)
        close(mesh.get_array(), parameter.values[0])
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


def test_a_single_exposure_is_a_strip_along_the_slit(pyplot):
    hdul = sn.sample.raster((24, 20, 1))
    ax = sn.fit(sn.open(hdul)[0]).plot().axes[0]
    edges = wcslib(hdul[0].header, [0, np.arange(21) - 0.5, 0, 0])[1]
    close(ax.collections[0].get_coordinates()[:, 0, 1], edges, 1e-4)
    assert (ax.get_ylabel(), ax.get_aspect()) == ("Solar Y [arcsec]", "auto")
