"""Between table HDUs and astropy tables, with units and each column's WCS keywords."""

import re
from contextlib import nullcontext

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table

from .._reporting import quiet
from .._threads import LIBRARY_LOCK
from .._typing import CardValue
from ..exceptions import SolarnetError
from ._cards import set_card, unit_text
from ._extension import Extension
from ._keywords import STRUCTURAL, Keywords
from ._nulls import nulls

_OF_A_COLUMN = re.compile(r"(T[A-Z]{2,4})(\d{1,3})")
_OF_TWO_COLUMNS = re.compile(r"(TPC|TP|TCD|TC)(\d+)_(\d+)")
_WITH_PARAMETER = re.compile(r"(TPV|TV)(\d+)_(\d+)")
_LAYOUT = ("TTYPE", "TFORM", "TUNIT", "TDIM", "TNULL", "TSCAL", "TZERO", "TDISP", "TBCOL")
_STALE = ("TDMIN", "TDMAX")
_PLAIN_KEY = re.compile(r"[A-Z0-9_-]{1,8}")


def _column(extension: Extension, number: int, name: str) -> Column:
    values = extension.column(number)
    missing = nulls(extension, number, values)
    if missing.any():
        return MaskedColumn(values, name, mask=missing)
    for row, cell in enumerate(values if values.dtype == object else ()):
        if not isinstance(cell, str) and (missing := nulls(extension, number, cell)).any():
            values[row] = np.where(missing, np.nan, cell)
    return Column(values, name)


def _share_out_keywords(
    keywords: Keywords, columns: list[Column], names: list[str]
) -> dict[str, CardValue]:
    """Put each column's keywords in its ``meta``, and return those of the whole table."""
    meta: dict[str, CardValue] = {}
    for key in keywords:
        value = keywords.get(key)
        match = _OF_A_COLUMN.fullmatch(key) or _WITH_PARAMETER.fullmatch(key)
        match = match or _OF_TWO_COLUMNS.fullmatch(key)
        if value is None or key == "THEAP":
            continue
        if not match or not 1 <= int(match[2]) <= len(columns):
            if key in ("EXTNAME", "EXTVER", "EXTLEVEL") or not STRUCTURAL.fullmatch(key):
                meta[key] = value
        elif match.re is _WITH_PARAMETER:
            columns[int(match[2]) - 1].meta[f"TPV_{match[3]}"] = value
        elif match.re is _OF_TWO_COLUMNS:
            if 1 <= int(match[3]) <= len(columns):
                stem = "TPC" if match[1].startswith("TP") else "TCD"
                columns[int(match[2]) - 1].meta[f"{stem}_{names[int(match[3]) - 1]}"] = value
        elif match[1] not in _LAYOUT + _STALE:
            columns[int(match[2]) - 1].meta[match[1]] = value
    return meta


def read_table(extension: Extension, quiet_units: bool = False) -> Table:
    """Read a table. Keywords of a column go to its ``meta``, so they follow it when moved.

    A matrix element such as TPC2_3 becomes ``"TPC_<name of column 3>"`` of column 2.
    """
    keywords, names = extension.keywords, extension.column_names
    if not extension.is_table:
        raise keywords.error("XTENSION", "the HDU holds no table")
    if len(set(names)) != len(names):
        raise keywords.error("TTYPEn", f"the column names {names} are not all different")
    columns = [_column(extension, number, name) for number, name in enumerate(names, 1)]
    for number, column in enumerate(columns, 1):
        if f"TUNIT{number}" in keywords and column.dtype.kind != "U":
            with quiet() if quiet_units else nullcontext():
                column.unit = keywords.unit(f"TUNIT{number}")
    meta = _share_out_keywords(keywords, columns, names)
    return Table(columns, meta=meta, copy=False)


def plain_table(table: Table) -> Table:
    """Return a copy as a `Table` of columns, whatever kind of table was given."""
    with quiet():
        copy = Table(table, copy=True)
    for name in copy.colnames:
        if isinstance(copy[name], u.Quantity):
            quantity = copy[name]
            copy[name] = Column(quantity.value, unit=quantity.unit, meta=quantity.info.meta)
    return copy


def _gather_keywords(table: Table, header: fits.Header) -> None:
    """Set a card for each entry of the columns' and the table's ``meta`` that FITS can hold."""
    for number, column in enumerate(table.itercols(), 1):
        for key, value in column.meta.items():
            stem, _, other = str(key).partition("_")
            if stem == "TPV" or (stem in ("TPC", "TCD") and other in table.colnames):
                other = other if stem == "TPV" else table.colnames.index(other) + 1
                set_card(header, f"{stem}{number}_{other}", value)
            elif _OF_A_COLUMN.fullmatch(f"{key}{number}"):
                set_card(header, f"{key}{number}", value)
    for key, value in table.meta.items():
        value = value.item() if isinstance(value, np.generic) else value
        if _PLAIN_KEY.fullmatch(str(key)) and isinstance(value, str | int | float):
            set_card(header, key, value)


def table_hdu(table: Table) -> fits.BinTableHDU:
    """Return the HDU for a table; the inverse of `read_table`."""
    bare = Table(table, meta={}, copy=True)
    bare.meta.clear()
    for column in bare.itercols():
        if not isinstance(column, Column):
            raise SolarnetError(
                f"column {column.info.name!r}: only numbers and text can be written"
            )
        column.unit = None
        column.meta.clear()
    try:
        with LIBRARY_LOCK, quiet():  # astropy swaps the warning filters meanwhile
            hdu = fits.table_to_hdu(bare)
    except (TypeError, ValueError) as error:
        raise SolarnetError(f"the table cannot be stored in FITS: {error}") from error
    for number, column in enumerate(table.itercols(), 1):
        if column.unit is not None:
            hdu.columns[number - 1].unit = unit_text(column.unit)
    _gather_keywords(table, hdu.header)
    return hdu
