"""Seeded, simulated files with the structure of SPICE archive files.

They are for the demo, the docs, tests and benchmarks. None of their values was observed.
"""

from ._spice import raster, sit_and_stare
from ._study import imager, study

__all__ = ["imager", "raster", "sit_and_stare", "study"]
