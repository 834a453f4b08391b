"""The rows of a REGION table as elements: Table 1 of ASC-FITS-REGION-1.2, and CIAO's additions."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..exceptions import SolarnetError
from ._shapes import Box, Diamond, Ellipse, Pie, Point, Polygon, Ring, Shape
from ._sphere import CoordinateRange, OnSphere, SphericalPolygon

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Element:
    """One row, with just the numbers that its shape uses."""

    name: str
    excluded: bool
    x: Vector
    y: Vector
    r: Vector
    angle: Vector
    shape: Shape


Component = tuple[Element, ...]  # as the specification calls an intersection of elements


def _rectangle(x: Vector, y: Vector, r: Vector, angle: Vector) -> Shape:
    halves = abs(x[1] - x[0]) / 2, abs(y[1] - y[0]) / 2
    return Box((x[0] + x[1]) / 2, (y[0] + y[1]) / 2, *halves, angle[0] if angle else 0)


def _sized(kind: type[Box]) -> Callable[..., Shape]:
    return lambda x, y, r, angle: kind(x[0], y[0], r[0] / 2, r[1] / 2, angle[0] if angle else 0)


def _ring(x: Vector, y: Vector, r: Vector, angle: Vector) -> Shape:
    a, b, c, d = r if angle else (r[0], r[0], r[1], r[1])
    first, second = angle or (0, 0)
    inner, outer = Ellipse(x[0], y[0], a, b, first), Ellipse(x[0], y[0], c, d, second)
    return Ring(x[0], y[0], inner, outer)


# For each shape, how many values it needs in X and Y, R and ROTANG, and how it is built.
SHAPES: dict[str, tuple[int, int, int, Callable[..., Shape]]] = {
    "point": (1, 0, 0, lambda x, y, r, angle: Point(*x, *y)),
    "circle": (1, 1, 0, lambda x, y, r, angle: Ellipse(x[0], y[0], r[0], r[0], 0)),
    "ellipse": (1, 2, 1, lambda x, y, r, angle: Ellipse(*x, *y, *r, *angle)),
    "annulus": (1, 2, 0, _ring),
    "elliptannulus": (1, 4, 2, _ring),
    "box": (1, 2, 0, _sized(Box)),
    "rotbox": (1, 2, 1, _sized(Box)),
    "rectangle": (2, 0, 0, _rectangle),
    "rotrectangle": (2, 0, 1, _rectangle),
    "polygon": (1, 0, 0, lambda x, y, r, angle: Polygon(x, y)),
    "pie": (1, 0, 2, lambda x, y, r, angle: Pie(*x, *y, *angle, *r)),
    "sector": (1, 0, 2, lambda x, y, r, angle: Pie(*x, *y, *angle)),
    "diamond": (1, 2, 0, _sized(Diamond)),
    "rotdiamond": (1, 2, 1, _sized(Diamond)),
    "field": (0, 0, 0, lambda x, y, r, angle: Shape()),
}
_ALIASES = {"": "point", "rhombus": "diamond", "rotrhombus": "rotdiamond"}


def _vertices(x: Sequence[float], y: Sequence[float]) -> int:
    """Count the vertices, which end at the first NaN or repeat of the first vertex."""
    count = min(len(x), len(y))
    ends = (m for m in range(1, count) if math.isnan(x[m] + y[m]) or (x[m], y[m]) == (x[0], y[0]))
    return next(ends, max(count, 1))


def whole_polygon(
    x: Sequence[float], y: Sequence[float], where: str
) -> tuple[list[float], list[float]]:
    """Reorder vertices so that the first is not repeated, as a repeat would end the polygon."""
    if len(x) != len(y) or not all(map(math.isfinite, (*x, *y))):
        raise SolarnetError(f"{where}: a polygon needs finite x and y, as many of each")
    given = list(zip(x, y, strict=True))
    points = [point for n, point in enumerate(given) if point != given[(n + 1) % len(given)]]
    counts = Counter(points := points or given[:1])
    start = next((n for n, point in enumerate(points) if counts[point] == 1), None)
    if start is None:
        raise SolarnetError(f"{where}: a polygon needs a vertex that it passes only once")
    points = points[start:] + points[:start]
    return [point[0] for point in points], [point[1] for point in points]


def _on_sphere(name: str, flat: Shape, latitudes: Vector, turn: float, where: str) -> Shape:
    if any(abs(latitude) > turn / 4 * (1 + 1e-7) for latitude in latitudes):
        raise SolarnetError(f"{where}: {name} has a latitude beyond the pole, {list(latitudes)}")
    if name != "polygon":
        return (CoordinateRange if "rectangle" in name else OnSphere)(flat, turn)
    polygon = SphericalPolygon(flat, turn)
    if polygon.cap.radius > turn / 4 * (1 - 1e-9):
        raise SolarnetError(f"{where}: a polygon must lie within 90 degrees of its middle")
    return polygon


def _parse_name(text: str, where: str) -> tuple[str, bool]:
    """Return the shape that a SHAPE cell names, and whether it is excluded."""
    text = text.partition("\0")[0]  # in FITS a string ends at a NUL
    name = text.strip()[:15].lower()
    excluded = name.startswith("!")
    name = name.removeprefix("!").strip()
    name = _ALIASES.get(name, name)
    if name not in SHAPES:
        raise SolarnetError(
            f"{where}: unknown SHAPE {text.strip()!r}; known are {', '.join(SHAPES)}"
        )
    return name, excluded


def _check_radii(name: str, r: Vector, where: str) -> None:
    if any(size < 0 for size in r):
        raise SolarnetError(f"{where}: {name} has a negative R, {list(r)}")
    if name in ("annulus", "elliptannulus", "pie") and r:
        inner, outer = sorted(r[: len(r) // 2]), sorted(r[len(r) // 2 :])
        if inner[0] > outer[0] and inner[-1] > outer[-1]:
            raise SolarnetError(f"{where}: {name} has an inner R beyond its outer, {list(r)}")


def make_element(
    text: str,
    x: Sequence[float],
    y: Sequence[float],
    r: Sequence[float],
    angle: Sequence[float],
    where: str,
    turn: float | None = None,
    in_angles: bool = False,
) -> Element:
    """Check a row and build its shape. ``turn``, 360 degrees in its unit, puts it on a sphere."""
    name, excluded = _parse_name(text, where)
    positions, radii, angles, build = SHAPES[name]
    if name == "polygon":
        positions = _vertices(x, y)
    elif name == "pie" and len(r) > 1 and r[1] and not math.isnan(r[1]):
        radii = 2
    elif name == "elliptannulus" and angle and all(map(math.isnan, angle[1:])):
        angle = [angle[0]] * 2  # the regions package has one angle for both
    used = []
    needed = {"X": (x, positions), "Y": (y, positions), "R": (r, radii), "ROTANG": (angle, angles)}
    for column, (values, count) in needed.items():
        used.append(tuple(values[:count]))
        if len(values) < count or not all(map(math.isfinite, used[-1])):
            raise SolarnetError(
                f"{where}: {name} needs {count} finite value{'s' * (count > 1)} in {column}, "
                f"but has {list(values)}"
            )
    _check_radii(name, used[2], where)
    shape = Point.of_angles(*used[0], *used[1]) if name == "point" and in_angles else build(*used)
    if turn and name != "field":
        shape = _on_sphere(name, shape, used[1], turn, where)
    return Element(name, excluded, used[0], used[1], used[2], used[3], shape)
