"""Interpolating a raster's values, with their errors, onto a regular grid."""

import itertools
from collections.abc import Sequence
from copy import copy

import numpy as np

from ..wcs import SolarnetWCS, plan_of
from ._geometry import arcsec, chosen_image, plain_plan, regular_header, sky_axes

_EDGE = 0.5 + 1e-6  # pixels beyond the outermost centres that a raster still covers


class Interpolation:
    """Linear interpolation of an image of some shape, at positions given as (y, x)."""

    def __init__(self, shape: Sequence[int], positions: Sequence[np.ndarray]) -> None:
        self.shape, self.positions = tuple(shape), positions
        is_inside, ends, shares = np.ones((), bool), [], []
        for position, length in zip(positions, shape, strict=True):
            is_inside = is_inside & (position >= -_EDGE) & (position <= length - 1 + _EDGE)
            held = np.clip(np.nan_to_num(position), 0, length - 1)
            # Rounding must not give weight to a neighbour, which may be NaN.
            held = np.where(np.abs(held - held.round()) < 1e-6, held.round(), held)
            low = held.astype(int)
            ends.append((low, np.minimum(low + 1, length - 1)))
            shares.append((1 - (held - low), held - low))
        corners = list(itertools.product((0, 1), repeat=2))
        self.places = np.array([ends[0][j] * shape[1] + ends[1][i] for j, i in corners])
        self.weights = np.array([shares[0][j] * shares[1][i] * is_inside for j, i in corners])

    def only(self, is_good: np.ndarray, least: float = 0.5) -> "Interpolation":
        """Leave some pixels out. Where the rest weigh less than ``least`` there is no value."""
        other, weights = copy(self), self.weights * np.ravel(is_good)[self.places]
        total = weights.sum(axis=0)
        other.weights = weights / np.where(total >= least - 1e-9, total, np.inf)
        return other

    def _corners(self, image: np.ndarray) -> np.ndarray:
        return np.where(self.weights > 0, np.ravel(image)[self.places], 0)

    def _where_covered(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.weights.any(axis=0), values, np.nan)

    def values(self, image: np.ndarray) -> np.ndarray:
        return self._where_covered((self.weights * self._corners(image)).sum(axis=0))

    def variances(self, image: np.ndarray, correlation: Sequence[float]) -> np.ndarray:
        """Propagate variances or covariances, of neighbours that are correlated along (y, x)."""
        matrix = np.kron(*([[1, value], [value, 1]] for value in correlation))
        shared = np.tensordot(matrix, self.weights, 1)
        return self._where_covered((self.weights * shared * self._corners(image)).sum(axis=0))

    def moved(self, shifts: Sequence[np.ndarray]) -> "Interpolation":
        """Return the interpolation at shifted positions. ``shifts`` are (y, x) for each pixel."""
        nearest = np.take_along_axis(self.places, self.weights.argmax(axis=0)[None], 0)[0]
        pairs = zip(self.positions, shifts, strict=True)
        return Interpolation(self.shape, [at + np.ravel(by)[nearest] for at, by in pairs])


class Raster:
    """One image of the sky, out of an array that may hold several, with its regular grid."""

    def __init__(self, wcs: SolarnetWCS, shape: Sequence[int], index: int | None) -> None:
        """``shape`` has length 1 along any axis that was summed over."""
        self.wcs, self.plan = wcs, plan_of(wcs)
        self.axes, lengths = sky_axes(self.plan), [*shape[::-1], *[1] * self.plan.count]
        others = {n: lengths[n] for n in range(self.plan.count) if n not in self.axes}
        self.shape = tuple(lengths[n] for n in self.axes[::-1])
        self._is_one_of_several = max(others.values(), default=1) > 1
        if self._is_one_of_several and min(self.shape) == 1:
            raise self.plan.description.keywords.error(
                "NAXIS1", "a map needs a raster, and this is one slit position; use plot"
            )
        self._pixels = chosen_image(self.plan, others, index)
        fixed = {n: pixel for n, pixel in self._pixels.items() if others[n] > 1}
        self.sky = wcs.celestial_at(*(fixed.get(n, self.plan.middle()[n]) for n in others))
        self.header = regular_header(wcs, fixed)
        if self._is_one_of_several:
            self._follow_pointing()

    def _follow_pointing(self) -> None:
        """Move the grid by whole pixels to this image, as each has a pointing of its own."""
        middle = (np.array(self.shape[::-1]) - 1) / 2
        plain = plain_plan(self.header)
        found = np.array(plain.inverse(*self.sky.pixel_to_world_values(*middle)))
        for n, shift in enumerate(np.nan_to_num(found - middle).round(), 1):
            self.header[f"CRPIX{n}"] -= shift

    def image(self, array: np.ndarray) -> np.ndarray:
        array = array[(np.newaxis,) * (self.plan.count - array.ndim)]
        return array[tuple(self._pixels.get(n, slice(None)) for n in range(array.ndim))[::-1]]

    def onto(self, other: "Raster") -> Interpolation:
        """Return the interpolation of this image at the pixels of a regular grid."""
        y, x = np.indices(other.shape, dtype=float)
        is_tabulated = any(a.algorithm == "TAB" for a in self.plan.description.axes)
        if other is self and (min(self.shape) == 1 or not (self.wcs.distortions or is_tabulated)):
            return Interpolation(self.shape, (y, x))
        plain, own = plain_plan(other.header), plan_of(self.sky)
        scales = arcsec(own, (np.ones(()), np.ones(())))
        angles = arcsec(plain, plain.forward(x, y)) / scales[:, None, None]
        x, y = self.sky.world_to_pixel_values(*angles[np.argsort(own.sky or ())])
        return Interpolation(self.shape, (y, x))
