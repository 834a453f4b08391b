"""Maps in which a click shows that pixel's spectrum."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ._maps import Maps, draw_panels, figure_size, mesh_of
from ._picture import Mesh, new_figure
from ._spectrum import Spectrum, draw_spectrum, spectrum_axes

if TYPE_CHECKING:
    from matplotlib.backend_bases import KeyEvent, MouseEvent
    from matplotlib.figure import Figure

SpectrumAt = Callable[[tuple[int, ...]], Spectrum]
_ARROWS = {"left": (0, -1), "right": (0, 1), "down": (-1, 0), "up": (1, 0)}


def _smallest(values: np.ndarray) -> np.ndarray:
    return np.array(np.unravel_index(values.argmin(), values.shape))


def _pixel_at(mesh: Mesh, x: float, y: float) -> np.ndarray | None:
    """Return the row and column that a point of the axes lies in."""
    if mesh.is_profile:
        return _smallest(np.abs(mesh.centres[mesh.along] - x))
    offsets = np.stack([x - mesh.centres[0], y - mesh.centres[1]], axis=-1)
    # In units of each pixel's own sides, as pixels may be turned and far from square.
    sides = [[a[1:, :-1] - a[:-1, :-1], a[:-1, 1:] - a[:-1, :-1]] for a in (mesh.x, mesh.y)]
    (a, b), (c, d) = sides
    with np.errstate(all="ignore"):
        rows = d * offsets[..., 0] - b * offsets[..., 1]
        columns = a * offsets[..., 1] - c * offsets[..., 0]
        distances = np.maximum(abs(rows), abs(columns)) / abs(a * d - b * c)
    distances = np.nan_to_num(distances, nan=np.inf)
    return _smallest(distances) if distances.min() < 1 else None


class _Explorer:
    def __init__(self, maps: Maps, spectrum_at: SpectrumAt, figure: "Figure | None") -> None:
        self.mesh, self.spectrum_at = mesh_of(maps), spectrum_at
        width, height = figure_size(self.mesh, len(maps.panels))
        self.figure = new_figure(figure, (max(width, 8), height + 3.8))
        rows = self.figure.add_gridspec(2, height_ratios=(height, 3.8))
        above, self.below = (self.figure.add_subfigure(rows[n]) for n in range(2))
        self.panels = draw_panels(above, maps, self.mesh)
        if self.mesh.is_profile:
            self.marks = [ax.axvline(np.nan, color="C3") for ax in self.panels]
        else:
            self.marks = [ax.plot([], [], "+", color="lime", ms=12)[0] for ax in self.panels]
        self.pixel = _smallest(-np.nan_to_num(np.abs(maps.panels[0].values[self.mesh.index])))
        self.axes = spectrum_axes(self.below, spectrum_at(self._index()))
        self.show()

    def _index(self) -> tuple[int, ...]:
        own = iter(self.pixel)
        return tuple(int(next(own) if isinstance(n, slice) else n) for n in self.mesh.index)

    def show(self) -> None:
        index, place = self._index(), [a[tuple(self.pixel)] for a in self.mesh.centres]
        for mark in self.marks:
            if self.mesh.is_profile:
                mark.set_xdata([place[self.mesh.along]] * 2)
            else:
                mark.set_data(place[:1], place[1:])
        for ax in self.axes:
            ax.clear()
        draw_spectrum(self.axes, self.spectrum_at(index))
        self.below.suptitle(f"Pixel {index[::-1]}")
        self.figure.canvas.draw_idle()

    def on_click(self, event: "MouseEvent") -> None:
        is_zooming = self.figure.canvas.widgetlock.locked()
        x, y = event.xdata, event.ydata
        if is_zooming or event.inaxes not in self.panels or x is None or y is None:
            return
        if (pixel := _pixel_at(self.mesh, x, y)) is not None:
            self.pixel = pixel
            self.show()

    def on_key(self, event: "KeyEvent") -> None:
        if event.key in _ARROWS:
            last = np.array(self.mesh.x.shape) - 2
            self.pixel = np.clip(self.pixel + _ARROWS[event.key], 0, last)
            self.show()


def explore(maps: Maps, spectrum_at: SpectrumAt, figure: "Figure | None") -> "Figure":
    explorer = _Explorer(maps, spectrum_at, figure)
    # matplotlib holds methods only weakly, but a function keeps the explorer alive.
    connect = explorer.figure.canvas.mpl_connect
    connect("button_press_event", lambda event: explorer.on_click(event))
    connect("key_press_event", lambda event: explorer.on_key(event))
    return explorer.figure
