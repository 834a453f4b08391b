"""Checking a distortion against a WCS, and converting it to that WCS's units and zero of time."""

from collections.abc import Sequence
from dataclasses import replace

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu import reference_date
from ._axes import has_cd
from ._description import Description
from ._distortion import Distortion, in_unit, table_of, with_table
from ._graph import Program, inputs
from ._plan import Plan, correction_for


def _stage_unit(description: Description, coordinate: int, stage: float) -> u.UnitBase:
    return description.axes[coordinate].unit if stage >= 4 else u.pix


def in_units_of(distortion: Distortion, description: Description) -> Distortion:
    """Return a distortion whose variables and values are converted for a WCS."""
    stage, table = distortion.apply, table_of(distortion)
    if grid := table.grid:
        changes = [_conversion(distortion, j, grid, description) for j in range(grid.count)]
        distortion = with_table(distortion, replace(table, conversions=tuple(changes)))
    # A CD matrix has already scaled stage 3, so a table there may have the coordinate's unit.
    if int(stage) == 3 and table.unit not in (None, u.pix):
        stage += has_cd(description.keywords, description.key)
    return in_unit(distortion, _stage_unit(description, distortion.coordinate, stage))


def _conversion(
    distortion: Distortion, j: int, grid: Description, description: Description
) -> tuple[float, float]:
    """Return the factor and the shift from a variable to coordinate j of the table's own WCS."""
    theirs, ours = grid.axes[j], description.axes[distortion.axes[j]]
    is_scaled = distortion.associate >= 3 and has_cd(description.keywords, description.key)
    if distortion.associate < 4 and (not is_scaled or theirs.unit == u.pix):  # pixels
        return 1.0, 0.0
    is_projected = theirs.kind in ("longitude", "latitude") and theirs.algorithm not in ("", "TAB")
    unit = theirs.unit if f"CUNIT{j + 1}" in grid.keywords or is_projected else ours.unit
    if not unit.is_equivalent(ours.unit):
        raise grid.keywords.error(
            f"CUNIT{j + 1}",
            f"'{unit}', but the table is looked up by {ours.ctype} in '{ours.unit}'",
        )
    shift = 0.0
    is_time = theirs.kind == "time" or not theirs.ctype
    if distortion.associate >= 6 and ours.kind == "time" and is_time:
        own = reference_date(grid.keywords, theirs.name or "TIME", is_auxiliary=True)
        start = reference_date(description.keywords, ours.name)
        if own is not None and start is None:
            raise description.keywords.error("DATEREF", "missing, but its distortion table has one")
        shift = 0.0 if own is None else (start - own).to_value(unit)
    return ours.unit.to(unit), shift


def _check_lengths(distortion: Distortion, description: Description, complain: bool) -> None:
    """A table with one element for each pixel should have as many as there are pixels."""
    assert description.lengths is not None
    pixels, correction = inputs(description.count), correction_for(distortion)
    positions = Program(pixels, correction.positions(pixels))
    for j, (axis, length) in enumerate(zip(distortion.axes, correction.lengths, strict=True)):
        alone = np.flatnonzero(positions.dependencies[j]).tolist() == [axis]
        probes = np.linspace(0, max(length - 1, 1), 5)
        found = positions(*[probes + 1] * description.count)[j]
        per_pixel = alone and np.allclose(found, probes, rtol=0, atol=1e-6)
        if per_pixel and length not in (1, description.lengths[axis]):
            mismatch = (
                f"{distortion.name or 'distortion'}: the table has {length} values along its "
                f"axis {j + 1}, but NAXIS{axis + 1} is {description.lengths[axis]}"
            )
            if length < description.lengths[axis] or correction.table.grid is None:
                raise SolarnetError(mismatch)
            if complain:
                warn(f"{mismatch}; its first values are used, as its own WCS says")


def _check_overlap(distortion: Distortion, description: Description) -> None:
    """Warn if all the data lie outside a table, as happens when a unit is wrong."""
    plan, pixels = Plan(description), inputs(description.count)
    stage = plan.trace(pixels).stages[int(distortion.associate)]
    correction = correction_for(distortion)
    found = Program(pixels, correction.positions(stage))(*plan.inverse.sample())
    for j, (positions, length) in enumerate(zip(found, correction.lengths, strict=True), 1):
        if length > 1 and ((positions < -1).all() or (positions > length).all()):
            warn(
                f"{distortion.name or 'distortion'}: all the data lie beyond axis {j} of the "
                "table, so they get the value at its edge; check the table's CUNIT and DATEREF"
            )


def _check_types(distortion: Distortion, description: Description) -> None:
    """Warn if a table's own CTYPEs differ from the coordinates that it is looked up by."""
    grid = table_of(distortion).grid
    for j, theirs in enumerate(grid.axes if grid and distortion.associate >= 4 else ()):
        ours = description.axes[distortion.axes[j]]
        is_same = theirs.name == ours.name or theirs.kind == ours.kind == "time"
        if not is_same and "other" not in (theirs.kind, ours.kind):
            warn(
                f"{distortion.name or 'distortion'}: the table's CTYPE{j + 1} is {theirs.ctype}, "
                f"but it is looked up by {ours.ctype}, as AXIS.{j + 1} says"
            )


def prepare_distortions(
    distortions: Sequence[Distortion], description: Description, complain: bool = True
) -> list[Distortion]:
    """Check distortions against a WCS, and return them in its units."""
    result = []
    for distortion in distortions:
        if not isinstance(distortion, Distortion):
            raise TypeError(f"expected Distortion objects, not {type(distortion).__name__}")
        if not all(0 <= n < description.count for n in (distortion.coordinate, *distortion.axes)):
            raise SolarnetError(
                f"{description.keywords.where}: {distortion!r} names an axis that is not "
                f"within 0 to {description.count - 1}"
            )
        distortion = in_units_of(distortion, description)
        if description.lengths and not table_of(distortion).polynomial:
            if distortion.associate == 1:
                _check_lengths(distortion, description, complain)
            elif complain:
                _check_types(distortion, description)
                _check_overlap(distortion, description)
        result.append(distortion)
    return result


def largest_corrections(plan: Plan) -> list[float]:
    """Return each distortion's largest value: in its table, or over the array for a polynomial."""
    sizes = [float(np.abs(table_of(item).values).max()) for item in plan.distortions]
    pixels = inputs(plan.count)
    for n, distortion in enumerate(plan.distortions):
        if table_of(distortion).polynomial:
            program = Program(pixels, [plan.trace(pixels).corrections[n]])
            last = np.array(plan.lengths or [np.inf] * plan.count)[:, None] - 1
            sizes[n] = float(np.nanmax(np.abs(program(*plan.inverse.sample().clip(0, last)))))
    return sizes
