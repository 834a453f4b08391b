"""The frozen, plain-number forms of parameters and components, and the model that they make.

A parameter's *stored* value is the one in the file. Its *rule*, PTRA * stored + PTRB, gives the
*actual* value that the formula takes. Each argument of the public class is a field of its spec.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import EllipsisType
from typing import Any, Self, TypeAlias

import astropy.units as u
import numpy as np

from ... import _limits
from ..._blocks import blocks, part
from ...exceptions import SolarnetError
from ...pixlist import PixelList
from ._profiles import ComponentType, find_type
from ._status import FitStatus

LIGHT_SPEED = 299792.458  # km/s
SPEED = u.km / u.s
_BLOCK = 2**15
_ALONG_X = ("position", "width", "pivot")

# One point of a result in NumPy order, or all of them.
Points: TypeAlias = tuple[int, ...] | EllipsisType


def is_known(unit: u.UnitBase | None) -> bool:
    return unit is not None and not isinstance(unit, u.UnrecognizedUnit)


def role_unit(
    role: str, place: int, x_unit: u.UnitBase | None, y_unit: u.UnitBase | None
) -> u.UnitBase | None:
    """Return the unit in which a formula takes a parameter, if that is known."""
    if role in _ALONG_X:
        return x_unit
    if role == "number":
        return None
    # Coefficient n multiplies x**n. Terms come after a pivot, so term n multiplies x**(n - 1).
    power = {"amplitude": 0, "area": -1, "term": place - 1}.get(role, place)
    if not power:
        return y_unit
    if x_unit is None or y_unit is None or not (is_known(x_unit) and is_known(y_unit)):
        return None
    return y_unit / x_unit**power


@dataclass(frozen=True)
class Tie:
    """Says that a stored value is ``scale`` x that of another parameter + ``offset``.

    Parameters
    ----------
    component : str or int
        The other parameter's component, by name or by position.
    parameter : str or int, optional
        The other parameter. By default the one of the same name, or else in the same position.
    scale, offset : float, optional
        They apply to stored values. If both parameters have units of one kind, the other's
        value is first converted to this one's unit.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> width = sn.Parameter("width", tie=sn.Tie("O VI 103.19"))
    """

    component: str | int
    parameter: str | int | None = None
    scale: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.component, str | int):
            raise TypeError(f"a tie needs a component's name or position, not {self.component!r}")
        if not (math.isfinite(self.scale) and math.isfinite(self.offset)):
            raise SolarnetError(f"a tie's scale and offset must be finite: {self}")


@dataclass(frozen=True, eq=False)
class Weighting:
    """How a fit weighed its data. Components carry this, so that a rebuilt result keeps it."""

    by_model: bool = False  # whether the noise was taken at the model's values, not the data's
    sigma: np.ndarray | None = None  # the user's own: one number, or one for each pixel
    mask: PixelList | None = None  # data left out at the user's request
    trend: np.ndarray | None = None  # the wavelength that detrending took off each point's lines


def pair(one: int, other: int) -> int:
    """Return the index of the plane for two lines, in the order (0, 1), (0, 2), (1, 2), (0, 3)."""
    return max(one, other) * (max(one, other) - 1) // 2 + min(one, other)


@dataclass(frozen=True, eq=False)
class AreaCovariance:
    """The correlations between the errors of one line's area and those of the other lines."""

    planes: np.ndarray  # of correlation coefficients, one for each `pair`; all lines share them
    member: int  # this line's number among those lines

    def correlation_with(self, other: "AreaCovariance") -> np.ndarray | float:
        is_same = other.planes is self.planes
        if not (is_same or np.array_equal(other.planes, self.planes, equal_nan=True)):
            return 0.0  # separate fits have independent noise
        return 1.0 if other.member == self.member else self.planes[pair(self.member, other.member)]


