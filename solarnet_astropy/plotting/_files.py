"""Writing one quantity's map as an image, or a series of them as a movie."""

import io
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._reporting import require
from ..imaging import colour_range
from ._picture import Picture, draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FRAMES_PER_SECOND = 5
_DPI = 130
# Inches around the map. A fixed layout is quicker than a fitted one, and keeps a movie still.
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.9, 1.15, 0.6, 0.45
_NARROWEST = 4.6  # inches, for the title

Frame = tuple[Picture, str]  # with its title


def blank_figure(size: tuple[float, float], layout: str | None = "constrained") -> "Figure":
    """Return a figure that needs no screen and that pyplot does not hold on to."""
    figure = require("matplotlib.figure", "plot").Figure(size, _DPI, layout=layout)
    require("matplotlib.backends.backend_agg", "plot").FigureCanvasAgg(figure)
    return figure


def encoded(
    picture: Picture, title: str, kind: str, size: tuple[float, float] | None = None
) -> bytes:
    """Return the bytes of an image file of some kind, such as "png"."""
    width, height = size or picture.mesh.size
    whole = np.array([max(_LEFT + width + _RIGHT, _NARROWEST), _BOTTOM + height + _TOP])
    whole = np.ceil(whole * _DPI / 2) * 2 / _DPI + 1e-6  # a movie's sides must be even
    figure, left = blank_figure((whole[0], whole[1]), None), (whole[0] - width + _LEFT - _RIGHT) / 2
    box = left / whole[0], _BOTTOM / whole[1], width / whole[0], height / whole[1]
    draw(figure.add_axes(box), picture)
    figure.suptitle(title, y=1 - 0.12 / whole[1], size=11)
    figure.savefig(buffer := io.BytesIO(), format=kind)
    return buffer.getvalue()


def _alike(frames: Sequence[Frame]) -> list[Frame]:
    """Give all the frames the same colours and field of view."""
    pictures = [picture for picture, _ in frames]
    values = np.concatenate([picture.values.ravel() for picture in pictures])
    x, y = (np.concatenate([getattr(p.mesh, name).ravel() for p in pictures]) for name in "xy")
    limits, view = colour_range(pictures[0].look, values), ((x.min(), x.max()), (y.min(), y.max()))
    return [(replace(p, colour_limits=limits, view=view), title) for p, title in frames]


def write_movie(frames: Sequence[Frame], draft: Path) -> None:
    """Write an MP4 file. If that fails, the caller must remove what is left."""
    program, size = require("imageio_ffmpeg", "plot").get_ffmpeg_exe(), frames[0][0].mesh.size
    images = b"".join(encoded(*frame, "png", size) for frame in _alike(frames))
    reading = ["-f", "image2pipe", "-c:v", "png", "-r", str(FRAMES_PER_SECOND), "-i", "-"]
    writing = ["-c:v", "libx264", "-pix_fmt", "yuv420p", "-crf", "16", "-y", f"file:{draft}"]
    command = [program, "-v", "error", "-xerror", *reading, *writing]
    try:
        done = subprocess.run(command, input=images, capture_output=True, check=False)
    except OSError as error:  # say so, or it would seem to be about the movie's file
        raise OSError(f"ffmpeg did not start from {program}: {error.strerror}") from None
    # ffmpeg does not always say in its exit code that it could not finish the file.
    complaint = " ".join(done.stderr.decode(errors="replace").split())[-300:]
    if done.returncode or complaint:
        raise OSError(f"ffmpeg failed: {complaint or f'exit code {done.returncode}'}")
