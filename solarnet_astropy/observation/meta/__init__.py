"""Meta-HDUs (SOLARNET Appendix III), which stand for an HDU that was split over several files.

The parts are found, checked and stitched into one HDU, together with their tables.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._parts import META_SUFFIX, files_of, is_meta, leaves, plain_name, split_axes
    from ._row import differ, shifted_rows
    from ._stitch import rows_of, stitched, stitched_parts
else:
    __getattr__ = on_first_use(__name__)
