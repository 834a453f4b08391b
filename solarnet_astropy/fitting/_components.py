"""Deciding what to fit: the lines that were found, or a user's, with their limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from ..exceptions import NoLinesError, SolarnetError
from ..levelp.components import Component, ComponentSpec, component_spec, with_trend_restored
from ..levelp.storage import MOST_COMPONENTS, Step
from ._bins import Data
from ._warnings import warn_of_cut_line, warn_of_displacement, warn_of_high_degrees, warn_of_offset
from ._warnings import warn_of_rival, warn_of_spikes, warn_of_unseen_lines
from .finding import Excess, RestWavelength, Survey, automatic_components, displacement, low_ends
from .finding import mark_own_zeros, mark_second_components, mean_of_window, mean_spectrum, moved
from .finding import open_lines, suited, survey, typical_peaks, with_found_priors, with_lines_of
from .finding import with_local_lines, without_orphans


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


def _without_low_ends(data: Data) -> Data:
    is_low = low_ends(data.bins)
    return Data(data.reader.without(is_low), data.jobs) if is_low.any() else data


class Choice:
    """What to fit to some data. ``specs`` are in the data's units, and have limits."""

    def __init__(self, data: Data, specs: list[ComponentSpec], steps: list[Step]) -> None:
        reader = data.reader
        self.data, self.steps = data, steps
        has_bins = any(parameter.adaptive for spec in specs for parameter in spec.parameters)
        self._spiked = data.bins.spiked if has_bins else 0.0
        self.specs = [
            _with_limits(spec, reader.x, reader.cube_shape[reader.axis]) for spec in specs
        ]

    def extended(self, excess: Excess) -> "Choice | None":
        """Return a choice with more lines, if the light that a fit left over calls for them."""
        return None

    def mark(self, fitted: Sequence[ComponentSpec]) -> None:
        """Change the statuses of the fitted components, by how they were chosen."""

    def check(self) -> None:
        """Say what is doubtful about the choice, once it is final."""
        reader = self.data.reader
        warn_of_spikes(self._spiked, reader.observation.keywords.where)
        warn_of_high_degrees(self.specs, reader.x, reader.observation.keywords.where)


class AutomaticChoice(Choice):
    """The lines that were found, and a background."""

    def __init__(self, data: Data, found: Survey, rest_wavelength: RestWavelength | None) -> None:
        self.found, self.rest_wavelength, reader = found, rest_wavelength, data.reader
        units = reader.coordinate.unit, reader.observation.unit
        typical = typical_peaks(data.bins, found)
        peaks = [typical.get(peak.listed, peak) if peak.listed else peak for peak in found.peaks]
        specs = [
            c.in_units(*units) for c in automatic_components(reader, found, rest_wavelength, peaks)
        ]
        super().__init__(data, specs, [_finding_step(found, len(found.peaks))])

    def extended(self, excess: Excess) -> Choice | None:
        found = with_local_lines(self.found, excess)
        if not len(self.found.peaks) < len(found.peaks) < MOST_COMPONENTS:
            return None
        return AutomaticChoice(self.data, found, self.rest_wavelength)

    def mark(self, fitted: Sequence[ComponentSpec]) -> None:
        reader = self.data.reader
        mark_second_components(fitted, self.found)
        is_alone = math.prod(reader.shape) == 1 and reader.observation.window_mean() is None
        if is_alone and reader.is_wavelength:
            mark_own_zeros(fitted, self.found)

    def check(self) -> None:
        found, where = self.found, self.data.reader.observation.keywords.where
        if not found.peaks:
            raise NoLinesError(
                f"{where}: no emission line stands out of the mean spectrum; pass components"
            )
        if found.is_cut(found.peaks[0]):
            warn_of_cut_line(self.specs[0].title, where)
        if found.rival is not None:
            warn_of_rival(found, found.rival, where)
        super().check()


def _automatic(data: Data, rest_wavelength: RestWavelength | None) -> Choice:
    data = _without_low_ends(data)
    found = survey(data.bins)
    if mean_of_window(data.bins) is not None:  # The part may show lines that its window does not.
        found = with_lines_of(found, mean_spectrum(data.bins))
    return AutomaticChoice(data, found, rest_wavelength)


def _suited(data: Data, specs: list[ComponentSpec]) -> Choice:
    """Suit a user's lines to the data's wavelength scale, where they leave that to the fit."""
    reader, where = data.reader, data.reader.observation.keywords.where
    specs = without_orphans(reader, list(map(with_trend_restored, specs)))
    chosen, borrowed = open_lines(reader, specs), with_found_priors(specs)
    if chosen or borrowed:
        data = _without_low_ends(data)
    if not (chosen or (borrowed and reader.spectrometer)):
        return Choice(data, specs, [])
    found = survey(data.bins)
    if distance := displacement([specs[n] for n in borrowed], found):
        specs = [moved(c, distance) if n in borrowed else c for n, c in enumerate(specs)]
        warn_of_displacement(distance / found.per_nm * u.nm, where)
    if not chosen:
        return Choice(data, specs, [])
    specs, unseen = suited(specs, chosen, found)
    warn_of_unseen_lines(unseen, where)
    warn_of_offset([specs[n] for n in chosen], found.shift / found.per_nm * u.nm, where)
    return Choice(data, specs, [_finding_step(found, len(chosen))])


def first_choice(
    data: Data, components: Sequence[Component] | None, rest_wavelength: RestWavelength | None
) -> Choice:
    """Return the user's components, or else the lines of the mean spectrum."""
    if components is None:
        return _automatic(data, rest_wavelength)
    if rest_wavelength is not None:
        raise SolarnetError("rest_wavelength is for automatic lines; components have their own")
    units = data.reader.coordinate.unit, data.reader.observation.unit
    return _suited(data, [component_spec(c).in_units(*units) for c in _listed(components)])
