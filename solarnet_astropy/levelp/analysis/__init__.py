"""What is derived from a result: radiances, velocities and widths, as sunpy Maps and in plots.

The zero of velocity is changed here, and instrumental trends are removed.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._maps import Chosen, Line, line_map, ratio_map
    from ._measures import QuantityName
    from ._plots import maps_of, spectrum, strength
    from ._trends import detrended
    from ._velocities import with_rest_wavelength
else:
    __getattr__ = on_first_use(__name__)
