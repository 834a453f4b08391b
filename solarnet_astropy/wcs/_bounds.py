"""Pixels outside the array become NaN."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..transforms import EDGE_TOLERANCE, Values, collapsed

Bounds = Sequence[tuple[float, float]] | None
EXTRAPOLATING = ContextVar("extrapolating", default=False)


@contextmanager
def extrapolating() -> Iterator[None]:
    """Let this thread find pixels beyond the array, for libraries that cannot ask for them."""
    token = EXTRAPOLATING.set(True)
    try:
        yield
    finally:
        EXTRAPOLATING.reset(token)


def _extremes(values: Values) -> tuple[Values | float, Values | float]:
    if not values.ndim:
        return values, values
    if not values.size:
        return np.inf, -np.inf
    return np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)


def _outside(values: Values, low: float, high: float) -> np.ndarray | np.bool_:
    return (values < low - EDGE_TOLERANCE) | (values > high + EDGE_TOLERANCE)


def blank_inputs(pixels: Sequence[Values], bounds: Sequence[tuple[float, float]]) -> list[Values]:
    """Return the pixels with NaN outside their bounds, copying only where there is any."""
    results = []
    for values, (low, high) in zip(pixels, bounds, strict=True):
        values = collapsed(values) if isinstance(values, np.ndarray) else values
        least, most = _extremes(values)
        if least < low - EDGE_TOLERANCE or most > high + EDGE_TOLERANCE:
            values = np.where(_outside(values, low, high), np.nan, values)[()]
        results.append(values)
    return results


def blank_results(
    pixels: Sequence[Values], bounds: Sequence[tuple[float, float]], together: Sequence[int]
) -> list[np.ndarray]:
    """Set pixels outside the bounds to NaN, in place. Those just outside move to the edge.

    If one of the axes ``together`` is outside, all of them become NaN.
    """
    results, lost = list(map(np.asarray, pixels)), []
    for axis, (values, (low, high)) in enumerate(zip(results, bounds, strict=True)):
        least, most = _extremes(values)
        if least < low or most > high:
            outside = _outside(values, low, high)
            np.clip(values, low, high, out=values)
            values[outside] = np.nan
            if axis in together:
                lost.append(outside)
    for outside in lost:
        for axis in together:
            results[axis] = np.where(outside, np.nan, results[axis])
    return results
