"""`SolarnetWCS`, which presents a `Plan` as a gwcs, with its frames and its observer."""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._asdf import portable, require_storable
    from ._bounds import extrapolating
    from ._fits_approximation import nearest_header
    from ._frames import axis_name, epoch
    from ._sky import frame_for, moving_observer, observer
    from ._solarnet_wcs import SolarnetWCS, celestial_frame, is_edited, plan_of, usable_wcs
    from ._solarnet_wcs import wcs_from_plan
else:
    __getattr__ = on_first_use(__name__)
