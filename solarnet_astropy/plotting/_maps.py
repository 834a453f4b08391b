"""Maps of fitted parameters, drawn where each pixel really lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..imaging import Image, Look
from ..transforms import Description, Plan
from ..wcs import SolarnetWCS, axis_name, epoch, plan_of
from ._picture import Mesh, Picture, draw, label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_SOLAR_NAMES = {"HPLN": "Solar X", "HPLT": "Solar Y"}


@dataclass
class Panel:
    """One quantity at every point of a result."""

    name: str
    values: np.ndarray  # NaN where nothing was measured
    errors: np.ndarray | None
    unit: u.UnitBase | None
    look: Look


@dataclass
class Maps:
    """One component of a result, with all that is needed to draw it."""

    where: str  # for messages
    title: str
    wcs: SolarnetWCS
    shape: tuple[int, ...]
    panels: list[Panel]


def _label(description: Description, number: int) -> str:
    axis = description.axes[number]
    if axis.kind == "time" and (start := epoch(description)) is not None:
        return label(f"Time from {start.isot[:19]}", axis.unit)
    return label(_SOLAR_NAMES.get(axis.name) or axis_name(axis, number + 1).capitalize(), axis.unit)


def _coordinates_to_show(plan: Plan, lengths: Sequence[int]) -> tuple[list[int], bool]:
    """Return the coordinates for x and y, and whether they are those of the sky."""
    sky = list(plan.sky or ())
    is_short = [lengths[plan.own_axis(n)] == 1 for n in range(plan.count)]
    ranked = sorted(range(plan.count), key=lambda n: (is_short[n], n not in sky))[:2]
    if set(ranked) == set(sky):
        return sky, True
    return sorted(ranked, key=lambda n: n in sky), False


def mesh_of(maps: Maps) -> Mesh:
    """Return the pixel corners on the sky or, for one slit position, in time and along the slit."""
    wcs, lengths = maps.wcs, maps.shape[::-1]
    plan = plan_of(wcs)
    if plan.count < 2:
        raise SolarnetError(f"{maps.where}: a map needs two axes")
    coordinates, is_sky = _coordinates_to_show(plan, lengths)
    axes = sorted(plan.own_axis(n) for n in coordinates)
    pixels: list[np.ndarray | int] = [0] * plan.count
    pixels[axes[0]] = np.arange(lengths[axes[0]] + 1) - 0.5
    pixels[axes[1]] = np.arange(lengths[axes[1]] + 1)[:, None] - 0.5
    world = wcs.pixel_to_world_values(*pixels)
    labels = [_label(plan.description, plan.kept[n]) for n in coordinates]
    index = tuple(slice(None) if n in axes else 0 for n in range(plan.count))[::-1]
    x, y = (world[n] for n in coordinates)
    return Mesh(x, y, labels, is_sky, index)


def picture_of(panel: Panel, mesh: Mesh) -> Picture:
    errors = None if panel.errors is None or not mesh.is_profile else panel.errors[mesh.index]
    values = np.array(panel.values[mesh.index], float)
    return Picture(mesh, values, errors, label(panel.name, panel.unit), panel.look)


def figure_size(mesh: Mesh, count: int) -> tuple[float, float]:
    width, height = mesh.size
    return (width + 1.7) * count, height + 1.0


def draw_panels(figure: "Figure | SubFigure", maps: Maps, mesh: Mesh) -> list["Axes"]:
    axes = list(figure.subplots(1, len(maps.panels), squeeze=False)[0])
    for ax, panel in zip(axes, maps.panels, strict=True):
        draw(ax, picture_of(panel, mesh))
    figure.suptitle(plain(maps.title))
    return axes


def plot_maps(maps: Maps, figure: "Figure | None") -> "Figure":
    mesh = mesh_of(maps)
    figure = new_figure(figure, figure_size(mesh, len(maps.panels)))
    draw_panels(figure, maps, mesh)
    return figure


def maps_of_image(image: Image) -> Maps:
    """Return what is drawn for a window that holds no spectra."""
    panel = Panel("Radiance", image.values, image.errors, image.subject.unit, "brightness")
    title = f"{image.subject.name}   {image.keywords.text('DATE-BEG')[:19]}".strip()
    return Maps(image.keywords.where, title, image.wcs, image.values.shape, [panel])
