"""One parameter of a component."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._typing import UnitLike
from ...exceptions import SolarnetError
from ._specs import ParameterSpec, Tie

# The arguments that become plain attributes, which a user may assign to.
_OF_THE_FIT = ("constant", "tie", "follows", "adaptive")
_ATTRIBUTES = ("name", "unit", "scale", "offset", "description", *_OF_THE_FIT)
# The arguments that are kept as bare numbers in the parameter's unit.
_IN_UNIT = ("values", "initial", "minimum", "maximum", "error", "prior")
# Once a user changes one of these, a fit no longer adapts the limits to the instrument.
_CONSTRAINTS = ("minimum", "maximum", "constant", "tie", "prior", "scale", "offset")

Prior: TypeAlias = tuple[float | u.Quantity, float | u.Quantity]


def plain(
    value: ArrayLike | u.Quantity | None, unit: u.UnitBase | None = None
) -> np.ndarray | None:
    """Return bare numbers in a unit, with NaN for those that are masked."""
    if value is None:
        return None
    mask = getattr(value, "mask", None)
    value = getattr(value, "unmasked", value)
    numbers = np.asarray(value.to_value(unit) if isinstance(value, u.Quantity) else value)
    return numbers if mask is None else np.where(mask, np.nan, numbers)


def _number(value: float | u.Quantity | None, unit: u.UnitBase | None) -> float | None:
    number = plain(value, unit)
    return None if number is None else float(number)


def _prior(prior: Prior | None, unit: u.UnitBase | None, name: str) -> tuple[float, float] | None:
    if prior is None:
        return None
    numbers = [_number(value, unit) for value in prior] if np.iterable(prior) else []
    if len(numbers) == 2 and numbers[0] is not None and numbers[1] is not None:
        mean, sigma = numbers[0], numbers[1]
        if np.isfinite(mean) and 0 < sigma < np.inf:
            return mean, sigma
    raise SolarnetError(f"parameter {name!r}: a prior is a mean and a positive sigma, not {prior}")


def _tie(tie: Tie | None, name: str) -> Tie | None:
    if not isinstance(tie, Tie | None):
        raise TypeError(f"parameter {name!r}: expected a Tie, such as Tie('O VI'), not {tie!r}")
    return tie


def as_mask(mask: ArrayLike | None) -> np.ndarray | None:
    return None if mask is None else np.asarray(mask, bool)


class Parameter:
    """One parameter of a component. Its stored values become actual ones by a linear rule.

    Parameters
    ----------
    name : str
        ``PNAMEna``.
    values : array-like or astropy.units.Quantity, optional
        The stored value at each point. In a fit they are the first guesses.
    unit : astropy.units.UnitBase, optional
        ``PUNITna``. By default that of the quantities given, or else what its role implies.
    initial, minimum, maximum : float or astropy.units.Quantity, optional
        ``PINITna``, ``PMINna`` and ``PMAXna``, as stored values.
    constant : bool, optional
        ``PCONSna``: whether it is kept constant everywhere.
    scale, offset : float, optional
        ``PTRAna`` and ``PTRBna``: actual = scale x stored + offset.
    description : str, optional
        ``PDESCna``.
    error : array-like or astropy.units.Quantity, optional
        The standard deviations of the stored values.
    constant_mask : array-like of bool, optional
        True at the points where it is kept constant.
    tie : Tie, optional
        Makes it a function of another parameter, and so not free.
    prior : (float or astropy.units.Quantity, float or astropy.units.Quantity), optional
        The mean and standard deviation of a Gaussian prior on the stored value.
    follows : Tie, optional
        Centres the prior on another parameter, if that is in the fit: a loose tie.
    adaptive : bool, optional
        Whether to use the prior only as far as each spectrum needs it. It then makes up what
        the data lack for an error of its sigma, and gives way where they clearly contradict it.
        It is also centred on what the neighbouring spectra show, and no longer on its mean.

    Attributes
    ----------
    name, unit, constant, scale, offset, description, tie, follows, adaptive
        As above.
    """

    def __init__(
        self,
        name: str,
        values: ArrayLike | u.Quantity | None = None,
        *,
        unit: UnitLike | None = None,
        initial: float | u.Quantity | None = None,
        minimum: float | u.Quantity | None = None,
        maximum: float | u.Quantity | None = None,
        constant: bool = False,
        scale: float = 1.0,
        offset: float = 0.0,
        description: str = "",
        error: ArrayLike | u.Quantity | None = None,
        constant_mask: ArrayLike | None = None,
        tie: Tie | None = None,
        prior: Prior | None = None,
        follows: Tie | None = None,
        adaptive: bool = False,
    ) -> None:
        numbers = (values, initial, minimum, maximum, *(prior if np.iterable(prior) else ()))
        given = (number.unit for number in numbers if isinstance(number, u.Quantity))
        own_unit = next(given, None) if unit is None else u.Unit(unit)
        self._set_from(
            ParameterSpec(
                name=name,
                unit=own_unit,
                constant=bool(constant),
                scale=float(scale),
                offset=float(offset),
                description=description,
                values=plain(values, own_unit),
                initial=_number(initial, own_unit),
                minimum=_number(minimum, own_unit),
                maximum=_number(maximum, own_unit),
                error=plain(error, own_unit),
                constant_mask=as_mask(constant_mask),
                tie=_tie(tie, name),
                prior=_prior(prior, own_unit, name),
                follows=_tie(follows, name),
                adaptive=bool(adaptive),
            )
        )

    def _set_from(self, spec: ParameterSpec) -> None:
        self._spec = spec
        self.name, self.description, self.constant = spec.name, spec.description, spec.constant
        self.unit, self.scale, self.offset = spec.unit, spec.scale, spec.offset
        self.tie, self.follows, self.adaptive = spec.tie, spec.follows, spec.adaptive

    def _quantity(
        self, values: np.ndarray | float | None, unit: u.UnitBase | None = None
    ) -> u.Quantity | None:
        if values is None:
            return None
        values = np.asarray(values)
        return u.Quantity(values, unit or self.unit or u.one, dtype=values.dtype, copy=None)

    @property
    def values(self) -> u.Quantity | None:
        """The values as stored, a quantity in NumPy order."""
        return self._quantity(self._spec.values)

    @property
    def actual(self) -> u.Quantity | None:
        """The values that the component's formula gets, after ``PTRA`` and ``PTRB``."""
        if self._spec.values is None:
            return None
        actual = np.asarray(self._spec.values, float) * self.scale + self.offset
        return self._quantity(actual, self._spec.actual_unit)

    @property
    def error(self) -> u.Quantity | None:
        """The standard deviations of the stored values, or `None`."""
        return self._quantity(self._spec.error)

    @property
    def initial(self) -> u.Quantity | None:
        """The first guess, or `None`."""
        return self._quantity(self._spec.initial)

    @property
    def minimum(self) -> u.Quantity | None:
        """The lower limit, or `None`."""
        return self._quantity(self._spec.minimum)

    @property
    def maximum(self) -> u.Quantity | None:
        """The upper limit, or `None`."""
        return self._quantity(self._spec.maximum)

    @property
    def prior(self) -> tuple[u.Quantity, u.Quantity] | None:
        """The mean and standard deviation of the prior, or `None`."""
        if self._spec.prior is None:
            return None
        mean, sigma = (u.Quantity(number, self.unit or u.one) for number in self._spec.prior)
        return mean, sigma

    @property
    def constant_mask(self) -> np.ndarray | None:
        """True at the points where it was kept constant, or `None`. See also ``constant``."""
        return self._spec.constant_mask

    def replace(self, **changes: Any) -> "Parameter":  # noqa: ANN401
        """Return a copy with some of the arguments of the class changed.

        Parameters
        ----------
        **changes
            The new arguments. A new ``unit`` converts the values, and keeps the actual ones.

        Returns
        -------
        Parameter
        """
        arguments = parameter_arguments(self)
        if "unit" in changes and self.unit is not None:
            arguments |= {name: getattr(self, name) for name in _IN_UNIT}
            factor = self.unit.to(changes["unit"] or self.unit)
            if self._spec.actual_unit is None:
                arguments["offset"] *= factor
            else:
                arguments["scale"] /= factor
            for key in ("tie", "follows"):
                if (tie := arguments[key]) is not None:
                    arguments[key] = dataclasses.replace(tie, offset=tie.offset * factor)
        changed = dataclasses.replace(
            parameter_spec(Parameter(**arguments | changes)),
            actual_unit=self._spec.actual_unit,
            default_limits=self._spec.default_limits and changes.keys().isdisjoint(_CONSTRAINTS),
        )
        return parameter_from(changed)

    def __repr__(self) -> str:
        shape = "" if self._spec.values is None else f" {self._spec.values.shape}"
        return f"<Parameter {self.name!r}{shape} {self.unit or ''}".rstrip() + ">"


def assigned_attributes(public: object, spec: object, names: Iterable[str]) -> dict[str, Any]:
    """Return the attributes that a user has assigned since an object was made from its spec."""
    return {n: getattr(public, n) for n in names if getattr(public, n) is not getattr(spec, n)}


def parameter_spec(parameter: Parameter) -> ParameterSpec:
    """Return a parameter's current state: the very same object, until a user assigns to it."""
    spec = parameter._spec  # noqa: SLF001
    assigned = assigned_attributes(parameter, spec, _ATTRIBUTES)
    return dataclasses.replace(spec, **assigned) if assigned else spec


def parameter_from(spec: ParameterSpec) -> Parameter:
    parameter = Parameter.__new__(Parameter)
    parameter._set_from(spec)  # noqa: SLF001
    return parameter


def parameter_arguments(parameter: Parameter) -> dict[str, Any]:
    """Return the arguments with which `Parameter` would make an equal parameter."""
    spec = parameter_spec(parameter)
    return {name: getattr(spec, name) for name in (*_ATTRIBUTES, *_IN_UNIT, "constant_mask")}
