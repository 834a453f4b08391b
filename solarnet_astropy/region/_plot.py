"""Drawing a region on matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._reporting import require
from ._boxes import enclosing
from ._elements import Component
from ._measures import extents
from ._search import first_component
from ._shapes import Bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_SAMPLES = 800


def _view(components: Sequence[Component], ax: "Axes", shift: float) -> Bounds:
    """Return the area to shade: the axes' own if they show something, else the region's."""
    boxes = extents(components) + [e.shape.extent for item in components for e in item]
    finite = [box for box in boxes if np.isfinite(box).all()]
    if ax.has_data() or not finite:
        (xmin, xmax), (ymin, ymax) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
        return xmin - shift, xmax - shift, ymin - shift, ymax - shift
    xmin, xmax, ymin, ymax = enclosing(finite)
    margin = 0.05 * max(xmax - xmin, ymax - ymin) or 1
    ax.set(xlim=(xmin - margin + shift, xmax + margin + shift), aspect="equal")
    ax.set(ylim=(ymin - margin + shift, ymax + margin + shift))
    return xmin - margin, xmax + margin, ymin - margin, ymax + margin


def draw(
    components: Sequence[Component],
    ax: "Axes | None",
    shift: float,
    color: "ColorType",
    alpha: float,
    style: dict[str, object],
) -> "Axes":
    ax = ax or require("matplotlib.pyplot", "plot").gca()
    collections = require("matplotlib.collections", "plot")
    xmin, xmax, ymin, ymax = _view(components, ax, shift)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    x, y = np.linspace(xmin, xmax, _SAMPLES), np.linspace(ymin, ymax, _SAMPLES)
    if alpha and (inside := first_component(components, x, y[:, None]) >= 0).any():
        ax.contourf(x + shift, y + shift, inside, [0.5, 1.5], colors=[color], alpha=alpha)
    for element in dict.fromkeys(element for component in components for element in component):
        reach = 2 * sum(map(abs, (xmin, xmax, ymin, ymax, *element.x[:1], *element.y[:1])))
        lines = [line + shift for line in element.shape.outlines(reach)]
        options = {"color": color, "linestyle": "--" if element.excluded else "-", "linewidth": 1}
        ax.add_collection(collections.LineCollection(lines, **options | style), autolim=False)
    ax.set(**limits)
    return ax
