"""Draw intensity, velocity and width maps, and movies of repeated rasters."""

import argparse
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._reporting import require
from ._common import add_files, add_output, add_overwrite, complain, for_each, say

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

    result: Any
    component: Any
    place: int
    product: str
    window: int
    line: int
    name: Any  # the fields of the file's name, if it has SPICE's form
    fallback: str

    def stem(self, last: int | None = None) -> str:
        from ..spice._naming import quicklook_stem, slug

        if self.name is None:
            line = f"{slug(self.component.name)}-{self.window:02}-{self.line:02}"
            return f"{self.fallback}-{line}-{self.product}"
        return quicklook_stem(
            self.name, self.component.name, self.product, self.window, self.line, last
        )


def _pictures(path: str) -> Iterator[_Picture]:
    from ..io._file import open
    from ..io._level3 import fit_windows, plain_stem, spice_name
    from ..levelp._stored import stored_of

    file = open(path)
    results, notes = (list(file.results), []) if file.results else fit_windows(file, None)
    name = spice_name(path, file)
    for note in notes:
        complain(f"warning: {note}")
    for number, result in enumerate(results):
        result = stored_of(result)
        window = result.parent.inherited.integer("WINNO", number)
        lines = [item for item in result.specs() if "position" in item.roles() and item.included]
        if not lines:
            complain(f"warning: {path}: {result.name!r} has no line to draw")
        for line, component in enumerate(lines):
            products = [_PRODUCTS.get(role) for role in component.roles()]
            for product in filter(None, dict.fromkeys(products)):
                yield _Picture(
                    result,
                    component,
                    products.index(product),
                    product,
                    window,
                    line,
                    name,
                    plain_stem(path),
                )


def run(options: argparse.Namespace) -> int:
    require("matplotlib", "plot")
    from ..levelp._maps import maps_of
    from ..plotting._files import write_image, write_movie

    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    series: dict[tuple, dict[int, _Picture]] = {}

    def write(writer: Any, frames: Any, place: int, target: Path) -> None:
        if target.exists() and not options.overwrite:
            say(f"skipped, as {target} exists")
        else:
            writer(frames, place, target, options.overwrite)
            say(target)

    def images(path: str) -> None:
        for item in _pictures(path):
            write(
                write_image,
                maps_of(item.result, item.component),
                item.place,
                folder / f"{item.stem()}.{options.format}",
            )
            if item.name is not None:
                # An unnamed line's label holds its wavelength, which drifts between rasters.
                line = (
                    item.line
                    if item.component.name.startswith(("Line ", "AutoGauss"))
                    else item.component.name
                )
                series.setdefault((item.name.spiobsid, item.window, line, item.product), {})[
                    item.name.rasterno
                ] = item

    code = for_each(options.files, images)
    movies = {}
    for rasters in (rasters for rasters in series.values() if len(rasters) > 1):
        ordered = [rasters[number] for number in sorted(rasters)]
        movies[folder / f"{ordered[0].stem(max(rasters))}.mp4"] = ordered

    def movie(target: Path) -> None:
        frames = [maps_of(item.result, item.component) for item in movies[target]]
        write(write_movie, frames, movies[target][0].place, target)

    return max(code, for_each(list(movies), movie))
