"""Fit the lines in Level 2 files and write Level P files."""

import argparse
import sys
from pathlib import Path
from typing import Any

from .._reporting import require
from ..exceptions import SolarnetError
from ._common import (
    FAILED,
    OK,
    add_files,
    add_output,
    add_overwrite,
    add_windows,
    complain,
    for_each,
    report,
    say,
    with_progress,
)

HELP = """\
The lines in each narrow-slit window are found in its mean spectrum and fitted
with Gaussians on a constant background. Velocities are relative to each line's
centre in that mean spectrum. A file whose result exists is skipped, so an
interrupted run can be started again.

With --scheduler, one file is fitted block by block. Several are fitted file by
file, and the workers must then see the same paths as this command.

examples:
  solarnet-astropy fit solo_L2_*.fits --output level3
  solarnet-astropy fit archive/*.fits --scheduler tcp://127.0.0.1:8786
"""


def _positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    add_output(parser)
    add_windows(parser)
    parser.add_argument("--jobs", type=_positive, help="threads (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="of a dask cluster to run on")
    parser.add_argument(
        "--layout", choices=("solarnet", "idl"), default="solarnet", help="default: solarnet"
    )
    add_overwrite(parser)


def _finish(path: str, target: Path, notes: list[str]) -> None:
    for note in notes:
        complain(f"warning: {note}")
    say(f"{path} -> {target}")


def _on_cluster(client: Any, targets: dict[str, Path], common: dict[str, Any]) -> int:
    from ..io._level3 import fit_file_quietly

    futures = {
        client.submit(
            fit_file_quietly, Path(path).absolute(), target.absolute(), **common, jobs=1, pure=False
        ): path
        for path, target in targets.items()
    }
    code = OK
    for future in with_progress(require("distributed", "dask").as_completed(futures), len(futures)):
        path = futures[future]
        try:
            _finish(path, targets[path], future.result())
        except Exception as error:
            report(error, path)
            code = FAILED
    return code


def run(options: argparse.Namespace) -> int:
    from ..io._level3 import fit_file, level3_name

    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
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
        else:
            targets[path] = target

    code = for_each(options.files, plan)
    common = {"windows": options.window, "layout": options.layout, "overwrite": options.overwrite}

    def here(client: Any = None) -> int:
        more = {"jobs": options.jobs, "client": client, "progress": sys.stderr.isatty()}
        return for_each(
            list(targets),
            lambda p: _finish(p, targets[p], fit_file(p, targets[p], **common, **more)),
        )

    if not (options.scheduler and targets):
        return max(code, here())
    with require("distributed", "dask").Client(
        options.scheduler, timeout=10, set_as_default=False
    ) as client:
        return max(code, _on_cluster(client, targets, common) if len(targets) > 1 else here(client))
