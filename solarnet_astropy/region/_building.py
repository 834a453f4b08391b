"""Tables for regions that are made in code."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from ..exceptions import SolarnetError
from ._columns import conversion, is_angle
from ._elements import SHAPES, Component, Element, make_element, whole_polygon
from ._table import components_table
from ._world import FrameLike, describe_frame

_FITS_ANGLES = (u.deg, u.arcmin, u.arcsec, u.mas, u.rad)


def new_table(
    components: Sequence[Component], unit: u.UnitBase | None, frame: FrameLike | None
) -> Table:
    like = Table([Column([], name, unit=unit or u.pix) for name in "XY"], meta={"MFORM1": "X,Y"})
    if frame is not None:
        describe_frame(like, frame)
    return components_table(components, like)


def _vector(values: ArrayLike | u.Quantity, unit: u.UnitBase, name: str) -> list[float]:
    values = u.Quantity(values, dtype=float)
    if values.unit != u.one and not values.unit.is_equivalent(unit):
        raise SolarnetError(f"region, {name}: it is in {values.unit}, where {unit} is needed")
    return (np.ravel(values.value) * conversion(values.unit, unit, f"region, {name}")).tolist()


def _element(
    shape: str, x: list[float], y: list[float], r: list[float], angle: list[float]
) -> Element:
    """Unlike a file's rows, a user's values have no padding, so every one must be of use."""
    _, sign, name = shape.strip().lower().rpartition("!")
    if angle and f"rot{name}" in (*SHAPES, "rotrhombus"):
        shape = f"{sign}rot{name}"
    elif not angle and name.startswith("ellip"):
        angle = [0.0]
    if name == "polygon":
        x, y = whole_polygon(x, y, "region")
    element = make_element(shape, x, y, r, angle, "region")
    for key, given in {"x": x, "y": y, "r": r, "angle": angle}.items():
        if len(given) > len(used := getattr(element, key)):
            hint = "; a pie has an inner and an outer radius, or none" * (name in ("pie", "sector"))
            raise SolarnetError(
                f"region: this {element.name} uses {len(used)} of the values in {key}, "
                f"but has {given}{hint}"
            )
    return element


def shape_table(
    shape: str,
    x: ArrayLike | u.Quantity,
    y: ArrayLike | u.Quantity,
    r: ArrayLike | u.Quantity,
    angle: ArrayLike | u.Quantity,
    frame: FrameLike | None,
) -> Table:
    """Return a table of one row, in the unit of ``x``."""
    unit = u.Quantity(x).unit
    unit = unit if unit in _FITS_ANGLES else u.deg if is_angle(unit) else None
    if frame is not None and unit is None:
        raise SolarnetError("a region in a frame needs x, y and r as angles")
    xs, ys, rs = (_vector(v, unit or u.pix, name) for v, name in ((x, "x"), (y, "y"), (r, "r")))
    element = _element(shape, xs, ys, rs, _vector(angle, u.deg, "angle"))
    return new_table([(element,)], unit, "helioprojective" if unit and frame is None else frame)
