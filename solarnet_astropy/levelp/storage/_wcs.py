"""The WCS of a result: that of its own header, with the distortions of its data."""

import copy
import re

import numpy as np
from astropy.io import fits

from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu import Extension, Keywords, to_number
from ...transforms import Description, Plan, count_axes, declared_distortions, prepare_distortions
from ...wcs import SolarnetWCS, usable_wcs, wcs_from_plan
from ._layout import Absorbed, Grid, without_axis
from ._parent import Parent, is_distorted

_GEOMETRY = re.compile(r"(CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA)\d+|(PC|CD|PV)\d+_\d+")
_FRAME = re.compile(
    r"(DATE|MJD)(REF|-BEG|-AVG|-END|-OBS)|TIMESYS|L(ON|AT)POLE|RSUN_REF|\w+_OBS|OBSGEO-."
)


def _alike(first: Keywords, second: Keywords, key: str) -> bool:
    if first.get(key) == second.get(key):  # equal cards need not be readable
        return True
    if key.startswith("CTYPE"):
        return first.text(key).upper() == second.text(key).upper()
    if key.startswith("CUNIT"):
        return first.text(key) == second.text(key) or first.unit(key) == second.unit(key)
    row, _, column = key[2:].partition("_")
    default = float((key.startswith("PC") and row == column) or key.startswith("CDELT"))
    return bool(np.isclose(first.number(key, default), second.number(key, default), 1e-9, 1e-12))


def _stated_geometry(own: Keywords, theirs: Keywords) -> list[str]:
    """Return the result's keywords for its axes, except the blank ones of -TAB axes.

    A -TAB axis that shares its array with the fitted coordinate is described only by the data.
    """
    tabulated = [key[5:] for key in theirs if key.startswith("CTYPE") and key not in own]
    tabulated = [n for n in tabulated if theirs.text(f"CTYPE{n}").upper().endswith("-TAB")]
    blanks = [f"{stem}{n}" for n in tabulated for stem in ("CTYPE", "CRVAL")]
    return [key for key in own if _GEOMETRY.fullmatch(key) and key not in blanks]


def _has_same_frame(result: Keywords, data: Keywords) -> bool:
    """Tell whether the data have the same dates and observer, as far as the result states any."""
    pairs = [(result.get(k), data.get(k)) for k in result if _FRAME.fullmatch(k) and k in data]
    return all(a is None or a == b or to_number(a) == to_number(b) for a, b in pairs)


def _with_moved_distortions(own: Keywords, result: Extension, plan: Plan, gone: Absorbed) -> Plan:
    """Return the result's own WCS with the data's distortions, renumbered for its axes."""
    description, moved = Description(own, result.source, lenient=True), []
    names = [axis.name for axis in description.axes]
    for distortion in map(copy.copy, plan.distortions):
        place = distortion.coordinate
        name = plan.description.axes[place].name
        if place in gone.places or (name and any(names) and name not in names):
            continue
        if set(gone.axes) & set(distortion.axes) or distortion.associate >= 3:
            raise own.error("CRVALi", "the WCS is not the data's, whose distortions do not fit it")
        is_named = name and names.count(name) == 1
        distortion.coordinate = (
            names.index(name) if is_named else place - sum(place > n for n in gone.places)
        )
        distortion.axes = tuple(n - sum(n > axis for axis in gone.axes) for n in distortion.axes)
        moved.append(distortion)
    return Plan(description, prepare_distortions(moved, description))


def _tables(extension: Extension) -> set[Extension | None]:
    declared = declared_distortions(extension.keywords, count_axes(extension.keywords, ""))
    return {item.table(extension.source) for item in declared}


def _has_own_tables(result: Extension, data: Extension) -> bool:
    """Tell whether a result has distortion tables of its own, and not just its data's cards."""
    return bool(_tables(result) - _tables(data) - {None})


def header_of_points(parent: Parent, grid: Grid) -> fits.Header:
    """Return the result's header without the parameter axis, and with the cards it inherits."""
    return without_axis(parent.for_coordinates.flattened(), grid.parameter_axis, grid.shape)


def result_wcs(result: Extension, parent: Parent, grid: Grid) -> SolarnetWCS:
    """Return the data's WCS without the fitted axis, unless the result's own header differs."""
    own, described = Keywords(header_of_points(parent, grid), result.where), parent.described

    def of_its_header(why_uncorrected: str = "") -> SolarnetWCS:
        if why_uncorrected:
            cause = f"the coordinates lack the distortions of the data: {why_uncorrected}"
            warn(f"{own.at('DATAEXT')}: {cause}")
        return usable_wcs(SolarnetWCS, own, result.source)

    if any(grid.names):  # the result's header has a WCS of its own
        if described and parent.mismatch:
            needs_them = is_distorted(described.keywords) and not _has_own_tables(result, described)
            return of_its_header(parent.mismatch if needs_them else "")
        if parent.is_inferred and not is_distorted(result.keywords):
            return of_its_header()  # the parent's distortions may have been applied
    extension, gone = parent.wcs_hdu, parent.absorbed
    if extension is None or not gone.axes or _has_own_tables(result, extension):
        return of_its_header()
    plan = parent.plan(absorbed=False)
    if parent.absorbs_several:
        try:
            return wcs_from_plan(_with_moved_distortions(own, result, plan, gone), result.name)
        except SolarnetError:
            return of_its_header("they vary along an absorbed axis")
    axis, place = gone.axes[0], gone.places[0]
    if plan.count == 1:  # one spectrum, so no coordinate is left
        return of_its_header()
    theirs = Keywords(without_axis(extension.keywords.flattened(), axis, grid.shape, place))
    is_alike = all(_alike(own, theirs, key) for key in _stated_geometry(own, theirs))
    if not is_alike or (any(grid.names) and not _has_same_frame(result.keywords, theirs)):
        return wcs_from_plan(_with_moved_distortions(own, result, plan, gone), result.name)
    matrix = [key for key in theirs if re.fullmatch(r"PC\d+_\d+", key)]
    if (lost := ", ".join(k for k in matrix if not _alike(own, theirs, k))) and "CTYPE1" in own:
        warn(f"{own.where}: repaired: {lost} is missing, and taken from the data's header")
    fixed = {axis: plan.middle()[axis]} | dict.fromkeys(range(len(grid.shape) + 1, plan.count), 0.0)
    return wcs_from_plan(plan.sliced(fixed), result.name)
