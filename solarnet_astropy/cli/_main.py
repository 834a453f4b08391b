"""The ``solarnet-astropy`` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence

from .._version import version
from . import _check, _demo, _export, _fit, _info, _quicklook
from ._common import FAILED, INTERRUPTED, complain, report, show_warning

_EPILOG = """\
Start with `solarnet-astropy demo`. Each command has its own --help.

exit codes: 0 all went well; 1 a file failed, or check found an error; 2 the
command line was wrong; 130 interrupted.
"""


def _parser() -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "solarnet-astropy",
        description="Read, check, fit and share SOLARNET FITS files, such as those of SPICE.",
        epilog=_EPILOG,
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (_demo, _info, _check, _export, _fit, _quicklook):
        name, summary = module.__name__.rpartition("._")[2], (module.__doc__ or "").strip()
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=module.HELP, formatter_class=style
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _joined(arguments: Sequence[str]) -> list[str]:
    """Join --skew to its value, as argparse would take -30,35 for an option."""
    words = list(arguments)
    if "--skew" in words[:-1]:
        place = words.index("--skew")
        words[place : place + 2] = [f"--skew={words[place + 1]}"]
    return words


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    options = _parser().parse_args(_joined(sys.argv[1:] if arguments is None else arguments))
    options.owns_process = arguments is None
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        try:
            return int(options.run(options))
        except KeyboardInterrupt:
            complain("interrupted")
            return INTERRUPTED
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except Exception as error:
            report(error)
            return FAILED
