"""Correcting an observation's pointing against an imager.

`coalign` samples the images where each raster pixel looked, and finds the best offset and roll.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._alignment import Alignment
    from ._coalign import coalign
    from ._lines_of_sight import carried, places_at, points_of
else:
    __getattr__ = on_first_use(__name__)
