"""What a `PixelList` holds: its table, checked, and the boxes that the rows stand for."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import ArrayLike

from .. import _limits
from ..exceptions import SolarnetError
from ..hdu import check_name, matching_names, only, squeezed, table_hdu
from ._boxes import Boxes
from ._tables import index_columns, kind_of


class Rows:
    """The rows of a list. The table becomes this object's own, and its ``meta`` is completed."""

    def __init__(self, table: Table, where: str = "") -> None:
        meta = table.meta
        self.name = str(meta.get("name") or meta.get("EXTNAME") or "")
        self.kind = kind_of(self.name)
        self.shape = None if meta.get("shape") is None else tuple(map(int, meta["shape"]))
        meta.update(name=self.name, kind=self.kind, shape=self.shape)
        self.table, self.where = table, where or f"pixel list {self.name!r}"
        self.dimensions = index_columns(table.colnames, self.where)
        self.pixtype = next((n for n in table.colnames if squeezed(n) == "PIXTYPE"), None)
        columns = {name: table[name] for name in self.dimensions}
        self.boxes = Boxes(columns, table[self.pixtype] if self.pixtype else None, self.where)
        if self.shape is not None:
            self.boxes.check(self.shape)

    @property
    def attributes(self) -> tuple[str, ...]:
        return tuple(n for n in self.table.colnames if n not in (*self.dimensions, self.pixtype))

    def checked_shape(self, shape: Sequence[int] | None) -> tuple[int, ...]:
        if shape is None:
            if self.shape is None:
                raise SolarnetError(f"{self.where}: the data's shape is not known; pass shape=")
            _limits.check_size(self.shape, self.where)
            return self.shape
        self.boxes.check(shape)
        return tuple(shape)

    def at(self, pixel: Sequence[ArrayLike]) -> np.ndarray:
        """Return the last row that lists each pixel, or -1."""
        if len(pixel) != len(self.dimensions):
            raise SolarnetError(
                f"{self.where}: expected {len(self.dimensions)} pixel axes, not {len(pixel)}"
            )
        points = np.floor(np.array(np.broadcast_arrays(*pixel[::-1]), dtype=float) + 0.5)
        flat = points.reshape(len(pixel), -1)
        lengths = np.array(self.shape or [2.0**62] * len(pixel), dtype=float)[:, None]
        inside = ((flat >= 0) & (flat < lengths)).all(axis=0)
        rows = self.boxes.rows_at(np.where(inside, flat, 0).astype(np.int64))
        return np.where(inside, rows, -1).reshape(points.shape[1:])

    def attribute(self, name: str, rows: np.ndarray) -> np.ndarray | u.Quantity:
        """Return an attribute of some rows; row -1 has NaN or empty text."""
        names = self.attributes
        place = only(
            matching_names(name, names), name, list(map(repr, names)), self.where, "attribute"
        )
        column = self.table[names[place]]
        is_text = column.dtype.kind in "SU"
        values = np.ma.asarray(column).astype(
            str if is_text else np.result_type(column, np.float32)
        )
        blank = np.full((1, *values.shape[1:]), "" if is_text else np.nan, values.dtype)
        values = np.concatenate([np.asarray(np.ma.filled(values, blank.flat[0])), blank])[rows]
        return values if column.unit is None else u.Quantity(values, column.unit, copy=None)

    def to_hdu(self) -> fits.BinTableHDU:
        pixtype = [self.pixtype] if self.pixtype else []
        table = self.table[[*self.dimensions, *pixtype, *self.attributes]]
        table.meta["EXTNAME"] = check_name(self.name or "PIXLIST", "the name")
        table.meta.setdefault("SOLARNET", -1)
        table.rename_columns(
            self.dimensions + pixtype, list(map(squeezed, self.dimensions + pixtype))
        )
        for n, column in enumerate(list(table.itercols())[: len(self.dimensions)], 1):
            column.meta.update({"TCTYP": "PIXEL", f"TPC_{column.name}": 1})
            if self.shape:
                column.meta["TLMAX"] = self.shape[-n]
        return table_hdu(table)
