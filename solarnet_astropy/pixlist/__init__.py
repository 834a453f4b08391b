"""Pixel lists (SOLARNET Appendix II): flagged pixels and ranges, with their attributes."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._boxes import LOWER, SINGLE, UPPER
    from ._pixel_list import PixelList, PixelLists, boxes_of, list_in
    from ._tables import KINDS, is_pixel_list, kind_of
else:
    __getattr__ = on_first_use(__name__)
