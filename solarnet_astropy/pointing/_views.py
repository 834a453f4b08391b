"""Imager maps as the observation's own observer would see them, on a regular grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord

from ..exceptions import SolarnetError
from ..imaging._brightness import flattened, smoothed

if TYPE_CHECKING:
    from sunpy.map import GenericMap, MapSequence

Images: TypeAlias = "GenericMap | MapSequence | Iterable[GenericMap]"
_SAME_PLACE = 0.02  # of the distance from the Sun: a spacecraft's own motion, and no other's view
_MESH = 12  # points a side, between which a projection is interpolated


def listed(images: Images) -> list["GenericMap"]:
    from sunpy.map import GenericMap

    found = [images] if isinstance(images, GenericMap) else getattr(images, "maps", images)
    found = list(found) if isinstance(found, Iterable) and not isinstance(found, str) else [found]
    if not all(isinstance(image, GenericMap) for image in found):
        raise TypeError("images must be sunpy Maps, such as sunpy.map.Map(paths) gives")
    if not found:
        raise SolarnetError("there are no images to align with")
    return found


@dataclass
class View:
    """Brightness at (y, x), from a corner in steps of some arcseconds."""

    values: np.ndarray
    corner: np.ndarray  # Solar X and Y of the first pixel
    step: float

    def at(self, points: np.ndarray) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        pixels = (points - self.corner[:, None]) / self.step
        return np.asarray(map_coordinates(self.values, pixels[::-1], order=1, cval=np.nan))


def _pixels(
    image: "GenericMap", frame: BaseCoordinateFrame, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """Return the (row, column) of an image at a grid of the observation's Solar X and Y."""
    from scipy.interpolate import RectBivariateSpline

    own, observer = image.coordinate_frame, getattr(frame, "observer", None)
    is_same_view = own.name == frame.name
    if is_same_view and isinstance(observer, BaseCoordinateFrame | SkyCoord):
        here, there = observer.cartesian, image.observer_coordinate.cartesian
        is_same_view = bool((here - there).norm() < _SAME_PLACE * here.norm())
    if not is_same_view:  # through the solar surface, which is not smooth at the limb
        sky = SkyCoord(*np.meshgrid(x * u.arcsec, y * u.arcsec), frame=frame)
        with np.errstate(invalid="ignore"):
            return np.array(image.wcs.world_to_pixel(sky))[::-1]
    few_x, few_y = (np.linspace(axis[0], axis[-1], _MESH) for axis in (x, y))
    pixels = image.wcs.world_to_pixel(SkyCoord(*np.meshgrid(few_x, few_y) * u.arcsec, frame=own))
    return np.array([RectBivariateSpline(few_y, few_x, p)(y, x) for p in pixels[::-1]])


def view_of(
    image: "GenericMap", frame: BaseCoordinateFrame, low: np.ndarray, high: np.ndarray, step: float
) -> View:
    """Resample a box of the sky, smoothing an image that is finer than the step."""
    from scipy.ndimage import map_coordinates

    x, y = (np.arange(a, b + step, step) for a, b in zip(low, high, strict=True))
    pixels = np.nan_to_num(_pixels(image, frame, x, y), nan=-10)
    first = np.clip(pixels.min(axis=(1, 2)) - 4, 0, image.data.shape).astype(int)
    last = np.clip(pixels.max(axis=(1, 2)) + 5, 0, image.data.shape).astype(int)
    box = tuple(map(slice, first, last))
    data = np.array(image.data[box], float)
    if image.mask is not None:
        data[np.broadcast_to(image.mask, image.data.shape)[box]] = np.nan
    if not np.isfinite(data).any():
        return View(np.full(pixels.shape[1:], np.nan), low, step)
    scale = abs(image.scale[0].to_value(u.arcsec / u.pix))
    data = smoothed(data, 0.5 * step / scale) if scale < 0.7 * step else data
    pixels -= first[:, None, None]
    is_missing = map_coordinates(1.0 * np.isnan(data), pixels, order=1, cval=1) > 0
    filled = np.where(np.isnan(data), np.nanmedian(data), data)
    values = map_coordinates(filled, pixels, order=3, mode="nearest")
    return View(flattened(np.where(is_missing, np.nan, values)), low, step)
