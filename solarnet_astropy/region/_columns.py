"""What the columns of a REGION table are: their names, units and WCS keywords."""

import re

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, Table
from numpy.typing import ArrayLike

from .._limits import check_size
from .._typing import CardValue
from ..exceptions import SolarnetError
from ..hdu import plain_table, squeezed

_PADDED_VALUES = 2**26
_OF_A_COLUMN = {
    "TCTYP": "CTYPE",
    "TCRPX": "CRPIX",
    "TCRVL": "CRVAL",
    "TCDLT": "CDELT",
    "TCUNI": "CUNIT",
    "TCROT": "CROTA",
}
_OF_THE_PAIR = {"LONP": "LONPOLE", "LATP": "LATPOLE", "RADE": "RADESYS", "EQUI": "EQUINOX"}
_IMAGE_AXES = re.compile(r"C(TYPE|RPIX|RVAL|DELT|UNIT|ROTA)[12]|(PC|CD|PV)[12]_\d")
_CONTEXT = re.compile(
    r"L(ON|AT)POLE|RADEC?SYS|EQUINOX|DATE-(AVG|BEG|END|OBS)|MJD-(AVG|OBS)|TIMESYS"
    r"|(HG|CR)L[NT]_OBS|DSUN_OBS|RSUN_REF|OBSGEO-."
)
_LONGITUDE = re.compile(r"(RA|.LON|..LN)(-.*)?")
_NAMED_AXES = [("RA", "DEC"), *((f"{s}LON", f"{s}LAT") for s in "GE")]
_NAMED_AXES += [(f"{s}LN", f"{s}LT") for s in ("HP", "HG", "CR")]


def find_column(table: Table, name: str) -> str | None:
    return next((own for own in table.colnames if squeezed(own) == squeezed(name)), None)


def coordinate_columns(table: Table, where: str = "region") -> tuple[str, str]:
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


def _fixed_length(column: Column, where: str) -> Column:
    """Pad cells of variable length with NaN, which a quantity can hold too."""
    try:
        cells = [np.ravel(cell).astype(float) for cell in column]
    except (TypeError, ValueError):
        raise SolarnetError(f"{where}, {column.name}: the column must hold numbers") from None
    shape = len(cells), max([1, *map(len, cells)])
    check_size(shape, f"{where}, {column.name}", _PADDED_VALUES)
    values = np.full(shape, np.nan)
    for row, cell in zip(values, cells, strict=True):
        row[: len(cell)] = cell
    if squeezed(column.name) == "COMPONENT":
        values = values[:, 0]
        if (np.nan_to_num(values) % 1 == 0).all():
            return MaskedColumn(np.nan_to_num(values).astype(int), mask=np.isnan(values))
    return Column(values, unit=column.unit, meta=column.meta)


def normalised(table: Table, where: str) -> Table:
    """Pad vectors to one length, and move numbered keywords such as TCTYP2 to their column."""
    others = (find_column(table, name) for name in ("R", "ROTANG", "COMPONENT"))
    for name in (*coordinate_columns(table, where), *filter(None, others)):
        if table[name].dtype == object:
            table.replace_column(name, _fixed_length(table[name], where))
    for name in coordinate_columns(table, where):
        number = table.colnames.index(name) + 1
        for stem in _OF_A_COLUMN:
            if f"{stem}{number}" in table.meta:
                table[name].meta.setdefault(stem, table.meta.pop(f"{stem}{number}"))
        for stem, key in _OF_THE_PAIR.items():
            if f"{stem}{number}" in table.meta:
                table.meta[key] = table.meta.pop(f"{stem}{number}")
    return table


def own_copy(table: Table) -> Table:
    return normalised(plain_table(table), "region")


def _named_axes(table: Table) -> tuple[str, ...]:
    """Return the coordinate columns' names if they are those of sky axes, such as RA and DEC."""
    names = tuple(name.strip().upper() for name in coordinate_columns(table))
    return names if names in _NAMED_AXES or names[::-1] in _NAMED_AXES else ()


def is_angle(unit: u.UnitBase | None) -> bool:
    return unit is not None and unit.is_equivalent(u.deg)


