"""The terms of a fitted function: their profiles, parameters, ties and fit statuses.

Nothing here knows how a result is stored. Components also convert to and from astropy models.
"""

from typing import TYPE_CHECKING

from ..._imports import on_first_use

if TYPE_CHECKING:
    from ._astropy_models import components_of, to_model
    from ._component import ByCurrentName, Component, component_arguments, component_from
    from ._component import component_spec, has_same_area
    from ._lines import actual, has_wavelengths, is_line, place_of, typical_nm, with_trend_restored
    from ._lines import with_zero_stated, zero_of
    from ._parameter import Parameter, parameter_arguments, parameter_from, parameter_spec, plain
    from ._profiles import BROADENED, FWHM_PER_SIGMA, GAUSSIAN, PIVOTED, POLYNOMIAL, VOIGT
    from ._profiles import ComponentType, WithSlopes, find_type, register_component
    from ._specs import LIGHT_SPEED, SPEED, AreaCovariance, ComponentSpec, ParameterSpec, Tie
    from ._specs import Weighting, evaluate, is_known, pair, units_among
    from ._status import FitStatus, overall_status
    from ._ties import Link, all_links, link_if_any, link_of, name_or_position, unit_factor
else:
    __getattr__ = on_first_use(__name__)
