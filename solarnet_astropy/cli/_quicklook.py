"""Draw radiance, velocity and width maps, and movies of repeated rasters."""

import argparse
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from .._reporting import require, slug
from ._common import add_files, add_jobs, add_output, add_overwrite, complain, for_each, say

if TYPE_CHECKING:
    from ..levelp.components import ComponentSpec
    from ..observation.base import ArchiveName
    from ..plotting import Frame, Maps, Painters

HELP = """\
Each line of each result gives three images, named as the SPICE archive names
them. What is not measured is grey. Level 2 files are fitted first, and their
wide-slit and intensity windows give one image each. Files that repeat one study
also give an MP4 movie of each map, at 5 frames a second. Files that exist are
skipped.

example:
  solarnet-astropy quicklook level3/*.fits --output pictures --format png
"""
_PRODUCTS = {"amplitude": "int", "area": "int", "position": "vel", "width": "wid"}
_WORTH_PROCESSES = 10  # fewer pictures are drawn sooner than a process starts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser, "Level P files, or Level 2 files")
    add_output(parser)
    parser.add_argument("--format", choices=("jpg", "png"), default="jpg", help="default: jpg")
    add_jobs(parser)
    add_overwrite(parser)


@dataclasses.dataclass
class _Picture:
    """One quantity of one line, or a window that holds an image and no spectra."""

    maps: "Callable[[], Maps]"
    title: str
    product: str
    window: int
    line: int
    name: "ArchiveName | None"  # the file's, if it follows an archive's convention
    fallback: str  # what the picture's name begins with otherwise

    def stem(self, last: int | None = None) -> str:
        """Return the name of the image or, given the last repetition, of the movie."""
        if self.name is None:
            line = f"{slug(self.title)}-{self.window:02}-{self.line:02}"
            return f"{self.fallback}-{line}-{self.product}"
        return self.name.of_picture(self.title, self.product, self.window, self.line, last)

    @property
    def subject(self) -> tuple[int, int | str, str]:
        """What the pictures of one movie have in common, besides their study."""
        # An unnamed line's label holds its wavelength, which drifts between rasters.
        is_unnamed = self.title.startswith(("Line ", "AutoGauss"))
        return self.window, self.line if is_unnamed else self.title, self.product

    def frame(self) -> "Frame":
        from ..plotting import mesh_of, picture_of, plain

        maps = self.maps()
        return picture_of(maps.panels[0], mesh_of(maps)), plain(maps.title)


def _products(component: "ComponentSpec") -> dict[str, int]:
    """Return the kinds of map to draw of a line, each with the index of its parameter."""
    places: dict[str, int] = {}
    for place, role in enumerate(component.roles()):
        if role in _PRODUCTS:
            places.setdefault(_PRODUCTS[role], place)
    return places


def _pictures(path: str, jobs: int | None) -> Iterator[_Picture]:
    from .._instruments import image_of
    from ..io import Fitting, name_in_archive, open, plain_stem
    from ..levelp import stored_of
    from ..levelp.analysis import maps_of, strength
    from ..plotting import maps_of_image

    file = open(path)
    name, fallback = name_in_archive(path, file), plain_stem(path)
    images = [] if file.results else list(filter(None, map(image_of, file.observations)))
    for image in images:
        window, maps = image.keywords.integer("WINNO", 0), partial(maps_of_image, image)
        yield _Picture(maps, image.subject.name, "int", window, 0, name, fallback)
    fitting = Fitting(file, jobs=jobs)
    results = file.results or (fitting.results() if fitting.windows or not images else [])
    for number, result in enumerate(map(stored_of, results)):
        window = result.parent.inherited.integer("WINNO", number)
        lines = [item for item in result.specs() if "position" in item.roles() and item.included]
        if not lines:
            complain(f"warning: {path}: {result.name!r} has no line to draw")
        for line, component in enumerate(sorted(lines, key=strength, reverse=True)):
            for product, place in _products(component).items():
                maps = partial(maps_of, result, component, place)
                yield _Picture(maps, component.name, product, window, line, name, fallback)
    for note in fitting.notes:
        complain(f"warning: {note}")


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


def _is_skipped(target: Path, overwrite: bool) -> bool:
    if target.exists() and not overwrite:
        say(f"skipped, as {target} exists")
    return target.exists() and not overwrite


def _write_images(
    targets: dict[Path, _Picture], options: argparse.Namespace, painters: "Painters"
) -> None:
    from .._scheduling import available_cores, run
    from ..hdu import atomic_path
    from ..plotting import encoded

    jobs = (options.jobs or available_cores()) if len(targets) >= _WORTH_PROCESSES else 1
    paint, kind = painters if jobs > 1 else encoded, options.format
    images = run(lambda picture: (*picture.frame(), kind), paint, targets.values(), jobs, None)
    for target, image in zip(targets, images, strict=True):
        with atomic_path(target, options.overwrite) as draft:
            draft.write_bytes(image)
        say(target)


def _write_movie(pictures: list[_Picture], target: Path, overwrite: bool) -> None:
    from ..hdu import atomic_path
    from ..plotting import write_movie

    if not _is_skipped(target, overwrite):
        with atomic_path(target, overwrite) as draft:
            write_movie([picture.frame() for picture in pictures], draft)
        say(target)


def run(options: argparse.Namespace) -> int:
    from .._scheduling import available_cores
    from ..plotting import Painters

    require("matplotlib", "plot")
    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    for_movies: list[_Picture] = []

    def write_images(path: str) -> None:
        pictures = list(_pictures(path, options.jobs))
        targets = {folder / f"{p.stem()}.{options.format}": p for p in pictures}
        wanted = {t: p for t, p in targets.items() if not _is_skipped(t, options.overwrite)}
        _write_images(wanted, options, painters)
        for_movies.extend(p for p in pictures if p.name is not None)  # only these can be in a movie

    with Painters(ready=0 if (options.jobs or available_cores()) == 1 else 2) as painters:
        code = for_each(options.files, write_images)
    movies = _movies(for_movies, folder)
    movie_code = for_each(
        list(movies), lambda target: _write_movie(movies[target], target, options.overwrite)
    )
    return max(code, movie_code)
