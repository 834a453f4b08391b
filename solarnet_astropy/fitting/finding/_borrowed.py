"""Lines that were found in other data, whose wavelength scale may be another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...levelp.components import GAUSSIAN, ComponentSpec
from ._survey import Survey

_NOTICEABLE = 0.1  # of the FWHM, which is the sigma of a centre's prior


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
    """Return how far the clearest of the lines is from where it is expected, if that matters."""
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
