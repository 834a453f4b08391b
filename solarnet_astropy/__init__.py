"""Read, write and fit SOLARNET FITS files, such as those of Solar Orbiter/SPICE.

Importing the package registers the ``solarnet-pixlist``, ``solarnet-varkeys`` and
``solarnet-region`` table formats. Everything else is loaded when it is first used.
"""

import sys
from typing import TYPE_CHECKING

from ._imports import on_first_use
from ._old_names import OldModuleImporter
from ._version import version as __version__
from .exceptions import SolarnetError, SolarnetWarning
from .io._registry import register_table_formats as _register_table_formats

if TYPE_CHECKING:
    from . import sample, units
    from .fitting._fit import find_lines, find_skew, fit
    from .io._export import export
    from .io._file import SolarnetFile, open, open_sequence
    from .levelp._result import LevelP
    from .levelp.components._component import Component
    from .levelp.components._parameter import Parameter
    from .levelp.components._profiles import register_component
    from .levelp.components._specs import Tie
    from .levelp.components._status import FitStatus
    from .observation._observation import Observation, concatenate
    from .observation.operations._add_distortion import add_distortion
    from .pixlist._pixel_list import PixelList, PixelLists
    from .pointing._alignment import Alignment
    from .pointing._coalign import coalign
    from .region._region import Region
    from .spice._file_names import SpiceFileName
    from .spice._jitter import JitterCheck
    from .spice._lines import line_list
    from .spice._noise import SpiceNoise
    from .spice._study import SpiceStudy, SpiceTelemetry
    from .spice._wcs import SpiceWCS
    from .spice._window import SpiceWindow
    from .transforms._distortion import Distortion
    from .varkeys._keyword import VariableKeyword
    from .varkeys._keywords import VariableKeywords
    from .varkeys._new_keyword import add_variable_keyword
    from .wcs._solarnet_wcs import SolarnetWCS
else:
    __getattr__ = on_first_use(__name__)

__all__ = [
    "Alignment",
    "Component",
    "Distortion",
    "FitStatus",
    "JitterCheck",
    "LevelP",
    "Observation",
    "Parameter",
    "PixelList",
    "PixelLists",
    "Region",
    "SolarnetError",
    "SolarnetFile",
    "SolarnetWCS",
    "SolarnetWarning",
    "SpiceFileName",
    "SpiceNoise",
    "SpiceStudy",
    "SpiceTelemetry",
    "SpiceWCS",
    "SpiceWindow",
    "Tie",
    "VariableKeyword",
    "VariableKeywords",
    "__version__",
    "add_distortion",
    "add_variable_keyword",
    "coalign",
    "concatenate",
    "export",
    "find_lines",
    "find_skew",
    "fit",
    "line_list",
    "open",
    "open_sequence",
    "register_component",
    "sample",
    "units",
]

_register_table_formats()
sys.meta_path.append(OldModuleImporter())


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
