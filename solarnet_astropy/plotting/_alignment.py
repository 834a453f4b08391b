"""Drawing a raster beside the same field as an imager saw it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..imaging import colours
from ._picture import new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Comparison:
    raster: np.ndarray
    seen: np.ndarray  # the imager's values at the raster's pixels
    points: np.ndarray  # the corrected Solar X and Y of those pixels
    correlations: np.ndarray  # at each (dy, dx)
    extent: float  # the largest offset that was searched
    shift: np.ndarray


def _corners(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    return np.asarray((padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4)


def _draw(ax: "Axes", points: np.ndarray, values: np.ndarray, title: str) -> None:
    cmap, norm = colours("other", values)
    values = values.squeeze()
    x, y = points.reshape(2, *values.shape)
    if x.ndim == 2 and min(np.ptp(x), np.ptp(y)) > max(np.ptp(x), np.ptp(y)) / 30:
        ax.pcolormesh(_corners(x), _corners(y), values, cmap=cmap, norm=norm, rasterized=True)
    else:
        ax.scatter(x, y, 4, values, marker="s", cmap=cmap, norm=norm, rasterized=True)
    ax.set(title=title, xlabel="Solar X [arcsec]", ylabel="Solar Y [arcsec]")
    ax.set_aspect("equal", "datalim")


def plot_alignment(comparison: Comparison, title: str, figure: "Figure | None") -> "Figure":
    figure = new_figure(figure, (13, 4.4))
    ours, theirs, search = figure.subplots(1, 3)
    _draw(ours, comparison.points, comparison.raster, "Observation, corrected")
    _draw(theirs, comparison.points, comparison.seen, "Images, at the same pixels")
    extent = comparison.extent * np.array([-1, 1, -1, 1])
    correlations = comparison.correlations
    image = search.imshow(correlations, "RdBu_r", vmin=-1, vmax=1, origin="lower", extent=extent)
    search.plot(*comparison.shift[:2], "k+")
    search.set(title="Search", xlabel="dx [arcsec]", ylabel="dy [arcsec]")
    figure.colorbar(image, ax=search, label="Correlation")
    figure.suptitle(title)
    return figure
