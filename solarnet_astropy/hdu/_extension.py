"""The HDUs of a file: their keywords at once, their data when asked for.

An `Extension` refers to its `Source`, since keywords name other HDUs of the file. The source keeps
only each extension's ``__dict__``, because a reference cycle would keep large arrays in memory.
"""

import math
import operator
import re
import weakref
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from .._reporting import printable, quiet
from .._threads import BRIEF_LOCK, LIBRARY_LOCK, cached_property
from ..exceptions import MissingNameError, SolarnetError
from ._disk import SMALL_BYTES, raise_if_system_error
from ._keywords import Keywords, to_number
from ._names import matching_names, only, same_names

HduKey = int | str | tuple[str, int]
HduData: TypeAlias = np.ndarray | fits.FITS_rec | None
Loader: TypeAlias = Callable[[], HduData]
Record: TypeAlias = tuple[fits.Header, Loader]


def native(array: ArrayLike) -> np.ndarray:
    """Return a copy in the machine's byte order that outlives the file."""
    array = np.asarray(array)
    if array.dtype.kind in "SU":
        text = np.char.decode(array, "ascii", "replace") if array.dtype.kind == "S" else array
        return np.array(np.char.rstrip(text), dtype=str)
    return np.array(array, dtype=array.dtype.newbyteorder("="), order="C")


class Held:
    """A loader for data that are in memory already."""

    travels = True  # a loader with this attribute can be pickled

    def __init__(self, data: HduData) -> None:
        self.data = data

    def __call__(self) -> HduData:
        return self.data


class Extension:
    """An HDU, primary or not."""

    __slots__ = ("__dict__", "__weakref__", "source")  # this keeps the source out of __dict__

    def __init__(self, source: "Source", index: int, header: fits.Header, load: Loader) -> None:
        self.source, self.index, self.header = source, index, header
        self.load = load
        self._released: Callable[[], np.ndarray | None] = lambda: None

    @cached_property
    def keywords(self) -> Keywords:
        keywords = Keywords(self.header, self.source.label)
        name = keywords.text("EXTNAME")
        keywords.where = f"{self.source.label}, HDU {self.index}" + f" {name!r}" * bool(name)
        if self.index and keywords.text("INHERIT").upper() in ("T", "TRUE", "1"):
            keywords.parents = (self.source.primary.keywords,)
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
    def data(self) -> Any:  # noqa: ANN401
        """The image or table, memory-mapped where possible; `None` if there is none."""
        if (still_in_use := self._released()) is not None:
            return still_in_use
        with quiet():
            try:
                return self.load()
            except SolarnetError:
                raise
            except Exception as error:  # astropy raises all kinds for a damaged file
                raise_if_system_error(error, self.where)
                raise SolarnetError(
                    f"{self.where}: the data cannot be read; the file may be truncated or "
                    f"damaged ({printable(error)})"
                ) from error

    def release(self) -> None:
        """Hold large data only weakly, so that they are freed once nothing else uses them."""
        data = vars(self).get("data")
        if data is not None and data.nbytes > SMALL_BYTES:
            self._released = weakref.ref(data)
            vars(self).pop("data", None)

    def portable_loader(self) -> Loader:
        """Return a loader that can be pickled."""
        return self.load if getattr(self.load, "travels", False) else Held(self.data)

    def __reduce__(self) -> tuple[object, ...]:
        # With the bound method source.find, a deep copy would share the original's source.
        return Source.find, (self.source, self.index)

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
        table, keywords = self.data, self.keywords
        with LIBRARY_LOCK, quiet():  # astropy keeps the columns that it has converted
            try:
                values = table.field(number - 1)
            except Exception as error:
                raise_if_system_error(error, keywords.where)
                raise keywords.error(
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


class Source:
    """The HDUs of one file.

    No file is held open: data are mapped on demand, so they can still be read after the
    caller's ``with`` block has ended.
    """

    def __init__(self, records: Iterable[Record], label: str, path: Path | None = None) -> None:
        self.label, self.path = printable(label), path
        self.other_paths: tuple[Path, ...] = ()  # other files that some HDUs came from
        self.memo: dict[str, Any] = {}  # a cache for what is computed once per file
        # False for a caller's HDUList, which may have been edited, so no file may refer to it.
        self.is_as_on_disk = False
        self.lacks_padding = False  # the file ends in mid-record, so HDUs may have been cut off
        self._attributes: list[dict[str, Any]] = []
        self._in_use: list[weakref.ref[Extension]] = []
        for n, record in enumerate(records):
            self.put(n, *record)

    def put(self, index: int, header: fits.Header, load: Loader) -> None:
        """Replace an HDU, or add one after the last."""
        extension = Extension(self, index, header, load)
        self._attributes[index : index + 1] = [vars(extension)]
        self._in_use[index : index + 1] = [weakref.ref(extension)]

    def _extension(self, index: int) -> Extension:
        if (extension := self._in_use[index]()) is None:
            extension = Extension.__new__(Extension)
            extension.source, extension.__dict__ = self, self._attributes[index]
            self._in_use[index] = weakref.ref(extension)
        return extension

    @property
    def extensions(self) -> list[Extension]:
        """A new list of the HDUs. Each stays the same object for as long as it is in use."""
        with BRIEF_LOCK:
            return [held() or self._extension(n) for n, held in enumerate(self._in_use)]

    @property
    def primary(self) -> Extension:
        with BRIEF_LOCK:
            return self._extension(0)

    def __reduce__(self) -> tuple[object, ...]:
        records = [(hdu.header, hdu.portable_loader()) for hdu in self.extensions]
        state = {"is_as_on_disk": self.is_as_on_disk, "other_paths": self.other_paths}
        return type(self), (records, self.label, self.path), state

    def find(self, key: HduKey, among: Sequence[Extension] | None = None) -> Extension:
        """Return the HDU that a user asks for by index, name or ``(name, version)``."""
        if not isinstance(key, str | tuple):
            among = self.extensions
            index = operator.index(key)
            found = [index % len(among)] if -len(among) <= index < len(among) else []
        else:
            among = self.extensions if among is None else among
            name, version = (key, None) if isinstance(key, str) else key
            names = [hdu.name or "PRIMARY" * (hdu.index == 0) for hdu in among]
            found = matching_names(name, names)
            found = [n for n in found if version in (None, among[n].version)]
        if len(found) == 1:
            return among[found[0]]
        return among[only(found, key, [hdu.label for hdu in among], self.label, "HDU")]

    def named(self, name: str, version: float | None = None) -> Extension | None:
        """Return the HDU with a name that a keyword gives, or `None` if there is none."""
        hdus = self.extensions
        found = same_names(name, [hdu.name for hdu in hdus])
        found = [n for n in found if version in (None, hdus[n].version)]
        if len(found) > 1:
            only(found, name, [hdu.label for hdu in hdus], self.label, "HDU")
        return hdus[found[0]] if found else None

    def require(self, name: str, where: str) -> Extension:
        """Return the HDU with a name that a keyword gives, or raise an error."""
        extension = self.named(name)
        if extension is None:
            listed = ", ".join(hdu.label for hdu in self.extensions)
            raise MissingNameError(f"{where}: {self.label} has no HDU {name!r}, only {listed}")
        return extension
