"""Tables for regions that are made in code."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from ..exceptions import SolarnetError
from ._columns import conversion, is_angle
from ._elements import SHAPES, Component, make_element, whole_polygon
from ._table import components_table
from ._world import describe_frame

_FITS_ANGLES = (u.deg, u.arcmin, u.arcsec, u.mas, u.rad)


def new_table(components: Sequence[Component], unit: Any, frame: Any) -> Table:
    like = Table([Column([], name, unit=unit or u.pix) for name in "XY"], meta={"MFORM1": "X,Y"})
    if frame is not None:
        describe_frame(like, frame)
    return components_table(components, like)


def _vector(values: Any, unit: Any, name: str) -> list[float]:
    values = u.Quantity(values, dtype=float)
    if values.unit != u.one and not values.unit.is_equivalent(unit):
        raise SolarnetError(f"region, {name}: it is in {values.unit}, where {unit} is needed")
    return (np.ravel(values.value) * conversion(values.unit, unit, f"region, {name}")).tolist()


def shape_table(shape: str, x: Any, y: Any, r: Any, angle: Any, frame: Any) -> Table:
    """Return one row. Unlike a file's rows it has no padding, so every value must be of use."""
    unit = u.Quantity(x).unit
    unit = unit if unit in _FITS_ANGLES else u.deg if is_angle(unit) else None
    if frame is not None and unit is None:
        raise SolarnetError("a region in a frame needs x, y and r as angles")
    x, y, r = (_vector(v, unit or u.pix, name) for v, name in ((x, "x"), (y, "y"), (r, "r")))
    angle = _vector(angle, u.deg, "angle")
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
    return new_table([(element,)], unit, "helioprojective" if unit and frame is None else frame)
