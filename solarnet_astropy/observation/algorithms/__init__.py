"""The numerical methods behind despike, rebin and average.

They work on plain NumPy arrays, and know nothing of headers or files.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._gaps import Gaps, dents, find_gaps
    from ._slanted_edges import Rows, evened
    from ._spikes import SpikeFinder
else:
    __getattr__ = on_first_use(__name__)
