"""Writing one parameter's map as an image, or a series of them as a movie."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from .._reporting import require
from ..hdu._writing import atomic_path
from ._figures import plain
from ._maps import Maps, draw_map, image_of, mesh_of, panel_size

if TYPE_CHECKING:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

FRAMES_PER_SECOND = 5
_DPI = 130


def blank_figure(size: tuple[float, float]) -> "Figure":
    """Return a figure that needs no screen and that pyplot does not hold on to."""
    figure = require("matplotlib.figure", "plot").Figure(size, _DPI, layout="constrained")
    require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    return figure


def _extent(arrays: Sequence[np.ndarray]) -> list[float]:
    return [np.min([a.min() for a in arrays]), np.max([a.max() for a in arrays])]


def _figures(frames: Sequence[Maps], place: int) -> Iterator["Figure"]:
    """Yield a figure of one panel per frame, all with the same colours and field of view."""
    require("matplotlib", "plot")
    meshes = [mesh_of(frame) for frame in frames]
    images = [
        image_of(frame, frame.panels[place], mesh)
        for frame, mesh in zip(frames, meshes, strict=True)
    ]
    everything = np.concatenate([image.ravel() for image in images])
    xlim, ylim = _extent([mesh.x for mesh in meshes]), _extent([mesh.y for mesh in meshes])
    for frame, mesh, image in zip(frames, meshes, images, strict=True):
        figure = blank_figure(panel_size(meshes[0]))
        ax = figure.subplots()
        draw_map(ax, mesh, frame.panels[place], image, scaled_to=everything)
        ax.set(title=plain(frame.title), xlim=xlim, ylim=ylim)
        yield figure


def write_image(frame: Maps, place: int, path: Path, overwrite: bool) -> None:
    with atomic_path(path, overwrite) as draft:
        next(_figures([frame], place)).savefig(draft)


def write_movie(frames: Sequence[Maps], place: int, path: Path, overwrite: bool) -> None:
    ffmpeg = require("imageio_ffmpeg", "plot")

    def pictures() -> Iterator[np.ndarray]:
        for figure in _figures(frames, place):
            canvas = cast("FigureCanvasAgg", figure.canvas)
            canvas.draw()
            pixels = np.asarray(canvas.buffer_rgba())[..., :3]
            yield np.ascontiguousarray(pixels[: len(pixels) // 2 * 2, : pixels.shape[1] // 2 * 2])

    remaining = pictures()
    first = next(remaining)
    with atomic_path(path, overwrite) as draft:
        options = {"fps": FRAMES_PER_SECOND, "macro_block_size": 2, "quality": 7}
        with closing(ffmpeg.write_frames(str(draft), first.shape[1::-1], **options)) as writer:
            writer.send(None)
            writer.send(first)
            for picture in remaining:
                writer.send(picture)