@dataclass(frozen=True, eq=False)
class ParameterSpec:
    """A `Parameter`. Its numbers are stored values, in ``unit``."""

    name: str
    unit: u.UnitBase | None = None
    constant: bool = False
    scale: float = 1.0
    offset: float = 0.0
    description: str = ""
    values: np.ndarray | None = None
    initial: float | None = None
    minimum: float | None = None
    maximum: float | None = None
    error: np.ndarray | None = None
    constant_mask: np.ndarray | None = None
    tie: Tie | None = None
    prior: tuple[float, float] | None = None
    follows: Tie | None = None
    adaptive: bool = False
    # Set where `Component.line` chose the limits, so that a fit may suit them to the instrument.
    default_limits: bool = False
    # Set where the rule changes the unit, as from a velocity to a wavelength.
    actual_unit: u.UnitBase | None = None

    @property
    def is_fixed(self) -> bool:
        """Whether the fit can vary it at no point."""
        is_pinned = self.minimum is not None and self.minimum == self.maximum
        return self.constant or is_pinned or self.tie is not None

    @property
    def keeps_unit(self) -> bool:
        """Whether the scale is of order 1, as from FWHM to sigma, and so no change of unit."""
        return 0.3 < abs(self.scale) < 3.2 and not self.is_doppler

    @property
    def is_doppler(self) -> bool:
        """Whether the rule is that from a velocity in km/s to a line's centre."""
        centre = abs(self.scale) * LIGHT_SPEED
        return abs(centre - abs(self.offset)) < 0.01 * centre

    def within_limits(self, value: float) -> float:
        value = value if self.minimum is None else max(value, self.minimum)
        return value if self.maximum is None else min(value, self.maximum)

    def _implied_unit(self, role: str, wanted: u.UnitBase | None) -> u.UnitBase | None:
        """Return the unit of stored values that have no PUNIT, if their role and rule imply one."""
        if role == "position" and self.is_doppler:
            return SPEED
        return wanted if self.keeps_unit else None

    def for_formula(self, role: str, wanted: u.UnitBase | None, as_written: bool) -> Self:
        """Return a copy with its unit filled in, for a formula that takes the unit ``wanted``."""
        labelled = replace(self, unit=self.unit or self._implied_unit(role, wanted))
        own = labelled.actual_unit or labelled.unit
        if wanted is None or own == wanted:
            return labelled
        if own is None or not own.is_equivalent(wanted):
            if (self.scale, self.offset) == (1, 0):
                return labelled
            # It must be the rule that changes the unit.
            return replace(labelled, actual_unit=self.actual_unit or wanted)
        if as_written:
            return labelled
        factor = own.to(wanted)
        return replace(
            labelled, scale=self.scale * factor, offset=self.offset * factor, actual_unit=wanted
        )


@dataclass(frozen=True, eq=False)
class ComponentSpec:
    """A `Component`."""

    type: str
    parameters: tuple[ParameterSpec, ...]
    name: str = ""
    description: str = ""
    label: str = ""
    multiplicative: bool = False
    included: bool = True
    inclusion_mask: np.ndarray | None = None
    # The units of the fitted coordinate and of the data, once it belongs to a result.
    x_unit: u.UnitBase | None = None
    y_unit: u.UnitBase | None = None
    origin: str = ""  # the card that it was read from, for messages
    # What a fit adds besides the values of the parameters.
    status: np.ndarray | None = None
    area_error: np.ndarray | None = None
    weighting: Weighting | None = None
    covariance: AreaCovariance | None = None

    @property
    def title(self) -> str:
        return self.name or self.type

    @property
    def where(self) -> str:
        return self.origin or f"component {self.title!r}"

    @property
    def counts(self) -> np.ndarray | np.bool_:
        """True at the points where the component is included. It broadcasts against the result."""
        return self.included & (np.True_ if self.inclusion_mask is None else self.inclusion_mask)

    @property
    def kind(self) -> ComponentType:
        kind = find_type(self.type)
        if kind is None:
            raise SolarnetError(
                f"{self.where}: the type {self.type!r} is unknown; see register_component"
            )
        return kind

    def with_parameter(self, place: int, **changes: Any) -> Self:  # noqa: ANN401
        """Return a copy with some fields of one parameter changed."""
        parameters = list(self.parameters)
        parameters[place] = replace(parameters[place], **changes)
        return replace(self, parameters=tuple(parameters))

    def check(self) -> None:
        """Refuse a number of parameters that its type, or a header, cannot take."""
        if not 0 < len(self.parameters) <= 26:
            raise SolarnetError(f"{self.where}: it needs 1 to 26 parameters")
        self.roles()

    def roles(self) -> tuple[str, ...]:
        """Return the role of each parameter, which is "number" if the type is unknown."""
        kind, count = find_type(self.type), len(self.parameters)
        roles = kind.roles_of(count) if kind else ("number",) * count
        if len(roles) != count:
            raise SolarnetError(f"{self.where}: it takes {len(roles)} parameters, not {count}")
        return roles

    def role_units(self) -> list[u.UnitBase | None]:
        """Return the unit in which the formula takes each parameter."""
        y_unit = u.one if self.multiplicative else self.y_unit
        return [role_unit(role, n, self.x_unit, y_unit) for n, role in enumerate(self.roles())]

    def with_roles(self) -> list[tuple[ParameterSpec, str, u.UnitBase | None]]:
        """Return each parameter with its role, and the unit in which the formula takes it."""
        return list(zip(self.parameters, self.roles(), self.role_units(), strict=True))

    def in_units(
        self, x_unit: u.UnitBase | None, y_unit: u.UnitBase | None, as_written: bool = False
    ) -> Self:
        """Return a copy that knows the units of x and of the data, with its own units filled in.

        Other readers pass PTRA * stored + PTRB to the formula whatever PUNIT says. So any
        conversion of units goes into the rule, unless ``as_written`` keeps the rule as a file has
        it.
        """
        placed = replace(self, x_unit=x_unit, y_unit=y_unit, origin="")
        parameters = tuple(
            parameter.for_formula(role, wanted, as_written)
            for parameter, role, wanted in placed.with_roles()
        )
        return replace(placed, parameters=parameters)

    def rules(self, strict: bool = False) -> list[tuple[float, float]]:
        """Return the scale and offset from each stored value to what the formula takes.

        Files often mislabel amplitudes, so a wrong unit there is an error only if ``strict``.
        """
        rules = []
        for parameter, role, unit in self.with_roles():
            own, factor = parameter.actual_unit or parameter.unit, 1.0
            if unit is not None and own is not None and own not in (unit, u.one):
                if own.is_equivalent(unit):
                    factor = own.to(unit)
                elif strict or role in _ALONG_X:
                    raise SolarnetError(
                        f"{self.where}, {parameter.name!r}: the {role} is in '{own}', not '{unit}'"
                    )
            rules.append((parameter.scale * factor, parameter.offset * factor))
        return rules

    def stored_values(self) -> list[np.ndarray]:
        """Return the values of all the parameters, which must have some."""
        values = [p.values for p in self.parameters if p.values is not None]
        if len(values) < len(self.parameters):
            raise SolarnetError(f"{self.where}: it has no values yet")
        return values

    def actual_values(self, index: Points = ...) -> list[np.ndarray]:
        """Return the arguments of the formula."""
        return [
            np.asarray(values[index], float) * scale + offset
            for values, (scale, offset) in zip(self.stored_values(), self.rules(), strict=True)
        ]

    def line_intensity(self) -> u.Quantity:
        kind = self.kind
        if kind.integral is None or self.multiplicative:
            what = "multiplicative component" if self.multiplicative else kind.name
            raise SolarnetError(f"{self.where}: a {what} has no integral")
        own = self if self.x_unit or self.y_unit else self.in_units(*units_among([self]))
        unit = role_unit("area", 0, own.x_unit or u.one, own.y_unit or u.one) or u.one
        area = kind.integral(*own.actual_values())
        if self.status is not None:  # A line whose core was lost has values, but no radiance.
            area = np.where(self.status == FitStatus.TOO_FEW_POINTS, np.nan, area)
        return np.where(self.counts, area, 0) << unit

    def line_intensity_error(self) -> u.Quantity:
        unit = self.line_intensity().unit
        if self.area_error is None:
            raise SolarnetError(
                f"{self.where}: the error of its integral needs the covariance, which only `fit` "
                "knows; refit with fit(result.parent, result)"
            )
        return np.where(self.counts, self.area_error, 0) << unit


