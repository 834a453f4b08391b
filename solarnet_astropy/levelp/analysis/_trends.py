"""Taking the instrument's trend out of a result's velocities."""

import numpy as np

from ..._reporting import warn
from ...exceptions import SolarnetError
from ...imaging import sky_axes
from ...wcs import plan_of
from ..components import LIGHT_SPEED, ComponentSpec, place_of, with_zero_stated, zero_of
from ..storage import StoredResult, with_velocities
from ._measures import measured
from ._velocities import spectral_lines

_FEWEST_VELOCITIES = 10  # for a trend
_FEWEST = 5  # values for a median
_ROUGH = 5.0  # km/s; a trend with a larger error gets a warning
_SOLAR_SCATTER = 10.0  # km/s; real flows add this to each pixel's error, which caps its weight
_OUTLYING = 4.685  # robust standard deviations, at which Tukey's weight reaches 0
_SAMPLE = 50_000  # the most points that a plane is fitted to


def plane(values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
    """Return a robust fit of a linear function of the pixel numbers. NaN is left out."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) > _SAMPLE:
        known = np.random.default_rng(0).choice(known, _SAMPLE, replace=False)
    y, pixels = values.ravel()[known], np.array(np.unravel_index(known, values.shape), float)
    middle = pixels.mean(axis=1)
    design = np.vstack([np.ones(len(y)), pixels - middle[:, None]])
    noise = np.hypot(0 if errors is None else np.nan_to_num(errors.ravel()[known]), _SOLAR_SCATTER)
    solution = np.r_[np.median(y), np.zeros(values.ndim)]
    for round_number in range(30):
        sizes = np.abs(y - solution @ design) / noise
        scale = 1.48 * np.median(sizes) + 1e-9
        if round_number < 15:  # least absolute deviations give Tukey's weights a good start
            weights = scale / np.maximum(sizes, 0.1 * scale)
        else:
            weights = np.maximum(1 - (sizes / (_OUTLYING * scale)) ** 2, 0) ** 2
        weighted = design * (weights / noise**2)
        solution = np.linalg.lstsq(weighted @ design.T, weighted @ y)[0]
    return np.asarray(solution[0] + (np.indices(values.shape).T - middle).dot(solution[1:]).T)


def _medians_of_rows(table: np.ndarray) -> np.ndarray:
    """Return each row's median. Rows with too few values take their neighbours'."""
    has_enough = np.isfinite(table).sum(axis=1) >= _FEWEST
    if not has_enough.any():
        return np.zeros(len(table))
    found = np.nanmedian(table[has_enough], axis=1)
    return np.interp(np.arange(len(table)), np.flatnonzero(has_enough), found)


def free_parameters(values: np.ndarray, slit: int | None) -> float:
    """Return the effective number of parameters of a plane, or of the medians along ``slit``."""
    is_known = np.isfinite(values)
    if slit is None:
        return float(1 + sum(np.ptp(pixels) > 0 for pixels in np.nonzero(is_known)))
    table = np.moveaxis(is_known, slit, -1).reshape(-1, values.shape[slit])
    count = sum((table.sum(axis=n) >= _FEWEST).sum() for n in (0, 1))
    return float(max(count, 1) * np.pi / 2)  # a median has that much more variance than a mean


def uncertainty(residuals: np.ndarray, errors: np.ndarray | None, parameters: float) -> float:
    """Return the typical standard error of a fitted trend."""
    is_known = np.isfinite(residuals)
    noise = 0.0 if errors is None else np.median(np.nan_to_num(errors[is_known]))
    scatter = max(1.48 * np.median(np.abs(residuals[is_known])), noise)
    return float(scatter * np.sqrt(parameters / is_known.sum()))


def medians(values: np.ndarray, slit: int) -> np.ndarray:
    """Return a median polish: a level for each exposure, plus one for each row of the slit."""
    moved = np.moveaxis(values, slit, -1)
    table = moved.reshape(-1, moved.shape[-1])
    trend = np.full(table.shape, np.nanmedian(table))
    for _ in range(3):
        trend += _medians_of_rows(table - trend)[:, None]
        trend += _medians_of_rows((table - trend).T)
    return np.moveaxis(trend.reshape(moved.shape), -1, slit)


def _moved(line: ComponentSpec, shift: np.ndarray) -> ComponentSpec:
    """Add a wavelength shift to a line's centres, and widen their limits to match."""
    m = place_of(line, "position")
    old, change = line.parameters[m], shift / line.rules()[m][0]
    low = None if old.minimum is None else old.minimum + min(float(np.min(change)), 0)
    high = None if old.maximum is None else old.maximum + max(float(np.max(change)), 0)
    return line.with_parameter(m, values=old.values + change, minimum=low, maximum=high)


def _trend_in(
    values: np.ndarray, errors: np.ndarray | None, slit: int | None, where: str
) -> np.ndarray:
    """Return one raster's plane, or its medians along a slit; 0 if it would be only noise."""
    advice = "Radiances need none; for velocities, choose a brighter component or fit larger bins"
    is_known = np.isfinite(values)
    counted = f"{where} has {is_known.sum()} measured velocities in {values.size} spectra"
    if is_known.sum() < _FEWEST_VELOCITIES:
        warn(f"{counted}, too few for a trend, so none is removed. {advice}")
        return np.zeros(values.shape)
    trend = plane(values, errors) if slit is None else medians(values, slit)
    error = uncertainty(values - trend, errors, free_parameters(values, slit))
    if error < _ROUGH:
        return trend
    is_clear = np.sqrt(np.mean(trend[is_known] ** 2)) > 3 * error
    outcome = "the result shares that error" if is_clear else "none stands out or is removed"
    warn(f"{counted}, which give a trend only to {error:.0f} km/s, and {outcome}. {advice}")
    return trend if is_clear else np.zeros(values.shape)


def _trend_of(result: StoredResult, line: ComponentSpec, method: str) -> np.ndarray:
    """Return the trend in km/s. Each of several joined rasters has its own."""
    velocity, plan = measured(result, line, "velocity"), plan_of(result.wcs)
    shape = velocity.values.shape
    sky = [plan.count - 1 - axis for axis in sky_axes(plan)] if plan.sky else []
    is_raster = bool(sky) and all(0 <= axis < len(shape) and shape[axis] > 1 for axis in sky)
    counts = [n if is_raster and axis not in sky else 1 for axis, n in enumerate(shape)]
    speeds, where = np.empty(shape), f"{result.name}: {line.title!r}"
    slit = None if method == "plane" else min(sky, default=len(shape) - 1)
    for index in np.ndindex(*counts):
        image = tuple(
            np.s_[n : n + 1] if c > 1 else np.s_[:] for n, c in zip(index, counts, strict=True)
        )
        errors = None if velocity.errors is None else velocity.errors[image]
        speeds[image] = _trend_in(velocity.values[image], errors, slit, where)
    return speeds


def detrended(result: StoredResult, reference: ComponentSpec | None, method: str) -> StoredResult:
    """Return the result with the trend of one line taken out of the centres of all lines."""
    if method not in ("plane", "medians"):
        raise SolarnetError(f"method must be 'plane' or 'medians', not {method!r}")
    lines = spectral_lines(result)
    reference = reference or next(iter(lines.values()))
    speeds = _trend_of(result, reference, method)
    if not speeds.any():
        return result
    trend = speeds / LIGHT_SPEED * zero_of(reference)[0]
    components = list(result.specs())
    for n, line in lines.items():
        m, meaning = place_of(line, "position"), zero_of(line)[1].partition(", less")[0]
        note = with_zero_stated(
            line.parameters[m].description, f"{meaning}, less the trend of {reference.title}"
        )
        components[n] = _moved(line, -trend).with_parameter(m, description=note)
    details = {"method": method, "line": reference.title}
    extent = {"range_km_s": [round(float(f(speeds)), 2) for f in (np.min, np.max)]}
    step = "VELOCITY-DETRENDING", "LevelP.detrend", details | extent
    return with_velocities(result, components, result.trend() + trend, step)
