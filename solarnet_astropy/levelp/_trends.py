"""Smooth trends in velocities, which real flows and bad fits do not pull. NaN is passed over."""

import numpy as np

_SOLAR_SCATTER = 10.0  # km/s; no pixel says more of the trend than its own flow allows
_OUTLYING = 4.685  # robust standard deviations, at which Tukey's weight reaches 0
_FEWEST = 5  # values for a median
_SAMPLE = 50_000


def plane(values: np.ndarray, errors: np.ndarray | None) -> np.ndarray:
    """Return the best linear function of the pixel numbers."""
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
        if round_number < 15:  # least absolute misses first, as Tukey's weights need a good start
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
    """Return how many means a plane, or the medians along a slit, take from the values."""
    is_known = np.isfinite(values)
    if slit is None:
        return float(1 + sum(np.ptp(pixels) > 0 for pixels in np.nonzero(is_known)))
    table = np.moveaxis(is_known, slit, -1).reshape(-1, values.shape[slit])
    count = sum((table.sum(axis=n) >= _FEWEST).sum() for n in (0, 1))
    return float(max(count, 1) * np.pi / 2)  # a median has that much more variance than a mean


def uncertainty(misses: np.ndarray, errors: np.ndarray | None, parameters: float) -> float:
    """Return the typical error of a trend, where there are values."""
    is_known = np.isfinite(misses)
    noise = 0.0 if errors is None else np.median(np.nan_to_num(errors[is_known]))
    scatter = max(1.48 * np.median(np.abs(misses[is_known])), noise)
    return float(scatter * np.sqrt(parameters / is_known.sum()))


def medians(values: np.ndarray, slit: int) -> np.ndarray:
    """Return a level for each exposure plus one for each place along the axis of the slit."""
    moved = np.moveaxis(values, slit, -1)
    table = moved.reshape(-1, moved.shape[-1])
    trend = np.full(table.shape, np.nanmedian(table))
    for _ in range(3):
        trend += _medians_of_rows(table - trend)[:, None]
        trend += _medians_of_rows((table - trend).T)
    return np.moveaxis(trend.reshape(moved.shape), -1, slit)
