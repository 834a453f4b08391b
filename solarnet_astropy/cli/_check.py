"""Check that the SOLARNET mechanisms in files are sound."""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from typing import Any

from ._common import FAILED, OK, add_files, for_each, say

HELP = """\
It follows every reference, and checks TDIM against the axes, distortion tables
against their axes and CWERRi, pixel indices, REGION rows, SIGMADAT, and Level P
counts and units. To validate the keywords themselves, use the solarnet_metadata
package.

An error is something unreadable or wrong, and makes the exit code 1. A warning
makes the answer poorer. A note is a harmless departure from the specification.

With --json each file gives one JSON object, on a line of its own.

example:
  solarnet-astropy check --strict output/*.fits
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--strict", action="store_true", help="fail on warnings too")


def run(options: argparse.Namespace) -> int:
    from ..io._checks import check_file, collect
    from ..io._file import open

    def check(path: str) -> int:
        opened = []

        def read() -> Iterator[Any]:
            opened.append(open(path))
            yield from ()

        # A warning while opening means that part of the file is lost.
        findings = [dataclasses.replace(item, severity="error") for item in collect(read, None)]
        findings += check_file(opened[0]) if opened else []
        counts = {
            kind: sum(f.severity == kind for f in findings) for kind in ("error", "warning", "note")
        }
        sound = not (counts["error"] or (options.strict and counts["warning"]))
        if options.json:
            say(
                json.dumps(
                    {"file": path, "ok": sound, "findings": list(map(dataclasses.asdict, findings))}
                )
            )
        else:
            for finding in findings:
                say(f"{finding.severity}: {finding.message}")
            say(
                f"{path}: " + ", ".join(f"{n} {kind}{'s' * (n != 1)}" for kind, n in counts.items())
            )
        return OK if sound else FAILED

    return for_each(options.files, check)
