"""ZPN is ARC with another scale of radii, so stock models can hold it."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial

from ._arithmetic import Series, Ufunc, subtract
from ._graph import Node, apply
from ._interpolation import curve, within

_KNOTS = 512
_NEWTON_STEPS = 3
_TINY = 1e-100  # gives the centre a direction, that of native longitude 0


class Radii:
    """The polynomial from zenith distance to radius, up to where it turns back; in degrees."""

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
