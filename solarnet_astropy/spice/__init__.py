"""All that is particular to Solar Orbiter/SPICE.

`Spice` answers the questions of `Instrument`: noise, slit ends, lines and file names.
`SpiceWindow` adds the instrument's own methods to `Observation`.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._file_names import SpiceFileName
    from ._instrument import Spice
    from ._jitter import JitterCheck
    from ._lines import line_list
    from ._maps import image_of
    from ._noise import SpiceNoise
    from ._study import SpiceStudy, SpiceTelemetry
    from ._wcs import SpiceWCS
    from ._window import SpiceWindow
else:
    __getattr__ = on_first_use(__name__)
