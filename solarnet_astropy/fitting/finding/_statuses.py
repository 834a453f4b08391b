"""Statuses that need a view of the whole result, and of how its lines were found."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..._reporting import quiet
from ...levelp.components import ComponentSpec, FitStatus, actual
from ._peaks import Peak
from ._survey import Survey

# A second component of a line is within this many FWHM of it. Further off it is a line of its own.
SECOND_COMPONENT = 2.0
# A fainter line that has grown this many times against a bright one, to half its height or more,
# may be that line's second component.
_OUTGROWN = 3.0
# It is, if it has also left its place by this fraction of the FWHM (45 km/s for SPICE), which is
# more than the usual flows between ions.
_DISPLACED = 0.15


def _is_second_component(
    line: ComponentSpec, peak: Peak, other: ComponentSpec, beside: Peak
) -> np.ndarray:
    """Tell where ``other``, which the mean spectrum has as ``beside``, is a part of ``line``."""
    (height, centre, _), (its_height, its_centre, _) = line.actual_values(), other.actual_values()
    with quiet():  # No spectrum may have been fitted.
        usual = np.nanmedian(its_height) / np.nanmedian(height)
    gap = np.abs(its_centre - centre) / peak.width
    found = (gap > 1) & (gap < SECOND_COMPONENT) & (height > its_height / 2)
    found &= its_height > max(_OUTGROWN * usual, 0.5) * height
    found &= its_height > 5 * np.asarray(other.parameters[0].error)
    if beside.listed is not None:
        moved, error = its_centre - beside.centre, np.asarray(actual(other, "position")[1])
        least = np.minimum(np.abs(moved), np.abs(moved - (centre - peak.centre)))
        found &= least > np.fmax(_DISPLACED * peak.width, 3 * error)
    return np.asarray(found)


def mark_second_components(components: Sequence[ComponentSpec], found: Survey) -> None:
    """Give `POOR_FIT` to a line where a neighbour stands in for its second component, and to that.

    The residuals do not show this, since two Gaussians describe two components very well. Only a
    catalogue tells that the neighbour is out of its place, or is no line at all.
    """
    lines = zip(components, found.peaks, strict=False) if found.spectrometer else ()
    for (line, peak), (other, beside) in itertools.combinations(lines, 2):
        if abs(peak.centre - beside.centre) < (SECOND_COMPONENT + 1) * peak.width:
            is_second = _is_second_component(line, peak, other, beside)
            for status in (line.status, other.status):
                assert status is not None
                status[is_second & (status != FitStatus.TOO_FEW_POINTS)] = FitStatus.POOR_FIT


def mark_own_zeros(components: Sequence[ComponentSpec], found: Survey) -> None:
    """Say that a single spectrum's velocity is no measurement, where its zero is its own centre."""
    for line, peak in zip(components, found.peaks, strict=False):
        if line.status is not None and line.rules()[1][1] == peak.centre:
            line.status[line.status == FitStatus.CONVERGED] = FitStatus.FROM_PRIOR
