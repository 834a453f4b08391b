"""Warnings about fits that should not be taken at face value."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..levelp.components._profiles import POLYNOMIAL
from ..levelp.components._specs import SPEED, ComponentSpec
from ..levelp.components._status import FitStatus

_MANY_SPIKES = 0.005  # of the spectra
_MOST_DIGITS_LOST = 15
_LARGE_OFFSET = 100  # km/s


def _remedy(component: ComponentSpec, at_limit: np.ndarray, is_mostly_failed: bool) -> str:
    if is_mostly_failed:
        return "It may be outside the window, or too like another; else raise max_iterations"
    counts = {
        (parameter.name, role, end): np.count_nonzero(values[at_limit] == limit)
        for parameter, role, values in zip(
            component.parameters, component.roles(), component.stored_values(), strict=True
        )
        for end, limit in (("minimum", parameter.minimum), ("maximum", parameter.maximum))
        if limit is not None and not parameter.is_fixed
    }
    name, role, end = max(counts, key=counts.__getitem__, default=("parameter", "", "limit"))
    advice = {
        "position": "widen velocity_range or leave it out; the line may be outside the window",
        "width": "rebin for more signal, tie the line to a brighter one, or add a blend's lines",
    }.get(role, "the line may be absent or outside the window; else use rebin for more signal")
    return f"Most often its {name} is at the {end}: {advice}"


def warn_of_doubtful_lines(components: Sequence[ComponentSpec], where: str) -> None:
    lines = [c for c in components if c.roles()[0] != "coefficient"] or components
    notes = []
    for line in lines:
        assert line.status is not None
        counts = np.bincount(line.status.ravel(), minlength=len(FitStatus))
        good = counts[FitStatus.CONVERGED] + counts[FitStatus.FROM_PRIOR]
        at_limit, failed = counts[FitStatus.AT_LIMIT], counts[FitStatus.FAILED]
        # Among a handful of spectra, a third may be chance.
        if at_limit + failed > (good / 2 if good + at_limit + failed > 50 else 3 * good):
            remedy = _remedy(line, line.status == FitStatus.AT_LIMIT, failed > at_limit)
            notes.append(
                f"for {line.title!r} only {good:,} spectra converged, while {at_limit:,} ended at "
                f"a limit and {failed:,} failed. {remedy}."
            )
    if notes:
        warn(f"{where}: {' And '.join(notes)} Check with plot_spectrum, and select by status.")


def warn_of_unseen_lines(names: Sequence[str], where: str) -> None:
    if names:
        warn(
            f"{where}: the mean spectrum shows no line for {', '.join(map(repr, names))}, which "
            "may be absent or outside the window. Compare with find_lines, and select by status."
        )


def warn_of_cut_line(name: str, where: str) -> None:
    warn(
        f"{where}: the window's edge cuts the brightest line, {name!r}, so its radiance and its "
        "neighbours' may be off by more than their errors. Check with plot_spectrum."
    )


def warn_of_offset(lines: Sequence[ComponentSpec], shift: u.Quantity, where: str) -> None:
    """Tell a user who gave laboratory wavelengths that the velocities are not the Sun's alone."""
    velocities = [line.parameters[1] for line in lines if line.parameters[1].unit == SPEED]
    largest = max((velocity.initial or 0.0 for velocity in velocities), key=abs, default=0.0)
    if abs(largest) > _LARGE_OFFSET:
        warn(
            f"{where}: the wavelength scale is off by {shift:.3f}. The lines' limits were moved "
            f"with it, and their velocities include it ({largest:.0f} km/s); detrend removes it"
        )


def warn_of_displacement(distance: u.Quantity, where: str) -> None:
    warn(
        f"{where}: the lines lie {distance:+.3f} from where they were found. Their limits were "
        "moved, but not their zero, so the velocities include that; detrend removes it"
    )


def warn_of_high_degrees(components: Sequence[ComponentSpec], x: np.ndarray, where: str) -> None:
    """Level P has powers of the coordinate itself, whose terms cancel in a narrow window."""
    loss = 4 * float(np.abs(x).max() / np.ptp(x))  # of precision, with each power
    for component in components:
        degree = len(component.parameters) - 1
        if component.kind is POLYNOMIAL and degree * np.log10(loss) > _MOST_DIGITS_LOST:
            warn(
                f"{where}: in so narrow a window the stored coefficients of {component.title!r} "
                f"cannot hold a polynomial of degree {degree}. The lines are right, but evaluate "
                "and residuals are not; use a lower degree"
            )


def warn_of_spikes(fraction: float, where: str) -> None:
    if fraction > _MANY_SPIKES:
        warn(
            f"{where}: {fraction:.1%} of the spectra have a spike that is not masked, which "
            "spoils their fits; fit observation.despike() instead"
        )
