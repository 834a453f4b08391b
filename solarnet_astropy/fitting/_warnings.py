"""Warnings about fits that should not be taken at face value."""

from collections import Counter
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..levelp.components import POLYNOMIAL, SPEED, ComponentSpec, FitStatus, link_if_any
from .finding import Survey

_MANY_SPIKES = 0.005  # of the spectra
_MANY_POOR_FITS = 0.001  # of the spectra; ten times what noise gives a line
_MOST_DIGITS_LOST = 15
_LARGE_OFFSET = 100  # km/s


def _remedy(
    line: ComponentSpec,
    components: Sequence[ComponentSpec],
    at_limit: np.ndarray,
    is_mostly_failed: bool,
) -> str:
    if is_mostly_failed:
        return "It may be outside the window, or too like another; else raise max_iterations"
    # Where parameters are tied, the limit of any of them holds them all.
    counts: Counter[tuple[str, str, str]] = Counter()
    for n, component in enumerate(components):
        for m, (parameter, role) in enumerate(
            zip(component.parameters, component.roles(), strict=True)
        ):
            link = link_if_any(parameter.tie, components, n, m)
            leader = component if link is None else components[link.component]
            if line not in (component, leader) or (parameter.is_fixed and link is None):
                continue
            values = component.stored_values()[m][at_limit]
            name = (
                f"its {parameter.name}"
                if component is line
                else f"the {parameter.name} of {component.title!r}"
            )
            for end, limit in (("minimum", parameter.minimum), ("maximum", parameter.maximum)):
                if limit is not None:
                    counts[name, role, end] = int(np.isclose(values, limit, 1e-9, 0).sum())
    name, role, end = max(+counts, key=counts.__getitem__, default=("a parameter", "", "limit"))
    advice = {
        "position": "widen velocity_range or leave it out; the line may be outside the window",
        "width": "rebin for more signal, tie the line to a brighter one, or add a blend's lines",
    }.get(role, "the line may be absent or outside the window; else use rebin for more signal")
    return f"Most often {name} is at the {end}: {advice}"


def warn_of_doubtful_lines(
    components: Sequence[ComponentSpec], status: np.ndarray, where: str
) -> None:
    lines = [c for c in components if c.roles()[0] != "coefficient"] or components
    notes = []
    for line in lines:
        assert line.status is not None
        counts = np.bincount(line.status.ravel(), minlength=len(FitStatus))
        good = counts[[FitStatus.CONVERGED, FitStatus.FROM_PRIOR, FitStatus.POOR_FIT]].sum()
        at_limit, failed = counts[FitStatus.AT_LIMIT], counts[FitStatus.FAILED]
        if not any(parameter.adaptive for parameter in line.parameters):
            # The user expects this line, whereas a found one may be there for its wing alone.
            failed += counts[FitStatus.TOO_FEW_POINTS] - np.sum(status == FitStatus.TOO_FEW_POINTS)
        # Among a handful of spectra, a third may be chance.
        if at_limit + failed > (good / 2 if good + at_limit + failed > 50 else 3 * good):
            remedy = _remedy(line, components, line.status == FitStatus.AT_LIMIT, failed > at_limit)
            notes.append(
                f"for {line.title!r} only {good:,} spectra converged, while {at_limit:,} ended at "
                f"a limit and {failed:,} failed. {remedy}."
            )
    if notes:
        warn(f"{where}: {' And '.join(notes)} Check with plot_spectrum, and select by status.")


def warn_of_poor_fits(components: Sequence[ComponentSpec], status: np.ndarray, where: str) -> None:
    fitted = np.count_nonzero(status != FitStatus.TOO_FEW_POINTS)
    counts = {
        line.title: np.count_nonzero(line.status == FitStatus.POOR_FIT) for line in components
    }
    shares = [
        f"{name!r} in {count / fitted:.1%}"
        for name, count in counts.items()
        if count > _MANY_POOR_FITS * fitted + (fitted > 1)  # One poor fit among many may be chance.
    ]
    if shares:
        warn(
            f"{where}: the model does not describe {' and '.join(shares)} of the spectra. They "
            "may have two components, a strong wing, or a spike that despike would remove. Their "
            "status is POOR_FIT, and maps of velocity and width mask them; see plot_spectrum."
        )


def warn_of_rival(found: Survey, rival: Survey, where: str) -> None:
    ours, theirs = (
        f"{own.peaks[0].listed.name if own.peaks[0].listed else 'unlisted'} (with the wavelength "
        f"scale off by {own.shift / own.per_nm:+.3f} nm)"
        for own in (found, rival)
    )
    warn(
        f"{where}: the brightest line was taken for {ours}, but {theirs} fits about as well. "
        "Other windows of the file would tell; or else pass components."
    )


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
