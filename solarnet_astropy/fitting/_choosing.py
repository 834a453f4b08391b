"""Deciding what to fit: the lines that were found, or a user's, with their limits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..levelp.components._component import Component, component_spec
from ..levelp.components._lines import with_trend_restored
from ..levelp.components._specs import ComponentSpec
from ..levelp.storage._draft import Step
from ._doubts import (
    warn_of_cut_line,
    warn_of_displacement,
    warn_of_high_degrees,
    warn_of_offset,
    warn_of_spikes,
    warn_of_unseen_lines,
)
from ._reading import SpectrumReader
from .finding._automatic import RestWavelength, automatic_components
from .finding._borrowed import displacement, moved, with_found_priors
from .finding._own_lines import open_lines, suited, without_orphans
from .finding._survey import Survey, spectrometer_of, survey


def _with_limits(component: ComponentSpec, x: np.ndarray, points: int) -> ComponentSpec:
    """Keep a line within the data, and wider than nothing, where no limit is given."""
    if not component.kind.built_in:  # all that is known of it is that widths are not negative
        return replace(
            component,
            parameters=tuple(
                replace(p, minimum=-offset / scale)
                if role == "width" and p.minimum is None and scale > 0
                else p
                for p, role, (scale, offset) in zip(
                    component.parameters, component.roles(), component.rules(), strict=True
                )
            ),
        )
    span, roles = float(np.ptp(x)), component.roles()
    parameters = list(component.parameters)
    for n, (role, (scale, offset)) in enumerate(zip(roles, component.rules(), strict=True)):
        parameter = parameters[n]
        if role in ("position", "width") and not (parameter.constant or parameter.tie) and scale:
            narrowest = span / points / 10 * (roles.index(role) == n)  # a Lorentz width may be 0
            ends = (x.min(), x.max()) if role == "position" else (narrowest, span)
            low, high = sorted((end - offset) / scale for end in ends)
            minimum, maximum = parameter.minimum, parameter.maximum
            minimum = min(low, high if maximum is None else maximum) if minimum is None else minimum
            parameters[n] = replace(
                parameter,
                minimum=float(minimum),
                maximum=float(max(high, minimum) if maximum is None else maximum),
            )
    return replace(component, parameters=tuple(parameters))


def _listed(components: Sequence[Component] | Iterator[Component] | Component) -> list[Component]:
    listed = list(components) if isinstance(components, Sequence | Iterator) else [components]
    if not listed:
        raise SolarnetError("there are no components to fit")
    if not all(isinstance(component, Component) for component in listed):
        raise TypeError(
            "components must be Component objects, such as Component.line(wavelength); to set "
            "the zero of an automatic line's velocity, use rest_wavelength="
        )
    return listed


def _finding_step(found: Survey, count: int) -> Step:
    details: dict[str, object] = {"lines": count}
    if found.width is not None:
        details["wavelength_shift_nm"] = round(found.shift / found.per_nm, 4)
    return "PEAK-FINDING", "fit", details


def _for_these_data(
    reader: SpectrumReader, components: list[ComponentSpec], jobs: int | None
) -> tuple[list[ComponentSpec], Survey | None, int]:
    """Suit a user's lines to the data. Also return what was seen there, and how many were open."""
    components = without_orphans(reader, list(map(with_trend_restored, components)))
    chosen, borrowed = open_lines(reader, components), with_found_priors(components)
    if not (chosen or (borrowed and spectrometer_of(reader))):
        return components, None, 0
    found, where = survey(reader, jobs), reader.observation.keywords.where
    if distance := displacement([components[n] for n in borrowed], found):
        components = [moved(c, distance) if n in borrowed else c for n, c in enumerate(components)]
        warn_of_displacement(distance / found.per_nm * u.nm, where)
    if chosen:
        components, unseen = suited(components, chosen, found)
        warn_of_unseen_lines(unseen, where)
        warn_of_offset([components[n] for n in chosen], found.shift / found.per_nm * u.nm, where)
    return components, found, len(chosen)


def prepared(
    reader: SpectrumReader,
    components: Sequence[Component] | None,
    rest_wavelength: RestWavelength | None,
    jobs: int | None,
) -> tuple[list[ComponentSpec], list[Step]]:
    """Return what to fit, in the data's units and with limits, and the steps that chose it."""
    where = reader.observation.keywords.where
    units = reader.coordinate.unit, reader.observation.unit
    found: Survey | None
    if components is None:
        found = survey(reader, jobs)
        specs = [c.in_units(*units) for c in automatic_components(reader, found, rest_wavelength)]
        count = len(found.peaks)
        if found.is_cut(found.peaks[0]):
            warn_of_cut_line(specs[0].title, where)
    elif rest_wavelength is not None:
        raise SolarnetError("rest_wavelength is for automatic lines; components have their own")
    else:
        specs = [component_spec(component).in_units(*units) for component in _listed(components)]
        specs, found, count = _for_these_data(reader, specs, jobs)
    if found is not None:
        warn_of_spikes(found.spiked, where)
    warn_of_high_degrees(specs, reader.x, where)
    specs = [_with_limits(spec, reader.x, reader.cube_shape[reader.axis]) for spec in specs]
    return specs, [_finding_step(found, count)] if found and count else []
