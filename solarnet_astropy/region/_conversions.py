"""Converting to and from the regions package, and through it DS9 text."""

import operator
from collections.abc import Iterable
from functools import cache, reduce
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import BaseCoordinateFrame, SkyCoord
from astropy.wcs import WCS

from .._reporting import require
from ..exceptions import SolarnetError
from ._elements import Component, Element, make_element, whole_polygon
from ._logic import FIELD, complement, ds9_groups, intersection, opposite
from ._rows import ParsedRegion
from ._shapes import Box, Diamond, Ellipse, Point, Polygon, Ring, Shape
from ._sky import is_solar, require_standard_equinox, same_view
from ._sphere import CoordinateRange, OnSphere, corners

if TYPE_CHECKING:
    from regions import PixCoord, Region, Regions


@cache
def _turns_as_displayed() -> bool:
    """Tell whether this version of the regions package turns shapes as a solar map shows them."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    box = require("regions", "regions").RectangleSkyRegion(
        wcs.pixel_to_world(-1, -1), 2 * u.arcsec, 1 * u.arcsec, 45 * u.deg
    )
    return bool(box.to_pixel(wcs).angle.to_value(u.deg) % 180 < 90)


def _handedness(frame: BaseCoordinateFrame | None) -> int:
    """Return the sign from our angles to the package's, for which east is to the left."""
    if frame is None:
        return 1
    return 1 if is_solar(frame) and _turns_as_displayed() else -1


class _RegionMaker:
    """Makes pixel regions, which count from 0, or sky regions if there is a frame."""

    def __init__(self, ours: ParsedRegion) -> None:
        self.regions = require("regions", "regions")
        self.frame, self.unit, self.first = ours.frame, ours.unit or 1, ours.first_pixel

    def _make(
        self,
        kind: str,
        x: float | np.ndarray,
        y: float | np.ndarray,
        *sizes: float,
        angle: float | None = None,
    ) -> "Region":
        if self.frame is None:
            place = self.regions.PixCoord(x - self.first, y - self.first)
        else:
            place = SkyCoord(x * self.unit, y * self.unit, frame=self.frame)
        turn = {} if angle is None else {"angle": _handedness(self.frame) * angle * u.deg}
        build = getattr(self.regions, f"{kind}{'Pixel' if self.frame is None else 'Sky'}Region")
        return build(place, *(size * self.unit for size in sizes), **turn)

    def shape(self, shape: Shape) -> "Region":
        if isinstance(shape, CoordinateRange):
            raise ValueError("it has no shape that lies between meridians and parallels")
        on_sphere, shape = shape, shape.flat if isinstance(shape, OnSphere) else shape
        if isinstance(shape, Point):
            return self._make("Point", shape.x, shape.y)
        if isinstance(shape, Polygon | Diamond):
            return self._make("Polygon", *corners(on_sphere).T)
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
            return _without(self.shape(outer), self.shape(inner))
        sizes = (2 * size for size in (inner.a, outer.a, inner.b, outer.b))
        return self._make("EllipseAnnulus", shape.x, shape.y, *sizes, angle=outer.angle)

    def element(self, element: Element) -> "Region":
        try:
            return self.shape(element.shape)
        except ValueError as error:
            raise SolarnetError(
                f"the {element.name} at {element.x[:1] + element.y[:1]} cannot be converted for "
                f"the regions package: {error}"
            ) from None

    def flagged(self, element: Element) -> "Region":
        region = self.element(element)
        if element.excluded:
            region.meta = self.regions.RegionMeta(include=False)
        return region

    def compound(self, component: Component) -> "Region":
        included = [self.element(element) for element in component if not element.excluded]
        holes = [self.element(element) for element in component if element.excluded]
        if not included:
            raise SolarnetError(
                "the regions package cannot unite the outside of a shape with others"
            )
        whole = reduce(operator.and_, included)
        return _without(whole, reduce(operator.or_, holes)) if holes else whole


def _without(whole: "Region", hole: "Region") -> "Region":
    # From version 0.12 the package's geometry ignores the flag that excludes a part.
    return whole ^ (whole & hole)


def to_regions(ours: ParsedRegion) -> "Regions":
    """Return simple regions if DS9's logic can express the region, and otherwise one compound."""
    maker, components = _RegionMaker(ours), intersection(ours.components, [(FIELD,)])
    elements = list(dict.fromkeys(e for component in components for e in component))
    elements.sort(key=lambda element: element.excluded)
    as_ds9 = [tuple(elements[n] for n in rows) for rows in ds9_groups(elements)]
    if set(map(frozenset, components)) == set(map(frozenset, intersection(as_ds9, [(FIELD,)]))):
        return maker.regions.Regions(list(map(maker.flagged, elements)))
    return maker.regions.Regions([reduce(operator.or_, map(maker.compound, components))])


