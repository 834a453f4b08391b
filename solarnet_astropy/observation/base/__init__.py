"""What all the rooms of observations build on.

Images that are read or computed in blocks, undefined pixels, ranges of coordinates, the processing
history, and `Instrument`, the questions that each instrument answers.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._history import add_step, history_table, step_cards
    from ._instrument import UNFIT, USUALLY_UNFIT, ArchiveName, Correlation, Instrument, ListedLine
    from ._instrument import Spectrometer
    from ._lazy_images import BLOCK_SIZE, BlockwiseImages, Chunks, Cube, Deferred, FromDask, Joined
    from ._lazy_images import dask_image, is_dask, pieces_of, side_by_side
    from ._ranges import Corners, SpectralRange, TimeRange, conditions, crop_slices, extent
    from ._undefined_pixels import float_type, padding, undefined, with_nan
else:
    __getattr__ = on_first_use(__name__)
