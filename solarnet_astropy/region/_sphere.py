"""Shapes on the sphere, for tables whose coordinates are a longitude and a latitude."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._threads import cached_property
from ._shapes import Bounds, Centred, Flags, Numbers, Polygon, Shape

_STEPS = 16  # along each straight piece of an outline


@dataclass(frozen=True)
class Cap:
    """The part of the sphere within ``radius`` of a point. ``turn`` is 360 degrees in its unit."""

    lon: float
    lat: float
    radius: float
    turn: float

    @property
    def radian(self) -> float:
        return self.turn / math.tau

    def polar(self, lon: Numbers, lat: Numbers) -> tuple[Numbers, Numbers]:
        """Return the distance from the centre, and the angle from +X towards +Y, in radians."""
        across = (lon - self.lon) / self.radian
        up, cosine = (lat - self.lat) / self.radian, np.cos(lat / self.radian)
        own, dip = self.lat / self.radian, 2 * cosine * np.sin(across / 2) ** 2
        east, north = cosine * np.sin(across), np.sin(up) + dip * math.sin(own)
        ahead = np.cos(up) - dip * math.cos(own)
        return np.arctan2(np.hypot(east, north), ahead), np.arctan2(north, east)

    def place(self, distance: Numbers | float, angle: Numbers | float) -> tuple[Numbers, Numbers]:
        """The inverse of `polar`. Longitudes are within half a turn of the centre's."""
        sine, cosine = math.sin(self.lat / self.radian), math.cos(self.lat / self.radian)
        east, north = np.sin(distance) * np.cos(angle), np.sin(distance) * np.sin(angle)
        ahead = np.cos(distance)
        out, up = ahead * cosine - north * sine, ahead * sine + north * cosine
        lon, lat = np.arctan2(east, out), np.arctan2(up, np.hypot(east, out))
        return self.lon + lon * self.radian, lat * self.radian

    @property
    def area(self) -> float:
        return math.pi * (2 * self.radian * math.sin(self.radius / self.radian / 2)) ** 2

    def spread(self, along: np.ndarray, around: np.ndarray) -> tuple[Numbers, Numbers]:
        """Map the unit square on to the cap, keeping areas in proportion."""
        chord = np.sqrt(along) * math.sin(self.radius / self.radian / 2)
        return self.place(2 * np.arcsin(chord), math.tau * around)

    @property
    def extent(self) -> Bounds:
        pole, half = self.turn / 4, self.turn / 2
        if abs(self.lat) + self.radius < pole:
            ratio = math.sin(self.radius / self.radian) / math.cos(self.lat / self.radian)
            half = math.asin(min(ratio, 1)) * self.radian
        south, north = max(self.lat - self.radius, -pole), min(self.lat + self.radius, pole)
        return self.lon - half, self.lon + half, south, north


@dataclass(frozen=True)
class OnSphere(Shape):
    """A flat shape laid on the sphere, with distances and directions from its centre kept."""

    flat: Shape
    turn: float

    @cached_property
    def cap(self) -> Cap:
        flat = self.flat
        assert isinstance(flat, Centred)
        return Cap(flat.x, flat.y, min(flat.reach, self.turn / 2), self.turn)

    @property
    def bounds(self) -> Bounds:  # type: ignore[override]
        """The box to search in. It spans all longitudes, as they may be off by whole turns."""
        return -math.inf, math.inf, *self.cap.extent[2:]

    @property
    def extent(self) -> Bounds:
        return self.cap.extent

    def _to_plane(self, lon: Numbers, lat: Numbers) -> tuple[Numbers, Numbers]:
        distance, angle = self.cap.polar(lon, lat)
        radius = distance * self.cap.radian
        return self.cap.lon + radius * np.cos(angle), self.cap.lat + radius * np.sin(angle)

    def from_plane(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        dx, dy = x - self.cap.lon, y - self.cap.lat
        return self.cap.place(np.hypot(dx, dy) / self.cap.radian, np.arctan2(dy, dx))

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        return self.flat.contains(*self._to_plane(x, y))

    def _flat_outlines(self, reach: float) -> list[np.ndarray]:
        return self.flat.outlines(min(reach, self.turn / 4))

    def outlines(self, reach: float) -> list[np.ndarray]:
        lines = []
        for line in self._flat_outlines(reach):
            steps = np.arange((len(line) - 1) * _STEPS + 1) / _STEPS
            x, y = (np.interp(steps, np.arange(len(line)), values) for values in line.T)
            lines.append(np.column_stack(self.from_plane(x, y)))
        return lines


class CoordinateRange(OnSphere):
    """A rectangle, whose corners are coordinates: it lies between meridians and parallels."""

    @property
    def extent(self) -> Bounds:
        return self.flat.bounds

    def _to_plane(self, lon: Numbers, lat: Numbers) -> tuple[Numbers, Numbers]:
        return lon - self.turn * np.round((lon - self.cap.lon) / self.turn), lat

    def from_plane(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        return x, y


class SphericalPolygon(OnSphere):
    """A polygon of great circles, which a gnomonic projection makes straight."""

    flat: Polygon

    @cached_property
    def cap(self) -> Cap:
        lons, lats = np.array(self.flat.xs), np.array(self.flat.ys)
        first = Cap(lons[0], lats[0], 0, self.turn)
        distance, angle = first.polar(lons, lats)
        aside = (np.sin(distance) * np.exp(1j * angle)).sum()
        lon, lat = first.place(math.atan2(abs(aside), np.cos(distance).sum()), np.angle(aside))
        middle = Cap(float(lon), float(lat), 0, self.turn)
        radius = middle.polar(lons, lats)[0].max() * first.radian
        return Cap(middle.lon, middle.lat, float(radius), self.turn)

    @cached_property
    def projected(self) -> Polygon:
        xs, ys = self._to_plane(np.array(self.flat.xs), np.array(self.flat.ys))
        return Polygon(tuple(xs.tolist()), tuple(ys.tolist()))

    # The plane is centred on (1, 1), so that the polygon's tolerance suits numbers of order 1.
    def _to_plane(self, lon: Numbers, lat: Numbers) -> tuple[Numbers, Numbers]:
        distance, angle = self.cap.polar(lon, lat)
        radius = np.where(distance < math.pi / 2, np.tan(distance), np.nan)
        return 1 + radius * np.cos(angle), 1 + radius * np.sin(angle)

    def from_plane(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        return self.cap.place(np.arctan(np.hypot(x - 1, y - 1)), np.arctan2(y - 1, x - 1))

    def contains(self, x: Numbers, y: Numbers) -> Flags:
        return self.projected.contains(*self._to_plane(x, y))

    def _flat_outlines(self, reach: float) -> list[np.ndarray]:
        return self.projected.outlines()


def smallest(shapes: Iterable[Shape]) -> OnSphere | None:
    """Return the shape with the smallest cap, which then encloses the intersection of all."""
    on_sphere = (shape for shape in shapes if isinstance(shape, OnSphere))
    return min(on_sphere, key=lambda shape: shape.cap.radius, default=None)


def corners(shape: Shape) -> np.ndarray:
    """Return the vertices of a shape with straight edges, as (x, y) rows."""
    if not isinstance(shape, OnSphere):
        return shape.outlines(0)[0][:-1]
    vertices = corners(shape.flat)
    if isinstance(shape, SphericalPolygon):
        return vertices
    return np.column_stack(shape.from_plane(*vertices.T))