def to_ds9(ours: ParsedRegion) -> str:
    if (frame := ours.frame) is not None and is_solar(frame):
        raise SolarnetError(f"DS9 text has no {frame.name} frame")
    require_standard_equinox(frame, "DS9 text")
    regions = to_regions(ours)
    if any(map(_is_compound, regions)):
        raise SolarnetError("DS9 text cannot hold an intersection of shapes")
    # The package writes an exclusion as a comment, which other readers of DS9 text pass over.
    signs = ["" if region.meta.pop("include", True) else "-" for region in regions]
    lines = regions.serialize(format="ds9").splitlines(keepends=True)
    signs = [""] * (len(lines) - len(signs)) + signs
    return "".join(sign + line for sign, line in zip(signs, lines, strict=True))


def _is_compound(region: "Region") -> bool:
    regions = require("regions", "regions")
    return isinstance(region, regions.CompoundPixelRegion | regions.CompoundSkyRegion)


def _position(
    place: "PixCoord | SkyCoord", frame: BaseCoordinateFrame | None
) -> tuple[list[float], list[float]]:
    """Return a centre or vertices as a table has them: in pixels from 1, or in degrees."""
    if frame is None:
        x, y = place.x + 1, place.y + 1
    else:
        if not _is_in(place.frame, frame):
            place = place.transform_to(frame, False)
        x, y = place.spherical.lon.deg, place.spherical.lat.deg
    return list(map(float, np.ravel(x))), list(map(float, np.ravel(y)))


def _simple(region: "Region", frame: BaseCoordinateFrame | None) -> list[Component]:
    where = type(region).__name__
    kind = where.removesuffix("Region").removesuffix("Pixel").removesuffix("Sky")
    place: PixCoord | SkyCoord = getattr(region, "vertices", getattr(region, "center", None))

    def element(name: str, *sizes: str, factor: float = 1.0, angles: int = 1) -> Element:
        xs, ys = _position(place, frame)
        if name == "polygon":
            xs, ys = whole_polygon(xs, ys, where)
        values = [getattr(region, size) for size in sizes]
        r = [factor * (float(v) if frame is None else v.to_value(u.deg)) for v in values]
        angle = _handedness(frame) * getattr(region, "angle", 0 * u.deg).to_value(u.deg)
        turn = None if frame is None or frame.name == "helioprojective" else 360
        return make_element(name, xs, ys, r, [angle] * angles, where, turn, frame is not None)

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
    if kind not in builders:
        raise SolarnetError(f"a {where} has no equivalent in a REGION table")
    is_foreign = frame is not None and not _is_in(place.frame, frame)
    if is_foreign and (is_solar(frame) or is_solar(place.frame) or hasattr(region, "angle")):
        raise SolarnetError("solar regions, and regions with an angle, must all be in one frame")
    return [builders[kind]()]


def _is_in(own: BaseCoordinateFrame, frame: BaseCoordinateFrame) -> bool:
    if own.name == frame.name == "helioprojective" and same_view(own, frame):
        return True
    return bool(own.is_equivalent_frame(frame))


def _included(region: "Region", frame: BaseCoordinateFrame | None) -> list[Component]:
    """Convert a region as if it were included, whatever its own flag says."""
    if not _is_compound(region):
        return _simple(region, frame)
    parts = region.region1, region.region2
    if not all(part.meta.get("include", True) for part in parts):
        raise SolarnetError(
            "a compound has an excluded part, which versions of the regions package read "
            "differently; convert the parts one by one and combine the results"
        )
    first, second = (_included(part, frame) for part in parts)
    if region.operator is operator.and_:
        return intersection(first, second)
    if region.operator is operator.or_:
        return first + second
    return intersection(first, complement(second)) + intersection(second, complement(first))


def _frame_of(region: "Region") -> BaseCoordinateFrame | None:
    if _is_compound(region):
        return _frame_of(region.region1)
    place = getattr(region, "vertices", getattr(region, "center", getattr(region, "start", None)))
    return place.frame.replicate_without_data() if isinstance(place, SkyCoord) else None


def from_regions(
    regions: "Region | Iterable[Region]",
) -> tuple[list[Component], BaseCoordinateFrame | None]:
    """Return the components, read with DS9's logic, and the frame if they are on the sky."""
    is_single = isinstance(regions, require("regions", "regions").Region)
    regions = [regions] if is_single else list(regions)
    frames = [_frame_of(region) for region in regions]
    if len({frame is None for frame in frames}) > 1:
        raise SolarnetError("pixel regions and sky regions cannot be in one table")
    frame = frames[0] if frames else None
    groups: dict[bool, list[Component]] = {True: [], False: []}
    for region in regions:
        groups[bool(region.meta.get("include", True))] += _included(region, frame)
    if not groups[False]:
        return groups[True], frame
    if not any(region.meta.get("include", True) for region in regions):
        groups[True] = [(FIELD,)]
    return intersection(groups[True], complement(groups[False])), frame
