"""The components for the lines that were found."""

from dataclasses import replace
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np

from ...exceptions import SolarnetError
from ...levelp.components import LIGHT_SPEED, Component, ComponentSpec, ParameterSpec
from ...levelp.components import component_spec, with_zero_stated
from .._reader import SpectrumReader
from ._peaks import Peak
from ._priors import with_priors
from ._survey import Survey

RestWavelength: TypeAlias = u.Quantity | Literal["catalogue"]
_FARTHEST_REST = 450  # km/s; a rest wavelength further from every line is a mistake
_FOUND_ZERO = "the centre in the mean spectrum where it was found"
_SAME_LINE = 0.012  # nm; the published wavelengths of one line differ by less


def listed_as(rest: float, survey: Survey) -> int | None:
    """Return which peak is the listed line of a laboratory wavelength, wherever it appears."""
    distances = [
        abs(peak.listed.wavelength - rest / survey.per_nm) if peak.listed else np.inf
        for peak in survey.peaks
    ]
    return int(np.argmin(distances)) if min(distances, default=np.inf) < _SAME_LINE else None


def _rest_wavelengths(
    survey: Survey, given: RestWavelength | None, unit: u.UnitBase
) -> list[tuple[float, str]]:
    """Return each line's zero of velocity, and what that is."""
    centres = np.array([peak.centre for peak in survey.peaks])
    rests, taken = [(centre, _FOUND_ZERO) for centre in centres], set()
    if not survey.peaks:
        return []
    if isinstance(given, str) and given == "catalogue":
        if not any(peak.listed for peak in survey.peaks):
            raise SolarnetError("rest_wavelength: none of the lines found is in line_list()")
        return [
            (peak.listed.wavelength * survey.per_nm, "the catalogue wavelength")
            if peak.listed
            else rest
            for peak, rest in zip(survey.peaks, rests, strict=True)
        ]
    try:
        wanted = np.ravel([] if given is None else u.Quantity(given).to_value(unit, u.spectral()))
    except (TypeError, ValueError):
        raise SolarnetError(
            f"rest_wavelength must be 'catalogue' or have a unit, such as nm, not {given!r}"
        ) from None
    for rest in wanted:
        n = listed_as(rest, survey)
        n = int(np.argmin(np.abs(centres - rest))) if n is None else n
        if abs(centres[n] / rest - 1) * LIGHT_SPEED > _FARTHEST_REST or n in taken:
            raise SolarnetError(
                f"rest_wavelength {rest:g} {unit} has no line of its own among those found, at "
                f"{centres.round(4).tolist()}; pass components instead"
            )
        rests[n] = rest, "the given wavelength"
        taken.add(n)
    return rests


def _description(peak: Peak, survey: Survey) -> str:
    notes = ["Absorption"] * bool(peak.height < 0)
    if peak.listed and survey.spectrometer:
        fitted = [other.listed for other in survey.peaks]
        near = survey.spectrometer.beside(peak.listed, 0.5)
        notes += [f"May include {line.name}" for line in near if line not in fitted]
        notes += ["Its radiance has the calibration of first order"] * (peak.listed.order > 1)
    if not survey.span[0] <= peak.centre <= survey.span[1]:
        notes.append("Only its wing is in the window")
    elif survey.is_cut(peak):
        notes.append("The window's edge cuts it")
    return ". ".join(notes)


def _line(peak: Peak, rest: float, zero: str, unit: u.UnitBase, survey: Survey) -> ComponentSpec:
    # Without the shift, an unlisted line too has the same name in every file.
    name = f"Line {peak.centre - survey.shift:.5g} {unit}"
    if survey.width is not None:
        name = f"Line {(peak.centre - survey.shift) / survey.per_nm:.2f} nm"
    line = component_spec(Component.line(rest * unit, peak.listed.name if peak.listed else name))
    height, velocity, width = line.parameters
    velocity = replace(velocity, description=with_zero_stated(velocity.description, zero))
    parameters = height, velocity, width
    return replace(line, parameters=parameters, description=_description(peak, survey))


def _bump(peak: Peak, unit: u.UnitBase) -> ComponentSpec:
    """Return a Gaussian along a coordinate that is no wavelength."""
    height, _, width = component_spec(Component.line(1 * u.m)).parameters
    parameters = height, ParameterSpec("position", default_limits=True), replace(width, unit=None)
    return ComponentSpec("Gaussian", parameters, name=f"Peak {peak.centre:.5g} {unit}".strip())


def automatic_components(
    reader: SpectrumReader,
    survey: Survey,
    rest_wavelength: RestWavelength | None,
    peaks: list[Peak],
) -> list[ComponentSpec]:
    """Return a Gaussian for each line, with the priors of one of ``peaks``, and a background."""
    axis = reader.coordinate
    if reader.is_wavelength:
        rests = _rest_wavelengths(survey, rest_wavelength, axis.unit)
        lines = [
            _line(p, *rest, axis.unit, survey) for p, rest in zip(survey.peaks, rests, strict=True)
        ]
    elif rest_wavelength is None:
        lines = [_bump(peak, axis.unit) for peak in peaks]
    else:
        raise SolarnetError(f"rest_wavelength needs a wavelength axis, not {axis.ctype!r}")
    names = [line.name for line in lines]
    for n, (line, peak) in enumerate(zip(lines, peaks, strict=True)):
        height = replace(line.parameters[0], initial=float(peak.height))
        name = f"{line.name} ({n + 1})" if line.name in names[:n] else line.name
        lines[n] = replace(line, name=name, parameters=(height, *line.parameters[1:]))
    background = component_spec(Component.background(survey.degree))
    return [*with_priors(lines, peaks, survey, reader.is_wavelength), background]
