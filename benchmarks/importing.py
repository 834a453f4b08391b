"""Importing the package, against importing astropy.table."""

import subprocess
import sys

from .harness import time_ratio


def _import_time(module):
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def measure():
    runs = [(_import_time("solarnet_astropy"), _import_time("astropy.table")) for _ in range(9)]
    yield time_ratio("import, against astropy.table", *map(min, zip(*runs, strict=True)), 1.2)
