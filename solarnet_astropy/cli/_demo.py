"""Try the package on a simulated SPICE raster. No network is needed."""

import argparse
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from ._common import OK, add_overwrite, expanded, say

if TYPE_CHECKING:
    from sunpy.map import GenericMap

    from .. import LevelP, Observation

HELP = """\
It writes a simulated Level 2 file of an active region, with faint lines, cosmic
rays, and errors of wavelength and pointing. It shows the corrected coordinates
and variable keywords, exports the file to ASDF and reads that back. Then it
despikes, bins, aligns and fits one window, and draws its maps.
"""
_PIXEL = (24, 100, 12, 0)
_OFFSET = (14.0, -9.0)  # arcsec
_BRIGHT, _FAINT = "Ne VIII 77.04", "Mg VIII 77.23"
_LIKE_THE_IMAGER = "Ly-gamma-CIII group (Merged)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", metavar="FOLDER", type=expanded, help="default: a new solarnet-demo"
    )
    add_overwrite(parser)


def _new_folder() -> Path:
    names = ("solarnet-demo" + f"-{n}" * (n > 1) for n in itertools.count(1))
    return next(Path(name) for name in names if not Path(name).exists())


def _simulate(folder: Path, overwrite: bool) -> Path:
    from .. import sample
    from ..hdu import write_fits

    hdul = sample.study((340, 100), offset=_OFFSET, trend=20)
    path = folder / hdul[0].header["FILENAME"]
    write_fits(hdul, path, overwrite)
    say(f"Wrote a simulated raster: {path}")
    return path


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


def _prepared(window: "Observation", reference: "Observation") -> "Observation":
    from .. import coalign, sample

    window = window.despike()
    spikes = window.pixel_lists["SPIKPIXLIST"].table
    say(f"\nDespiked, which made a pixel list of {len(spikes)} rows")
    say("\n".join(f"  {line}" for line in spikes[:3].pformat(max_lines=-1, max_width=-1)))
    found = coalign(reference, sample.imager())
    say("\nAligned with a simulated imager, and binned by 4 along the slit")
    say(f"  found {found.dx.value:+.1f}, {found.dy.value:+.1f} arcsec")
    say(f"  truth {_OFFSET[0]:+.1f}, {_OFFSET[1]:+.1f} arcsec")
    return found.apply(window.rebin((1, 1, 4, 1)))


def _fitted(window: "Observation") -> "LevelP":
    import numpy as np

    from .. import fit

    say("\nFitting; the first time, this takes half a minute to compile")
    result = fit(window).detrend()
    chi2 = np.nanmedian(np.asarray(result.chi2))
    say(f"  {np.prod(result.shape)} spectra, median reduced chi-square {chi2:.2f}")
    for line in result.components[:-1]:
        radiance, error = map(np.nanmedian, (line.line_intensity(), line.line_intensity_error()))
        say(f"  {line.name}: median radiance {radiance.value:.4f}, error {error:.4f}")
    return result


def _draw(maps: list["GenericMap"], path: Path, overwrite: bool) -> None:
    from ..hdu import atomic_path
    from ..plotting import blank_figure

    figure = blank_figure((14, 3.9))
    for number, image in enumerate(maps, 1):
        axes = figure.add_subplot(1, len(maps), number, projection=image.wcs, facecolor="0.75")
        look = {key: image.plot_settings[key] for key in ("cmap", "norm")}
        shown = axes.imshow(image.data, aspect=float(image.scale[1] / image.scale[0]), **look)
        axes.set(title=image.nickname, xlabel="Solar X", ylabel="Solar Y")
        figure.colorbar(shown, label=str(image.unit))
    with atomic_path(path, overwrite) as draft:
        figure.savefig(draft, dpi=100)


def run(options: argparse.Namespace) -> int:
    from .. import open
    from ..io import level3_name

    folder = _new_folder() if options.folder is None else Path(options.folder)
    folder.mkdir(parents=True, exist_ok=True)
    path = _simulate(folder, options.overwrite)
    windows = open(path).observations
    _show_pixel(windows[0])
    _export_and_compare(windows[0], path, options.overwrite)
    result = _fitted(_prepared(windows[0], windows[_LIKE_THE_IMAGER]))

    say("\nWrote the result as Level P FITS and as ASDF, and its maps")
    for target in folder / level3_name(path), folder / "lines.asdf":
        result.write(target, options.overwrite)
        say(f"  {target}")
    maps = [result.to_map(_BRIGHT), result.to_map(_BRIGHT, "velocity")]
    _draw([*maps, result.ratio_map(_FAINT, _BRIGHT)], folder / "maps.png", options.overwrite)
    say(f"  {folder / 'maps.png'}")
    return OK