def angle_unit(table: Table) -> u.UnitBase | None:
    """Return the coordinates' unit if they are angles. Other labels, like 'pixel', say nothing."""
    unit = table[coordinate_columns(table)[0]].unit
    if unit is None and _named_axes(table):
        return u.deg
    return unit if is_angle(unit) else None


def coordinate_unit(table: Table) -> u.UnitBase | None:
    return angle_unit(table) or table[coordinate_columns(table)[0]].unit


def conversion(unit: u.UnitBase | None, target: u.UnitBase | None, where: str) -> float:
    """Return the factor to the coordinates' unit. Angles and pixels do not mix."""
    if unit is None or unit == u.one:
        return 1.0
    if target is not None and unit.is_equivalent(target):
        return float(unit.to(target))
    if is_angle(unit) or is_angle(target):
        raise SolarnetError(
            f"{where}: it is in {unit}, but the coordinates are in {target or 'pix'}"
        )
    return 1.0


def plain_values(
    values: ArrayLike | u.Quantity, target: u.UnitBase | None, where: str
) -> np.ndarray:
    """Return a caller's coordinates as numbers in the table's unit, with NaN where masked."""
    factor = conversion(getattr(values, "unit", None), target, where)
    mask = getattr(values, "mask", False)
    values = np.asarray(getattr(values, "unmasked", values))
    if not callable(mask) and np.any(mask):
        values = np.where(mask, np.nan, values)
    return values if factor == 1 else np.multiply(values, factor, dtype=float)


def wcs_cards(table: Table) -> dict[str, CardValue]:
    """Return the WCS of the coordinate columns, as the keywords of an image."""
    columns = coordinate_columns(table)
    cards = {key: value for key, value in table.meta.items() if _CONTEXT.fullmatch(str(key))}
    if not any(str(table[name].meta.get("TCTYP", "")).strip() for name in columns):
        if angle_unit(table) and (names := _named_axes(table)):
            return cards | {"CTYPE1": names[0], "CTYPE2": names[1]}
        return cards | {k: v for k, v in table.meta.items() if _IMAGE_AXES.fullmatch(str(k))}
    for n, name in enumerate(columns, 1):
        meta = table[name].meta
        cards |= {f"{image}{n}": meta[own] for own, image in _OF_A_COLUMN.items() if own in meta}
        for stem in ("PC", "CD"):
            for j, other in enumerate(columns, 1):
                if f"T{stem}_{other}" in meta:
                    cards[f"{stem}{n}_{j}"] = meta[f"T{stem}_{other}"]
        cards |= {f"PV{n}_{k[4:]}": v for k, v in meta.items() if str(k).startswith("TPV_")}
    return cards


def full_turn(table: Table, where: str) -> float | None:
    """Return 360 degrees in the table's unit if it lies on the sphere, or `None` for a plane.

    Helioprojective angles are a plane, as solar maps treat them.
    """
    if (unit := angle_unit(table)) is None:
        return None
    cards = wcs_cards(table)
    first, second = (str(cards.get(f"CTYPE{n}", "")).strip().upper() for n in (1, 2))
    if _LONGITUDE.fullmatch(second):
        raise SolarnetError(f"{where}, MFORM1: a region in angles must have its longitude first")
    if _LONGITUDE.fullmatch(first) and not first.startswith("HPLN"):
        return float((360 * u.deg).to_value(unit))
    return None


def first_pixel(table: Table) -> int:
    """Return the number of the first pixel: 1, except in Gammapy's tables, which count from 0."""
    return 0 if re.match(r"Gammapy\b", str(table.meta.get("CREATOR", ""))) else 1


def shared_coordinates(ours: Table, theirs: Table) -> Table:
    """Return whichever of two tables describes the coordinates of both, if they agree."""
    if angle_unit(ours) != angle_unit(theirs):
        raise SolarnetError("the regions' coordinates have different units")
    tied = [table for table in (ours, theirs) if str(wcs_cards(table).get("CTYPE1", "")).strip()]
    systems = [(wcs_cards(table), first_pixel(table)) for table in tied]
    if systems[:1] != systems[-1:] or full_turn(ours, "region") != full_turn(theirs, "region"):
        raise SolarnetError("the regions have different WCS; combine their masks instead")
    return tied[0] if tied else ours
