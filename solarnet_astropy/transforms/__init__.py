"""From WCS keywords to a transform between pixels and world coordinates.

A `Description` is what a header says, and a `Plan` is that with its distortions, as a graph of
small operations. The graph is evaluated in NumPy, or turned into astropy models.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._arithmetic import Wrap, add, floor, linear, nan_where, scaled, subtract
    from ._astropy_models import Parts, sharing, to_model
    from ._axes import LOST, OLD_WAVE, SPECTRAL_TYPES, Axis, count_axes, latitude_name
    from ._axes import own_pixel_axes, read_axes, split_ctype
    from ._custom_models import LookupTable
    from ._description import Description
    from ._distortion import Distortion, layout_of, table_of
    from ._distortion_cards import Declared, declared_distortions, read_distortions
    from ._distortion_checks import largest_corrections, prepare_distortions
    from ._graph import Node, Operation, Program, Values, apply, collapsed, constant, dependencies
    from ._graph import expanded, inputs
    from ._interpolation import Take, curve, lookup, within
    from ._inverse import EDGE_TOLERANCE
    from ._multilinear import multilinear
    from ._plan import Plan, wrapped_for_table
    from ._tab import is_monotonic
    from ._wcslib import ThroughWcslib
else:
    __getattr__ = on_first_use(__name__)
