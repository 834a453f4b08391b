"""Adapting the lines that a user passes to the file's wavelength shift and line width.

They come from `Component.line`, or were found in other data with another wavelength scale.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...levelp.components import FWHM_PER_SIGMA, GAUSSIAN, ComponentSpec, ParameterSpec, link_if_any
from .._reader import SpectrumReader
from ._automatic import listed_as
from ._peaks import Peak
from ._priors import with_priors
from ._survey import Survey

_NEAR = 0.4  # FWHM; a user's wavelength this close to a peak means that peak
_NOTICEABLE = 0.1  # FWHM; a smaller displacement is within the prior of a centre


def without_orphans(
    reader: SpectrumReader, components: Sequence[ComponentSpec]
) -> list[ComponentSpec]:
    """Clear the priors that follow a line which the user removed, so they are chosen anew."""

    def renewed(parameter: ParameterSpec, n: int, m: int) -> ParameterSpec:
        is_orphan = parameter.follows and not link_if_any(parameter.follows, components, n, m)
        if not (is_orphan and parameter.adaptive and reader.spectrometer):
            return parameter
        return replace(parameter, prior=None, follows=None, adaptive=False, default_limits=True)

    return [
        replace(line, parameters=tuple(renewed(p, n, m) for m, p in enumerate(line.parameters)))
        for n, line in enumerate(components)
    ]


def open_lines(reader: SpectrumReader, components: Sequence[ComponentSpec]) -> list[int]:
    """Return the lines whose limits were left to the fit, if the instrument can give some."""

    def is_open(line: ComponentSpec) -> bool:
        if line.kind is not GAUSSIAN or line.multiplicative or not line.included:
            return False
        _, centre, width = (p.default_limits and not p.is_fixed for p in line.parameters)
        if line.parameters[1].initial is None:
            return False
        # With the user's own limits and sigma, the answer is the plain least-squares one.
        return centre if reader.user_sigma is not None else centre or width

    found = [n for n, component in enumerate(components) if is_open(component)]
    return found if found and reader.spectrometer else []


def _actual(line: ComponentSpec, place: int) -> float | None:
    """Return a parameter's initial value in the data's own units."""
    initial, (scale, offset) = line.parameters[place].initial, line.rules()[place]
    return None if initial is None else initial * scale + offset


def _matches(places: Sequence[float], survey: Survey, width: float) -> dict[int, int]:
    """Pair the user's wavelengths with peaks: as listed, or else as they appear in the file."""
    offers = []
    for n, place in enumerate(places):
        listed = listed_as(place, survey)
        for m, peak in enumerate(survey.peaks):
            distance = min(abs(peak.centre - place - shift) for shift in (0, survey.shift))
            if m == listed or distance < _NEAR * width:
                offers.append((m != listed, distance, n, m))
    pairs: dict[int, int] = {}
    for *_, n, m in sorted(offers):
        if n not in pairs and m not in pairs.values():
            pairs[n] = m
    return pairs


def suited(
    components: Sequence[ComponentSpec], chosen: Sequence[int], survey: Survey
) -> tuple[list[ComponentSpec], list[str]]:
    """Give the ``chosen`` lines priors. Also name those that the mean spectrum lacks."""
    if survey.width is None:
        return list(components), []
    lines = [components[n] for n in chosen]
    places = [_actual(line, 1) or 0.0 for line in lines]
    usual = float(np.median([peak.width for peak in survey.peaks] or [survey.width]))
    pairs, peaks = _matches(places, survey, usual), []
    for n, (line, place) in enumerate(zip(lines, places, strict=True)):
        width = FWHM_PER_SIGMA * (_actual(line, 2) or 0.0)
        centre = place + survey.shift
        peak = survey.peaks[pairs[n]] if n in pairs else Peak(0.0, centre, width or usual, centre)
        is_other_width = width and not 0.6 < width / peak.width < 1.6  # such as a broad wing
        peaks.append(replace(peak, width=width) if is_other_width else peak)
    changed = dict(zip(chosen, with_priors(lines, peaks, survey, True), strict=True))
    unseen = [line.title for n, line in enumerate(lines) if n not in pairs]
    return [changed.get(n, component) for n, component in enumerate(components)], unseen


def with_found_priors(components: Sequence[ComponentSpec]) -> list[int]:
    """Return the lines whose centres have a prior from some mean spectrum."""
    return [
        n
        for n, line in enumerate(components)
        if line.kind is GAUSSIAN and line.parameters[1].adaptive and line.parameters[1].prior
    ]


def _expected(line: ComponentSpec) -> float:
    prior, (scale, offset) = line.parameters[1].prior, line.rules()[1]
    return np.nan if prior is None else prior[0] * scale + offset


def displacement(lines: Sequence[ComponentSpec], survey: Survey) -> float:
    """Return how far the clearest line is from where it is expected, or 0 if it is close."""
    expected = {line.name: _expected(line) for line in lines}
    for peak in sorted(survey.peaks, key=lambda peak: -peak.significance):
        if peak.listed is not None and peak.listed.name in expected:
            distance = float(peak.centre - expected[peak.listed.name])
            return distance if abs(distance) > _NOTICEABLE * peak.width else 0.0
    return 0.0


def moved(line: ComponentSpec, distance: float) -> ComponentSpec:
    """Move a centre's guesses, limits and prior. Its zero of velocity stays."""
    height, centre, width = line.parameters
    step = distance / line.rules()[1][0]

    def stepped(value: float | None) -> float | None:
        return None if value is None else value + step

    centre = replace(
        centre,
        values=None if centre.values is None else centre.values + step,
        initial=stepped(centre.initial),
        minimum=stepped(centre.minimum),
        maximum=stepped(centre.maximum),
        prior=centre.prior and (centre.prior[0] + step, centre.prior[1]),
    )
    return replace(line, parameters=(height, centre, width))
