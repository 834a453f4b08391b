"""From ranges of coordinates to slices."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.time import Time

from ..exceptions import SolarnetError
from ..wcs._frames import epoch
from ..wcs._hooks import celestial_frame
from ..wcs._solarnet_wcs import SolarnetWCS


def _corners(sky: Any, frame: Any) -> Any:
    try:
        corners = SkyCoord(sky if isinstance(sky, SkyCoord) else list(sky))
    except (TypeError, ValueError) as error:
        raise SolarnetError(
            "sky must be two corners, as SkyCoord; for other ranges use wavelength= or time="
        ) from error
    own = corners.frame.name == frame.name == "helioprojective" and corners.observer is None
    return (corners if own else corners.transform_to(frame)).spherical


def _ranges(wcs: SolarnetWCS, sky: Any, wavelength: Any, time: Any) -> dict[int, Any]:
    """Return the wanted range of each world axis, as low-level values."""
    description, ranges = wcs._plan.description, {}

    def find(kind: str) -> tuple[int, Any]:
        for n, axis in enumerate(description.axes):
            if axis.kind == kind:
                return n, axis.unit
        raise description.keywords.error("CTYPEi", f"there is no {kind} axis to crop along")

    if sky is not None:
        axes = find("longitude"), find("latitude")
        corners = _corners(sky, celestial_frame(wcs))
        for (place, unit), angles in zip(axes, (corners.lon, corners.lat), strict=True):
            ranges[place] = angles.to_value(unit)
    if wavelength is not None:
        place, unit = find("spectral")
        try:
            ranges[place] = u.Quantity(wavelength).to_value(unit, u.spectral())
        except (u.UnitsError, TypeError):
            raise SolarnetError(f"wavelength needs a unit that converts to {unit}") from None
    if time is not None:
        (place, unit), start = find("time"), epoch(description)
        if start is None:
            raise description.keywords.error("DATEREF", "missing, but needed to crop by time")
        ranges[place] = (
            Time(time if isinstance(time, Time | str) else list(time)) - start
        ).to_value(unit)
    if any(np.size(ends) < 2 for ends in ranges.values()):
        raise SolarnetError("a crop needs two corners, or the two ends of a range")
    return ranges


def crop_slices(wcs: SolarnetWCS, sky: Any, wavelength: Any, time: Any) -> tuple[slice, ...]:
    """Return the smallest slices that hold every pixel whose centre is within all the ranges."""
    description = wcs._plan.description
    groups: list[np.ndarray] = []  # conditions that share no axis are never broadcast together
    for n, ends in _ranges(wcs, sky, wavelength, time).items():
        values, ends, axis = wcs._plan.values_of(n), np.ravel(ends), description.axes[n]
        if axis.kind == "longitude":  # measured from the first corner, so the wrap is no edge
            turn = (360 * u.deg).to_value(axis.unit)
            values, ends = ((v - ends[0] + turn / 2) % turn - turn / 2 for v in (values, ends))
        slack = 1e-9 * max(np.ptp(ends), np.ptp(values))
        inside, apart = (values >= ends.min() - slack) & (values <= ends.max() + slack), []
        for group in groups:
            if (np.minimum(group.shape, values.shape) > 1).any():
                inside = inside & group
            else:
                apart.append(group)
        groups = [*apart, inside]
    slices = [slice(None)] * wcs.pixel_n_dim
    for inside in groups:
        if not inside.any():
            raise SolarnetError(f"{description.keywords.where}: no pixel lies within the crop")
        for n in np.flatnonzero(np.array(inside.shape) > 1).tolist():
            used = np.flatnonzero(inside.any(axis=tuple(m for m in range(inside.ndim) if m != n)))
            slices[n] = slice(int(used[0]), int(used[-1]) + 1)
    return tuple(slices)
