"""Suiting a user's `Component.line` to the file's wavelength shift and the instrument's width."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...levelp.components import FWHM_PER_SIGMA, GAUSSIAN, ComponentSpec, ParameterSpec, link_if_any
from .._reader import SpectrumReader
from ._automatic import listed_as
from ._peaks import Peak
from ._priors import with_priors
from ._survey import Survey

_NEAR = 0.4  # of the FWHM


def without_orphans(
    reader: SpectrumReader, components: Sequence[ComponentSpec]
) -> list[ComponentSpec]:
    """Have a line's priors chosen anew if the user took away the line that it followed."""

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
    """Return the components, and the names of those chosen that the mean spectrum lacks."""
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
