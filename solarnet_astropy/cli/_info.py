"""Show what files hold, without reading their images."""

import argparse
import json

from ._common import add_files, for_each, say

HELP = """\
examples:
  solarnet-astropy info solo_L2_*.fits
  solarnet-astropy info --json raster.fits | jq '.observations[].name'

With --json each file gives one JSON object, on a line of its own.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_files(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: argparse.Namespace) -> int:
    from ..io import contents_of, describe_file, open

    def show(path: str) -> None:
        file = open(path)
        say(json.dumps(describe_file(contents_of(file))) if options.json else repr(file))

    return for_each(options.files, show)
