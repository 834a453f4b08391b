"""Components: what is fitted, and what a result holds."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..hdu._names import NamedSequence
from ._functions import FWHM_PER_SIGMA, ComponentType, find_type
from ._parameter import Parameter

LIGHT_SPEED = 299792.458  # km/s
SPEED = u.km / u.s
_ARGUMENTS = ("type", "parameters", "name", "description", "label", "multiplicative", "included")


def is_known(unit: Any) -> bool:
    return unit is not None and not isinstance(unit, u.UnrecognizedUnit)


def role_unit(role: str, place: int, x_unit: Any, y_unit: Any) -> Any:
    """Return the unit in which a formula takes a parameter, if that is known."""
    if role in ("position", "width"):
        return x_unit
    power = {"amplitude": 0, "area": -1}.get(role, place)
    if role == "number" or not power:
        return None if role == "number" else y_unit
    return y_unit / x_unit**power if is_known(x_unit) and is_known(y_unit) else None


def _implied_unit(parameter: Parameter, role: str, unit: Any) -> Any:
    """Return the unit of stored values that have no label, if their role and rule tell it."""
    doppler = abs(parameter.scale) * LIGHT_SPEED
    if role == "position" and abs(doppler - abs(parameter.offset)) < 0.01 * doppler:
        return SPEED
    return unit if parameter._keeps_unit else None


class Component:
    """One term of the fitted function.

    Parameters
    ----------
    type : str
        ``CMPTYPn``: ``"Gaussian"`` (peak, centre, sigma), ``"Polynomial"`` (coefficients from the
        constant up), ``"SSW comp_bgauss"`` (peak, centre, sigma, wing, asymmetry),
        ``"SSW comp_voigt"`` (area, centre, Doppler width, Lorentz half width), or any other.
    parameters : sequence of Parameter
        In the order that the formula takes them.
    name, description, label : str, optional
        ``CMPNAMn``, ``CMPDESn`` and ``CMPSTRn``.
    multiplicative : bool, optional
        ``CMPMULn``: whether it multiplies the result of the components before it.
    included : bool, optional
        ``CMPINCn``: whether it counts at all.
    inclusion_mask : array-like of bool, optional
        True at the points where it counts.

    Attributes
    ----------
    type, name, description, label, multiplicative, included
        As above.
    parameters : sequence of Parameter
        Indexed by position or by name.
    """

    def __init__(
        self,
        type: str,
        parameters: Sequence[Parameter],
        *,
        name: str = "",
        description: str = "",
        label: str = "",
        multiplicative: bool = False,
        included: bool = True,
        inclusion_mask: Any = None,
    ) -> None:
        self.type, self.name, self.description, self.label = type, name, description, label
        self.multiplicative, self.included = bool(multiplicative), bool(included)
        self._inclusion_mask = inclusion_mask
        self._where = f"component {name or type!r}"
        names = [parameter.name for parameter in parameters]
        self.parameters = NamedSequence(parameters, names, self._where, "parameter")
        self._x_unit: Any = None
        self._y_unit: Any = None
        if not 0 < len(parameters) <= 26:
            raise SolarnetError(f"{self._where}: it needs 1 to 26 parameters")
        self._roles()

    @classmethod
    def line(
        cls,
        wavelength: u.Quantity,
        name: str = "",
        *,
        width: u.Quantity | None = None,
        velocity_range: u.Quantity | None = None,
    ) -> Self:
        """Make a Gaussian emission line to fit, stored as intensity, velocity and FWHM.

        Parameters
        ----------
        wavelength : astropy.units.Quantity
            The rest wavelength: zero velocity, with redshifts positive.
        name : str, optional
            By default the wavelength.
        width : astropy.units.Quantity, optional
            A first guess of the FWHM.
        velocity_range : astropy.units.Quantity, optional
            The limits of the velocity, by default -150 and 150 km/s.

        Returns
        -------
        Component
        """
        if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.m)):
            raise SolarnetError(f"the rest wavelength must be a length, not {wavelength!r}")
        rest = float(wavelength.value)
        low, high = (
            (-150, 150)
            if velocity_range is None
            else sorted(u.Quantity(velocity_range).to_value(SPEED))
        )
        velocity = Parameter(
            "velocity",
            unit=SPEED,
            initial=min(max(0, low), high),
            minimum=low,
            maximum=high,
            scale=rest / LIGHT_SPEED,
            offset=rest,
            description="Doppler velocity, redshift positive",
        )
        velocity._actual_unit = wavelength.unit
        intensity = Parameter("intensity", minimum=0, description="Peak above the background")
        fwhm = Parameter(
            "width",
            unit=wavelength.unit,
            initial=width,
            scale=1 / FWHM_PER_SIGMA,
            description="FWHM",
        )
        return cls("Gaussian", [intensity, velocity, fwhm], name=name or f"{wavelength:.6g}")

    @classmethod
    def background(cls, degree: int = 0, name: str = "Background") -> Self:
        """Make a polynomial background to fit.

        Parameters
        ----------
        degree : int, optional
            0 for a constant.
        name : str, optional
            The component's name.

        Returns
        -------
        Component
        """
        return cls("Polynomial", [Parameter(f"c{k}") for k in range(degree + 1)], name=name)

    @property
    def inclusion_mask(self) -> Any:
        """True at the points where it counts, or `None`. See also ``included``."""
        return None if self._inclusion_mask is None else np.asarray(self._inclusion_mask, bool)

    @property
    def _counts(self) -> Any:
        mask = self.inclusion_mask
        return self.included & (np.True_ if mask is None else mask)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _ARGUMENTS} | {
            "inclusion_mask": self._inclusion_mask
        }

    def replace(self, **changes: Any) -> "Component":
        """Return a copy with some of the arguments of the class changed.

        Parameters
        ----------
        **changes
            The new arguments.

        Returns
        -------
        Component
        """
        result = Component(**self._arguments() | changes)
        result._x_unit, result._y_unit = self._x_unit, self._y_unit
        return result

    @property
    def _kind(self) -> ComponentType:
        kind = find_type(self.type)
        if kind is None:
            raise SolarnetError(
                f"{self._where}: the type {self.type!r} is unknown; see register_component"
            )
        return kind

    def _roles(self) -> tuple[str, ...]:
        kind, count = find_type(self.type), len(self.parameters)
        roles = kind.roles_of(count) if kind else ("number",) * count
        if len(roles) != count:
            raise SolarnetError(f"{self._where}: it takes {len(roles)} parameters, not {count}")
        return roles

    def _role_units(self) -> list[Any]:
        y_unit = u.one if self.multiplicative else self._y_unit
        return [role_unit(role, n, self._x_unit, y_unit) for n, role in enumerate(self._roles())]

    def _in_units(self, x_unit: Any, y_unit: Any, as_written: bool = False) -> "Component":
        """Return a copy that knows the units of its result, with its own units filled in.

        Other readers pass PTRA x stored + PTRB to the formula whatever the label, so any
        conversion goes into the rule, unless that must stay as a file has it.
        """
        result = self.replace(parameters=[copy.copy(parameter) for parameter in self.parameters])
        result._x_unit, result._y_unit = x_unit, y_unit
        for parameter, role, unit in zip(
            result.parameters, result._roles(), result._role_units(), strict=True
        ):
            parameter.unit = parameter.unit or _implied_unit(parameter, role, unit)
            own = parameter._actual_unit or parameter.unit
            if unit is None or own == unit:
                continue
            if own is None or not own.is_equivalent(unit):
                if (parameter.scale, parameter.offset) != (1, 0):  # the rule changes the unit
                    parameter._actual_unit = parameter._actual_unit or unit
            elif not as_written:
                parameter.scale *= own.to(unit)
                parameter.offset *= own.to(unit)
                parameter._actual_unit = unit
        return result

    def _rules(self, strict: bool = False) -> list[tuple[float, float]]:
        """Return the scale and offset from each stored value to what the formula takes.

        Files label amplitudes carelessly, so only ``strict`` refuses one in a foreign unit.
        """
        rules = []
        for parameter, role, unit in zip(
            self.parameters, self._roles(), self._role_units(), strict=True
        ):
            own, factor = parameter._actual_unit or parameter.unit, 1.0
            if unit is not None and own is not None and own not in (unit, u.one):
                if own.is_equivalent(unit):
                    factor = own.to(unit)
                elif strict or role in ("position", "width"):
                    raise SolarnetError(
                        f"{self._where}, {parameter.name!r}: the {role} is in '{own}', not '{unit}'"
                    )
            rules.append((parameter.scale * factor, parameter.offset * factor))
        return rules

    def _actual_values(self, index: Any = ...) -> list[np.ndarray]:
        if any(parameter._values is None for parameter in self.parameters):
            raise SolarnetError(f"{self._where}: it has no values yet")
        pairs = zip(self.parameters, self._rules(), strict=True)
        return [np.asarray(np.asarray(p._values)[index], float) * a + b for p, (a, b) in pairs]

    def line_intensity(self) -> u.Quantity:
        """Return the integral over the whole profile; 0 where the component is not included.

        Returns
        -------
        astropy.units.Quantity
        """
        kind = self._kind
        if kind.integral is None or self.multiplicative:
            what = "multiplicative component" if self.multiplicative else kind.name
            raise SolarnetError(f"{self._where}: a {what} has no integral")
        own = self if self._x_unit or self._y_unit else self._in_units(*units_among([self]))
        unit = role_unit("area", 0, own._x_unit or u.one, own._y_unit or u.one) or u.one
        return np.where(self._counts, kind.integral(*own._actual_values()), 0) << unit

    def __repr__(self) -> str:
        return f"<Component {self.name!r}: {self.type}({', '.join(self.parameters.names)})>"


def units_among(components: Sequence[Component]) -> tuple[Any, Any]:
    """Return the units of x and of the data, as far as the parameters' own units tell."""
    found: dict[str, list[Any]] = defaultdict(list)
    for component in components:
        for n, (role, parameter) in enumerate(
            zip(component._roles(), component.parameters, strict=True)
        ):
            unit = parameter._actual_unit or (parameter.unit if parameter._keeps_unit else None)
            # The IDL pipeline labels widths km/s, and higher coefficients nm.
            doubtful = unit == SPEED if role == "width" else role == "coefficient" and n
            scales = component.multiplicative and role not in ("position", "width")
            if unit is not None and not doubtful and not scales:
                found[role].append(unit)
    x_unit = next(iter(found["position"] + found["width"]), None)
    per_x = [unit / x_unit for unit in found["area"] if is_known(unit) and is_known(x_unit)]
    return x_unit, next(iter(found["amplitude"] + found["coefficient"] + per_x), None)
