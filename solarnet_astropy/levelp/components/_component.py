"""The public `Component`: one term of the fitted function."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ...exceptions import SolarnetError
from ...hdu import NamedSequence
from ._parameter import Parameter, as_mask, assigned_attributes, parameter_from, parameter_spec
from ._profiles import FWHM_PER_SIGMA
from ._specs import LIGHT_SPEED, SPEED, ComponentSpec, ParameterSpec, Tie

# Besides the parameters, the arguments that become plain attributes, which a user may assign to.
_ATTRIBUTES = ("type", "name", "description", "label", "multiplicative", "included")
_Named = TypeVar("_Named", "Component", Parameter)


def _line_parameters(
    wavelength: u.Quantity, width: u.Quantity | None, limits: u.Quantity | None
) -> list[ParameterSpec]:
    """Return a line's peak, its centre as a Doppler velocity, and its FWHM."""
    rest, unit = float(wavelength.value), wavelength.unit
    low, high = (-150, 150) if limits is None else sorted(u.Quantity(limits).to_value(SPEED))
    peak = ParameterSpec(
        "intensity", minimum=0.0, description="Peak above the background", default_limits=True
    )
    velocity = ParameterSpec(
        "velocity",
        unit=SPEED,
        initial=float(min(max(0, low), high)),
        minimum=float(low),
        maximum=float(high),
        scale=rest / LIGHT_SPEED,
        offset=rest,
        description="Doppler velocity, redshift positive; zero is the given wavelength",
        default_limits=limits is None,
        actual_unit=unit,
    )
    fwhm = Parameter(
        "width", unit=unit, initial=width, scale=1 / FWHM_PER_SIGMA, description="FWHM"
    )
    return [peak, velocity, dataclasses.replace(parameter_spec(fwhm), default_limits=True)]


def _tied(parameter: ParameterSpec, tie: Tie) -> ParameterSpec:
    """Tie a parameter, and drop its limits unless the user chose them."""
    if parameter.default_limits:
        parameter = dataclasses.replace(parameter, minimum=None, maximum=None, default_limits=False)
    return dataclasses.replace(parameter, tie=tie)


def has_same_area(one: ComponentSpec, other: ComponentSpec) -> bool:
    try:
        return np.array_equal(one.line_intensity(), other.line_intensity(), equal_nan=True)
    except (SolarnetError, ValueError):
        return False


