"""Reading an observation's spectra block by block, with their weights."""

from collections.abc import Iterator
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty, StdDevUncertainty
from numpy.typing import ArrayLike

from .._blocks import Block, blocks, part
from ..exceptions import SolarnetError
from ..levelp._building import fitted_axis
from ..observation._content import Content
from ..observation._sigma import FromValues, Sigma
from ..observation._undefined import float_type

_POINTS_PER_BLOCK = 2**18

SigmaLike: TypeAlias = ArrayLike | u.Quantity | NDUncertainty


def _broadcast(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise SolarnetError(
            f"{name} of shape {np.shape(values)} does not fit data of {shape}"
        ) from None


def _user_sigma(sigma: SigmaLike, observation: Content) -> np.ndarray:
    if hasattr(sigma, "represent_as"):
        sigma = sigma.represent_as(StdDevUncertainty)
        sigma = sigma.array if sigma.unit is None else sigma.quantity
    if isinstance(sigma, u.Quantity):
        sigma = sigma.to_value(observation.unit or u.one)
    sigma = np.asarray(sigma)
    if not sigma.ndim and not 0 < sigma < np.inf:
        raise SolarnetError(f"sigma must be positive, not {sigma}")
    return sigma


class SpectrumReader:
    """The cube as columns of spectra. Its shapes are in NumPy order."""

    def __init__(
        self,
        observation: Content,
        axis: int | None,
        sigma: SigmaLike | None,
        mask: ArrayLike | None,
    ) -> None:
        self.observation, stored = observation, observation.shape
        self.cube_shape = observation.padded_shape
        self.pixel_axis, place = fitted_axis(observation, axis)
        self.axis = len(self.cube_shape) - 1 - self.pixel_axis
        self.shape = self.cube_shape[: self.axis] + self.cube_shape[self.axis + 1 :]
        plan = observation.plan
        self.coordinate, self.x = plan.description.axes[place], plan.values_of(place)
        if self.x.shape[self.axis] < 2:
            raise observation.keywords.error(
                f"NAXIS{self.pixel_axis + 1}", "one pixel cannot be fitted"
            )
        self.user_sigma = None if sigma is None else _user_sigma(sigma, observation)
        self._sigma: Sigma | None = observation.sigma if sigma is None else None
        if self.user_sigma is not None:
            self._sigma = FromValues(_broadcast(self.user_sigma, stored, "sigma"))
        self.user_mask = (
            None if mask is None else _broadcast(np.asarray(mask, bool), stored, "mask")
        )
        self._masks = [m for m in (observation.unfit(), self.user_mask) if m is not None]
        self._flags = observation.flagger()

    @property
    def has_sigma(self) -> bool:
        return self._sigma is not None

    def blocks(self) -> Iterator[Block]:
        return blocks(self.cube_shape, _POINTS_PER_BLOCK, whole=self.axis)

    def points(self, block: Block) -> Block:
        """Return the part of the result that a block of the cube gives."""
        return block[: self.axis] + block[self.axis + 1 :]

    def _columns(self, values: np.ndarray) -> np.ndarray:
        values = values[(np.newaxis,) * (len(self.cube_shape) - values.ndim)]
        return np.moveaxis(values, self.axis, 0).reshape(values.shape[self.axis], -1)

    def read(self, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, the data and 1 / sigma. The last two are 0 at points that are left out."""
        array = self.observation.array
        stored = block[-array.ndim :]
        data = array[stored].astype(float_type(array))
        unusable = self._flags(array[stored], stored)
        for mask in self._masks:
            unusable |= part(mask, stored)
        weights = np.empty(data.shape)
        with np.errstate(all="ignore"):
            np.divide(1.0, 1.0 if self._sigma is None else self._sigma(data, stored), out=weights)
        unusable |= ~((weights > 0) & (weights < np.inf))
        data[unusable] = weights[unusable] = 0
        x = part(self.x, block)
        if x.size > x.shape[self.axis]:
            x = np.broadcast_to(x, [piece.stop - piece.start for piece in block])
        return self._columns(x), self._columns(data), self._columns(weights)
