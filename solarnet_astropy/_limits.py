"""Limits on the sizes that a file may declare. Each is far above what real files need."""

import math
from collections.abc import Iterable

from .exceptions import SolarnetError

ARRAY_ELEMENTS = 2**32  # in an array whose size only a header gives
AXIS_LENGTH = 2**24  # of an axis that coordinates or table rows are computed along
WCS_AXES = 32
FORMULA_LENGTH = 2000
FORMULA_DEPTH = 50
UNIT_LENGTH = 200
REFERENCE_DEPTH = 8
WILDCARD_MATCHES = 10_000
WILDCARD_ENTRIES = 200_000
TEXT_HEADER_BYTES = 2**24
UNPACKED_BYTES = 2**34  # of a compressed file, or of a compressed array in ASDF
UNPACKED_HEADER_BYTES = 2**28  # of its headers and small HDUs, which are kept in memory
REGION_ELEMENTS = 100_000  # in the result of & or ~


def check_size(shape: Iterable[int], where: str, limit: int = ARRAY_ELEMENTS) -> None:
    """Refuse to build an array that is implausibly large."""
    shape = tuple(int(length) for length in shape)
    if math.prod(shape) > limit:
        raise SolarnetError(
            f"{where}: an array of shape {shape} is beyond the limit of {limit:,} elements"
        )
