"""One spectrum, with its components and residuals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ._figures import label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Spectrum:
    x: np.ndarray
    data: np.ndarray | None
    sigma: np.ndarray | None
    model: np.ndarray
    fine_x: np.ndarray
    curves: list[tuple[str, np.ndarray]]  # the whole fit, then each component
    x_label: tuple[str, u.UnitBase | None]
    y_unit: u.UnitBase | None


def plot_spectrum(spectrum: Spectrum, title: str, figure: "Figure | None") -> "Figure":
    figure = new_figure(figure, (7, 5))
    if spectrum.data is None:
        top = bottom = figure.subplots()
    else:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        points = {"yerr": spectrum.sigma, "fmt": "o", "color": "0.25", "ms": 3, "lw": 0.8}
        top.errorbar(spectrum.x, spectrum.data, label="Data", **points)
        bottom.errorbar(spectrum.x, spectrum.data - spectrum.model, **points)
        bottom.axhline(0, color="C0", lw=1)
        bottom.set_ylabel("Residual")
    for n, (name, values) in enumerate(spectrum.curves):
        top.plot(spectrum.fine_x, values, "--" if n else "-", lw=1 if n else 2, label=plain(name))
    top.set(title=plain(title), ylabel=label("Intensity", spectrum.y_unit))
    top.legend()
    bottom.set_xlabel(label(*spectrum.x_label))
    bottom.ticklabel_format(axis="x", useOffset=False)
    return figure
