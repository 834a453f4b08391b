"""Fit the lines in Level 2 files and write Level P files."""

import argparse
import gc
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .._reporting import require
from ..exceptions import SolarnetError
from ._common import FAILED, OK, Inputs, add_files, add_jobs, add_output, add_overwrite
from ._common import add_windows, complain, for_each, positive, report, say, with_progress

if TYPE_CHECKING:
    from distributed import Client

    from ..io import FileFitOptions

HELP = """\
The lines in each narrow-slit window are found and fitted with Gaussians on a
background. Velocities are relative to each line's centre in the window's mean
spectrum. A file whose result exists is skipped, so an interrupted run can be
started again. With --despike, --bin or --skew, the result holds the data that
were fitted, and so is larger.

With --scheduler, one file is fitted block by block. Several are fitted file by
file, and the workers must then see the same paths as this command.

examples:
  solarnet-astropy fit solo_L2_*.fits --output level3
  solarnet-astropy fit raster.fits --despike --bin 4 --skew auto --detrend
  solarnet-astropy fit archive/*.fits --scheduler tcp://127.0.0.1:8786
"""


def _bin_shape(text: str) -> tuple[int, ...]:
    return tuple(map(positive, re.split("[,x]", text)))


def _skew(text: str) -> tuple[float, float] | str:
    if text == "auto":
        return text
    try:
        a, b = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither 'auto' nor two numbers") from None
    return a, b


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    add_output(parser)
    add_windows(parser)
    parser.add_argument("--despike", action="store_true", help="mask cosmic rays first")
    parser.add_argument(
        "--bin",
        type=_bin_shape,
        metavar="SHAPE",
        help="bin first: 4 for rows along the slit, 4,2 for rows and slit positions, or a "
        "number for every axis in NumPy order, such as 1,1,4,1",
    )
    parser.add_argument(
        "--skew",
        type=_skew,
        metavar="auto|A,B",
        help="correct false flows; A and B are in arcsec/nm",
    )
    parser.add_argument(
        "--detrend",
        action="store_const",
        const="plane",
        help="remove the instrument's trend from the velocities",
    )
    parser.add_argument(
        "--detrend-by",
        dest="detrend",
        choices=("plane", "medians"),
        help="the same, with a choice of method; --detrend takes a plane",
    )
    add_jobs(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a dask cluster to run on")
    parser.add_argument(
        "--layout", choices=("solarnet", "idl"), default="solarnet", help="default: solarnet"
    )
    add_overwrite(parser)


def _fit_options(options: argparse.Namespace) -> "FileFitOptions":
    from ..io import FileFitOptions

    steps = options.despike, options.bin, options.skew, options.detrend
    return FileFitOptions(options.window, *steps, options.layout, options.overwrite)


def _finish(path: str, target: Path, notes: list[str]) -> None:
    for note in notes:
        complain(f"warning: {note}")
    say(f"{path} -> {target}")


def _fit_here(
    targets: dict[str, Path], options: argparse.Namespace, client: "Client | None" = None
) -> int:
    """Fit one file after another, with the blocks of each on threads or on the cluster."""
    from ..io import fit_file

    settings, progress = _fit_options(options), sys.stderr.isatty()

    def fit(path: str) -> None:
        notes = fit_file(
            path, targets[path], settings, jobs=options.jobs, client=client, progress=progress
        )
        _finish(path, targets[path], notes)

    return for_each(list(targets), fit)


def _fit_on_workers(targets: dict[str, Path], options: argparse.Namespace, client: "Client") -> int:
    """Give each worker whole files."""
    from ..io import fit_file_on_worker

    futures = {}
    for path, target in targets.items():
        arguments = Path(path).absolute(), target.absolute(), _fit_options(options)
        futures[client.submit(fit_file_on_worker, *arguments, pure=False)] = path
    code = OK
    finished = require("distributed", "dask").as_completed(futures, loop=client.loop)
    for future in with_progress(finished, len(futures)):
        path = futures[future]
        try:
            _finish(path, targets[path], future.result())
        except Exception as error:
            report(error, path)
            code = FAILED
    return code


def _plan(options: argparse.Namespace) -> tuple[dict[str, Path], int]:
    """Return where the result of each file still to be fitted goes, and the exit code so far."""
    from ..io import level3_name, open

    folder, inputs = Path(options.output), Inputs(options.files)
    owners: dict[Path, str] = {}
    targets: dict[str, Path] = {}

    def plan(path: str) -> None:
        target = folder / level3_name(path)
        if owners.setdefault(target, path) != path:
            raise SolarnetError(
                f"{path}: its result, {target.name}, would be that of {owners[target]}"
            )
        if target.exists() and not options.overwrite:
            more = ", whichever windows it holds" * bool(options.window)
            say(f"{path}: skipped, as {target} exists{more}; --overwrite fits it again")
        elif inputs.has_another_at(target, path) and not open(target).results:
            raise SolarnetError(f"{path}: it would replace {target}, which is to be fitted too")
        else:
            targets[path] = target

    code = for_each(options.files, plan)
    return targets, code


def _load_libraries() -> None:
    """Import what fitting needs, and freeze it so that the garbage collector skips it."""
    gc.disable()
    try:
        from ..fitting.kernels import load_kernels
        from ..io import fit_file  # noqa: F401

        load_kernels()
        gc.freeze()
    finally:
        gc.enable()


def run(options: argparse.Namespace) -> int:
    if options.owns_process and not options.scheduler:
        _load_libraries()
    Path(options.output).mkdir(parents=True, exist_ok=True)
    targets, code = _plan(options)
    if not (options.scheduler and targets):
        return max(code, _fit_here(targets, options))
    distributed = require("distributed", "dask")
    with distributed.Client(options.scheduler, timeout=10, set_as_default=False) as client:
        fit_all = _fit_on_workers if len(targets) > 1 else _fit_here
        return max(code, fit_all(targets, options, client))
