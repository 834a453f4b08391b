"""Run the benchmarks: ``python -m benchmarks [NAME ...]``."""

import argparse
from importlib import import_module

NAMES = (
    "importing",
    "coordinates",
    "mechanisms",
    "region",
    "levelp",
    "opening",
    "operations",
    "fitting",
    "accuracy",
    "corrections",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
for name in parser.parse_args().names or NAMES:
    if name not in NAMES:
        parser.error(f"no benchmark {name!r}")
    print(name)
    for figure in import_module(f"benchmarks.{name}").measure():
        verdict = "met" if figure.met else "MISSED"
        print(
            f"  {figure.case:64}{figure.ratio:9.3g}  {figure.target:8}{verdict:8}{figure.detail}",
            flush=True,
        )
