"""REGION tables: finding, reading, building and writing them."""

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time
from numpy.typing import ArrayLike

from .._reporting import warn
from .._typing import Destination, FileLike
from .._version import version
from ..exceptions import SolarnetError
from ..hdu import Extension, HduKey, Source, only, open_source, protect_host_file, read_table
from ..hdu import squeezed, table_hdu, write_fits
from ._columns import angle_unit, conversion, coordinate_columns, coordinate_unit, find_column
from ._columns import full_turn, is_angle, normalised, own_copy
from ._elements import SHAPES, Component, Element, make_element, whole_polygon
from ._sky import FrameLike, describe_frame

_MANDATORY = {
    "HDUDOC": "ASC-FITS-REGION-1.2: Rots, McDowell: FITS REGION Binary Table Design",
    "HDUVERS": "1.2.0",
    "HDUCLASS": "ASC",
    "HDUCLAS1": "REGION",
    "HDUCLAS2": "STANDARD",
}
_FITS_ANGLES = (u.deg, u.arcmin, u.arcsec, u.mas, u.rad)


def _vectors(table: Table, name: str | None, factor: float, where: str) -> list[list[float]]:
    if name is None:
        return [[]] * len(table)
    column = table[name]
    try:
        values = np.ma.filled(np.ma.asarray(column).astype(float), np.nan) * factor
    except (TypeError, ValueError):
        raise SolarnetError(f"{where}, {name}: the column must hold numbers") from None
    return np.reshape(values, (len(table), int(np.prod(values.shape[1:])))).tolist()


def _lengths(table: Table, name: str | None, where: str) -> list[list[float]]:
    unit = table[name].unit if name else None
    factor = conversion(unit, coordinate_unit(table), f"{where}, {name}")
    return _vectors(table, name, factor, where)


def _warn_of_unknown_units(table: Table, names: Iterable[str], where: str) -> None:
    for name in names:
        if isinstance(table[name].unit, u.UnrecognizedUnit):
            warn(
                f"{where}, {name}: the unit {table[name].unit.name!r} is unknown, so the column "
                "is read as if it had none; set its unit in the table if that is wrong"
            )


def _warn_of_turned_boxes(elements: list[Element], rotang: list[list[float]], where: str) -> None:
    turned = [
        row
        for row, (element, angles) in enumerate(zip(elements, rotang, strict=True), 1)
        if element.name == "box" and angles and np.nan_to_num(angles[0]) % 180
    ]
    if turned:
        warn(
            f"{where}, row {turned[0]}: a 'box' has a ROTANG, which the specification does not "
            "apply, although CIAO does. Change its SHAPE to 'rotbox' if it should be turned."
        )


def read_elements(table: Table, where: str) -> list[Element]:
    x, y = coordinate_columns(table, where)
    shape, r, angle = (find_column(table, name) for name in ("SHAPE", "R", "ROTANG"))
    names = [""] * len(table)
    if shape:
        if table[shape].ndim > 1:
            raise SolarnetError(f"{where}, {shape}: the column must hold one name in each row")
        names = np.ma.filled(np.ma.asarray(table[shape]).astype(str), "").tolist()
    _warn_of_unknown_units(table, filter(None, (x, y, r, angle)), where)
    columns = [_lengths(table, name, where) for name in (x, y, r)]
    unit = table[angle].unit if angle else None  # CIAO labels its degrees 'pixel'
    columns.append(_vectors(table, angle, unit.to(u.deg) if unit and is_angle(unit) else 1, where))
    turn, in_angles = full_turn(table, where), angle_unit(table) is not None
    elements = [
        make_element(name, xs, ys, rs, angles, f"{where}, row {row}", turn, in_angles)
        for row, (name, xs, ys, rs, angles) in enumerate(zip(names, *columns, strict=True), 1)
    ]
    _warn_of_turned_boxes(elements, columns[-1], where)
    return elements