def units_among(components: Sequence[ComponentSpec]) -> tuple[u.UnitBase | None, u.UnitBase | None]:
    """Return the units of x and of the data, as far as the parameters' own units imply them."""
    found: dict[str, list[u.UnitBase]] = defaultdict(list)
    for component in components:
        for n, role in enumerate(component.roles()):
            parameter = component.parameters[n]
            unit = parameter.actual_unit or (parameter.unit if parameter.keeps_unit else None)
            # The IDL pipeline labels widths km/s, and higher coefficients nm.
            is_higher = {"coefficient": n > 0, "term": n > 1}.get(role, False)
            doubtful = unit == SPEED if role == "width" else is_higher
            scales = component.multiplicative and role not in _ALONG_X
            if unit is not None and not doubtful and not scales:
                found[role].append(unit)
    x_unit = next(iter(found["position"] + found["width"] + found["pivot"]), None)
    per_x = [unit / x_unit for unit in found["area"] if is_known(unit) and is_known(x_unit)]
    of_y = found["amplitude"] + found["coefficient"] + found["term"] + per_x
    return x_unit, next(iter(of_y), None)


def evaluate(
    components: Sequence[ComponentSpec], shape: Sequence[int], x: np.ndarray, axis: int
) -> np.ndarray:
    """Return the model at ``x`` for a result of ``shape``, with x along NumPy's ``axis``."""
    whole = (*shape[:axis], x.shape[axis], *shape[axis:])
    _limits.check_size(whole, "the model")
    included = [(c, c.kind, c.rules(), c.stored_values()) for c in components if c.included]
    result = np.empty(whole)
    with np.errstate(all="ignore"):
        for block in blocks(whole, _BLOCK, whole=axis):
            index = (*block[:axis], np.newaxis, *block[axis + 1 :])
            here, total = part(x, block), np.zeros(result[block].shape)
            for component, kind, rules, planes in included:
                arguments = [
                    np.asarray(plane[index], float) * scale + offset
                    for plane, (scale, offset) in zip(planes, rules, strict=True)
                ]
                values = kind.values(here, *arguments)
                mask = component.inclusion_mask
                combine = np.multiply if component.multiplicative else np.add
                combine(total, values, out=total, where=True if mask is None else mask[index])
            result[block] = total
    return result
