"""To and from the regions package, and to STC-S."""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import astropy.units as u
from astropy.coordinates import SkyCoord

from .._reporting import require
from ..exceptions import SolarnetError
from ._elements import Component, Element, make_element
from ._logic import FIELD, as_ds9_means, complement, intersection, opposite
from ._shapes import Box, Diamond, Ellipse, Pie, Point, Polygon, Ring, Shape


def _handedness(frame: Any) -> int:
    """The regions package turns counter-clockwise as displayed, where east is to the left."""
    return 1 if frame is None or frame.name.startswith("helio") else -1


class _Maker:
    """Makes pixel regions, which count from 0, or sky regions if there is a frame."""

    def __init__(self, frame: Any, unit: Any) -> None:
        self.regions, self.frame, self.unit = require("regions", "regions"), frame, unit or 1

    def _make(self, kind: str, x: Any, y: Any, *sizes: float, angle: float | None = None) -> Any:
        if self.frame is None:
            place = self.regions.PixCoord(x - 1, y - 1)
        else:
            place = SkyCoord(x * self.unit, y * self.unit, frame=self.frame)
        turn = {} if angle is None else {"angle": _handedness(self.frame) * angle * u.deg}
        build = getattr(self.regions, f"{kind}{'Pixel' if self.frame is None else 'Sky'}Region")
        return build(place, *(size * self.unit for size in sizes), **turn)

    def shape(self, shape: Shape) -> Any:
        if isinstance(shape, Point):
            return self._make("Point", shape.x, shape.y)
        if isinstance(shape, Polygon | Diamond):
            return self._make("Polygon", *shape.outlines()[0][:-1].T)
        if isinstance(shape, Ellipse) and shape.a == shape.b:
            return self._make("Circle", shape.x, shape.y, shape.a)
        if isinstance(shape, Box):
            kind = "Ellipse" if isinstance(shape, Ellipse) else "Rectangle"
            return self._make(kind, shape.x, shape.y, 2 * shape.a, 2 * shape.b, angle=shape.angle)
        if not isinstance(shape, Ring):
            raise ValueError("it has no such shape")
        inner, outer = shape.inner, shape.outer
        if not inner.a * inner.b:
            return self.shape(outer)
        if inner.a == inner.b and outer.a == outer.b:
            return self._make("CircleAnnulus", shape.x, shape.y, inner.a, outer.a)
        if inner.angle != outer.angle:
            hole = self.shape(inner)
            hole.meta["include"] = False
            return _compound(self.shape(outer), hole, operator.and_)
        sizes = (2 * size for size in (inner.a, outer.a, inner.b, outer.b))
        return self._make("EllipseAnnulus", shape.x, shape.y, *sizes, angle=outer.angle)

    def element(self, element: Element) -> Any:
        try:
            region = self.shape(element.shape)
        except ValueError as error:
            raise SolarnetError(
                f"the {element.name} at {element.x[:1] + element.y[:1]} cannot be converted for "
                f"the regions package: {error}"
            ) from None
        if element.excluded:
            region.meta["include"] = False
        return region


def _compound(first: Any, second: Any, operation: Any) -> Any:
    both = operation(first, second)
    # A compound would otherwise take over its first part's exclusion.
    return type(both)(first, second, operation, meta=type(first.meta)())


def to_regions(components: Sequence[Component], frame: Any, unit: Any) -> Any:
    """Return simple regions where DS9's logic can say the same, and otherwise compounds."""
    maker = _Maker(frame, unit)
    components = intersection(components, [(FIELD,)])
    elements = list(dict.fromkeys(e for component in components for e in component))
    as_sets = [
        set(map(frozenset, parts))
        for parts in (components, intersection(as_ds9_means(elements), [(FIELD,)]))
    ]
    if not components or as_sets[0] == as_sets[1]:
        return maker.regions.Regions([maker.element(element) for element in elements])
    parts = [
        reduce(lambda a, b: _compound(a, b, operator.and_), map(maker.element, c))
        for c in components
    ]
    return maker.regions.Regions([reduce(lambda a, b: _compound(a, b, operator.or_), parts)])


def _simple(region: Any, frame: Any) -> list[Component]:
    kind = type(region).__name__.removesuffix("Region").removesuffix("Pixel").removesuffix("Sky")
    place = getattr(region, "vertices", getattr(region, "center", None))

    def element(name: str, *sizes: str, factor: float = 1.0, angles: int = 1) -> Element:
        if frame is None:
            x, y = place.x + 1, place.y + 1
        else:
            spherical = place.transform_to(frame).spherical
            x, y = spherical.lon.deg, spherical.lat.deg
        values = [getattr(region, size) for size in sizes]
        r = [factor * (float(v) if frame is None else v.to_value(u.deg)) for v in values]
        angle = _handedness(frame) * getattr(region, "angle", 0 * u.deg).to_value(u.deg)
        xs, ys = (list(map(float, v if name == "polygon" else [v])) for v in (x, y))
        return make_element(name, xs, ys, r, [angle] * angles, type(region).__name__)

    rims = ("inner_width", "inner_height", "outer_width", "outer_height")
    builders = {
        "Point": lambda: (element("point"),),
        "Circle": lambda: (element("circle", "radius"),),
        "Ellipse": lambda: (element("ellipse", "width", "height", factor=0.5),),
        "Rectangle": lambda: (element("rotbox", "width", "height"),),
        "Polygon": lambda: (element("polygon"),),
        "RegularPolygon": lambda: (element("polygon"),),
        "CircleAnnulus": lambda: (element("annulus", "inner_radius", "outer_radius"),),
        "EllipseAnnulus": lambda: (element("elliptannulus", *rims, factor=0.5, angles=2),),
        "RectangleAnnulus": lambda: (
            element("rotbox", *rims[2:]),
            opposite(element("rotbox", *rims[:2])),
        ),
    }
    if kind not in builders or (kind == "Point" and frame is not None):
        raise SolarnetError(f"a {type(region).__name__} has no equivalent in a REGION table")
    if (
        frame is not None
        and hasattr(region, "angle")
        and not place.frame.is_equivalent_frame(frame)
    ):
        raise SolarnetError("regions with an angle must all be in one frame")
    return [builders[kind]()]