class ByCurrentName(NamedSequence[_Named]):
    """A sequence of components or parameters that finds each by its name, also if that changes."""

    def __init__(self, items: Sequence[_Named], where: str, what: str) -> None:
        self._items, self._where, self._what = tuple(items), where, what

    @property
    def _names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(item.name for item in self)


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
        inclusion_mask: ArrayLike | None = None,
    ) -> None:
        spec = ComponentSpec(
            type=type,
            parameters=tuple(map(parameter_spec, parameters)),
            name=name,
            description=description,
            label=label,
            multiplicative=bool(multiplicative),
            included=bool(included),
            inclusion_mask=as_mask(inclusion_mask),
        )
        spec.check()
        self._set_from(spec, parameters)

    def _set_from(self, spec: ComponentSpec, parameters: Sequence[Parameter]) -> None:
        self._spec = spec
        self.type, self.name = spec.type, spec.name
        self.description, self.label = spec.description, spec.label
        self.multiplicative, self.included = spec.multiplicative, spec.included
        self.parameters = ByCurrentName(parameters, f"component {spec.title!r}", "parameter")

    @classmethod
    def line(
        cls,
        wavelength: u.Quantity,
        name: str = "",
        *,
        width: u.Quantity | None = None,
        velocity_range: u.Quantity | None = None,
        tied_to: str | None = None,
        ratio: float | None = None,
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
            The limits of the velocity. By default -150 and 150 km/s; but in a SPICE window the
            line is then fitted as an automatic one is, with limits and priors that follow the
            file's wavelength shift and the instrument's width.
        tied_to : str, optional
            The name of another line, whose velocity and width this one takes. Its peak may then
            be negative, so that its mean is right.
        ratio : float, optional
            With ``tied_to``, this line's radiance as a fixed multiple of the other's.

        Returns
        -------
        Component
        """
        if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.m)):
            raise SolarnetError(f"the rest wavelength must be a length, not {wavelength!r}")
        peak, velocity, fwhm = _line_parameters(wavelength, width, velocity_range)
        if tied_to is not None:
            velocity, fwhm = _tied(velocity, Tie(tied_to)), _tied(fwhm, Tie(tied_to))
            # A tied line cannot fit noise peaks, and a floor at 0 would bias both lines upwards.
            peak = dataclasses.replace(peak, minimum=None)
        if ratio is not None:
            if tied_to is None:
                raise SolarnetError("ratio needs tied_to, the line that it is a ratio to")
            peak = _tied(peak, Tie(tied_to, scale=float(ratio)))  # as their widths are equal
        parameters = list(map(parameter_from, (peak, velocity, fwhm)))
        return cls("Gaussian", parameters, name=name or f"{wavelength:.6g}")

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
    def inclusion_mask(self) -> np.ndarray | None:
        """True at the points where it counts, or `None`. See also ``included``."""
        return self._spec.inclusion_mask

    @property
    def status(self) -> np.ndarray | None:
        """The `FitStatus` of this component alone at each point, or `None` if it has none."""
        return self._spec.status

    def replace(self, **changes: Any) -> "Component":  # noqa: ANN401
        """Return a copy with some of the arguments of the class changed.

        Parameters
        ----------
        **changes
            The new arguments.

        Returns
        -------
        Component
        """
        old, changed = component_spec(self), Component(**component_arguments(self) | changes)
        new = dataclasses.replace(component_spec(changed), x_unit=old.x_unit, y_unit=old.y_unit)
        shapes = {None if p.values is None else p.values.shape for p in new.parameters}
        if old.parameters[0].values is not None and old.parameters[0].values.shape in shapes:
            new = dataclasses.replace(new, status=old.status, weighting=old.weighting)
            if has_same_area(old, new):
                new = dataclasses.replace(new, area_error=old.area_error, covariance=old.covariance)
        return component_from(new, changed.parameters)

    def line_intensity(self) -> u.Quantity:
        """Return the integral over the whole profile; 0 where the component is not included.

        Returns
        -------
        astropy.units.Quantity
        """
        return component_spec(self).line_intensity()

    def line_intensity_error(self) -> u.Quantity:
        """Return the standard deviation of `line_intensity`, from the fit's covariance.

        Peak and width are anticorrelated, so combining their errors by hand gives too much.

        Returns
        -------
        astropy.units.Quantity
        """
        return component_spec(self).line_intensity_error()

    def __repr__(self) -> str:
        return f"<Component {self.name!r}: {self.type}({', '.join(self.parameters.names)})>"


def component_spec(component: Component) -> ComponentSpec:
    """Return a component's current state: the very same object, until a user assigns to it."""
    spec = component._spec  # noqa: SLF001
    assigned = assigned_attributes(component, spec, _ATTRIBUTES)
    if (parameters := tuple(map(parameter_spec, component.parameters))) != spec.parameters:
        assigned["parameters"] = parameters
    return dataclasses.replace(spec, **assigned) if assigned else spec


def component_from(spec: ComponentSpec, parameters: Sequence[Parameter] = ()) -> Component:
    """Wrap a spec as a `Component`, reusing the given `Parameter` objects if there are any."""
    component = Component.__new__(Component)
    component._set_from(spec, parameters or list(map(parameter_from, spec.parameters)))  # noqa: SLF001
    return component


def component_arguments(component: Component) -> dict[str, Any]:
    """Return the arguments with which `Component` would make an equal component."""
    arguments = {name: getattr(component, name) for name in (*_ATTRIBUTES, "inclusion_mask")}
    return {"parameters": list(component.parameters)} | arguments
