"""Writing one parameter's map as an image, or a series of them as a movie."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from .._reporting import require
from ..hdu._writing import atomic_path
from ._maps import draw_map, image_of, mesh_of, panel_size, style_of, title_of

FRAMES_PER_SECOND = 5
_DPI = 130
Frame = tuple[Any, Any]  # a result, and its component to show


def blank_figure(size: tuple[float, float]) -> Any:
    """Return a figure that needs no screen and that pyplot does not hold on to."""
    figure = require("matplotlib.figure", "plot").Figure(size, _DPI, layout="constrained")
    require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    return figure


def _figures(frames: Sequence[Frame], place: int) -> Iterator[Any]:
    """Yield a figure per frame, all with the same colours and field of view."""
    require("matplotlib", "plot")
    meshes = [mesh_of(result) for result, _ in frames]
    parameters = [component.parameters[place] for _, component in frames]
    images = [
        image_of(f[0], p, mesh) for f, p, mesh in zip(frames, parameters, meshes, strict=True)
    ]
    everything = np.concatenate([image.ravel() for image in images])
    limits = {
        f"{name}lim": [
            extreme([extreme(getattr(mesh, name)) for mesh in meshes])
            for extreme in (np.min, np.max)
        ]
        for name in "xy"
    }
    for frame, parameter, mesh, image in zip(frames, parameters, meshes, images, strict=True):
        figure = blank_figure(panel_size(meshes[0]))
        ax = figure.subplots()
        draw_map(
            ax, mesh, image, parameter, style_of(parameter, frame[1]._roles()[place], everything)
        )
        ax.set(title=title_of(*frame), **limits)
        yield figure


def write_image(frame: Frame, place: int, path: Path, overwrite: bool) -> None:
    with atomic_path(path, overwrite) as draft:
        next(_figures([frame], place)).savefig(draft)


def write_movie(frames: Sequence[Frame], place: int, path: Path, overwrite: bool) -> None:
    ffmpeg = require("imageio_ffmpeg", "plot")

    def pictures() -> Iterator[np.ndarray]:
        for figure in _figures(frames, place):
            figure.canvas.draw()
            pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3]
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