def _included(region: Any, frame: Any) -> list[Component]:
    """Convert a region, leaving its own exclusion flag aside."""
    if not type(region).__name__.startswith("Compound"):
        return _simple(region, frame)
    first, second = (
        _included(part, frame)
        if part.meta.get("include", True)
        else complement(_included(part, frame))
        for part in (region.region1, region.region2)
    )
    if region.operator is operator.and_:
        return intersection(first, second)
    if region.operator is operator.or_:
        return first + second
    return intersection(first, complement(second)) + intersection(second, complement(first))


def _frame_of(region: Any) -> Any:
    if type(region).__name__.startswith("Compound"):
        return _frame_of(region.region1)
    place = getattr(region, "vertices", getattr(region, "center", getattr(region, "start", None)))
    return place.frame.replicate_without_data() if isinstance(place, SkyCoord) else None


def from_regions(regions: Any) -> tuple[list[Component], Any]:
    """Return the components, read with DS9's logic, and the frame if they are on the sky."""
    regions = (
        [regions] if isinstance(regions, require("regions", "regions").Region) else list(regions)
    )
    frames = [_frame_of(region) for region in regions]
    if len({frame is None for frame in frames}) > 1:
        raise SolarnetError("pixel regions and sky regions cannot be in one table")
    frame = frames[0] if frames else None
    groups: dict[bool, list[Component]] = {True: [], False: []}
    for region in regions:
        groups[bool(region.meta.get("include", True))] += _included(region, frame)
    if not groups[False]:
        return groups[True], frame
    return intersection(groups[True] or [(FIELD,)], complement(groups[False])), frame


def _phrase(word: str, *numbers: float) -> str:
    return " ".join([word, *(repr(float(number)) for number in numbers)])


def _joined(word: str, parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{word} ({' '.join(parts)})"


def _stcs_shape(shape: Shape, scale: float) -> str:
    def lengths(*values: float) -> list[float]:
        return [value * scale for value in values]

    if isinstance(shape, Point):
        return _stcs_shape(Box(shape.x, shape.y, 0.5, 0.5, 0), scale)
    if isinstance(shape, Ellipse):
        if shape.a == shape.b:
            return _phrase("Circle", *lengths(shape.x, shape.y, shape.a))
        return _phrase("Ellipse", *lengths(shape.x, shape.y, shape.a, shape.b), shape.angle)
    if type(shape) is Box and not shape.angle:
        return _phrase("Box", *lengths(shape.x, shape.y, 2 * shape.a, 2 * shape.b))
    if isinstance(shape, Box | Polygon):
        vertices = shape.outlines()[0][:-1]
        x, y = (vertices - vertices[0]).T
        clockwise = (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() < 0  # STC has the inside on the left
        return _phrase("Polygon", *lengths(*vertices[:: -1 if clockwise else 1].ravel()))
    parts = []
    if isinstance(shape, Ring):
        parts = [_stcs_shape(shape.outer, scale), f"Not ({_stcs_shape(shape.inner, scale)})"]
    elif isinstance(shape, Pie):
        centre = lengths(shape.x, shape.y)
        parts = [_phrase("Sector", *centre, shape.start, shape.stop)] * (shape.span < 360)
        parts += [_phrase("Circle", *centre, shape.outer * scale)] * math.isfinite(shape.outer)
        parts += [f"Not ({_phrase('Circle', *centre, shape.inner * scale)})"] * (shape.inner > 0)
    return _joined("Intersection", parts or ["AllSky"])


def to_stcs(components: Sequence[Component], frame: Any, unit: Any) -> str:
    scale = 1.0 if unit is None else unit.to(u.deg)

    def phrase(element: Element) -> str:
        text = _stcs_shape(element.shape, scale)
        return f"Not ({text})" if element.excluded else text

    parts = [_joined("Intersection", [phrase(e) for e in component]) for component in components]
    word, _, rest = _joined("Union", parts or ["Not (AllSky)"]).partition(" ")
    name = "" if frame is None else frame.name.upper()
    system = name if name in ("ICRS", "FK5", "FK4", "GALACTIC") else "UNKNOWNFrame"
    return " ".join(filter(None, [word, system + " CART2" * (unit is None), rest]))
