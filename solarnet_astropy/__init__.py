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
from .io import register_table_formats as _register_table_formats

if TYPE_CHECKING:
    from . import sample, units
    from .fitting import find_lines, find_skew, fit
    from .io import SolarnetFile, export, open, open_sequence
    from .levelp import LevelP
    from .levelp.components import Component, FitStatus, Parameter, Tie, register_component
    from .observation import Observation, concatenate
    from .observation.operations import add_distortion
    from .pixlist import PixelList, PixelLists
    from .pointing import Alignment, coalign
    from .region import Region
    from .spice import JitterCheck, SpiceFileName, SpiceNoise, SpiceStudy, SpiceTelemetry, SpiceWCS
    from .spice import SpiceWindow, line_list
    from .transforms import Distortion
    from .varkeys import VariableKeyword, VariableKeywords, add_variable_keyword
    from .wcs import SolarnetWCS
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
