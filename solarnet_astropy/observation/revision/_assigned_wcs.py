"""Storing a WCS that a user assigned, or that a cube came with, as keywords and tables."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseHighLevelWCS, BaseLowLevelWCS, HighLevelWCSWrapper

from ..._reporting import quiet
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import DISTORTION_KEYS, Keywords, is_axis_keyword, unit_text
from ...transforms import Axis, Plan
from ...wcs import SolarnetWCS, epoch, is_edited, plan_of
from ._dates import OBSERVER_KEYS, OTHER_POSITIONS, date_text
from ._distortions import corrections, pixel_grids, stored_form, write_tables
from ._revision import Revision
from ._variables import pin_variables

AnyWCS: TypeAlias = BaseLowLevelWCS | BaseHighLevelWCS
_FRAME_KEYS = re.compile(
    r"DATEREF|M?JDREF[IF]?|TIMESYS|DATE-AVG|MJD-AVG|(HG|CR)L[NT]_OBS|DSUN_OBS|RSUN_REF|OBSGEO-."
    r"|GEO[XYZ]_OBS"
    r"|LONPOLE|LATPOLE|RADESYS|EQUINOX|CROTA|SPECSYS|RESTWAV|RESTFRQ"
)
_PHYSICAL_TYPES = {
    "helioprojective.lon": "HPLN", "helioprojective.lat": "HPLT",
    "stonyhurst.lon": "HGLN", "stonyhurst.lat": "HGLT",
    "carrington.lon": "CRLN", "carrington.lat": "CRLT",
    "eq.ra": "RA", "eq.dec": "DEC", "galactic.lon": "GLON", "galactic.lat": "GLAT",
    "em.wl": "WAVE", "em.freq": "FREQ", "em.energy": "ENER", "em.wavenumber": "WAVN",
    "dopplerVeloc": "VELO", "dopplerVeloc.radio": "VRAD", "dopplerVeloc.opt": "VOPT",
    "time": "TIME", "polarization.stokes": "STOKES",
}  # fmt: skip


class ForeignWCS:
    """Any WCS with astropy's common interface, read pixel by pixel."""

    def __init__(self, wcs: AnyWCS, shape: Sequence[int], where: str) -> None:
        self.low, self.shape, self.where = getattr(wcs, "low_level_wcs", wcs), shape, where
        if not isinstance(self.low, BaseLowLevelWCS) or self.low.pixel_n_dim != len(shape):
            raise SolarnetError(
                f"{where}: the WCS cannot be stored, as it is no WCS of {len(shape)} pixel axes"
            )
        self.names = [self._name(kind or "") for kind in self.low.world_axis_physical_types]
        self.middle = (np.array(shape[::-1]) - 1) / 2
        # A hand-made astropy.wcs.WCS changes its units to metres and degrees when first used.
        self.low.pixel_to_world_values(*self.middle)
        self.units = [u.Unit(unit) for unit in self.low.world_axis_units]

    @staticmethod
    def _name(physical_type: str) -> str:
        return next(
            (name for end, name in _PHYSICAL_TYPES.items() if physical_type.endswith(end)), ""
        )

    def at(self, *pixels: np.ndarray) -> list[np.ndarray]:
        world = self.low.pixel_to_world_values(*np.broadcast_arrays(*pixels))
        return [np.asarray(v, float) for v in (world if self.low.world_n_dim > 1 else [world])]

    def values(self, n: int) -> np.ndarray:
        """Return one coordinate of every pixel, with length 1 along the axes that it ignores."""
        return self.at(*pixel_grids(self.shape, self.low.axis_correlation_matrix[n], self.where))[n]

    def object_of(self, kind: type) -> SkyCoord | Time | None:
        """Return the sky position or the time of the central pixel."""
        try:
            with quiet():
                world = HighLevelWCSWrapper(self.low).pixel_to_world(*self.middle)
        except (TypeError, ValueError):  # such as a slice that has kept one sky axis
            return None
        objects = world if isinstance(world, list | tuple) else [world]
        return next((item for item in objects if isinstance(item, kind)), None)

    def in_terms_of(self, n: int, axis: Axis, start: Time | None) -> np.ndarray:
        """Return a coordinate in an axis's unit; a time, as counted from a start."""
        values = self.units[n].to(axis.unit, self.values(n))
        time = self.object_of(Time) if axis.kind == "time" and start is not None else None
        if time is None:
            return values
        own = self.units[n].to(axis.unit, self.at(*self.middle)[n])
        return values + np.round((time - start).to_value(u.s) - axis.unit.to(u.s, own), 7) * u.s.to(
            axis.unit
        )


def frame_cards(sky: SkyCoord | None, keywords: Keywords) -> dict[str, CardValue]:
    """Return the date and the observer of a solar frame."""
    cards: dict[str, CardValue] = {}
    if getattr(sky, "obstime", None) is not None and sky is not None:
        cards["DATE-AVG"] = date_text(sky.obstime, keywords)
    observer = getattr(sky, "observer", None)
    if observer is not None and not isinstance(observer, str):
        cards |= {"HGLN_OBS": observer.lon.deg, "HGLT_OBS": observer.lat.deg}
        cards["DSUN_OBS"] = observer.radius.to_value(u.m)
    if sky is not None and getattr(sky, "rsun", None) is not None:
        cards["RSUN_REF"] = sky.rsun.to_value(u.m)
    return cards


