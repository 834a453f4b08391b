"""Check that the SOLARNET mechanisms in files are sound."""

import argparse
import dataclasses
import json
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ._common import FAILED, OK, add_files, for_each, say

if TYPE_CHECKING:
    from ..io import Finding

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


def _findings(path: str) -> list["Finding"]:
    from ..io import Finding, Notes, check_file, collect, contents_of, open

    opened = []

    def read() -> Notes:
        opened.append(open(path))
        yield from ()

    # A warning while opening means that part of the file is lost.
    findings = [dataclasses.replace(item, severity="error") for item in collect(read, None)]
    if not opened:
        return findings
    if not findings and contents_of(opened[0]).sources[0].lacks_padding:
        cause = "it ends inside the padding of its last HDU, so further HDUs may have been cut off"
        findings.append(Finding("warning", None, f"{path}: {cause}"))
    return findings + check_file(opened[0])


def _show(path: str, findings: Sequence["Finding"]) -> None:
    for finding in findings:
        say(f"{finding.severity}: {finding.message}")
    counts = Counter(finding.severity for finding in findings)
    totals = [
        f"{counts[kind]} {kind}{'' if counts[kind] == 1 else 's'}"
        for kind in ("error", "warning", "note")
    ]
    say(f"{path}: {', '.join(totals)}")


def run(options: argparse.Namespace) -> int:
    failing = ("error", "warning") if options.strict else ("error",)

    def check(path: str) -> int:
        findings = _findings(path)
        is_sound = not any(finding.severity in failing for finding in findings)
        if options.json:
            listed = list(map(dataclasses.asdict, findings))
            say(json.dumps({"file": path, "ok": is_sound, "findings": listed}))
        else:
            _show(path, findings)
        return OK if is_sound else FAILED

    return for_each(options.files, check)
