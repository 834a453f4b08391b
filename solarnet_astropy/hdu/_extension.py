"""One HDU of a source: its keywords at once, its data when asked for."""

import math
import re
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._reporting import printable, quiet
from ..exceptions import SolarnetError
from ._keywords import Keywords, to_number
from ._names import only, same_names

if TYPE_CHECKING:
    from ._source import Source


def native(array: Any) -> np.ndarray:
    """Return a copy in the machine's byte order that outlives the file."""
    array = np.asarray(array)
    if array.dtype.kind in "SU":
        text = np.char.decode(array, "ascii", "replace") if array.dtype.kind == "S" else array
        return np.array(np.char.rstrip(text), dtype=str)
    return np.array(array, dtype=array.dtype.newbyteorder("="), order="C")


class Held:
    """A loader for data that are at hand."""

    travels = True

    def __init__(self, data: Any) -> None:
        self.data = data

    def __call__(self) -> Any:
        return self.data


class Extension:
    """An HDU, primary or not."""

    def __init__(
        self, source: "Source", index: int, header: fits.Header, load: Callable[[], Any]
    ) -> None:
        self.source, self.index, self.header = source, index, header
        self.load = load

    @cached_property
    def keywords(self) -> Keywords:
        keywords = Keywords(self.header, self.source.label)
        name = keywords.text("EXTNAME")
        keywords.where = f"{self.source.label}, HDU {self.index}" + f" {name!r}" * bool(name)
        if self.index and keywords.text("INHERIT").upper() in ("T", "TRUE", "1"):
            keywords.parents = (self.source.extensions[0].keywords,)
        return keywords

    @cached_property
    def name(self) -> str:
        try:  # the quick way, for a look at every HDU of a file
            return str(self.header["EXTNAME"] or "").strip()
        except (KeyError, fits.VerifyError):
            return self.keywords.text("EXTNAME")

    @property
    def version(self) -> float:
        return to_number(self.keywords.get("EXTVER") or 1)

    @property
    def label(self) -> str:
        version = f" version {self.version:g}" if "EXTVER" in self.keywords else ""
        return f"{self.index} {self.name!r}{version}"

    @property
    def where(self) -> str:
        return self.keywords.where

    @property
    def is_table(self) -> bool:
        return self.keywords.text("XTENSION").upper().endswith("TABLE")

    @cached_property
    def data(self) -> Any:
        """The image or table, memory-mapped where possible; `None` if there is none."""
        with self.source.lock, quiet():
            try:
                return self.load()
            except SolarnetError:
                raise
            except Exception as error:  # astropy raises all kinds for a damaged file
                raise SolarnetError(
                    f"{self.where}: the data cannot be read; the file may be truncated or "
                    f"damaged ({printable(error)})"
                ) from error

    def portable_loader(self) -> Callable[[], Any]:
        """Return a loader that can be pickled."""
        return self.load if getattr(self.load, "travels", False) else Held(self.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.source.find, (self.index,)

    def image(self) -> np.ndarray:
        """Return the image, or raise an error if there is none."""
        if self.is_table or self.data is None or not self.data.size:
            raise self.keywords.error("NAXIS", "the HDU holds no image")
        return self.data

    @property
    def column_names(self) -> list[str]:
        count = min(self.keywords.integer("TFIELDS", 0), 999)
        return [self.keywords.text(f"TTYPE{n}", f"col{n}") for n in range(1, count + 1)]

    def column_number(self, name: str) -> int:
        """Return the 1-based number of the column that the file refers to by this name."""
        names = self.column_names
        return 1 + only(same_names(name, names), name, list(map(repr, names)), self.where, "column")

    def column(self, number: int) -> np.ndarray:
        """Return a column's values, scaled, with the rows along the first axis."""
        if not self.is_table or self.data is None:
            raise self.keywords.error("XTENSION", "the HDU holds no table")
        with self.source.lock, quiet():
            try:
                values = self.data.field(number - 1)
            except Exception as error:
                raise self.keywords.error(
                    f"TFORM{number}", f"the column cannot be read ({printable(error)})"
                ) from error
            if values.dtype != object:
                return native(values)
            cells = np.empty(len(values), dtype=object)
            for row, cell in enumerate(values):
                cell = np.asarray(cell)
                cells[row] = "".join(native(cell).flat) if cell.dtype.kind in "SU" else native(cell)
            return cells

    def cell(self, number: int) -> np.ndarray:
        """Return the array in a one-row table's column, in the shape that TDIM gives."""
        rows = self.column(number)
        if not len(rows):
            raise self.keywords.error("NAXIS2", "the table has no rows")
        if len(rows) > 1:
            if rows[0].size != 1 or rows.dtype == object:
                raise self.keywords.error("NAXIS2", f"expected one row, found {len(rows)}")
            return rows.ravel()
        values = np.atleast_1d(rows[0])
        text = self.keywords.text(f"TDIM{number}")
        if not text:
            return values
        if not re.fullmatch(r"\(\s*\d{1,18}(\s*,\s*\d{1,18}){0,31}\s*\)", text):
            raise self.keywords.error(f"TDIM{number}", f"{text!r} is not a list of lengths")
        lengths = [int(length) for length in text[1:-1].split(",")]
        if values.dtype.kind == "U":
            lengths = lengths[1:] or [1]
        if math.prod(lengths) != values.size:
            raise self.keywords.error(
                f"TDIM{number}", f"{text} does not describe the {values.size} values in the column"
            )
        return values.reshape(lengths[::-1])
