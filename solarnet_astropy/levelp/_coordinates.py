"""The WCS of a result."""

import copy
import re

import numpy as np

from .._reporting import warn
from ..hdu._extension import Extension
from ..hdu._keywords import Keywords
from ..transforms._axes import count_axes
from ..transforms._description import Description
from ..transforms._distortion_cards import declared_distortions, fitted
from ..transforms._plan import Plan
from ..wcs._solarnet_wcs import SolarnetWCS, wcs_from_plan
from ._parent import Parent
from ._planes import without_axis

_GEOMETRY = re.compile(r"(CTYPE|CRVAL|CDELT|CRPIX)\d+|(PC|CD)\d+_\d+")


def _alike(first: Keywords, second: Keywords, key: str) -> bool:
    if key.startswith("CTYPE"):
        return first.text(key).upper() == second.text(key).upper()
    row, _, column = key[2:].partition("_")
    default = float(row == column or key.startswith("CDELT"))
    return bool(np.isclose(first.number(key, default), second.number(key, default), 1e-9, 1e-12))


def _with_moved_distortions(
    own: Keywords, result: Extension, plan: Plan, axis: int, place: int
) -> Plan:
    description, moved = Description(own, result.source), []
    for distortion in map(copy.copy, plan.distortions):
        if distortion.coordinate != place:
            if axis in distortion.axes or distortion.associate >= 3:
                raise own.error(
                    "CRVALi", "the WCS is not the data's, whose distortions do not fit it"
                )
            distortion.coordinate -= distortion.coordinate > place
            distortion.axes = tuple(n - (n > axis) for n in distortion.axes)
            moved.append(distortion)
    return Plan(description, fitted(moved, description))


def _tables(extension: Extension) -> set[Extension | None]:
    declared = declared_distortions(extension.keywords, count_axes(extension.keywords, ""))
    return {item.table(extension.source) for item in declared}


def _has_own_tables(result: Extension, data: Extension) -> bool:
    """Tell distortions of the result's own from cards that were copied from the data."""
    return bool(_tables(result) - _tables(data) - {None})


def result_wcs(
    result: Extension, parent: Parent, parameter_axis: int, shape: tuple[int, ...]
) -> SolarnetWCS:
    """Return the data's WCS less the fitted axis, unless the result's header says otherwise."""
    header = without_axis(parent.inherited.flattened(), parameter_axis, shape)
    own, extension = Keywords(header, result.where), parent.with_tables
    axis, place = parent.axis, parent.place
    if extension is None or axis is None or place is None or _has_own_tables(result, extension):
        return SolarnetWCS(own, result.source)
    theirs = Keywords(without_axis(extension.keywords.flattened(), axis, shape, place))
    plan = parent.plan(absorbed=False)
    if not all(_alike(own, theirs, key) for key in own if _GEOMETRY.fullmatch(key)):
        return wcs_from_plan(_with_moved_distortions(own, result, plan, axis, place), result.name)
    lost = [
        key for key in theirs if re.fullmatch(r"PC\d+_\d+", key) and not _alike(own, theirs, key)
    ]
    if lost and "CTYPE1" in own:
        warn(
            f"{own.where}: repaired: {', '.join(lost)} is missing, and taken from the data's header"
        )
    fixed = {axis: plan.middle()[axis]} | dict.fromkeys(range(len(shape) + 1, plan.count), 0.0)
    return wcs_from_plan(plan.sliced(fixed), result.name)
