"""REGION tables: finding, reading and writing them, and their rows as elements."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time

from .._reporting import warn
from .._version import version
from ..exceptions import SolarnetError
from ..hdu._extension import Extension
from ..hdu._names import only, squeezed
from ..hdu._source import HduKey, open_source
from ..hdu._tables import plain_table, read_table, table_hdu
from ..hdu._writing import write_fits
from ._elements import Component, Element, make_element

_MANDATORY = {
    "HDUDOC": "ASC-FITS-REGION-1.2: Rots, McDowell: FITS REGION Binary Table Design",
    "HDUVERS": "1.2.0",
    "HDUCLASS": "ASC",
    "HDUCLAS1": "REGION",
    "HDUCLAS2": "STANDARD",
}


def find_column(table: Table, name: str) -> str | None:
    return next((own for own in table.colnames if squeezed(own) == squeezed(name)), None)


def coordinate_columns(table: Table, where: str) -> tuple[str, str]:
    """Return the columns that MFORM1 names, or else X and Y."""
    declared = str(table.meta.get("MFORM1", "")).split(",")
    for names in (declared, ("X", "Y")):
        found = [find_column(table, name) for name in names]
        if len(found) == 2 and found[0] and found[1]:
            return found[0], found[1]
    raise SolarnetError(
        f"{where}, MFORM1: neither {','.join(declared)!r} nor 'X,Y' names two of the columns "
        f"{table.colnames}"
    )


def unit_of(table: Table, name: str | None) -> u.UnitBase | None:
    """Return a column's unit if it is an angle. Other labels, such as 'pixel', say nothing."""
    unit = table[name].unit if name else None
    return unit if unit is not None and unit.is_equivalent(u.deg) else None


def _vectors(table: Table, name: str | None, factor: float, where: str) -> list[list[float]]:
    if name is None:
        return [[]] * len(table)
    column = table[name]
    try:
        if column.dtype == object:
            return [(np.ravel(cell).astype(float) * factor).tolist() for cell in column]
        values = np.ma.asarray(column).astype(float).filled(np.nan) * factor
    except ValueError:
        raise SolarnetError(f"{where}, {name}: the column must hold numbers") from None
    return np.reshape(values, (len(table), int(np.prod(values.shape[1:])))).tolist()


def _factor(table: Table, name: str | None, target: u.UnitBase | None, where: str) -> float:
    unit = unit_of(table, name)
    if unit is not None and target is None:
        raise SolarnetError(f"{where}, {name}: it is in {unit}, but the coordinates are not angles")
    return 1.0 if unit is None else float(unit.to(target))


def read_elements(table: Table, where: str) -> tuple[list[Element], list[int] | None]:
    """Return each row's element, and its component number if the table has any."""
    x, y = coordinate_columns(table, where)
    shape, r, angle, number = (find_column(table, n) for n in ("SHAPE", "R", "ROTANG", "COMPONENT"))
    unit = unit_of(table, x)
    names = (
        np.ma.asarray(table[shape]).astype(str).filled("").tolist() if shape else [""] * len(table)
    )
    columns = [
        _vectors(table, name, _factor(table, name, unit, where), where) for name in (x, y, r)
    ]
    columns.append(_vectors(table, angle, _factor(table, angle, u.deg, where), where))
    elements = [
        make_element(name, xs, ys, rs, angles, f"{where}, row {row}")
        for row, (name, xs, ys, rs, angles) in enumerate(zip(names, *columns, strict=True), 1)
    ]
    turned = [
        row
        for row, (element, angles) in enumerate(zip(elements, columns[-1], strict=True), 1)
        if element.name == "box" and angles and np.nan_to_num(angles[0]) % 180
    ]
    if turned:
        warn(
            f"{where}, row {turned[0]}: a 'box' has a ROTANG, which the specification does not "
            "apply, although CIAO does. Change its SHAPE to 'rotbox' if it should be turned."
        )
    if number is None:
        return elements, None
    cells = [
        cell[0] if cell and not np.isnan(cell[0]) else 1.0
        for cell in _vectors(table, number, 1, where)
    ]
    for row, cell in enumerate(cells, 1):
        if not cell.is_integer():
            raise SolarnetError(f"{where}, row {row}: COMPONENT is {cell}, not a whole number")
    return elements, list(map(int, cells))


def components_table(components: Sequence[Component], like: Table) -> Table:
    """Return the rows of some components, in the coordinates of another table."""
    x, y = coordinate_columns(like, "region")
    rows = [(n, element) for n, component in enumerate(components, 1) for element in component]
    table = Table(meta=dict(like.meta))
    table["SHAPE"] = np.array(["!" * e.excluded + e.name for _, e in rows], dtype="U16")
    for name, field, unit in (
        (x, "x", like[x].unit),
        (y, "y", like[x].unit),
        ("R", "r", like[x].unit),
        ("ROTANG", "angle", u.deg),
    ):
        vectors = [getattr(element, field) for _, element in rows]
        values = np.full((len(rows), max([2, *map(len, vectors)])), np.nan)
        for row, vector in zip(values, vectors, strict=True):
            row[: len(vector)] = vector
        table[name] = Column(values, unit=unit, meta=like[name].meta if field in "xy" else None)
    table["COMPONENT"] = np.array(
        [n for n, _ in rows], np.int16 if len(components) < 2**15 else np.int32
    )
    return table


def _rank(extension: Extension) -> int:
    """Say how plainly an HDU is a REGION table; 0 for not at all."""
    if not extension.is_table:
        return 0
    if extension.keywords.text("HDUCLAS1").upper() == "REGION":
        return 3
    names = (extension.name.upper(), extension.keywords.text("HDUNAME").upper())
    return 2 if "REGION" in names else int("SHAPE" in map(squeezed, extension.column_names))


def find_region(source: Any, hdu: HduKey | None) -> Extension:
    source = open_source(source)
    if hdu is not None:
        return source.find(hdu)
    ranks = [_rank(extension) for extension in source.extensions]
    best = [n for n, rank in enumerate(ranks) if rank == max(ranks) > 0]
    labels = [extension.label for extension in source.extensions]
    return source.extensions[only(best, "hdu=None", labels, source.label, "REGION table")]


def is_region(extension: Extension) -> bool:
    return _rank(extension) > 1 or (_rank(extension) == 1 and "MFORM1" in extension.keywords)


def region_table(extension: Extension) -> Table:
    # Labels such as 'coded' on the columns that a mission adds are no loss to the region.
    table = read_table(extension, quiet_units=True)
    coordinate_columns(table, extension.where)
    return table


def read_region_table(source: Any, hdu: HduKey | None = None) -> Table:
    return region_table(find_region(source, hdu))


def write_region_table(table: Table, destination: Any, overwrite: bool = False) -> None:
    table = plain_table(table)
    read_elements(table, "region")
    x, y = coordinate_columns(table, "region")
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
