"""Maps of fitted parameters, drawn where each pixel really lies."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..wcs._frames import axis_name, epoch
from ._figures import label, new_figure, plain

_SOLAR_NAMES = {"HPLN": "Solar X", "HPLT": "Solar Y"}


@dataclass
class Mesh:
    """The corners of an image's pixels in two world coordinates."""

    x: np.ndarray
    y: np.ndarray
    labels: list[str]
    is_sky: bool
    index: tuple[Any, ...]  # picks the image out of a result's array


def _label(description: Any, number: int) -> str:
    axis = description.axes[number]
    if axis.kind == "time" and (start := epoch(description)) is not None:
        return label(f"Time from {start.isot[:19]}", axis.unit)
    return label(_SOLAR_NAMES.get(axis.name) or axis_name(axis, number + 1).capitalize(), axis.unit)


def mesh_of(result: Any) -> Mesh:
    """Use the two sky axes; for a single slit position, time against the slit."""
    wcs, lengths = result.wcs, result.shape[::-1]
    plan = wcs._plan
    if plan.count < 2:
        raise SolarnetError(f"{result.name}: a map needs two axes")
    sky = list(plan.sky or ())
    ranked = sorted(
        range(plan.count), key=lambda n: (lengths[plan.own_axis(n)] == 1, n not in sky)
    )[:2]
    is_sky = set(ranked) == set(sky)
    coordinates = sky if is_sky else sorted(ranked, key=lambda n: n in sky)
    axes = sorted(plan.own_axis(n) for n in coordinates)
    pixels: list[Any] = [0] * plan.count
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


def image_of(result: Any, parameter: Any, mesh: Mesh) -> np.ndarray:
    values = np.array(parameter.values.value[mesh.index], float)
    if result.chi2 is not None and result.status is None:  # how the IDL pipeline marks a failure
        values[result.chi2[mesh.index] == 0] = np.nan
    return values


def style_of(parameter: Any, role: str, values: np.ndarray) -> dict[str, Any]:
    """Choose colours: blue for blueshift and red for redshift, a square root for brightness."""
    from matplotlib import colormaps, colors

    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [1, 99.5]) if finite.size else (0, 1)
    if role == "position" and parameter.unit and parameter.unit.is_equivalent(u.km / u.s):
        reach = np.percentile(np.abs(finite), 97) if finite.size else 1
        name, norm = "RdBu_r" if parameter.scale > 0 else "RdBu", colors.Normalize(-reach, reach)
    elif role in ("amplitude", "area") and low >= 0:
        name, norm = "inferno", colors.PowerNorm(0.5, low, high)
    else:
        name, norm = "viridis", colors.Normalize(low, high)
    return {"cmap": colormaps[name].with_extremes(bad="0.75"), "norm": norm}


def draw_map(
    ax: Any, mesh: Mesh, values: np.ndarray, parameter: Any, style: dict[str, Any]
) -> None:
    image = ax.pcolormesh(mesh.x, mesh.y, values, rasterized=True, **style)
    ax.set(xlabel=mesh.labels[0], ylabel=mesh.labels[1], aspect="equal" if mesh.is_sky else "auto")
    name = "FWHM" if parameter.description == "FWHM" else parameter.name.capitalize()
    bar = ax.inset_axes((1.04, 0, 0.045, 1))  # as tall as the map, whatever its aspect
    ax.figure.colorbar(image, cax=bar, label=label(name, parameter.unit))


def title_of(result: Any, component: Any) -> str:
    date = result._parent.inherited.text("DATE-BEG")[:19]
    return plain(f"{component.name or component.type}   {date}".strip())


def panel_size(mesh: Mesh) -> tuple[float, float]:
    """Return the inches that one map and its colour bar need."""
    ratio = np.clip(np.ptp(mesh.y) / np.ptp(mesh.x), 0.4, 2.2) if mesh.is_sky else 0.8
    width = 3.6 / max(ratio, 1) ** 0.6
    return width + 1.7, width * ratio + 1.0


def plot_component(result: Any, component: Any, figure: Any) -> Any:
    mesh, count = mesh_of(result), len(component.parameters)
    width, height = panel_size(mesh)
    figure = new_figure(figure, (width * count, height))
    panels = figure.subplots(1, count, squeeze=False)[0]
    for ax, parameter, role in zip(panels, component.parameters, component._roles(), strict=True):
        values = image_of(result, parameter, mesh)
        draw_map(ax, mesh, values, parameter, style_of(parameter, role, values))
    figure.suptitle(title_of(result, component))
    return figure
