"""One spectrum, with its components and residuals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ._picture import label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_IN_A_LEGEND = 9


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


def _name_at_peaks(ax: "Axes", spectrum: Spectrum) -> None:
    """Label many lines above their peaks, where a legend would hide the data."""
    curves = [(name, y) for name, y in spectrum.curves[1:] if _is_line(y)]
    lines = sorted((spectrum.fine_x[np.abs(y).argmax()], name) for name, y in curves)
    low, high = spectrum.fine_x[[0, -1]]
    places, gap = np.array([x for x, _ in lines]), (high - low) / max(75, len(lines))
    for _ in range(200):  # crowded labels push each other apart
        overlaps = np.maximum(gap - np.diff(places), 0) / 2
        places += np.r_[0, overlaps] - np.r_[overlaps, 0]
    frame = ax.get_xaxis_transform()
    outside: dict[str, Any] = {"clip_on": False, "scalex": False, "scaley": False}
    for (x, name), place in zip(lines, places, strict=True):
        ax.plot([x, x, place], [0.96, 1, 1.04], color="0.4", lw=0.6, transform=frame, **outside)
        ax.text(place, 1.05, plain(name), rotation=90, ha="center", size=7, transform=frame)


def _is_line(curve: np.ndarray) -> bool:
    sizes = np.abs(curve)
    return bool(sizes.max() > 20 * np.median(sizes))


def _is_crowded(spectrum: Spectrum) -> bool:
    return len(spectrum.curves) > _MOST_IN_A_LEGEND


def spectrum_axes(figure: "Figure | SubFigure", spectrum: Spectrum) -> list["Axes"]:
    """Return axes for the spectrum and, if there are data, for its residuals."""
    if spectrum.data is None:
        return [figure.subplots()]
    return list(figure.subplots(2, sharex=True, height_ratios=(3, 1)))


def draw_spectrum(axes: list["Axes"], spectrum: Spectrum) -> None:
    top, bottom, is_crowded = axes[0], axes[-1], _is_crowded(spectrum)
    if spectrum.data is not None:
        grey, size, width = ("0.45", 1.5, 0.3) if is_crowded else ("0.25", 3, 0.8)
        points: dict[str, Any] = {"color": grey, "ms": size, "lw": width}
        points |= {"yerr": spectrum.sigma, "fmt": "o", "zorder": 1}
        top.errorbar(spectrum.x, spectrum.data, label="Data", **points)
        bottom.errorbar(spectrum.x, spectrum.data - spectrum.model, **points)
        bottom.axhline(0, color="C0", lw=1)
        bottom.set_ylabel("Residual")
    for n, (name, values) in enumerate(spectrum.curves[: 1 if is_crowded else None]):
        thickness = 1 if n or is_crowded else 2
        top.plot(spectrum.fine_x, values, "--" if n else "-", lw=thickness, label=plain(name))
    # Labels above the peaks make the axes shorter, so a one-line label would run into "Residual".
    top.set_ylabel(label("Intensity", spectrum.y_unit).replace(" ", "\n", int(is_crowded)))
    if is_crowded:
        _name_at_peaks(top, spectrum)
    else:
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    bottom.set_xlabel(label(*spectrum.x_label))
    bottom.ticklabel_format(axis="x", useOffset=False)


def plot_spectrum(spectrum: Spectrum, title: str, figure: "Figure | None") -> "Figure":
    figure = new_figure(figure, (12 if _is_crowded(spectrum) else 8, 5))
    axes = spectrum_axes(figure, spectrum)
    draw_spectrum(axes, spectrum)
    if _is_crowded(spectrum):
        figure.suptitle(plain(title))
    else:
        axes[0].set_title(plain(title))
    return figure
