"""Imager maps as the observation's own observer would see them, on a regular grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..exceptions import SolarnetError
from ..imaging import flattened, smoothed
from ._vantage import Vantage

if TYPE_CHECKING:
    from sunpy.map import GenericMap, MapSequence

Images: TypeAlias = "GenericMap | MapSequence | Iterable[GenericMap]"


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


def view_of(vantage: Vantage, low: np.ndarray, high: np.ndarray, step: float) -> View:
    """Resample a box of the sky, smoothing an image that is finer than the step."""
    from scipy.ndimage import map_coordinates

    x, y = (np.arange(a, b + step, step) for a, b in zip(low, high, strict=True))
    with np.errstate(invalid="ignore"):
        image, pixels = vantage.image, vantage.pixels(np.array(np.meshgrid(x, y)))
    pixels = np.nan_to_num(pixels, nan=-10)
    first = np.clip(pixels.min(axis=(1, 2)) - 4, 0, image.data.shape).astype(int)
    last = np.clip(pixels.max(axis=(1, 2)) + 5, 0, image.data.shape).astype(int)
    box = tuple(map(slice, first, last))
    data = np.array(image.data[box], float)
    if image.mask is not None:
        data[np.broadcast_to(image.mask, image.data.shape)[box]] = np.nan
    if not np.isfinite(data).any():
        return View(np.full(pixels.shape[1:], np.nan), low, step)
    scale = vantage.scale
    data = smoothed(data, 0.5 * step / scale) if scale < 0.7 * step else data
    pixels -= first[:, None, None]
    is_missing = map_coordinates(1.0 * np.isnan(data), pixels, order=1, cval=1) > 0
    filled = np.where(np.isnan(data), np.nanmedian(data), data)
    values = map_coordinates(filled, pixels, order=3, mode="nearest")
    return View(flattened(np.where(is_missing, np.nan, values)), low, step)
