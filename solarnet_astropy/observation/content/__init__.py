"""What an observation is inside: a header, an image and the HDUs that they name.

`ObservationContent` reads these when they are first needed. Fits, maps and exports all start from
it, whether it came from a file or from an operation.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._content import BOOKKEEPING, FLAGGED, WINDOW_MEAN, WINDOW_SIGMA, Flagger
    from ._content import ObservationContent, checked_kinds
    from ._statistics import STATISTICS, completed_header
else:
    __getattr__ = on_first_use(__name__)
