"""Putting rasters on regular grids on the sky, and making sunpy Maps of them.

Windows and fitted results share this code, which carries the errors through the interpolation.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._brightness import brightness, flattened, smoothed
    from ._colours import UNMEASURED, Look, colour_range, colours, colours_for
    from ._geometry import arcsec, field_centre, pixel_size, regular_wcs, sky_axes, sky_places
    from ._geometry import step_on_sky
    from ._grid import Interpolation, Raster
    from ._mosaic import mosaic
    from ._sunpy import Image, Subject, sky_map
else:
    __getattr__ = on_first_use(__name__)
