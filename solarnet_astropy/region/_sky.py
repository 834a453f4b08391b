"""The sky frame of a region, and the way from sky positions to its coordinates."""

from collections.abc import Sequence
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.coordinates import (
    BaseCoordinateFrame,
    SkyCoord,
    SphericalRepresentation,
    frame_transform_graph,
)
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.wcs.wcsapi import BaseHighLevelWCS, BaseLowLevelWCS, HighLevelWCSWrapper

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu import Keywords, set_card
from ..transforms import Description, Plan, split_ctype
from ..wcs import frame_for
from ._columns import angle_unit, coordinate_columns, first_pixel, wcs_cards
from ._elements import Component
from ._search import first_component

_CTYPES = {
    "helioprojective": ("HPLN", "HPLT"),
    "heliographic_stonyhurst": ("HGLN", "HGLT"),
    "galactic": ("GLON", "GLAT"),
    **dict.fromkeys(("icrs", "fk5", "fk4"), ("RA", "DEC")),
}
_STRIP = 2**20

FrameLike: TypeAlias = str | BaseCoordinateFrame | SkyCoord
AnyWCS: TypeAlias = BaseLowLevelWCS | BaseHighLevelWCS


def is_solar(frame: BaseCoordinateFrame) -> bool:
    return frame.name in ("helioprojective", "heliographic_stonyhurst", "heliographic_carrington")


def _known_frame(frame: FrameLike) -> BaseCoordinateFrame:
    """Return the frame that a user means, if a table can record it."""
    if isinstance(frame, str):
        if frame.lower().startswith("helio"):
            import sunpy.coordinates  # noqa: F401  (registers the solar frames)
        kind = frame_transform_graph.lookup_name(frame.lower())
        frame = frame if kind is None else kind()
    frame = getattr(frame, "frame", frame)
    name = getattr(frame, "name", frame)
    if name not in _CTYPES:
        raise SolarnetError(f"a region cannot be in the frame {name!r}, only in {list(_CTYPES)}")
    return frame


def describe_frame(table: Table, frame_like: FrameLike) -> None:
    """Record in a table of angles which frame they are in."""
    frame = _known_frame(frame_like)
    name = frame.name
    for column, ctype in zip(coordinate_columns(table), _CTYPES[name], strict=True):
        table[column].meta["TCTYP"] = ctype
    if _CTYPES[name][0] == "RA":
        table.meta["RADESYS"] = name.upper()
        if name != "icrs":
            year = frame.equinox.jyear if name == "fk5" else frame.equinox.byear
            table.meta["EQUINOX"] = float(year)
    elif name != "galactic" and frame.obstime is not None:
        table.meta["DATE-AVG"] = Time(frame.obstime.utc, precision=9).isot
        table.meta["RSUN_REF"] = float(frame.rsun.to_value(u.m))
        observer = getattr(frame, "observer", None)
        if observer is not None and hasattr(observer, "lon"):
            table.meta |= {"HGLN_OBS": float(observer.lon.deg), "HGLT_OBS": float(observer.lat.deg)}
            table.meta["DSUN_OBS"] = float(observer.radius.to_value(u.m))


def require_standard_equinox(frame: BaseCoordinateFrame | None, syntax: str) -> None:
    """Refuse an equinox other than the frame's default, which a text format cannot state."""
    if frame is None or not hasattr(frame, "equinox"):
        return
    if abs(frame.equinox - type(frame)().equinox) > 1 * u.s:
        raise SolarnetError(f"{syntax} cannot state the equinox {frame.equinox} of {frame.name}")


def same_view(first: BaseCoordinateFrame, second: BaseCoordinateFrame) -> bool:
    """Tell whether two helioprojective frames are equal, apart from rounding in a header."""
    if not all(hasattr(frame.observer, "lon") and frame.obstime for frame in (first, second)):
        return False
    apart = (first.observer.cartesian - second.observer.cartesian).norm()
    soon = np.abs(first.obstime - second.obstime) < 1 * u.ms
    return bool(np.all(soon & (apart < 1e-8 * first.observer.radius)))


def _sky_at(wcs: BaseLowLevelWCS, pixels: Sequence[np.ndarray]) -> SkyCoord:
    world = HighLevelWCSWrapper(wcs).pixel_to_world(*pixels)
    objects = world if isinstance(world, list | tuple) else [world]
    return next(item for item in objects if isinstance(item, SkyCoord))


