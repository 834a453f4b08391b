"""Draw intensity, velocity and width maps, and movies of repeated rasters."""

import argparse
import dataclasses
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .._reporting import require, slug
from ._common import add_files, add_output, add_overwrite, complain, for_each, say

if TYPE_CHECKING:
    from ..levelp._specs import ComponentSpec
    from ..levelp._stored import StoredResult
    from ..observation._instrument import ArchiveName

HELP = """\
Each line of each result gives three images, named as the SPICE archive names
them. Level 2 files are fitted first. Files that repeat one study also give an
MP4 movie of each map, at 5 frames a second. Files that exist are skipped.

example:
  solarnet-astropy quicklook level3/*.fits --output pictures --format png
"""
_PRODUCTS = {"amplitude": "int", "area": "int", "position": "vel", "width": "wid"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser, "Level P files, or Level 2 files")
    add_output(parser)
    parser.add_argument("--format", choices=("jpg", "png"), default="jpg", help="default: jpg")
    add_overwrite(parser)


@dataclasses.dataclass
class _Picture:
    """One parameter of one line."""

    result: "StoredResult"
    component: "ComponentSpec"
    place: int  # of the parameter in its component
    product: str
    window: int
    line: int
    name: "ArchiveName | None"  # the file's, if it follows an archive's convention
    fallback: str  # what the picture's name begins with otherwise

    def stem(self, last: int | None = None) -> str:
        """Return the name of the image or, given the last repetition, of the movie."""
        if self.name is None:
            line = f"{slug(self.component.name)}-{self.window:02}-{self.line:02}"
            return f"{self.fallback}-{line}-{self.product}"
        return self.name.of_picture(self.component.name, self.product, self.window, self.line, last)

    @property
    def subject(self) -> tuple[int, int | str, str]:
        """What the pictures of one movie have in common, besides their study."""
        # An unnamed line's label holds its wavelength, which drifts between rasters.
        is_unnamed = self.component.name.startswith(("Line ", "AutoGauss"))
        return self.window, self.line if is_unnamed else self.component.name, self.product


def _products(component: "ComponentSpec") -> dict[str, int]:
    """Return the maps to draw of a line, each with the place of the first parameter to suit it."""
    places: dict[str, int] = {}
    for place, role in enumerate(component.roles()):
        if role in _PRODUCTS:
            places.setdefault(_PRODUCTS[role], place)
    return places


def _pictures(path: str) -> Iterator[_Picture]:
    from ..io._file import open
    from ..io._level3 import fit_windows, name_in_archive, plain_stem
    from ..levelp._stored import stored_of

    file = open(path)
    results, notes = (list(file.results), []) if file.results else fit_windows(file)
    name, fallback = name_in_archive(path, file), plain_stem(path)
    for note in notes:
        complain(f"warning: {note}")
    for number, result in enumerate(map(stored_of, results)):
        window = result.parent.inherited.integer("WINNO", number)
        lines = [item for item in result.specs() if "position" in item.roles() and item.included]
        if not lines:
            complain(f"warning: {path}: {result.name!r} has no line to draw")
        for line, component in enumerate(lines):
            for product, place in _products(component).items():
                yield _Picture(result, component, place, product, window, line, name, fallback)


def _movies(pictures: Iterable[_Picture], folder: Path) -> dict[Path, list[_Picture]]:
    """Return the frames, in order, of each map that several repetitions of a study have."""
    series: dict[tuple[object, ...], dict[int, _Picture]] = {}
    for picture in pictures:
        if picture.name is not None:
            repetitions = series.setdefault((picture.name.series, *picture.subject), {})
            repetitions[picture.name.repetition] = picture
    movies = {}
    for repetitions in series.values():
        if len(repetitions) > 1:
            frames = [repetitions[number] for number in sorted(repetitions)]
            movies[folder / f"{frames[0].stem(max(repetitions))}.mp4"] = frames
    return movies


def _write(pictures: list[_Picture], target: Path, overwrite: bool) -> None:
    """Write an image of one picture, or a movie of several."""
    from ..levelp._maps import maps_of
    from ..plotting._files import write_image, write_movie

    if target.exists() and not overwrite:
        say(f"skipped, as {target} exists")
        return
    frames = [maps_of(picture.result, picture.component) for picture in pictures]
    if len(frames) == 1:
        write_image(frames[0], pictures[0].place, target, overwrite)
    else:
        write_movie(frames, pictures[0].place, target, overwrite)
    say(target)


def run(options: argparse.Namespace) -> int:
    require("matplotlib", "plot")
    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    for_movies: list[_Picture] = []

    def write_images(path: str) -> None:
        for picture in _pictures(path):
            _write([picture], folder / f"{picture.stem()}.{options.format}", options.overwrite)
            if picture.name is not None:  # the others need not stay in memory
                for_movies.append(picture)

    code = for_each(options.files, write_images)
    movies = _movies(for_movies, folder)
    movie_code = for_each(
        list(movies), lambda target: _write(movies[target], target, options.overwrite)
    )
    return max(code, movie_code)
