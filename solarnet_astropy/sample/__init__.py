"""Seeded, simulated files with the structure of SPICE archive files.

They are for the demo, the docs, tests and benchmarks. None of their values was observed.
"""

from ._spice import raster, sit_and_stare

__all__ = ["raster", "sit_and_stare"]
