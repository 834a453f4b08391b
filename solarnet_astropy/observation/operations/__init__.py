"""The operations on an observation, one file for each.

Most take an `ObservationContent`, fill a `Revision` and return its result. A method of
`Observation` makes an operation public.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._add_distortion import add_distortion
    from ._average import Where, averaged
    from ._concatenate import joined
    from ._despike import despiked
    from ._from_cube import from_cube
    from ._pad import padded
    from ._rebin import binned
    from ._shift import rotation, shifted
    from ._slice import sliced
    from ._unskew import SKEW_STEP, unskewed
    from ._with_data import NewUncertainty, with_data
    from ._with_mask import with_mask
    from ._write import StoredFile, auxiliary_hdus, in_its_file, is_findable, own_records
    from ._write import records_apart, spare_files_of, unrelated, write
else:
    __getattr__ = on_first_use(__name__)