def component_numbers(table: Table, where: str) -> list[int | None]:
    """Return each row's COMPONENT, or `None` where it has none."""
    numbers: list[int | None] = []
    for row, cell in enumerate(_vectors(table, find_column(table, "COMPONENT"), 1, where), 1):
        if not cell or np.isnan(cell[0]):
            numbers.append(None)
        elif cell[0].is_integer():
            numbers.append(int(cell[0]))
        else:
            raise SolarnetError(f"{where}, row {row}: COMPONENT is {cell[0]}, not a whole number")
    return numbers


def components_table(components: Sequence[Component], like: Table) -> Table:
    """Return the rows of some components, in the coordinates of another table."""
    (x, y), length = coordinate_columns(like), coordinate_unit(like)
    rows = [(n, element) for n, component in enumerate(components, 1) for element in component]
    table = Table(meta=dict(like.meta))
    table["SHAPE"] = np.array(["!" * e.excluded + e.name for _, e in rows], dtype="U16")
    for name, field in ((x, "x"), (y, "y"), ("R", "r"), ("ROTANG", "angle")):
        unit = u.deg if field == "angle" else length
        vectors = [getattr(element, field) for _, element in rows]
        values = np.full((len(rows), max([2, *map(len, vectors)])), np.nan)
        for row, vector in zip(values, vectors, strict=True):
            row[: len(vector)] = vector
        table[name] = Column(values, unit=unit, meta=like[name].meta if field in "xy" else None)
    dtype = np.int16 if len(components) < 2**15 else np.int32
    table["COMPONENT"] = np.array([n for n, _ in rows], dtype)
    return table


def _rank(extension: Extension) -> int:
    """Score how clearly an HDU is marked as a REGION table: 0 for not at all, up to 3."""
    if not extension.is_table:
        return 0
    if extension.keywords.text("HDUCLAS1").upper() == "REGION":
        return 3
    names = (extension.name.upper(), extension.keywords.text("HDUNAME").upper())
    return 2 if "REGION" in names else int("SHAPE" in map(squeezed, extension.column_names))


def find_region(source: FileLike | Source, hdu: HduKey | None) -> Extension:
    source = open_source(source)
    if hdu is not None:
        return source.find(hdu)
    ranks = [_rank(extension) for extension in source.extensions]
    best = [n for n, rank in enumerate(ranks) if rank == max(ranks) > 0]
    labels = [extension.label for extension in source.extensions]
    return source.extensions[only(best, None, labels, source.label, "REGION table")]


def is_region(extension: Extension) -> bool:
    return _rank(extension) > 1 or (_rank(extension) == 1 and "MFORM1" in extension.keywords)


def region_table(extension: Extension) -> Table:
    # Missions add columns with units such as 'coded', which do not deserve a warning.
    return normalised(read_table(extension, quiet_units=True), extension.where)


def read_region_table(source: FileLike | Source, hdu: HduKey | None = None) -> Table:
    return region_table(find_region(source, hdu))


def write_region_table(table: Table, destination: Destination, overwrite: bool = False) -> None:
    protect_host_file(destination, is_region, "region")
    table = own_copy(table)
    read_elements(table, "region")
    component_numbers(table, "region")
    x, y = coordinate_columns(table)
    defaults = {
        "EXTNAME": "REGION",
        "EXTVER": 1,
        "EXTLEVEL": 1,
        "ORIGIN": "solarnet_astropy",
        "CREATOR": f"solarnet_astropy {version}",
        "CONTENT": "REGION",
        "MTYPE1": "pos",
        "DATE": Time.now().isot[:19],
    }
    table.meta = defaults | dict(table.meta) | _MANDATORY | {"MFORM1": f"{x},{y}"}
    write_fits([fits.PrimaryHDU(), table_hdu(table)], destination, overwrite)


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
    """Make a user's shape. Unlike in a file's padded rows, an unused value is an error."""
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
