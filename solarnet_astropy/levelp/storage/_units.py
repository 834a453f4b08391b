"""Correcting units in PUNITna that cannot be right.

The IDL pipeline chooses the unit by a parameter's name: 'intensity' and 'c0' get the data's unit,
'velocity' and those after it km/s, and all others the unit of x.
"""

import math
from dataclasses import replace

import astropy.units as u

from ..components import BROADENED, FWHM_PER_SIGMA, PIVOTED, SPEED, VOIGT, ComponentSpec
from ..components import ParameterSpec, find_type

_RIGHTLY_LABELLED = ("intensity", "c0", "velocity")
# The factors that turn a sigma, a FWHM, a half width and a 1/e width into a sigma.
_WIDTH_FACTORS = (1, 1 / FWHM_PER_SIGMA, 2 / FWHM_PER_SIGMA, math.sqrt(0.5))


def _is_plain_width(parameter: ParameterSpec) -> bool:
    return any(math.isclose(abs(parameter.scale), own, rel_tol=1e-3) for own in _WIDTH_FACTORS)


def without_idl_labels(component: ComponentSpec, is_from_idl: bool) -> ComponentSpec:
    """Drop the units that the pipeline gets wrong whatever the data's units are."""
    is_labelled_by_name = is_from_idl or find_type(component.type) in (BROADENED, VOIGT, PIVOTED)

    def mend(parameter: ParameterSpec, role: str) -> ParameterSpec:
        unit = parameter.unit
        if unit is None or not unit.is_equivalent((u.m, SPEED)):
            return parameter
        if role == "position":
            is_wrong = parameter.is_doppler and not unit.is_equivalent(SPEED)
        else:
            is_wrong = (
                is_labelled_by_name
                and role not in ("width", "pivot")
                and parameter.name not in _RIGHTLY_LABELLED
            )
        return replace(parameter, unit=None) if is_wrong else parameter

    pairs = zip(component.parameters, component.roles(), strict=True)
    return replace(component, parameters=tuple(mend(*pair) for pair in pairs))


def with_mended_units(
    component: ComponentSpec, x_unit: u.UnitBase | None, y_unit: u.UnitBase | None, literal: bool
) -> ComponentSpec:
    """Drop units that the data's units show to be wrong, and mark rules that convert a unit.

    ``literal`` says that PTRA and PTRB are known to include every conversion, as in our own files.
    """

    def mend(parameter: ParameterSpec, role: str, wanted: u.UnitBase | None) -> ParameterSpec:
        unit = parameter.unit
        if unit is None or unit == wanted:
            return parameter
        if wanted is not None and unit.is_equivalent(wanted):
            converts = literal or not parameter.keeps_unit
            return replace(parameter, actual_unit=wanted) if converts else parameter
        is_mislabelled = (
            # A width in km/s would have the line's centre / c in its rule.
            (role == "width" and unit == SPEED and _is_plain_width(parameter) and x_unit)
            or (role in ("amplitude", "area", "coefficient", "term") and unit == x_unit and wanted)
            or (role == "area" and unit == y_unit and wanted)
        )
        return replace(parameter, unit=None) if is_mislabelled else parameter

    placed = replace(component, x_unit=x_unit, y_unit=y_unit)
    return replace(placed, parameters=tuple(mend(*item) for item in placed.with_roles()))
