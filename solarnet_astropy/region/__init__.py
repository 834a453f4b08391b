"""FITS REGION tables: their shapes, the points inside them, and conversion to other formats."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._region import Region
    from ._table import is_region, read_region_table, write_region_table
else:
    __getattr__ = on_first_use(__name__)
