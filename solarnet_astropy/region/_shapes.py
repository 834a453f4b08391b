"""The geometry of the shapes. Boundaries are inside, to within rounding."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bounds = tuple[float, float, float, float]  # xmin, xmax, ymin, ymax
Numbers: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
EVERYWHERE: Bounds = (-math.inf, math.inf, -math.inf, math.inf)
_ROUNDING = 2e-15
_QUARTER_TURNS = ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))
_ARC_POINTS = 181
_SINGLE_PRECISION = 1e-4  # the rounding of an angle in degrees


def direction(degrees: float) -> tuple[float, float]:
    """Return the cosine and sine, exactly for whole quarter turns."""
    if isinstance(degrees, np.ndarray):  # from `ShapeArrays`
        both = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
        return tuple(np.where(degrees % 90 == 0, both.round(), both))
    if degrees % 90 == 0:
        return _QUARTER_TURNS[int(degrees // 90) % 4]
    return math.cos(math.radians(degrees)), math.sin(math.radians(degrees))


class Shape:
    """The base class of the shapes, which by itself is the whole plane."""

    bounds = EVERYWHERE
    area = math.inf

    @property
    def extent(self) -> Bounds:
        """The box to show a user; ``bounds`` is the one to search in."""
        return self.bounds

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        return np.isfinite(x) & np.isfinite(y)

    def outlines(self, reach: float) -> list[np.ndarray]:
        """Return lines of (x, y) rows; rays are ``reach`` long."""
        return []


@dataclass(frozen=True)
class Centred(Shape):
    x: float
    y: float

    @property
    def reach(self) -> float:
        """The largest distance of the shape from its centre."""
        return max(np.hypot(*(line - [self.x, self.y]).T).max() for line in self.outlines(0))

    def slack(self, size: float) -> float:
        """Return the distance by which rounding can move a point on the boundary."""
        return _ROUNDING * (abs(self.x) + abs(self.y) + 4 * size)

    def box(self, half_x: float, half_y: float) -> Bounds:
        return self.x - half_x, self.x + half_x, self.y - half_y, self.y + half_y


@dataclass(frozen=True)
class Point(Centred):
    """The unit pixel around a point. Like a pixel, it has only its lower edges."""

    half: float = 0.5

    @classmethod
    def of_angles(cls, x: float, y: float) -> "Point":
        """Return a point in angles, where there is no pixel: it is as wide as float32 rounding."""
        return cls(x, y, 2**-23 * max(abs(x), abs(y)) + 1e-12)

    @property
    def area(self) -> float:  # type: ignore[override]
        return 4 * self.half**2

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        return self.box(self.half, self.half)

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        dx, dy, half = x - self.x, y - self.y, self.half
        return (dx >= -half) & (dx < half) & ((dy >= -half) & (dy < half))

    def outlines(self, reach: float) -> list[np.ndarray]:
        return Box(self.x, self.y, self.half, self.half, 0).outlines(reach)


@dataclass(frozen=True)
class Box(Centred):
    """A figure with the half axes a and b, turned counter-clockwise about its centre."""

    a: float
    b: float
    angle: float

    _AREA = 4.0

    def local(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        dx, dy = x - self.x, y - self.y
        if not np.count_nonzero(self.angle):
            return dx, dy
        cosine, sine = direction(self.angle)
        return dx * cosine + dy * sine, dy * cosine - dx * sine

    def _padded(self, sign: float = 1) -> tuple[float, float]:
        slack = sign * (self.slack(np.maximum(self.a, self.b)) + 1e-150)
        return self.a + slack, self.b + slack

    def _unit_outline(self) -> tuple[ArrayLike, ArrayLike]:
        return [-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]

    def outlines(self, reach: float = 0) -> list[np.ndarray]:
        cosine, sine = direction(self.angle)
        along, across = np.array(self._unit_outline()) * [[self.a], [self.b]]
        x, y = along * cosine - across * sine, along * sine + across * cosine
        return [np.column_stack([self.x + x, self.y + y])]

    def _extent(self, first: float, second: float) -> float:
        return abs(first) + abs(second)

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        cosine, sine = direction(self.angle)
        return self.box(
            self._extent(self.a * cosine, self.b * sine),
            self._extent(self.a * sine, self.b * cosine),
        )

    @property
    def area(self) -> float:  # type: ignore[override]
        return self._AREA * self.a * self.b

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        (along, across), (a, b) = self.local(x, y), self._padded()
        return (np.abs(along) <= a) & (np.abs(across) <= b)


class Diamond(Box):
    _AREA = 2.0

    def _unit_outline(self) -> tuple[ArrayLike, ArrayLike]:
        return [1, 0, -1, 0, 1], [0, 1, 0, -1, 0]

    def _extent(self, first: float, second: float) -> float:
        return np.maximum(abs(first), abs(second))

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        (along, across), (a, b) = self.local(x, y), self._padded(2)
        return np.abs(along) / a + np.abs(across) / b <= 1


class Ellipse(Box):
    _AREA = math.pi

    @property
    def reach(self) -> float:
        return max(self.a, self.b)

    def _unit_outline(self) -> tuple[ArrayLike, ArrayLike]:
        angles = np.linspace(0, 2 * np.pi, _ARC_POINTS)
        return np.cos(angles), np.sin(angles)

    def _extent(self, first: float, second: float) -> float:
        return np.hypot(first, second)

    def contains(self, x: Numbers, y: Numbers, rim: float = 1) -> Flags:
        """With ``rim=-1`` the boundary is outside."""
        (along, across), (a, b) = self.local(x, y), self._padded(rim)
        if rim < 0:  # an ellipse of no size contains nothing
            a, b = (np.where(half > 0, half, np.nan) for half in (a, b))  # type: ignore[assignment]
        return (along / a) ** 2 + (across / b) ** 2 <= 1


@dataclass(frozen=True)
class Ring(Centred):
    """The area between two ellipses, with both rims."""

    inner: Ellipse
    outer: Ellipse

    @property
    def reach(self) -> float:
        return self.outer.reach

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        return self.outer.bounds

    @property
    def area(self) -> float:  # type: ignore[override]
        """NaN if the inner ellipse sticks out of the outer one."""
        nested = self.outer.contains(*self.inner.outlines()[0].T).all()
        return self.outer.area - self.inner.area if nested else math.nan

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        return self.outer.contains(x, y) & ~self.inner.contains(x, y, rim=-1)

    def outlines(self, reach: float) -> list[np.ndarray]:
        return self.inner.outlines() + self.outer.outlines()


@dataclass(frozen=True)
class Pie(Centred):
    """A sector, counter-clockwise from ``start``, between two radii."""

    start: float
    stop: float
    inner: float = 0.0
    outer: float = math.inf

    @property
    def span(self) -> float:
        turn = self.stop - self.start
        # 30.1 and 390.1 are a whole turn apart, although their difference is not 360.
        if abs(turn) > 180 and abs(math.remainder(turn, 360)) < _SINGLE_PRECISION:
            return 360.0
        return turn % 360 or 360.0

    @property
    def reach(self) -> float:
        return self.outer

    def _arc(self, radius: float, angles: Iterable[float]) -> np.ndarray:
        """Return points on an arc. An infinite radius adds nothing where a sine or cosine is 0."""
        steps = np.array([direction(angle) for angle in angles])
        return np.where(steps == 0, 0, steps * min(radius, 1e308)) + np.array([self.x, self.y])

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        quarters = [angle for angle in (0, 90, 180, 270) if (angle - self.start) % 360 <= self.span]
        ends = [self.start, self.stop]
        points = np.vstack([self._arc(self.inner, ends), self._arc(self.outer, ends + quarters)])
        points = np.where(np.abs(points) > 1e280, np.copysign(np.inf, points), points)
        return points[:, 0].min(), points[:, 0].max(), points[:, 1].min(), points[:, 1].max()

    @property
    def area(self) -> float:  # type: ignore[override]
        return math.radians(self.span) / 2 * (self.outer**2 - self.inner**2)

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        dx, dy = x - self.x, y - self.y
        radius = np.sqrt(dx * dx + dy * dy)
        slack = self.slack(0) + 4 * _ROUNDING * radius
        inside = (radius >= self.inner - slack) & (radius <= self.outer + slack)
        if self.span == 360:
            return inside
        (x0, y0), (x1, y1) = direction(self.start), direction(self.stop)
        after, before = x0 * dy - y0 * dx >= -slack, y1 * dx - x1 * dy >= -slack
        return inside & (after & before if self.span <= 180 else after | before)

    def outlines(self, reach: float) -> list[np.ndarray]:
        angles = self.start + np.linspace(0, self.span, _ARC_POINTS)
        inner, outer = self._arc(self.inner, angles), self._arc(min(self.outer, reach), angles)
        if self.span == 360:
            return [inner, outer] if math.isfinite(self.outer) else [inner]
        if math.isfinite(self.outer):
            return [np.vstack([inner[::-1], outer, inner[-1:]])]
        return [np.vstack([outer[:1], inner, outer[-1:]])]


@dataclass(frozen=True)
class Polygon(Shape):
    """Filled by the even-odd rule."""

    xs: tuple[float, ...]
    ys: tuple[float, ...]

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        return min(self.xs), max(self.xs), min(self.ys), max(self.ys)

    def outlines(self, reach: float = 0) -> list[np.ndarray]:
        return [np.column_stack([self.xs + self.xs[:1], self.ys + self.ys[:1]])]

    @property
    def area(self) -> float:  # type: ignore[override]
        """Sum the strips between the heights at which edges end or cross."""
        points = self.outlines()[0] - [self.xs[0], self.ys[0]]
        sloping = points[:-1, 1] != points[1:, 1]
        (x0, y0), (x1, y1) = points[:-1][sloping].T, points[1:][sloping].T
        low, high = np.minimum(y0, y1), np.maximum(y0, y1)
        total = 0.0
        for bottom, top in itertools.pairwise(np.unique(points[:, 1])):
            edges = (low <= bottom) & (high >= top)
            below, above = (
                x0[edges] + (x1 - x0)[edges] * ((y - y0[edges]) / (y1 - y0)[edges])
                for y in (bottom, top)
            )
            first, last = below[:, None] - below, above[:, None] - above
            crossing = (first > 0) & (last < 0)
            cuts = np.unique([0, 1, *(first[crossing] / (first - last)[crossing])])
            for start, stop in itertools.pairwise(cuts):
                x = np.sort(below + (above - below) * (start + stop) / 2)
                total += (x[1::2] - x[::2]).sum() * (stop - start) * (top - bottom)
        return float(total)

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        slack = 4 * _ROUNDING * max(map(abs, self.bounds))
        odd = np.zeros(np.broadcast_shapes(x.shape, y.shape), bool)
        edge = odd.copy()
        x0, y0 = self.xs[-1], self.ys[-1]
        for x1, y1 in zip(self.xs, self.ys, strict=True):
            side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
            odd ^= ((y >= y0) != (y >= y1)) & (side > 0 if y1 > y0 else side < 0)
            near = np.abs(side) <= slack * math.hypot(x1 - x0, y1 - y0)
            if near.any():
                across = (x >= min(x0, x1) - slack) & (x <= max(x0, x1) + slack)
                edge |= near & across & ((y >= min(y0, y1) - slack) & (y <= max(y0, y1) + slack))
            x0, y0 = x1, y1
        return odd | edge
