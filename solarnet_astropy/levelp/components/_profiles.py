"""The component types: each formula with its derivatives and integral."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ...exceptions import SolarnetError
from ...hdu import squeezed

FWHM_PER_SIGMA: float = 2 * math.sqrt(2 * math.log(2))
ROLES = ("amplitude", "position", "width", "area", "number")

Array: TypeAlias = np.ndarray
# The values, and their derivative with respect to each parameter. All of them broadcast.
WithSlopes: TypeAlias = tuple[np.ndarray, list[np.ndarray | float]]
Evaluated: TypeAlias = np.ndarray | WithSlopes


@dataclass(frozen=True)
class ComponentType:
    """A formula, and the role of each parameter, such as "position", which sets its unit."""

    name: str
    roles: tuple[str, ...] | None  # None for a polynomial, which takes any number
    # formula(x, *parameters, slopes=False) gives the values, or the values and the derivatives.
    formula: Callable[..., Evaluated]
    integral: Callable[..., ArrayLike] | None = None
    letter: str = ""  # CMPSTRn
    built_in: bool = False
    further: str = ""  # the role of any extra parameters, if it takes more than ``roles``
    width_is_sigma: bool = False  # if so, maps show the FWHM instead

    def roles_of(self, count: int) -> tuple[str, ...]:
        if self.roles is None:
            return ("coefficient",) * count
        return self.roles + (self.further,) * max(count - len(self.roles), 0) * bool(self.further)

    def values(self, x: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        return cast(np.ndarray, self.formula(x, *parameters))

    def with_slopes(self, x: np.ndarray, *parameters: np.ndarray) -> WithSlopes:
        return cast(WithSlopes, self.formula(x, *parameters, slopes=True))


def _gaussian(
    x: Array, amplitude: Array, centre: Array, sigma: Array, slopes: bool = False
) -> Evaluated:
    z = x - centre
    z *= 1 / sigma
    bell = z * z
    bell *= -0.5
    np.exp(bell, out=bell)
    values = amplitude * bell
    if not slopes:
        return values
    along = values * z
    along *= 1 / sigma
    z *= along
    return values, [bell, along, z]


def _gaussian_integral(amplitude: Array, _: Array, sigma: Array) -> Array:
    return amplitude * np.abs(sigma) * math.sqrt(2 * math.pi)


def _polynomial(x: Array, *coefficients: Array, slopes: bool = False) -> Evaluated:
    values = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        values = values * x + coefficient
    if not slopes:
        return values
    return values, [1.0, *(x**k for k in range(1, len(coefficients)))]


def _pivoted_polynomial(
    x: Array, pivot: Array, *coefficients: Array, slopes: bool = False
) -> Evaluated:
    offset = x - pivot
    if not slopes:
        return _polynomial(offset, *coefficients)
    values, by_coefficients = cast(WithSlopes, _polynomial(offset, *coefficients, slopes=True))
    rise = sum(k * c * offset ** (k - 1) for k, c in enumerate(coefficients) if k)
    return values, [-rise, *by_coefficients]


def _broadened_gaussian(
    x: Array,
    amplitude: Array,
    centre: Array,
    sigma: Array,
    wing: Array,
    asymmetry: Array,
    slopes: bool = False,
) -> Evaluated:
    z, left = (x - centre) / sigma, x <= centre
    core, wings = np.exp(-z * z / 2), 1 / (1 + (z / FWHM_PER_SIGMA) ** 2)
    side = np.where(left, asymmetry, 1)
    share = wing * side
    shape = (1 - share) * core + share * wings
    if not slopes:
        return amplitude * shape
    along = amplitude * z / sigma * ((1 - share) * core + 2 * share * (wings / FWHM_PER_SIGMA) ** 2)
    excess = amplitude * (wings - core)
    return amplitude * shape, [shape, along, along * z, excess * side, excess * wing * left]


def _broadened_integral(
    amplitude: Array, _: Array, sigma: Array, wing: Array, asymmetry: Array
) -> Array:
    share = wing * (1 + asymmetry) / 2
    core, wings = math.sqrt(2 * math.pi), math.pi * FWHM_PER_SIGMA
    return amplitude * np.abs(sigma) * ((1 - share) * core + share * wings)


def _voigt(
    x: Array, area: Array, centre: Array, doppler: Array, lorentz: Array, slopes: bool = False
) -> Evaluated:
    from scipy.special import wofz

    z = (x - centre) / doppler + 1j * np.abs(lorentz / doppler)
    w, norm = wofz(z), 1 / (doppler * math.sqrt(math.pi))
    shape = w.real * norm
    if not slopes:
        return area * shape
    slope, factor = 2j / math.sqrt(math.pi) - 2 * z * w, area * norm / doppler
    return area * shape, [
        shape,
        -factor * slope.real,
        -factor * ((slope * z).real + w.real),
        -factor * slope.imag * np.where(lorentz * doppler < 0, -1, 1),
    ]


def _voigt_integral(area: Array, _: Array, doppler: Array, __: Array) -> Array:
    return area * np.sign(doppler)


_LINE = ("amplitude", "position", "width")
_WINGED, _VOIGT = (*_LINE, "number", "number"), ("area", "position", "width", "width")
GAUSSIAN = ComponentType(
    "Gaussian", _LINE, _gaussian, _gaussian_integral, "g", True, width_is_sigma=True
)
POLYNOMIAL = ComponentType("Polynomial", None, _polynomial, None, "p", True)
BROADENED = ComponentType(
    "SSW comp_bgauss",
    _WINGED,
    _broadened_gaussian,
    _broadened_integral,
    "b",
    True,
    width_is_sigma=True,
)
VOIGT = ComponentType("SSW comp_voigt", _VOIGT, _voigt, _voigt_integral, "v", True)
# SolarSoft's polynomial in (x - pivot). The appendix does not name it, so users may replace it.
PIVOTED = ComponentType("comp_ppoly", ("pivot", "term"), _pivoted_polynomial, further="term")
_TYPES = {squeezed(kind.name): kind for kind in (GAUSSIAN, POLYNOMIAL, BROADENED, VOIGT, PIVOTED)}
# Older files give the IDL routine's name.
_TYPES |= {
    "COMP_GAUSS": GAUSSIAN,
    "COMP_POLY": POLYNOMIAL,
    "COMP_BGAUSS": BROADENED,
    "COMP_VOIGT": VOIGT,
    "SSWCOMP_PPOLY": PIVOTED,
}


def find_type(name: str) -> ComponentType | None:
    return _TYPES.get(squeezed(name))


@dataclass(frozen=True)
class _UserFormula:
    function: Callable[..., np.ndarray]
    derivatives: Callable[..., Sequence[np.ndarray | float]] | None
    roles: tuple[str, ...]

    def __call__(self, x: np.ndarray, *parameters: np.ndarray, slopes: bool = False) -> Evaluated:
        values = self.function(x, *parameters)
        if not slopes:
            return values
        if self.derivatives:
            return values, list(self.derivatives(x, *parameters))
        differences = []
        for n, (value, role) in enumerate(zip(parameters, self.roles, strict=True)):
            # A step relative to a position itself could be wider than the line.
            size = np.ptp(x, axis=0) / len(x) if role == "position" else np.abs(value)
            step = 1e-5 * np.where(size > 0, size, 1e-3)
            ahead, behind = (
                self.function(x, *parameters[:n], value + s, *parameters[n + 1 :])
                for s in (step, -step)
            )
            differences.append((ahead - behind) / (2 * step))
        return values, differences


def register_component(
    name: str,
    function: Callable[..., np.ndarray],
    roles: Sequence[str],
    *,
    derivatives: Callable[..., Sequence[np.ndarray | float]] | None = None,
    integral: Callable[..., ArrayLike] | None = None,
) -> None:
    """Define a component type, for evaluating and for fitting.

    Parameters
    ----------
    name : str
        Its ``CMPTYPn``. Registering a name again replaces it, except for the built-in ones.
    function : callable
        ``function(x, *parameters)``, on plain arrays that broadcast, in actual values.
    roles : sequence of str
        For each parameter, what it is, which sets its unit: ``"amplitude"`` (the data's unit),
        ``"position"`` or ``"width"`` (the unit of x), ``"area"`` (their product), or
        ``"number"`` (left as it is).
    derivatives : callable, optional
        With the same arguments, the derivative by each parameter. By default they are
        taken numerically.
    integral : callable, optional
        ``integral(*parameters)``, for `Component.line_intensity`.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> def lorentzian(x, peak, centre, half_width):
    ...     return peak / (1 + ((x - centre) / half_width) ** 2)
    >>> sn.register_component("Lorentzian", lorentzian, ["amplitude", "position", "width"])
    """
    if (known := find_type(name)) and known.built_in:
        raise SolarnetError(f"the component type {name!r} is built in and cannot be replaced")
    if not 0 < len(roles) <= 26 or not set(roles) <= set(ROLES):
        raise SolarnetError(f"a component needs 1 to 26 roles, each one of {ROLES}")
    formula = _UserFormula(function, derivatives, tuple(roles))
    _TYPES[squeezed(name)] = ComponentType(name, tuple(roles), formula, integral)
