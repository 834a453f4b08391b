"""Try the package on a simulated SPICE raster. No network is needed."""

import argparse
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from ._common import OK, add_overwrite, expanded, say

if TYPE_CHECKING:
    from .. import LevelP, Observation

HELP = """\
It writes a simulated Level 2 file, shows its corrected coordinates, variable
keywords and pixel list, exports it to ASDF, reads that back, fits a line and
draws the maps.
"""
_PIXEL = (24, 100, 12, 0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", metavar="FOLDER", type=expanded, help="default: a new solarnet-demo"
    )
    add_overwrite(parser)


def _new_folder() -> Path:
    names = ("solarnet-demo" + f"-{n}" * (n > 1) for n in itertools.count(1))
    return next(Path(name) for name in names if not Path(name).exists())


def _show_pixel(window: "Observation") -> None:
    from .. import SpiceWCS

    plain_wcs = SpiceWCS(window.header, distortions=False)
    say(f"\nPixel {_PIXEL} of {window.name!r}")
    for label, wcs in (("uncorrected", plain_wcs), ("corrected", window.wcs)):
        sky, wavelength, time = wcs.pixel_to_world(*_PIXEL)
        place = f"Tx {sky.Tx.arcsec:.3f}  Ty {sky.Ty.arcsec:.3f} arcsec"
        say(f"  {label:<12} {place}  {wavelength.value:.4f} nm  {time.isot}")
    say("\nIts variable keywords")
    for name, keyword in window.variables.items():
        value = keyword.at(*_PIXEL)
        say(f"  {name:<12} {value if isinstance(value, str) else format(value, '.6g')}")
    for name, pixels in window.pixel_lists.items():
        say(f"\nThe pixel list {name}: {pixels.to_mask().sum()} {pixels.kind} pixels")
        say("\n".join(f"  {line}" for line in pixels.table.pformat(max_lines=-1, max_width=-1)))


def _draw(result: "LevelP", path: Path, overwrite: bool) -> None:
    from ..hdu._writing import atomic_path
    from ..plotting._files import blank_figure

    try:
        figure = blank_figure((14, 3.6))
    except ImportError as error:
        say(f"  No maps were drawn: {error}")
        return
    with atomic_path(path, overwrite) as draft:
        result.plot(figure=figure).savefig(draft, dpi=100)
    say(f"  Its maps are in {path}")


def _simulate(folder: Path, overwrite: bool) -> Path:
    from .. import sample
    from ..hdu._writing import write_fits

    hdul = sample.raster((32, 256, 80))
    path = folder / hdul[0].header["FILENAME"]
    write_fits(hdul, path, overwrite)
    say(f"Wrote a simulated raster: {path}")
    return path


def _export_and_compare(window: "Observation", path: Path, overwrite: bool) -> None:
    import numpy as np

    from .. import export, open

    shared = path.with_suffix(".asdf")
    export(path, shared, overwrite=overwrite)
    again = open(shared).observations[window.name]
    change = np.subtract(
        again.wcs.pixel_to_world_values(*_PIXEL)[:2], window.wcs.pixel_to_world_values(*_PIXEL)[:2]
    )
    same = np.array_equal(again.data, window.data, equal_nan=True)
    say(f"\nExported to {shared}")
    say(f"  Read back, its data are {'the same' if same else 'DIFFERENT'}")
    say(f"  and its coordinates differ by {np.abs(change).max():g} arcsec")


def _show_fit(result: "LevelP", path: Path) -> None:
    import numpy as np

    from .. import FitStatus

    line, converged = result.components[0], np.mean(result.status == FitStatus.CONVERGED)
    chi2 = np.nanmedian(np.asarray(result.chi2))
    error = np.nanmedian(np.asanyarray(line.parameters["velocity"].error))
    say(f"\nFitted {line.name} in {np.prod(result.shape)} spectra: {path}")
    say(f"  {converged:.1%} converged; median reduced chi-square {chi2:.2f}")
    say(f"  median velocity error {error:.1f}")


def run(options: argparse.Namespace) -> int:
    from .. import fit, open
    from ..io._level3 import level3_name

    folder = _new_folder() if options.folder is None else Path(options.folder)
    folder.mkdir(parents=True, exist_ok=True)
    path = _simulate(folder, options.overwrite)
    window = open(path).observations[0]
    _show_pixel(window)
    _export_and_compare(window, path, options.overwrite)

    result, target = fit(window), folder / level3_name(path)
    result.write(target, options.overwrite)
    _show_fit(result, target)
    _draw(result, folder / "maps.png", options.overwrite)
    return OK
