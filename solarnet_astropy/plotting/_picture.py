"""Drawing one quantity. A `Picture` is plain data, so that another process can draw it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import astropy.units as u
import numpy as np

from .._reporting import printable, require
from ..imaging import UNMEASURED, Look, colour_range, colours_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Affine2DBase

_SLENDEREST = 4.0  # beyond this ratio of its sides, a map is stretched to stay legible
BAR_GAP, BAR_WIDTH = 0.1, 0.14  # inches


def new_figure(figure: "Figure | None", size: tuple[float, float]) -> "Figure":
    if figure is not None:
        return figure
    return require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")


def plain(text: object) -> str:
    """Escape text from a file, so that matplotlib does not read it as mathematics."""
    return printable(text).replace("$", r"\$")


def label(name: str, unit: u.UnitBase | None) -> str:
    return plain(f"{name} [{unit}]" if str(unit or "") else name)


@dataclass
class Mesh:
    """The corners of an image's pixels in two world coordinates."""

    x: np.ndarray
    y: np.ndarray
    labels: list[str]
    is_sky: bool
    index: tuple[slice | int, ...]  # picks the image out of a result's array

    @property
    def centres(self) -> list[np.ndarray]:
        return [(a[1:, 1:] + a[1:, :-1] + a[:-1, 1:] + a[:-1, :-1]) / 4 for a in (self.x, self.y)]

    @property
    def is_profile(self) -> bool:
        """Whether it is one exposure, which is drawn as a curve along the slit."""
        return min(self.x.shape) == 2

    @property
    def along(self) -> int:
        """The coordinate, 0 or 1, that a single exposure is drawn against."""
        if self.is_sky:
            return int(np.ptp(self.centres[1]) >= np.ptp(self.centres[0]))
        return int(np.ptp(self.centres[0]) == 0)

    @property
    def is_to_scale(self) -> bool:
        ratio = np.ptp(self.y) / np.ptp(self.x)
        return bool(self.is_sky and 1 / _SLENDEREST <= ratio <= _SLENDEREST and not self.is_profile)

    @property
    def size(self) -> tuple[float, float]:
        """The width and height, in inches, of the map without its labels."""
        ratio = np.ptp(self.y) / np.ptp(self.x) if self.is_sky and not self.is_profile else 0.8
        ratio = ratio if self.is_to_scale else np.clip(ratio, 0.5, 1.6)
        width = 3.6 / max(ratio, 1) ** 0.6
        return float(width), float(width * ratio)


@dataclass
class Picture:
    mesh: Mesh
    values: np.ndarray  # NaN where nothing was measured
    errors: np.ndarray | None
    label: str
    look: Look
    # For the frames of a movie, which share their colours and field of view.
    colour_limits: tuple[float, float] | None = None
    view: tuple[tuple[float, float], tuple[float, float]] | None = None


def _draw_profile(ax: "Axes", picture: Picture) -> None:
    mesh, values = picture.mesh, picture.values.ravel()
    x = mesh.centres[mesh.along].ravel()
    if picture.errors is not None:
        errors = picture.errors.ravel()
        ax.fill_between(x, values - errors, values + errors, color="C0", alpha=0.25, lw=0)
    ax.plot(x, values, ".-", lw=0.8, ms=2)
    frame = ax.get_xaxis_transform()
    ax.fill_between(x, 0, 1, np.isnan(values), step="mid", color="0.9", lw=0, transform=frame)
    ax.set(xlabel=mesh.labels[mesh.along], ylabel=picture.label, ylim=picture.colour_limits)
    ax.margins(x=0)


def _colour_bar_axes(ax: "Axes") -> "Axes":
    """Return axes as tall as the map and of a fixed width, whatever the map's own."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0, cast("Affine2DBase", ax.transAxes))
    frame = blended_transform_factory(inches, ax.transAxes)
    return ax.inset_axes((BAR_GAP, 0, BAR_WIDTH, 1), transform=frame)


def draw(ax: "Axes", picture: Picture) -> None:
    mesh = picture.mesh
    if mesh.is_profile:
        _draw_profile(ax, picture)
        return
    limits = picture.colour_limits or colour_range(picture.look, picture.values)
    cmap, norm = colours_for(picture.look, *limits)
    image = ax.pcolormesh(mesh.x, mesh.y, picture.values, rasterized=True, cmap=cmap, norm=norm)
    ax.set(xlabel=mesh.labels[0], ylabel=mesh.labels[1])
    ax.set_aspect("equal" if mesh.is_to_scale else "auto")
    if picture.view is not None:
        ax.set(xlim=picture.view[0], ylim=picture.view[1])
    bar = ax.figure.colorbar(image, cax=_colour_bar_axes(ax), label=picture.label)
    if np.isnan(picture.values).all():
        bar.set_ticks([])
        ax.set_facecolor(UNMEASURED)
        ax.text(0.5, 0.5, "Not measured", ha="center", transform=ax.transAxes)
