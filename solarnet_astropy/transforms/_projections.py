"""The two projections that are computed here and not by astropy: TAN and ZPN.

Solar fields are small, and for small angles a short series gives TAN exactly to rounding at a
fraction of the cost of `numpy.arctan2` or `numpy.tan`. Larger angles take the full formula.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from ._arithmetic import Series, Ufunc, subtract
from ._graph import Node, Values, apply
from ._interpolation import curve, within

_ARCTAN = [(-1) ** k / (2 * k + 1) for k in range(9)]
_TAN = [1, 1 / 3, 2 / 15, 17 / 315, 62 / 2835, 1382 / 155925, 21844 / 6081075, 929569 / 638512875]
_ROUNDING = 1e-15  # radians: 2e-10 arcsec
_FEWEST_FOR_SERIES = 64
_KNOTS = 512
_NEWTON_STEPS = 3
_TINY = 1e-100  # gives the centre a direction, that of native longitude 0


def _odd_series(x: Values, terms: list[float], inner: float, outer: float) -> np.ndarray | None:
    """Return outer * f(inner * x), or `None` where the series would not be exact."""
    square = x * x
    largest = math.sqrt(np.fmax.reduce(square, initial=0.0)) * inner
    if largest > 0.15:
        return None
    errors = (abs(terms[k]) * largest ** (2 * k + 1) for k in range(2, len(terms)))
    count = next((k for k, error in enumerate(errors, 2) if error < _ROUNDING), None)
    if count is None:
        return None
    weights = [outer * terms[k] * inner ** (2 * k + 1) for k in range(count)]
    total = np.multiply(square, weights.pop())
    while len(weights) > 1:
        total += weights.pop()
        total *= square
    total += weights[0]
    total *= x
    return total


def _arctan2(y: Values, x: Values, per_radian: float, positive: bool) -> Values:
    angle = _odd_series(y / x, _ARCTAN, 1.0, per_radian) if positive else None
    return np.arctan2(y, x) * per_radian if angle is None else angle


def tan_to_sphere(
    x: Values, y: Values, latitude: float, per_radian: tuple[float, float]
) -> tuple[Values, Values]:
    """From plane coordinates in degrees to (longitude from the tangent point, latitude)."""
    sine, cosine, radius = math.sin(latitude), math.cos(latitude), math.degrees(1)
    towards = y * -sine
    towards += cosine * radius
    up = y * cosine
    up += sine * radius
    level = x * x
    level += towards * towards
    many = x.size >= _FEWEST_FOR_SERIES
    return (
        _arctan2(x, towards, per_radian[0], many and np.fmin.reduce(towards) > 0),
        _arctan2(up, np.sqrt(level), per_radian[1], many),
    )


def tan_to_plane(
    east: Values, north: Values, latitude: float, per_radian: tuple[float, float]
) -> tuple[Values, Values]:
    """Invert `tan_to_sphere`. The far hemisphere gives NaN."""
    sine, cosine, radius = math.sin(latitude), math.cos(latitude), math.degrees(1)
    side = up = None
    if east.size >= _FEWEST_FOR_SERIES and abs(latitude) < 1:
        side = _odd_series(east, _TAN, 1 / per_radian[0], 1.0)
        up = _odd_series(north, _TAN, 1 / per_radian[1], 1.0)
    if side is None or up is None:
        east, north = east / per_radian[0], north / per_radian[1]
        up, level = np.sin(north), np.cos(north)
        side, towards = np.sin(east) * level, np.cos(east) * level
        depth = up * sine + towards * cosine
        scale = np.where((depth > 0) & (level > -1e-15), radius / depth, np.nan)[()]
        return side * scale, (up * cosine - towards * sine) * scale
    secant = side * side
    secant += 1
    up *= np.sqrt(secant, out=secant)
    depth = up * (sine / radius)
    depth += cosine / radius
    side /= depth
    up *= cosine
    up -= sine
    up /= depth
    return side, up


class Radii:
    """ZPN's polynomial from zenith distance to radius, in degrees, as far as it rises.

    ZPN is ARC with another scale of radii, which is how astropy's models can compute it.
    """

    def __init__(self, coefficients: Sequence[float]) -> None:
        """The coefficients are for radians. If they do not rise, this is a `ValueError`."""
        powers = np.arange(len(coefficients))
        terms = np.degrees(coefficients) * np.radians(1.0) ** powers
        self._radius, self._slope = Series(terms), Series(polynomial.polyder(terms))
        fine = np.linspace(0, 180, 18001)
        rises = np.append(self._slope(fine[1:]) > 0, False)
        if not rises[:2].all():
            raise ValueError("the radius does not rise with the zenith distance")
        self._distances = np.linspace(0, fine[np.argmin(rises)], _KNOTS)

    def to_arc(self, x: Node, y: Node) -> list[Node]:
        y = apply(Ufunc("subtract", _TINY), y)
        radius = apply(Ufunc("hypot"), x, y)
        distance = curve(radius, np.asarray(self._radius(self._distances)), self._distances, "nan")
        for _ in range(_NEWTON_STEPS):
            miss = subtract(apply(self._radius, distance), radius)
            step = apply(Ufunc("true_divide"), miss, apply(self._slope, distance))
            distance = subtract(distance, step)
        return _stretched(x, y, distance, radius)

    def from_arc(self, x: Node, y: Node) -> list[Node]:
        y = apply(Ufunc("subtract", _TINY), y)
        distance = apply(Ufunc("hypot"), x, y)
        radius = apply(self._radius, within(distance, 0, self._distances[-1], 1e-9))
        return _stretched(x, y, radius, distance)


def _stretched(x: Node, y: Node, new: Node, old: Node) -> list[Node]:
    factor = apply(Ufunc("true_divide"), new, old)
    return [apply(Ufunc("multiply"), value, factor) for value in (x, y)]
