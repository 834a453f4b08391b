"""Pixel lists (SOLARNET Appendix II)."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .. import _limits
from ..exceptions import SolarnetError
from ..hdu._extension import Extension
from ..hdu._external import resolve
from ..hdu._names import PartsMapping, matching_names, only, same_names, squeezed
from ..hdu._references import Reference, check_name, format_reference_list
from ..hdu._source import HduKey, open_header, open_source
from ..hdu._tables import plain_table, table_hdu
from ..hdu._writing import copy_file, declare_long_strings, set_card, write_fits
from ._boxes import Boxes, pack
from ._reading import declared_lists, find_list, index_columns, kind_of, list_table


class PixelList:
    """Flagged pixels and ranges of pixels, with optional attributes.

    Parameters
    ----------
    table : astropy.table.Table
        As the file holds it: ``DIMENSIONk`` columns that count from 1, with 0 as a wildcard,
        an optional ``PIXTYPE``, and attributes. ``meta["name"]`` is the list's name and
        ``meta["shape"]`` the shape, in NumPy order, of the data that it refers to.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> from astropy.table import Table
    >>> column = sn.PixelList(Table({"DIMENSION1": [2], "DIMENSION2": [0]}))
    >>> column.to_mask((2, 3))
    array([[False,  True, False],
           [False,  True, False]])
    """

    def __init__(self, table: Table) -> None:
        self._adopt(plain_table(table), "")

    def _adopt(self, table: Table, where: str) -> Self:
        meta = table.meta
        meta["name"] = str(meta.get("name") or meta.get("EXTNAME") or "")
        meta["kind"] = kind_of(meta["name"])
        meta["shape"] = None if meta.get("shape") is None else tuple(map(int, meta["shape"]))
        self._table, self._where = table, where or f"pixel list {meta['name']!r}"
        self._dimensions = index_columns(table.colnames, self._where)
        self._pixtype = next((n for n in table.colnames if squeezed(n) == "PIXTYPE"), None)
        columns = {name: table[name] for name in self._dimensions}
        self._boxes = Boxes(columns, table[self._pixtype] if self._pixtype else None, self._where)
        if self.shape is not None:
            self._boxes.check(self.shape)
        return self

    @classmethod
    def read(cls, source: Any, hdu: HduKey | None = None, referrer: HduKey | None = None) -> Self:
        """Read one list from a file.

        Parameters
        ----------
        source : path, binary file or astropy.io.fits.HDUList
            The file.
        hdu : int, str or (str, int), optional
            The list; its tag may be left out. Needed if there are several.
        referrer : int, str or (str, int), optional
            The HDU whose ``PIXLISTS`` names the list, and whose shape it refers to.

        Returns
        -------
        PixelList
        """
        return cls.__new__(cls)._adopt(*find_list(source, hdu, referrer))

    @classmethod
    def _from_extension(cls, extension: Extension, shape: Any, referrer: str = "") -> Self:
        return cls.__new__(cls)._adopt(list_table(extension, shape, referrer), extension.where)

    @classmethod
    def from_mask(cls, mask: Any, name: str) -> Self:
        """Pack a mask into wildcards and ranges.

        Parameters
        ----------
        mask : array-like of bool
            True where a pixel is flagged.
        name : str
            The list's ``EXTNAME``, such as ``"MASKPIXLIST[O VI]"``.

        Returns
        -------
        PixelList
        """
        mask = np.array(mask, dtype=bool, ndmin=1, copy=None)
        rows, types = pack(mask)
        rows = rows.astype(np.int32 if max(mask.shape) < 2**31 else np.int64)
        columns = {f"DIMENSION{n}": column for n, column in enumerate(rows.T, 1)}
        meta = {"name": check_name(name, "the name"), "shape": mask.shape}
        return cls(Table(columns | {"PIXTYPE": types.astype(np.int16)}, meta=meta))

    @property
    def table(self) -> Table:
        """A copy of the rows as the file holds them. Edit it and make a new list from it."""
        return self._table.copy()

    @property
    def name(self) -> str:
        """The ``EXTNAME``, with its tag."""
        return str(self._table.meta["name"])

    @property
    def kind(self) -> str:
        """What the name says of the pixels.

        One of ``"lost"``, ``"saturated"``, ``"spike"``, ``"masked"``, ``"approximated"``,
        ``"lost plane"``, ``"approximated plane"`` and ``"other"``.
        """
        return str(self._table.meta["kind"])

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of the data that the list refers to, in NumPy order, if known."""
        return self._table.meta["shape"]

    @property
    def attributes(self) -> tuple[str, ...]:
        """The names of the attribute columns."""
        return tuple(n for n in self._table.colnames if n not in (*self._dimensions, self._pixtype))

    def _checked_shape(self, shape: Sequence[int] | None) -> tuple[int, ...]:
        if shape is None:
            if self.shape is None:
                raise SolarnetError(f"{self._where}: the data's shape is not known; pass shape=")
            _limits.check_size(self.shape, self._where)
            return self.shape
        self._boxes.check(shape)
        return tuple(shape)

    def to_mask(self, shape: Sequence[int] | None = None) -> np.ndarray:
        """Return an array that is True at the listed pixels.

        Parameters
        ----------
        shape : tuple of int, optional
            In NumPy order. By default that of the referring HDU.

        Returns
        -------
        numpy.ndarray
        """
        return self._boxes.mask(self._checked_shape(shape))

    def _rows_at(self, pixel: Sequence[Any]) -> np.ndarray:
        if len(pixel) != len(self._dimensions):
            raise SolarnetError(
                f"{self._where}: expected {len(self._dimensions)} pixel axes, not {len(pixel)}"
            )
        points = np.floor(np.array(np.broadcast_arrays(*pixel[::-1]), dtype=float) + 0.5)
        flat = points.reshape(len(pixel), -1)
        lengths = np.array(self.shape or [2.0**62] * len(pixel), dtype=float)[:, None]
        inside = ((flat >= 0) & (flat < lengths)).all(axis=0)
        rows = self._boxes.rows_at(np.where(inside, flat, 0).astype(np.int64))
        return np.where(inside, rows, -1).reshape(points.shape[1:])

    def contains(self, *pixel: Any) -> Any:
        """Tell whether pixels are listed, without building a mask.

        Parameters
        ----------
        *pixel : int, float or array-like
            One position per axis, from 0, in FITS order.

        Returns
        -------
        bool or numpy.ndarray
        """
        return self._rows_at(pixel) >= 0

    def _attribute_of_rows(self, name: str, rows: np.ndarray) -> Any:
        names = self.attributes
        place = only(
            matching_names(name, names), name, list(map(repr, names)), self._where, "attribute"
        )
        column = self._table[names[place]]
        is_text = column.dtype.kind in "SU"
        values = np.ma.asarray(column).astype(
            str if is_text else np.result_type(column, np.float32)
        )
        blank = np.full((1, *values.shape[1:]), "" if is_text else np.nan, values.dtype)
        values = np.concatenate([np.asarray(np.ma.filled(values, blank.flat[0])), blank])[rows]
        return values if column.unit is None else u.Quantity(values, column.unit, copy=None)

    def attribute(self, name: str, shape: Sequence[int] | None = None) -> Any:
        """Return an attribute as a cube, with NaN or empty text at the other pixels.

        A range has the value of its lower corner. Where rows overlap, the last one counts.

        Parameters
        ----------
        name : str
            The column.
        shape : tuple of int, optional
            As for `to_mask`.

        Returns
        -------
        numpy.ndarray or astropy.units.Quantity
        """
        return self._attribute_of_rows(name, self._boxes.row_cube(self._checked_shape(shape)))

    def attribute_at(self, name: str, *pixel: Any) -> Any:
        """Return what `attribute` has at some pixels, without building the cube.

        Parameters
        ----------
        name : str
            The column.
        *pixel : int, float or array-like
            As for `contains`.

        Returns
        -------
        numpy.ndarray, astropy.units.Quantity or scalar
        """
        return self._attribute_of_rows(name, self._rows_at(pixel))

    def to_hdu(self) -> fits.BinTableHDU:
        """Return the list as a table extension, with the columns in the standard order.

        Returns
        -------
        astropy.io.fits.BinTableHDU
        """
        pixtype = [self._pixtype] if self._pixtype else []
        table = self._table[[*self._dimensions, *pixtype, *self.attributes]]
        table.meta["EXTNAME"] = check_name(self.name or "PIXLIST", "the name")
        table.meta.setdefault("SOLARNET", -1)
        table.rename_columns(
            self._dimensions + pixtype, list(map(squeezed, self._dimensions + pixtype))
        )
        for n, column in enumerate(list(table.itercols())[: len(self._dimensions)], 1):
            column.meta.update({"TCTYP": "PIXEL", f"TPC_{column.name}": 1})
            if self.shape:
                column.meta["TLMAX"] = self.shape[-n]
        return table_hdu(table)

    def write(self, destination: Any, overwrite: bool = False) -> None:
        """Write the list to a FITS file of its own.

        Parameters
        ----------
        destination : path or binary file
            Where to write.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        write_fits([fits.PrimaryHDU(), self.to_hdu()], destination, overwrite)

    def attach(self, source: Any, referrer: HduKey = 0) -> fits.HDUList:
        """Return a copy of a file in which an HDU refers to this list.

        Parameters
        ----------
        source : path, binary file or astropy.io.fits.HDUList
            The file, which is not changed.
        referrer : int, str or (str, int), optional
            The HDU whose ``PIXLISTS`` gets the list.

        Returns
        -------
        astropy.io.fits.HDUList
        """
        source, hdu = open_source(source), self.to_hdu()
        target, name = source.find(referrer), hdu.header["EXTNAME"]
        keywords = target.keywords
        if same_names(name, [extension.name for extension in source.extensions]):
            raise SolarnetError(
                f"{source.label}: there is an HDU {name!r} already; use another tag"
            )
        if keywords.shape:
            if self.shape not in (None, keywords.shape):
                raise keywords.error(
                    "NAXISn", f"the list is for {self.shape}, not {keywords.shape}"
                )
            self._boxes.check(keywords.shape)
        attributes = tuple(check_name(column, "the attribute") for column in self.attributes)
        references = [*declared_lists(keywords), Reference(name, columns=attributes)]
        hdul = copy_file(source)
        header = hdul[target.index].header
        set_card(header, "PIXLISTS", format_reference_list(references), "Pixel lists")
        if "SOLARNET" not in keywords:
            set_card(header, "SOLARNET", -1, "Uses SOLARNET mechanisms")
        declare_long_strings(header)
        hdul.append(hdu)
        return hdul

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"<PixelList {self.name!r}: {self.kind}, {len(self)} rows, shape {self.shape}>"


class PixelLists(PartsMapping[PixelList]):
    """A mapping from name to `PixelList`, for all that an HDU's ``PIXLISTS`` names.

    A name's tag may be left out. A list that cannot be read raises its error when it is asked
    for, and is listed in `errors`.

    Parameters
    ----------
    header : astropy.io.fits.Header or HDU
        The referring header.
    fobj : path, binary file or astropy.io.fits.HDUList
        The file that it comes from.
    """

    _what = "pixel list"

    def __init__(self, header: Any, fobj: Any) -> None:
        keywords, source = open_header(header, fobj)
        super().__init__(keywords.at("PIXLISTS"))

        def read(reference: Reference) -> PixelList:
            if source is None:
                raise SolarnetError(f"{self._where}: the lists are in the file; pass it too")
            extension = resolve(reference, source, self._where)
            return PixelList._from_extension(extension, keywords.shape, keywords.text("EXTNAME"))

        for reference in declared_lists(keywords):
            self._add(reference.extension, partial(read, reference))


def list_in(extension: Extension, shape: tuple[int, ...] | None) -> PixelList:
    """Read the list that a table holds, for data of a shape."""
    return PixelList._from_extension(extension, shape)  # noqa: SLF001


def boxes_of(pixels: PixelList) -> Boxes:
    return pixels._boxes  # noqa: SLF001