def _is_main_axis_keyword(name: str) -> bool:
    is_of_axis = is_axis_keyword(name) and not re.fullmatch(DISTORTION_KEYS, name)
    return is_of_axis and (name[-1].isdigit() or name == "WCSAXES")


def _take_keywords(revision: Revision, plan: Plan) -> bool:
    """Copy a WCS's keywords and distortions. Return False if it has -TAB axes or other ones."""
    content, description = revision.content, plan.description
    theirs, own = description.keywords, content.plan.description
    is_tabulated = any(axis.algorithm == "TAB" for axis in description.axes)
    fits_data = description.lengths in (None, own.lengths) and description.count == own.count
    if plan.fixed or description.key or is_tabulated or not fits_data:
        return False
    if [axis.kind for axis in description.axes] != [axis.kind for axis in own.axes]:
        return False
    revision.remove("|".join(filter(_is_main_axis_keyword, revision.keywords)))
    if any(key in theirs for key in OBSERVER_KEYS):
        same = all(theirs.get(key) == revision.keywords.get(key) for key in OBSERVER_KEYS)
        revision.remove("" if same else "|".join((*OBSERVER_KEYS, OTHER_POSITIONS)))
    write_tables(revision, {"": list(map(stored_form, plan.distortions))})
    for key in theirs:
        if _is_main_axis_keyword(key) or _FRAME_KEYS.fullmatch(key):
            revision.set_cards(key, theirs.cards(key))
    return True


def _plan_of_fits_wcs(wcs: WCS, revision: Revision) -> Plan | None:
    """Convert astropy's WCS to ours, and its metres and degrees to the observation's units."""
    own = revision.content.plan.description
    if wcs.has_distortion or wcs.wcs.tab or wcs.naxis != own.count:
        return None
    with quiet():
        header = wcs.to_header(relax=True)
        matrix, steps = wcs.wcs.get_pc(), wcs.wcs.get_cdelt()
    for n, axis in enumerate(own.axes):  # to_header rounds, so the numbers are taken directly
        unit = u.Unit(wcs.wcs.cunit[n])
        if not unit.is_equivalent(axis.unit):
            return None
        header[f"CUNIT{n + 1}"] = own.keywords.text(f"CUNIT{n + 1}", unit_text(axis.unit))
        header[f"CRVAL{n + 1}"] = unit.to(axis.unit, wcs.wcs.crval[n])
        header[f"CDELT{n + 1}"] = unit.to(axis.unit, steps[n])
        header.update({f"PC{n + 1}_{j + 1}": v for j, v in enumerate(matrix[n]) if v != (n == j)})
    for key in ("LATPOLE", "MJD-AVG", *["MJDREF"] * (header.get("MJDREF") == 0)):
        header.remove(key, ignore_missing=True)
    try:
        return plan_of(SolarnetWCS(header))
    except SolarnetError:
        return None


def _tabulate(revision: Revision, wcs: AnyWCS) -> None:
    """Keep the keywords, and store how each pixel's coordinates differ from theirs."""
    content = revision.content
    description, where = content.plan.description, content.keywords.where
    foreign = ForeignWCS(wcs, content.padded_shape, where)
    ours = ForeignWCS(content.wcs, content.padded_shape, where).names
    count = len(ours)
    if foreign.names[:count] != ours or not all(
        unit.is_equivalent(axis.unit)
        for unit, axis in zip(foreign.units, description.axes, strict=False)
    ):
        raise SolarnetError(
            f"{where}: the assigned WCS cannot be stored, as its coordinates "
            f"{list(foreign.low.world_axis_physical_types)} are not the observation's"
        )
    start = epoch(description)
    tables = corrections(
        Plan(description), lambda n: foreign.in_terms_of(n, description.axes[n], start)
    )
    write_tables(revision, {"": tables})
    cards = frame_cards(foreign.object_of(SkyCoord), content.keywords)
    before = frame_cards(
        ForeignWCS(content.wcs, foreign.shape, where).object_of(SkyCoord), content.keywords
    )
    if cards != before and "HGLN_OBS" in cards:
        revision.remove("|".join((*OBSERVER_KEYS, OTHER_POSITIONS)))
        for key, value in cards.items():
            revision.set(key, value)


def set_wcs(revision: Revision, wcs: AnyWCS) -> bool:
    """Store a WCS. Return whether it had keywords of its own, or had to be tabulated."""
    plan = None
    if isinstance(wcs, SolarnetWCS) and not is_edited(wcs):
        plan = plan_of(wcs)
    elif isinstance(wcs, WCS):
        plan = _plan_of_fits_wcs(wcs, revision)
    has_keywords = plan is not None and _take_keywords(revision, plan)
    if not has_keywords:
        _tabulate(revision, wcs)
    pin_variables(revision)
    return has_keywords
