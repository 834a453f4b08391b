"""Changing the zero of a result's velocities."""

from collections.abc import Sequence
from typing import Literal

import astropy.units as u
import numpy as np

from ...exceptions import SolarnetError
from ..components import LIGHT_SPEED, SPEED, ComponentSpec, Tie, all_links, has_wavelengths
from ..components import place_of, typical_nm, unit_factor, with_zero_stated
from ..storage import StoredResult, with_velocities
from ._measures import listed_wavelengths

_FARTHEST = 1000  # km/s; a rest wavelength must be this near to its line
# For each parameter that changes, by component and position: new = factor x old + constant.
Changes = dict[tuple[int, int], tuple[float, float]]


def _converted(line: ComponentSpec, place: int, factor: float, constant: float) -> ComponentSpec:
    """Replace every stored number x of one parameter by ``factor`` * x + ``constant``."""

    def moved(number: float | None) -> float | None:
        return None if number is None else factor * number + constant

    old = line.parameters[place]
    low, high = [moved(old.minimum), moved(old.maximum)][:: 1 if factor > 0 else -1]
    return line.with_parameter(
        place,
        values=factor * np.asarray(old.values, float) + constant,
        error=None if old.error is None else abs(factor) * old.error,
        initial=moved(old.initial),
        minimum=low,
        maximum=high,
        prior=old.prior and (factor * old.prior[0] + constant, abs(factor) * old.prior[1]),
    )


def _convert_ties(old: Sequence[ComponentSpec], new: list[ComponentSpec], changes: Changes) -> None:
    """Rewrite the ties in ``new``, so that they impose the same relation on the new values."""
    for n, m, field, link in all_links(old):
        other = link.component, link.parameter
        if changes.keys() & {(n, m), other}:
            (a, b), (c, d) = (changes.get(place, (1.0, 0.0)) for place in ((n, m), other))
            scale = a * link.scale / c
            offset = a * link.offset + b - scale * d
            scale /= unit_factor(new[other[0]].parameters[other[1]].unit, new[n].parameters[m].unit)
            new[n] = new[n].with_parameter(m, **{field: Tie(*other, scale, offset)})


def _with_zeros(
    components: Sequence[ComponentSpec], zeros: dict[int, tuple[float, str]]
) -> list[ComponentSpec]:
    """Store some lines' centres as velocities from new zeros. The centres stay where they are."""
    result, changes = list(components), Changes()
    for n, (zero, meaning) in zeros.items():
        m = place_of(components[n], "position")
        old, (scale, offset) = components[n].parameters[m], components[n].rules()[m]
        changes[n, m] = scale * LIGHT_SPEED / zero, (offset / zero - 1) * LIGHT_SPEED
        is_velocity = old.unit is not None and old.unit.is_equivalent(SPEED)
        result[n] = _converted(components[n], m, *changes[n, m]).with_parameter(
            m,
            name=old.name if is_velocity else "velocity",
            unit=SPEED,
            actual_unit=components[n].x_unit,
            scale=zero / LIGHT_SPEED,
            offset=zero,
            description=with_zero_stated("Doppler velocity, redshift positive", meaning),
        )
    _convert_ties(components, result, changes)
    return result


def _listed(result: StoredResult, lines: dict[int, ComponentSpec]) -> dict[int, u.Quantity]:
    """Return the catalogue's wavelength for each line whose name it has."""
    known = listed_wavelengths(result)
    found = {n: known[line.name] for n, line in lines.items() if line.name in known}
    if not found:
        names = [line.title for line in lines.values()]
        raise SolarnetError(f"{result.name}: none of {names} is in line_list(); give wavelengths")
    return found


def _nearest(given: u.Quantity, lines: dict[int, ComponentSpec]) -> dict[int, u.Quantity]:
    """Match each given wavelength to a line, allowing for a shift that all of them share."""
    try:
        wanted, numbers = np.ravel(u.Quantity(given).to_value(u.nm)), list(lines)
    except (TypeError, ValueError):
        raise SolarnetError(f"wavelength must be 'catalogue' or lengths, not {given!r}") from None
    centres = np.array([typical_nm(line, "position") for line in lines.values()])
    gaps = np.nan_to_num(centres - wanted[:, None], nan=np.inf)
    shifts = gaps[np.isfinite(gaps)]
    costs = [np.abs(gaps - s).min(axis=1).sum() + 0.1 * abs(s) for s in shifts]
    chosen = np.abs(gaps - (shifts[np.argmin(costs)] if costs else 0)).argmin(axis=1)
    speeds = np.abs(gaps[np.arange(len(wanted)), chosen]) / wanted * LIGHT_SPEED
    if len(set(chosen)) < len(chosen) or (speeds > _FARTHEST).any():
        raise SolarnetError(f"{given} are not each of a line of its own, at {centres.round(4)} nm")
    return {numbers[n]: rest * u.nm for n, rest in zip(chosen, wanted, strict=True)}


def spectral_lines(result: StoredResult) -> dict[int, ComponentSpec]:
    lines = {n: line for n, line in enumerate(result.specs()) if has_wavelengths(line)}
    if not lines:
        raise SolarnetError(f"{result.name}: it has no line in wavelength, and so no velocities")
    return lines


def _spacecraft_speed(result: StoredResult) -> float:
    keywords = result.parent.inherited
    if keywords.text("SPECSYS", "TOPOCENT").upper() != "TOPOCENT":
        raise keywords.error("SPECSYS", "the wavelengths are free of the observer's motion already")
    return keywords.required_number("OBS_VR", "removing the spacecraft's motion") / 1000


def with_rest_wavelength(
    result: StoredResult, wavelength: u.Quantity | Literal["catalogue"], remove_motion: bool
) -> StoredResult:
    lines, is_listed = (
        spectral_lines(result),
        isinstance(wavelength, str) and wavelength == "catalogue",
    )
    if np.any(result.trend()):
        raise SolarnetError(
            f"{result.name}: detrending has taken away the absolute wavelengths; start from the "
            "result before it"
        )
    rests = _listed(result, lines) if is_listed else _nearest(wavelength, lines)
    speed = _spacecraft_speed(result) if remove_motion else 0.0
    meaning = f"the {'catalogue' if is_listed else 'given'} wavelength"
    meaning += ", with the spacecraft's motion removed" * remove_motion
    factor = 1 + speed / LIGHT_SPEED
    zeros = {n: (rest.to_value(lines[n].x_unit) * factor, meaning) for n, rest in rests.items()}
    details = {"rest_nm": [float(rest.value) for rest in rests.values()], "obs_vr_km_s": speed}
    step = "VELOCITY-ZERO", "LevelP.with_rest_wavelength", details
    return with_velocities(result, _with_zeros(result.specs(), zeros), result.trend(), step)
