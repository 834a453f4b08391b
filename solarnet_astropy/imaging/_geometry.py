"""How an array's pixels lie on the sky, and the regular grid that its keywords describe."""

import math

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..exceptions import SolarnetError
from ..transforms import Plan
from ..wcs import SolarnetWCS, epoch, nearest_header, plan_of, wcs_from_plan


def regular_wcs(wcs: SolarnetWCS) -> SolarnetWCS:
    return wcs_from_plan(Plan(plan_of(wcs).description), wcs.name)


def sky_places(plan: Plan) -> tuple[int, int]:
    """Return which coordinates are longitude and latitude."""
    if plan.sky is None:
        raise plan.description.keywords.error("CTYPEi", "there is no pair of celestial axes")
    return plan.sky


def sky_axes(plan: Plan) -> list[int]:
    """Return the two pixel axes of the sky, from 0 in FITS order and in that order."""
    return sorted(map(plan.own_axis, sky_places(plan)))


def arcsec(plan: Plan, world: list[np.ndarray] | tuple[np.ndarray, ...]) -> np.ndarray:
    """Pick longitude and latitude out of all the coordinates."""
    units = [plan.description.axes[plan.kept[n]].unit for n in sky_places(plan)]
    angles = (world[n] * unit.to(u.arcsec) for n, unit in zip(sky_places(plan), units, strict=True))
    return np.array(np.broadcast_arrays(*angles))


def field_centre(plan: Plan) -> np.ndarray:
    """Return the arcseconds of the point about which a roll turns the field."""
    plain = Plan(plan.description)
    return arcsec(plain, plain.forward(*plain.middle()))


def step_on_sky(plan: Plan, axis: int) -> np.ndarray:
    """Return the arcseconds of longitude and latitude that a pixel along an axis adds."""
    is_tabulated = plan.description.axes[plan.kept[sky_places(plan)[0]]].algorithm == "TAB"
    plain = plan if is_tabulated else Plan(plan.description, (), plan.fixed)
    half = 0.25 * np.eye(plan.count)[axis]
    ahead, behind = (arcsec(plain, plain.forward(*plain.middle() + d)) for d in (half, -half))
    return np.asarray(2 * (ahead - behind))


def pixel_size(plan: Plan, axis: int) -> float:
    """Return the arcseconds from one pixel to the next along an axis."""
    return float(np.hypot(*step_on_sky(plan, axis)))


def chosen_image(plan: Plan, lengths: dict[int, int], index: int | None) -> dict[int, int]:
    """Return where image number ``index`` is, as a pixel along each axis in ``lengths``."""
    count, where = math.prod(lengths.values()), plan.description.keywords.where
    if index is None and count > 1:
        raise SolarnetError(f"{where}: there are {count} images; choose one with index=")
    if not -count <= (index or 0) < count:
        raise SolarnetError(f"{where}: index={index} is not within 0 to {count - 1}")
    pixels = np.unravel_index((index or 0) % count, list(lengths.values())[::-1])[::-1]
    return dict(zip(lengths, map(int, pixels), strict=True))


def _dates_of(plan: Plan, fixed: dict[int, int]) -> dict[str, str]:
    """Return the dates of one image of several."""
    kinds = [plan.description.axes[n].kind for n in plan.kept]
    if "time" not in kinds or (start := epoch(plan.description)) is None:
        return {}
    times = plan.values_of(kinds.index("time"))
    for axis, pixel in fixed.items():
        times = times.take([min(pixel, times.shape[-1 - axis] - 1)], -1 - axis)
    times = times * plan.description.axes[plan.kept[kinds.index("time")]].unit
    half = plan.description.keywords.number("XPOSURE", 0.0) / 2 * u.s
    moments = {"BEG": times.min() - half, "END": times.max() + half}
    moments |= dict.fromkeys(("AVG", "OBS"), times.mean())
    return {f"DATE-{key}": (start + moment).isot for key, moment in moments.items()}


def regular_header(wcs: SolarnetWCS, fixed: dict[int, int]) -> fits.Header:
    """Return the sky's WCS without distortions, at the middle of any axis not in ``fixed``."""
    plan = plan_of(wcs)
    others = [n for n in range(plan.count) if n not in sky_axes(plan)]
    pixels = [fixed.get(n, plan.middle()[n]) for n in others]
    plain = Plan(plan.description, (), plan.fixed).sliced(dict(zip(others, pixels, strict=True)))
    header = nearest_header(plain)[0]
    if plan.lengths is not None and any(plan.lengths[axis] > 1 for axis in fixed):
        header.update(_dates_of(plan, fixed))
    return header


def plain_plan(header: fits.Header) -> Plan:
    return plan_of(SolarnetWCS(header))
