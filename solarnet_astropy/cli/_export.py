"""Write files to ASDF for sharing, or back to FITS."""

import argparse
from pathlib import Path

from ..exceptions import SolarnetError
from ._common import Inputs, add_files, add_overwrite, add_windows, expanded, for_each, say

HELP = """\
examples:
  solarnet-astropy export raster.fits raster.asdf
  solarnet-astropy export --window "O VI 1032" --compression zlib *.fits shared/
  solarnet-astropy export raster.asdf again.fits
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    parser.add_argument(
        "out",
        metavar="OUT",
        type=expanded,
        help="a .asdf or .fits file; or a folder, for ASDF files",
    )
    add_windows(parser)
    parser.add_argument("--compression", choices=("zlib", "bzp2", "lz4"), help="of ASDF arrays")
    add_overwrite(parser)


def run(options: argparse.Namespace) -> int:
    from ..io import export, plain_stem

    out = Path(options.out)
    into_folder = out.is_dir() or options.out.endswith("/") or not out.suffix
    if into_folder:
        out.mkdir(parents=True, exist_ok=True)
    elif len(options.files) > 1:
        raise SolarnetError(f"{out}: with several files, OUT must be a folder")
    written: set[Path] = set()
    inputs = Inputs(options.files)

    def write(path: str) -> None:
        target = out / f"{plain_stem(path)}.asdf" if into_folder else out
        if target in written:
            raise SolarnetError(f"{path}: another of the files was written to {target}")
        if inputs.has_another_at(target, path):
            raise SolarnetError(f"{path}: it would replace {target}, which is to be exported too")
        export(
            path,
            target,
            windows=options.window,
            overwrite=options.overwrite,
            compression=options.compression,
        )
        written.add(target)
        say(target)

    return for_each(options.files, write)
