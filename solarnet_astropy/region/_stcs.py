"""STC-S phrases, as the appendix of ASC-FITS-REGION-1.2 maps the shapes."""

import math
from collections.abc import Sequence

import astropy.units as u

from ..exceptions import SolarnetError
from ._elements import Element
from ._rows import ParsedRegion
from ._shapes import Box, Ellipse, Pie, Point, Polygon, Ring, Shape
from ._sky import require_standard_equinox
from ._sphere import CoordinateRange, OnSphere, SphericalPolygon, corners


def _phrase(word: str, *numbers: float) -> str:
    return " ".join([word, *(repr(float(number)) for number in numbers)])


def _joined(word: str, parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{word} ({' '.join(parts)})"


def _stcs_shape(shape: Shape, scale: float) -> str:
    def lengths(*values: float) -> list[float]:
        return [value * scale for value in values]

    if isinstance(shape, CoordinateRange):
        raise SolarnetError("STC-S has no rectangle that lies between meridians and parallels")
    on_sphere, shape = shape, shape.flat if isinstance(shape, OnSphere) else shape
    if isinstance(shape, Point):
        return _stcs_shape(Box(shape.x, shape.y, shape.half, shape.half, 0), scale)
    if isinstance(shape, Ellipse):
        if shape.a == shape.b:
            return _phrase("Circle", *lengths(shape.x, shape.y, shape.a))
        return _phrase("Ellipse", *lengths(shape.x, shape.y, shape.a, shape.b), shape.angle)
    if type(shape) is Box and not shape.angle:
        return _phrase("Box", *lengths(shape.x, shape.y, 2 * shape.a, 2 * shape.b))
    if isinstance(shape, Box | Polygon):
        flat = on_sphere.projected if isinstance(on_sphere, SphericalPolygon) else shape
        x, y = (corners(flat) - corners(flat)[0]).T
        clockwise = (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() < 0
        # STC lists vertices counter-clockwise, and on the sky as seen with east to the left.
        order = 1 if clockwise == isinstance(on_sphere, OnSphere) else -1
        return _phrase("Polygon", *lengths(*corners(on_sphere)[::order].ravel()))
    parts = []
    if isinstance(shape, Ring):
        parts = [_stcs_shape(shape.outer, scale)]
        parts += [f"Not ({_stcs_shape(shape.inner, scale)})"] * (shape.inner.area > 0)
    elif isinstance(shape, Pie):
        centre = lengths(shape.x, shape.y)
        parts = [_phrase("Sector", *centre, shape.start, shape.stop)] * (shape.span < 360)
        parts += [_phrase("Circle", *centre, shape.outer * scale)] * math.isfinite(shape.outer)
        parts += [f"Not ({_phrase('Circle', *centre, shape.inner * scale)})"] * (shape.inner > 0)
    return _joined("Intersection", parts or ["AllSky"])


def to_stcs(ours: ParsedRegion) -> str:
    components, frame, unit = ours.components, ours.frame, ours.unit
    require_standard_equinox(frame, "STC-S")
    scale = 1.0 if unit is None else unit.to(u.deg)

    def phrase(element: Element) -> str:
        text = _stcs_shape(element.shape, scale)
        return f"Not ({text})" if element.excluded else text

    parts = [_joined("Intersection", [phrase(e) for e in component]) for component in components]
    word, _, rest = _joined("Union", parts or ["Not (AllSky)"]).partition(" ")
    name = "" if frame is None else frame.name.upper()
    system = name if name in ("ICRS", "FK5", "FK4", "GALACTIC") else "UNKNOWNFrame"
    return " ".join(filter(None, [word, system + " CART2" * (unit is None), rest]))