class SkyLink:
    """Converts sky coordinates to the coordinates of a table's columns."""

    def __init__(self, table: Table, where: str) -> None:
        header = fits.Header()
        for key, value in wcs_cards(table).items():
            set_card(header, key, value.item() if isinstance(value, np.generic) else value)
        keywords = Keywords(header, where)
        self.unit = angle_unit(table)
        names = [split_ctype(keywords.text(f"CTYPE{n}"))[0] for n in (1, 2)]
        if keywords.text("CTYPE1").endswith("-SIP"):
            raise keywords.error("TCTYPn", "SIP is not supported in a REGION table")
        # The Chandra Source Catalog calls its equatorial coordinates XLON and XLAT.
        equatorial = "RADESYS" in keywords or "RADECSYS" in keywords
        names = ["RA" if name == "XLON" and equatorial else name for name in names]
        skies = [frame_for(name, keywords, complain=False) for name in names]
        self.swapped = skies[0] is None
        sky = skies[self.swapped]
        if sky is None:
            raise keywords.error(
                "TCTYPn", f"the coordinate columns have no celestial WCS ({names})"
            )
        self.frame = sky.frame
        self._plan = None if self.unit else Plan(Description(keywords, None).without_caveats())
        self._origin, self._where = first_pixel(table), where

    def _in_frame(self, coord: SkyCoord) -> SphericalRepresentation:
        coord, frame = SkyCoord(coord, copy=False), self.frame
        projected = frame.name == "helioprojective"
        if is_solar(frame) and frame.name == coord.frame.name:
            # A region with no observer of its own holds for any observer.
            if getattr(frame, "observer", None) is None or (projected and same_view(frame, coord)):
                return coord.spherical
        elif projected and frame.observer is None:
            raise SolarnetError(
                f"{self._where}: a helioprojective region with no observer needs helioprojective "
                "coordinates"
            )
        place = coord.transform_to(frame, merge_attributes=is_solar(frame)).spherical
        if projected and (np.isnan(place.lat) & ~np.isnan(coord.spherical.lat)).any():
            warn(
                f"{self._where}: positions off the limb cannot be moved to the region's observer "
                "and time, so they count as outside. Use sunpy's SphericalScreen, or a region "
                "with no observer."
            )
        return place

    def positions(self, coord: SkyCoord) -> list[np.ndarray]:
        place = self._in_frame(coord)
        lon = place.lon.wrap_at(180 * u.deg) if self.frame.name == "helioprojective" else place.lon
        angles = [lon, place.lat][:: -1 if self.swapped else 1]
        if self._plan is None:
            return [angle.to_value(self.unit) for angle in angles]
        units = [axis.unit for axis in self._plan.description.axes]
        world = [angle.to_value(unit) for angle, unit in zip(angles, units, strict=True)]
        return [pixel + self._origin for pixel in self._plan.inverse(*world)]

    def contains(self, components: Sequence[Component], coord: SkyCoord) -> np.ndarray:
        return first_component(components, *self.positions(coord)) >= 0

    def mask(
        self, components: Sequence[Component], shape: Sequence[int], wcs: AnyWCS
    ) -> np.ndarray:
        """Return the mask of an array with any WCS, computed only along the axes of the sky."""
        if len(shape) == 2 and wcs.pixel_n_dim > 2 and hasattr(wcs, "celestial"):
            wcs = wcs.celestial
        low = getattr(wcs, "low_level_wcs", wcs)
        classes = low.world_axis_object_classes
        on_sky = [
            issubclass(classes[key][0], SkyCoord) for key, *_ in low.world_axis_object_components
        ]
        if len(shape) != low.pixel_n_dim or not any(on_sky):
            raise SolarnetError(
                f"{self._where}: the WCS must have sky coordinates and {len(shape)} pixel axes"
            )
        moves_on_sky = low.axis_correlation_matrix[on_sky].any(axis=0)[::-1]
        mask = np.zeros(np.where(moves_on_sky, shape, 1), bool)
        for start in range(0, mask.size, _STRIP):
            pixels = np.unravel_index(np.arange(start, min(start + _STRIP, mask.size)), mask.shape)
            mask[pixels] = self.contains(components, _sky_at(low, pixels[::-1]))
        return np.broadcast_to(mask, shape).copy()
