"""Maps of fitted parameters, drawn where each pixel really lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..transforms._description import Description
from ..transforms._plan import Plan
from ..wcs._frames import axis_name, epoch
from ..wcs._solarnet_wcs import SolarnetWCS, plan_of
from ._figures import label, new_figure, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap, Normalize
    from matplotlib.figure import Figure

_SOLAR_NAMES = {"HPLN": "Solar X", "HPLT": "Solar Y"}


@dataclass
class Panel:
    """One parameter, as it is stored."""

    name: str
    values: np.ndarray
    unit: u.UnitBase | None
    role: str
    scale: float  # whose sign tells whether a positive velocity is a redshift


@dataclass
class Maps:
    """One component of a result, with all that is needed to draw it."""

    where: str  # for messages
    title: str
    wcs: SolarnetWCS
    shape: tuple[int, ...]
    panels: list[Panel]
    failed: np.ndarray | None  # True at points to leave blank, whatever their values


@dataclass
class Mesh:
    """The corners of an image's pixels in two world coordinates."""

    x: np.ndarray
    y: np.ndarray
    labels: list[str]
    is_sky: bool
    index: tuple[slice | int, ...]  # picks the image out of a result's array


def _label(description: Description, number: int) -> str:
    axis = description.axes[number]
    if axis.kind == "time" and (start := epoch(description)) is not None:
        return label(f"Time from {start.isot[:19]}", axis.unit)
    return label(_SOLAR_NAMES.get(axis.name) or axis_name(axis, number + 1).capitalize(), axis.unit)


def _coordinates_to_show(plan: Plan, lengths: Sequence[int]) -> tuple[list[int], bool]:
    """Return the coordinates for x and y, and whether they are those of the sky."""
    sky = list(plan.sky or ())
    ranked = sorted(
        range(plan.count), key=lambda n: (lengths[plan.own_axis(n)] == 1, n not in sky)
    )[:2]
    if set(ranked) == set(sky):
        return sky, True
    return sorted(ranked, key=lambda n: n in sky), False


def mesh_of(maps: Maps) -> Mesh:
    """Use the two sky axes; for a single slit position, time against the slit."""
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
    if is_sky and lengths[axes[0]] == 1:  # on the sky, one exposure would be a hairline
        along = int(np.ptp(y) > np.ptp(x))
        middle = (x, y)[along].mean(axis=1, keepdims=True)
        x, y = np.broadcast_arrays(pixels[axes[0]], middle)
        return Mesh(x, y, ["Across the slit [pixel]", labels[along]], False, index)
    return Mesh(x, y, labels, is_sky, index)


def image_of(maps: Maps, panel: Panel, mesh: Mesh) -> np.ndarray:
    values = np.array(panel.values[mesh.index], float)
    if maps.failed is not None:
        values[maps.failed[mesh.index]] = np.nan
    return values


def _colours(panel: Panel, values: np.ndarray) -> tuple["Colormap", "Normalize"]:
    """Choose colours: blue for blueshift and red for redshift, a square root for brightness."""
    from matplotlib import colormaps, colors

    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [1, 99.5]) if finite.size else (0, 1)
    if panel.role == "position" and panel.unit and panel.unit.is_equivalent(u.km / u.s):
        reach = np.percentile(np.abs(finite), 97) if finite.size else 1
        name, norm = "RdBu_r" if panel.scale > 0 else "RdBu", colors.Normalize(-reach, reach)
    elif panel.role in ("amplitude", "area") and low >= 0:
        name, norm = "inferno", colors.PowerNorm(0.5, low, high)
    else:
        name, norm = "viridis", colors.Normalize(low, high)
    return colormaps[name].with_extremes(bad="0.75"), norm


def draw_map(
    ax: "Axes", mesh: Mesh, panel: Panel, values: np.ndarray, scaled_to: np.ndarray
) -> None:
    """Draw a panel's image, in colours that suit the values ``scaled_to``."""
    cmap, norm = _colours(panel, scaled_to)
    image = ax.pcolormesh(mesh.x, mesh.y, values, rasterized=True, cmap=cmap, norm=norm)
    ax.set(xlabel=mesh.labels[0], ylabel=mesh.labels[1], aspect="equal" if mesh.is_sky else "auto")
    bar = ax.inset_axes((1.04, 0, 0.045, 1))  # as tall as the map, whatever its aspect
    ax.figure.colorbar(image, cax=bar, label=label(panel.name, panel.unit))


def panel_size(mesh: Mesh) -> tuple[float, float]:
    """Return the inches that one map and its colour bar need."""
    ratio = np.clip(np.ptp(mesh.y) / np.ptp(mesh.x), 0.4, 2.2) if mesh.is_sky else 0.8
    width = 3.6 / max(ratio, 1) ** 0.6
    return width + 1.7, width * ratio + 1.0


def plot_maps(maps: Maps, figure: "Figure | None") -> "Figure":
    mesh, count = mesh_of(maps), len(maps.panels)
    width, height = panel_size(mesh)
    figure = new_figure(figure, (width * count, height))
    for ax, panel in zip(figure.subplots(1, count, squeeze=False)[0], maps.panels, strict=True):
        values = image_of(maps, panel, mesh)
        draw_map(ax, mesh, panel, values, scaled_to=values)
    figure.suptitle(plain(maps.title))
    return figure
