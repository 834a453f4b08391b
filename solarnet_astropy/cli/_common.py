"""What the commands share: messages, progress, and carrying on past a bad file."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TextIO, TypeVar

from .._reporting import printable
from ..exceptions import SolarnetError

OK, FAILED, INTERRUPTED = 0, 1, 130
T = TypeVar("T")


def _write(text: str, file: TextIO) -> None:
    from tqdm import tqdm

    tqdm.write(
        text.encode(file.encoding or "utf-8", "backslashreplace").decode(file.encoding or "utf-8"),
        file,
    )


def say(text: object) -> None:
    _write("\n".join(map(printable, str(text).split("\n"))), sys.stdout)


def complain(text: object) -> None:
    _write(f"solarnet-astropy: {printable(' '.join(str(text).split()))}", sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    complain(f"warning: {message}")


def report(error: BaseException, path: object = "") -> None:
    expected = isinstance(error, SolarnetError | OSError | ImportError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    complain(f"error: {text}" if printable(path) in text else f"error: {path}: {text}")


def with_progress(items: Iterable[T], total: int) -> Iterable[T]:
    """Show a bar in a terminal, once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(
        items, total=total, unit="file", delay=1, leave=False, disable=None if total > 1 else True
    )


def for_each(paths: Sequence[T], action: Callable[[T], int | None]) -> int:
    code = OK
    for path in with_progress(paths, len(paths)):
        try:
            code = max(code, action(path) or OK)
        except BrokenPipeError:
            raise
        except Exception as error:
            report(error, path)
            code = FAILED
    return code


def _identity(path: str | Path) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):  # the error is reported when the file is used
        return None
    return status.st_dev, status.st_ino


class Inputs:
    """A command's input files, identified by inode so that links count as the same file."""

    def __init__(self, files: Sequence[str]) -> None:
        self._names: dict[tuple[int, int] | None, set[str]] = {}
        for path in files:
            if identity := _identity(path):
                self._names.setdefault(identity, set()).add(path)

    def has_another_at(self, target: Path, path: str) -> bool:
        """Tell whether writing ``target`` for the input ``path`` would replace another input."""
        return bool(self._names.get(_identity(target), set()) - {path})


def expanded(path: str) -> str:
    """Expand ``~``, which the shell leaves alone in quotes and after ``--option=``."""
    return os.path.expanduser(path)  # noqa: PTH111


def add_files(parser: argparse.ArgumentParser, help: str = "FITS or exported ASDF files") -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", type=expanded, help=help)


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_windows(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--window",
        action="append",
        type=lambda text: int(text) if text.isdigit() else text,
        help="a window's name, or its position from 0; may be repeated (default: all)",
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="FOLDER",
        type=expanded,
        help="default: the current one",
    )


def positive(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jobs", type=positive, help="cores to use (default: all)")
