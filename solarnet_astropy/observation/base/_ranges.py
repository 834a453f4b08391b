"""Which pixels lie within ranges of position, wavelength or time."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.time import Time
from astropy.utils.masked import get_data_and_mask

from ..._reporting import quiet
from ...exceptions import SolarnetError
from ...transforms import Plan
from ...wcs import SolarnetWCS, celestial_frame, epoch, plan_of

Corners: TypeAlias = SkyCoord | Sequence[SkyCoord]
SpectralRange: TypeAlias = u.Quantity | Sequence[u.Quantity]
TimeRange: TypeAlias = Time | Sequence[Time | str]


def _coordinate(plan: Plan, kind: str) -> tuple[int, u.UnitBase]:
    for n, axis in enumerate(plan.description.axes):
        if axis.kind == kind:
            return n, axis.unit
    raise plan.description.keywords.error("CTYPEi", f"there is no {kind} axis to crop along")


def _between(values: np.ndarray, ends: np.ndarray, turn: float | None = None) -> np.ndarray:
    """Tell which values lie in a range. Longitudes, with their full turn, may cross its zero."""
    ends, mask = get_data_and_mask(np.ravel(ends))
    if ends.size < 2:
        raise SolarnetError("a crop needs two corners, or the two ends of a range")
    if np.any(mask) or np.isnan(ends).any():
        raise SolarnetError(
            "a corner or an end of the crop is NaN or masked, as are the coordinates of a pixel "
            "beyond the array"
        )
    if turn is not None:  # measured from the first corner, so the wrap is no edge
        values, ends = ((v - ends[0] + turn / 2) % turn - turn / 2 for v in (values, ends))
    spans = [np.ptp(v[np.isfinite(v)]) for v in (ends, values) if np.isfinite(v).any()]
    slack = 1e-9 * max(spans, default=0)
    return (values >= ends.min() - slack) & (values <= ends.max() + slack)


def _corners(sky: Corners) -> SkyCoord:
    try:
        corners = SkyCoord(sky if isinstance(sky, SkyCoord) else list(sky))
    except (TypeError, ValueError) as error:
        raise SolarnetError(
            "sky must be two corners, as SkyCoord; for other ranges use wavelength= or time="
        ) from error
    for name in corners.frame.frame_attributes:
        if getattr(getattr(corners.frame, name), "shape", ()):
            raise SolarnetError(f"the corners of a box must share one {name}")
    return corners


def _seen_in(pixels: SkyCoord, frame: BaseCoordinateFrame) -> SkyCoord:
    """Transform pixels to a box's frame. Those off the limb stay in a helioprojective one."""
    with quiet():
        if pixels.frame.name == frame.name == "helioprojective" and pixels.observer is not None:
            # This is sunpy's SphericalScreen, which cannot be used as it affects all threads.
            distance = np.fmin(pixels.frame.make_3d().distance, pixels.observer.radius)
            pixels = SkyCoord(
                pixels.Tx, pixels.Ty, distance, frame=pixels.frame.replicate_without_data()
            )
        return pixels.transform_to(frame)


def _in_box(wcs: SolarnetWCS, sky: Corners) -> np.ndarray:
    """Tell which pixels lie in a box of longitude and latitude, in the corners' own frame."""
    plan = plan_of(wcs)
    axes = _coordinate(plan, "longitude"), _coordinate(plan, "latitude")
    corners, frame = _corners(sky), celestial_frame(wcs)
    assert frame is not None
    lon, lat = np.broadcast_arrays(*(unit.to(u.deg, plan.values_of(n)) for n, unit in axes))
    unplaced = corners.frame.name == frame.name == "helioprojective" and corners.observer is None
    if not (unplaced or corners.frame.is_equivalent_frame(frame)):
        box = corners.frame.replicate_without_data()
        # As in sunpy, what the box's frame leaves open is the observation's.
        shared = set(box.frame_attributes) & set(frame.frame_attributes)
        unset = {name: getattr(frame, name) for name in shared if getattr(box, name) is None}
        pixels = SkyCoord(lon * u.deg, lat * u.deg, frame=frame)
        seen = _seen_in(pixels, box.replicate_without_data(**unset)).spherical
        lon, lat = seen.lon.deg, seen.lat.deg
    return _between(lon, corners.spherical.lon.deg, 360) & _between(lat, corners.spherical.lat.deg)


def _in_band(plan: Plan, wavelength: SpectralRange) -> np.ndarray:
    place, unit = _coordinate(plan, "spectral")
    try:
        ends = u.Quantity(wavelength).to_value(unit, u.spectral())
    except (u.UnitsError, TypeError):
        raise SolarnetError(f"wavelength needs a unit that converts to {unit}") from None
    return _between(plan.values_of(place), ends)


def _in_period(plan: Plan, time: TimeRange) -> np.ndarray:
    (place, unit), start = _coordinate(plan, "time"), epoch(plan.description)
    if start is None:
        raise plan.description.keywords.error("DATEREF", "missing, but needed to crop by time")
    ends = Time(time if isinstance(time, Time | str) else list(map(Time, time))) - start
    return _between(plan.values_of(place), ends.to_value(unit))


def conditions(
    wcs: SolarnetWCS,
    sky: Corners | None = None,
    wavelength: SpectralRange | None = None,
    time: TimeRange | None = None,
) -> Iterator[np.ndarray]:
    """Yield for each range where the pixels' centres are in it, as an array that broadcasts."""
    if sky is not None:
        yield _in_box(wcs, sky)
    if wavelength is not None:
        yield _in_band(plan_of(wcs), wavelength)
    if time is not None:
        yield _in_period(plan_of(wcs), time)


def extent(inside: np.ndarray, axis: int) -> slice:
    """Return the smallest slice of an axis that holds every True."""
    used = np.flatnonzero(inside.any(axis=tuple(n for n in range(inside.ndim) if n != axis)))
    return slice(int(used[0]), int(used[-1]) + 1)


def crop_slices(
    wcs: SolarnetWCS, sky: Corners | None, wavelength: SpectralRange | None, time: TimeRange | None
) -> tuple[slice, ...]:
    """Return the smallest slices that hold every pixel whose centre is within all the ranges."""
    plan = plan_of(wcs)
    groups: list[np.ndarray] = []  # conditions that share no axis are never broadcast together
    for inside in conditions(wcs, sky, wavelength, time):
        apart = []
        for group in groups:
            if (np.minimum(group.shape, inside.shape) > 1).any():
                inside = inside & group
            else:
                apart.append(group)
        groups = [*apart, inside]
    slices = [slice(None)] * plan.count
    for inside in groups:
        if not inside.any():
            raise SolarnetError(f"{plan.description.keywords.where}: no pixel lies within the crop")
        for axis in np.flatnonzero(np.array(inside.shape) > 1).tolist():
            slices[axis] = extent(inside, axis)
    return tuple(slices)
