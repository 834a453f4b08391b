"""The rows of a REGION table as elements: Table 1 of ASC-FITS-REGION-1.2, and CIAO's additions."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..exceptions import SolarnetError
from ._shapes import Box, Diamond, Ellipse, Pie, Point, Polygon, Ring, Shape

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


Component = tuple[Element, ...]


def _rectangle(x: Vector, y: Vector, r: Vector, angle: Vector) -> Shape:
    halves = abs(x[1] - x[0]) / 2, abs(y[1] - y[0]) / 2
    return Box((x[0] + x[1]) / 2, (y[0] + y[1]) / 2, *halves, angle[0] if angle else 0)


def _sized(kind: type[Box]) -> Callable[..., Shape]:
    return lambda x, y, r, angle: kind(x[0], y[0], r[0] / 2, r[1] / 2, angle[0] if angle else 0)


def _ring(x: Vector, y: Vector, r: Vector, angle: Vector) -> Shape:
    radii, (first, second) = r if angle else (r[0], r[0], r[1], r[1]), angle or (0, 0)
    inner, outer = Ellipse(x[0], y[0], *radii[:2], first), Ellipse(x[0], y[0], *radii[2:], second)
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
    """Count up to the first NaN or repeat of the first vertex, or else to the end."""
    count = min(len(x), len(y))
    ends = (m for m in range(1, count) if math.isnan(x[m] + y[m]) or (x[m], y[m]) == (x[0], y[0]))
    return next(ends, max(count, 1))


def make_element(
    text: str,
    x: Sequence[float],
    y: Sequence[float],
    r: Sequence[float],
    angle: Sequence[float],
    where: str,
) -> Element:
    name = text.strip()[:15].lower()
    excluded = name.startswith("!")
    name = name.removeprefix("!").strip()
    name = _ALIASES.get(name, name)
    if name not in SHAPES:
        raise SolarnetError(
            f"{where}: unknown SHAPE {text.strip()!r}; known are {', '.join(SHAPES)}"
        )
    positions, radii, angles, build = SHAPES[name]
    if name == "polygon":
        positions = _vertices(x, y)
    elif name == "pie" and len(r) > 1 and r[1] and not math.isnan(r[1]):
        radii = 2
    elif name == "elliptannulus" and len(angle) == 1:  # the regions package has one angle for both
        angle = [angle[0]] * 2
    used = []
    for column, values, count in (
        ("X", x, positions),
        ("Y", y, positions),
        ("R", r, radii),
        ("ROTANG", angle, angles),
    ):
        used.append(tuple(values[:count]))
        if len(values) < count or not all(map(math.isfinite, used[-1])):
            raise SolarnetError(
                f"{where}: {name} needs {count} finite value{'s' * (count > 1)} in {column}, "
                f"but has {list(values)}"
            )
    if any(size < 0 for size in used[2]):
        raise SolarnetError(f"{where}: {name} has a negative R, {list(used[2])}")
    if name in ("annulus", "pie") and radii and r[0] > r[1]:
        raise SolarnetError(f"{where}: {name} has an inner R beyond its outer, {list(used[2])}")
    return Element(name, excluded, used[0], used[1], used[2], used[3], build(*used))
