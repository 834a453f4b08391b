"""Components: what is fitted, and what a result holds."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import SolarnetError
from ..hdu._names import NamedSequence
from ._functions import FWHM_PER_SIGMA
from ._parameter import Parameter, as_mask, parameter_from, parameter_spec
from ._specs import LIGHT_SPEED, SPEED, ComponentSpec, ParameterSpec

# Besides the parameters, the arguments that become plain attributes, which a user may assign to.
_ATTRIBUTES = ("type", "name", "description", "label", "multiplicative", "included")


def _velocity(wavelength: u.Quantity, limits: u.Quantity | None) -> Parameter:
    """Return a line's centre, stored as a Doppler velocity from a rest wavelength."""
    rest = float(wavelength.value)
    low, high = (-150, 150) if limits is None else sorted(u.Quantity(limits).to_value(SPEED))
    spec = ParameterSpec(
        "velocity",
        unit=SPEED,
        initial=float(min(max(0, low), high)),
        minimum=float(low),
        maximum=float(high),
        scale=rest / LIGHT_SPEED,
        offset=rest,
        description="Doppler velocity, redshift positive",
        actual_unit=wavelength.unit,
    )
    return parameter_from(spec)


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
        self._show(spec, parameters)

    def _show(self, spec: ComponentSpec, parameters: Sequence[Parameter]) -> None:
        self._spec = spec
        self.type, self.name = spec.type, spec.name
        self.description, self.label = spec.description, spec.label
        self.multiplicative, self.included = spec.multiplicative, spec.included
        names = [parameter.name for parameter in parameters]
        self.parameters = NamedSequence(parameters, names, f"component {spec.title!r}", "parameter")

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
        velocity = _velocity(wavelength, velocity_range)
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
    def inclusion_mask(self) -> np.ndarray | None:
        """True at the points where it counts, or `None`. See also ``included``."""
        return self._spec.inclusion_mask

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
        changed = Component(**component_arguments(self) | changes)
        return with_units(changed, self._spec.x_unit, self._spec.y_unit)

    def line_intensity(self) -> u.Quantity:
        """Return the integral over the whole profile; 0 where the component is not included.

        Returns
        -------
        astropy.units.Quantity
        """
        return component_spec(self).line_intensity()

    def __repr__(self) -> str:
        return f"<Component {self.name!r}: {self.type}({', '.join(self.parameters.names)})>"


def component_spec(component: Component) -> ComponentSpec:
    """Return what is inside a component now, with whatever its user has assigned."""
    assigned = {name: getattr(component, name) for name in _ATTRIBUTES}
    parameters = tuple(map(parameter_spec, component.parameters))
    return dataclasses.replace(component._spec, parameters=parameters, **assigned)  # noqa: SLF001


def component_from(spec: ComponentSpec, parameters: Sequence[Parameter] = ()) -> Component:
    """Return the public form of a component, with that of its parameters if they have one."""
    component = Component.__new__(Component)
    component._show(spec, parameters or list(map(parameter_from, spec.parameters)))  # noqa: SLF001
    return component


def component_arguments(component: Component) -> dict[str, Any]:
    """Return the arguments of the class that would make a component again."""
    arguments = {name: getattr(component, name) for name in (*_ATTRIBUTES, "inclusion_mask")}
    return {"parameters": list(component.parameters)} | arguments


def with_units(
    component: Component, x_unit: u.UnitBase | None, y_unit: u.UnitBase | None
) -> Component:
    """Return a copy that knows the units of its result. It shares the parameters."""
    spec = dataclasses.replace(component_spec(component), x_unit=x_unit, y_unit=y_unit)
    return component_from(spec, component.parameters)
