"""One parameter of a component."""

from typing import Any

import astropy.units as u
import numpy as np

_PLAIN = ("name", "unit", "constant", "scale", "offset", "description")
_CONVERTED = ("values", "initial", "minimum", "maximum", "error", "constant_mask")


def plain(value: Any, unit: Any = None) -> Any:
    """Return bare numbers in a unit, with NaN for those that are masked."""
    mask = getattr(value, "mask", None)
    value = getattr(value, "unmasked", value)
    value = value.to_value(unit) if isinstance(value, u.Quantity) else value
    return value if mask is None else np.where(mask, np.nan, np.asarray(value))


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

    Attributes
    ----------
    name, unit, constant, scale, offset, description
        As above.
    """

    def __init__(
        self,
        name: str,
        values: Any = None,
        *,
        unit: Any = None,
        initial: Any = None,
        minimum: Any = None,
        maximum: Any = None,
        constant: bool = False,
        scale: float = 1.0,
        offset: float = 0.0,
        description: str = "",
        error: Any = None,
        constant_mask: Any = None,
    ) -> None:
        given = (v.unit for v in (values, initial, minimum, maximum) if isinstance(v, u.Quantity))
        self.unit: Any = next(given, None) if unit is None else u.Unit(unit)
        self.name, self.description, self.constant = name, description, bool(constant)
        self.scale, self.offset = float(scale), float(offset)
        self._values, self._error = plain(values, self.unit), plain(error, self.unit)
        self._constant_mask = constant_mask
        self._initial, self._minimum, self._maximum = (
            None if value is None else float(plain(value, self.unit))
            for value in (initial, minimum, maximum)
        )
        self._actual_unit: Any = None  # where the rule turns, say, a velocity into a wavelength

    def _quantity(self, values: Any, unit: Any = None) -> Any:
        if values is None:
            return None
        values = np.asarray(values)
        return u.Quantity(values, unit or self.unit or u.one, dtype=values.dtype, copy=None)

    @property
    def values(self) -> Any:
        """The values as stored, a quantity in NumPy order."""
        return self._quantity(self._values)

    @property
    def actual(self) -> Any:
        """The values that the component's formula gets, after ``PTRA`` and ``PTRB``."""
        if self._values is None:
            return None
        actual = np.asarray(self._values, float) * self.scale + self.offset
        return self._quantity(actual, self._actual_unit)

    @property
    def error(self) -> Any:
        """The standard deviations of the stored values, or `None`."""
        return self._quantity(self._error)

    @property
    def initial(self) -> Any:
        """The first guess, or `None`."""
        return self._quantity(self._initial)

    @property
    def minimum(self) -> Any:
        """The lower limit, or `None`."""
        return self._quantity(self._minimum)

    @property
    def maximum(self) -> Any:
        """The upper limit, or `None`."""
        return self._quantity(self._maximum)

    @property
    def constant_mask(self) -> Any:
        """True at the points where it was kept constant, or `None`. See also ``constant``."""
        return None if self._constant_mask is None else np.asarray(self._constant_mask, bool)

    @property
    def _is_fixed(self) -> bool:
        return self.constant or (self._minimum is not None and self._minimum == self._maximum)

    @property
    def _keeps_unit(self) -> bool:
        """Whether the scale is of order 1, as from FWHM to sigma, and so no change of unit."""
        return 0.3 < abs(self.scale) < 3.2

    def _arguments(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in _PLAIN}
        return given | {name: getattr(self, f"_{name}") for name in _CONVERTED}

    def replace(self, **changes: Any) -> "Parameter":
        """Return a copy with some of the arguments of the class changed.

        Parameters
        ----------
        **changes
            The new arguments. A new ``unit`` converts the values, and keeps the actual ones.

        Returns
        -------
        Parameter
        """
        arguments = self._arguments()
        if "unit" in changes and self.unit is not None:
            arguments |= {name: getattr(self, name) for name in _CONVERTED}
            factor = self.unit.to(changes["unit"] or self.unit)
            if self._actual_unit is None:
                arguments["offset"] *= factor
            else:
                arguments["scale"] /= factor
        result = Parameter(**arguments | changes)
        result._actual_unit = self._actual_unit
        return result

    def __repr__(self) -> str:
        shape = "" if self._values is None else f" {np.shape(self._values)}"
        return f"<Parameter {self.name!r}{shape} {self.unit or ''}".rstrip() + ">"
