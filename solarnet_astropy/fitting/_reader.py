"""Reading an observation's spectra block by block, with their weights."""

from dataclasses import replace
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.nddata import NDUncertainty, StdDevUncertainty
from numpy.typing import ArrayLike

from .._blocks import Block, part, shape_of
from .._threads import cached_property
from ..exceptions import SolarnetError
from ..levelp.storage import fitted_axis
from ..observation.base import Correlation, Spectrometer
from ..observation.content import ObservationContent
from ..observation.noise import FromCurve, FromFormula, FromValues, Sigma, linear_noise
from ..observation.noise import typical_signal
from ._spectra import Spectra

POINTS_PER_BLOCK = 2**18  # 2 MB for each array, so that a block stays in the processor's cache
_LEAST_FLOOR = 1e-6  # as a fraction of a typical signal's variance; below it there is none

SigmaLike: TypeAlias = ArrayLike | u.Quantity | NDUncertainty


def _broadcast(values: np.ndarray, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise SolarnetError(
            f"{name} of shape {np.shape(values)} does not fit data of {shape}"
        ) from None


def _user_sigma(sigma: SigmaLike, observation: ObservationContent) -> np.ndarray:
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
        observation: ObservationContent,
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
        signal = typical_signal(observation.array)
        self._linear = linear_noise(self._sigma, signal)
        if self._linear is not None:
            floor, gain = np.broadcast_arrays(self._linear.floor, self._linear.gain)
            if (floor <= _LEAST_FLOOR * gain * signal).any():  # no signal would weigh infinitely
                self._linear = None

    @property
    def has_sigma(self) -> bool:
        return self._sigma is not None

    @property
    def follows_signal(self) -> bool:
        """Whether the noise is known as a function of the signal."""
        if isinstance(self._sigma, FromFormula):
            return "DATA" in self._sigma.formula.names
        return isinstance(self._sigma, FromCurve)

    @property
    def correlation(self) -> Correlation:
        """How the noise departs from what is stated. A user's own sigma is taken at its word."""
        is_own = self.user_sigma is None and self.has_sigma
        return (self.observation.correlation if is_own else None) or Correlation()

    @property
    def inflation(self) -> float:
        """The variance of a sum over a line, as a multiple of what the stated noise would give."""
        neighbours = self.correlation.neighbours.get(self.pixel_axis, 0.0)
        return self.correlation.variance * (1 + 2 * neighbours)

    @property
    def is_wavelength(self) -> bool:
        return self.coordinate.kind == "spectral" and self.coordinate.unit.is_equivalent(u.m)

    @cached_property
    def spectrometer(self) -> Spectrometer | None:
        """The instrument's lines and their width, if it has a catalogue."""
        content = self.observation
        return content.instrument.spectrometer(content.keywords) if self.is_wavelength else None

    @property
    def line_pixels(self) -> float:
        """The FWHM of the instrument's lines in pixels, or 0 if it is not known."""
        if self.spectrometer is None:
            return 0.0
        step = np.ptp(self.x) / (self.cube_shape[self.axis] - 1)
        return float(u.nm.to(self.coordinate.unit, self.spectrometer.width) / step)

    def check_wavelengths(self) -> None:
        """Refuse a window that is far narrower than one of its instrument's lines."""
        length = self.cube_shape[self.axis]
        if self.line_pixels > 1000 * length:
            raise self.observation.keywords.error(
                f"CDELT{self.pixel_axis + 1}",
                f"a line would be {self.line_pixels:.2g} pixels wide in a window of {length}; "
                f"check that the wavelengths are in {self.coordinate.unit}, as their CUNIT says",
            )

    def cube_axis(self, axis: int) -> int:
        """Return the axis of the cube that an axis of the result comes from."""
        return axis + (axis >= self.axis)

    def without(self, is_bad: np.ndarray) -> "SpectrumReader":
        """Return a reader that also leaves out some points of every spectrum."""
        mask = is_bad.reshape(-1, *[1] * self.pixel_axis)
        mask = mask if self.user_mask is None else mask | self.user_mask
        return SpectrumReader(self.observation, self.pixel_axis, self.user_sigma, mask)

    def _columns(self, values: np.ndarray, block: Block) -> np.ndarray:
        """Return a column for each spectrum of a block, or one if that serves for all."""
        values = values[(np.newaxis,) * (len(self.cube_shape) - values.ndim)]
        # A broadcast array is read-only, and the kernels would copy it at every step.
        if values.size > values.shape[self.axis] and values.shape != shape_of(block):
            values = np.broadcast_to(values, shape_of(block))
        values = np.moveaxis(values, self.axis, 0).reshape(values.shape[self.axis], -1)
        return np.ascontiguousarray(values)

    def _weights(self, data: np.ndarray, stored: Block) -> np.ndarray:
        """Return 1 / variance, for no signal if the noise is linear in it. It broadcasts."""
        if self._linear is not None:
            return np.asarray(1 / self._linear.terms(stored)[1], float)
        if self._sigma is None:
            return np.ones(())
        sigma = np.asarray(self._sigma(data, stored), float)
        if self.follows_signal and not (sigma > 0).all():
            # An empty pixel is a measurement too, so it gets the least noise that others have.
            least = np.min(sigma, where=sigma > 0, initial=np.inf)
            sigma = np.where((sigma > 0) | (data > 0), sigma, least)
        return np.where(sigma > 0, 1 / (sigma * sigma), 0)

    def read(self, points: Block, middle: float = 0.0) -> Spectra:
        """Return the spectra of a block of the result, with x counted from ``middle``."""
        array, whole = self.observation.array, slice(0, self.cube_shape[self.axis])
        block = (*points[: self.axis], whole, *points[self.axis :])
        stored = block[-array.ndim :]
        data = np.array(array[stored], float)
        unusable = self._flags(array[stored], stored)
        with np.errstate(all="ignore"):
            weights = self._weights(data, stored)
        for mask in (*(part(m, stored) for m in self._masks), ~np.isfinite(weights), weights <= 0):
            if mask.any():
                unusable |= mask
        np.copyto(data, 0, where=unusable)
        arrays = part(self.x, block) - middle, data, np.where(unusable, 0, weights)
        x, y, weights = (self._columns(values, block) for values in arrays)
        spectra = Spectra(x, y, weights)
        if not self.follows_signal:
            return spectra
        if self._linear is not None:
            growth = np.nan_to_num(
                part(self._linear.gain, stored) / part(self._linear.floor, stored)
            )
            spectra.growth = self._columns(np.asarray(growth, float), block)
        elif isinstance(self._sigma, FromFormula):
            values = self._sigma.values.items()
            own = {name: self._columns(part(value, stored), block) for name, value in values}
            spectra.formula = replace(self._sigma, values=own)
        elif isinstance(self._sigma, FromCurve):
            spectra.formula = self._sigma
        return spectra
