"""Pixel lists (SOLARNET Appendix II)."""

from collections.abc import Sequence
from functools import partial
from typing import Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.typing import ArrayLike, NDArray

from .._typing import Destination, FileLike, HeaderLike
from ..exceptions import SolarnetError
from ..hdu import Extension, HduKey, Keywords, PartsMapping, Reference, Source, check_name
from ..hdu import copy_file, declare_long_strings, format_reference_list, open_header, open_source
from ..hdu import plain_table, protect_host_file, resolve, same_names, set_card, to_number
from ..hdu import write_fits
from ._boxes import Boxes, pack
from ._rows import Rows
from ._tables import declared_lists, find_list, is_pixel_list, list_table

P = TypeVar("P", bound="PixelList")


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
        self._rows = Rows(plain_table(table))

    @classmethod
    def read(
        cls, source: FileLike, hdu: HduKey | None = None, referrer: HduKey | None = None
    ) -> Self:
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
        return _from_rows(cls, Rows(*find_list(open_source(source), hdu, referrer)))

    @classmethod
    def from_mask(cls, mask: ArrayLike, name: str) -> Self:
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
        return self._rows.table.copy()

    @property
    def name(self) -> str:
        """The ``EXTNAME``, with its tag."""
        return self._rows.name

    @property
    def kind(self) -> str:
        """What the name says of the pixels.

        One of ``"lost"``, ``"saturated"``, ``"spike"``, ``"masked"``, ``"approximated"``,
        ``"lost plane"``, ``"approximated plane"`` and ``"other"``.
        """
        return self._rows.kind

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The shape of the data that the list refers to, in NumPy order, if known."""
        return self._rows.shape

    @property
    def attributes(self) -> tuple[str, ...]:
        """The names of the attribute columns."""
        return self._rows.attributes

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
        return self._rows.boxes.mask(self._rows.checked_shape(shape))

    def contains(self, *pixel: ArrayLike) -> NDArray[np.bool_] | np.bool_:
        """Tell whether pixels are listed, without building a mask.

        Parameters
        ----------
        *pixel : int, float or array-like
            One position per axis, from 0, in FITS order.

        Returns
        -------
        bool or numpy.ndarray
        """
        return self._rows.at(pixel) >= 0

    def attribute(self, name: str, shape: Sequence[int] | None = None) -> np.ndarray | u.Quantity:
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
        cube = self._rows.boxes.row_cube(self._rows.checked_shape(shape))
        return self._rows.attribute(name, cube)

    def attribute_at(self, name: str, *pixel: ArrayLike) -> np.ndarray | np.generic | u.Quantity:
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
        return self._rows.attribute(name, self._rows.at(pixel))

    def to_hdu(self) -> fits.BinTableHDU:
        """Return the list as a table extension, with the columns in the standard order.

        Returns
        -------
        astropy.io.fits.BinTableHDU
        """
        return self._rows.to_hdu()

    def write(self, destination: Destination, overwrite: bool = False) -> None:
        """Write the list to a FITS file of its own.

        Parameters
        ----------
        destination : path or binary file
            Where to write.
        overwrite : bool, optional
            Whether to replace an existing file, other than one with a list among its HDUs.
        """
        protect_host_file(destination, is_pixel_list, "pixel list")
        primary = fits.PrimaryHDU(header=fits.Header([("EXTNAME", "PRIMARY")]))
        write_fits([primary, self.to_hdu()], destination, overwrite)

    def attach(self, source: FileLike, referrer: HduKey = 0) -> fits.HDUList:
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
        opened, hdu = open_source(source), self.to_hdu()
        target, name = opened.find(referrer), hdu.header["EXTNAME"]
        keywords = target.keywords
        if same_names(name, [extension.name for extension in opened.extensions]):
            raise SolarnetError(
                f"{opened.label}: there is an HDU {name!r} already; use another tag"
            )
        if keywords.shape:
            if self.shape not in (None, keywords.shape):
                raise keywords.error(
                    "NAXISn", f"the list is for {self.shape}, not {keywords.shape}"
                )
            self._rows.boxes.check(keywords.shape)
        attributes = tuple(check_name(column, "the attribute") for column in self.attributes)
        references = [*declared_lists(keywords), Reference(name, columns=attributes)]
        hdul = copy_file(opened)
        header = hdul[target.index].header
        set_card(header, "PIXLISTS", format_reference_list(references), "Pixel lists")
        if to_number(keywords.get("SOLARNET") or 0) == 0:
            set_card(header, "SOLARNET", -1, "Uses SOLARNET mechanisms")
        declare_long_strings(header)
        hdul.append(hdu)
        return hdul

    def __len__(self) -> int:
        return len(self._rows.table)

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

    def __init__(self, header: HeaderLike | Keywords, fobj: FileLike | Source | None) -> None:
        keywords, source = open_header(header, fobj)
        super().__init__(keywords.at("PIXLISTS"))

        def read(reference: Reference) -> PixelList:
            if source is None:
                raise SolarnetError(f"{self._where}: the lists are in the file; pass it too")
            extension = resolve(reference, source, self._where)
            return list_in(extension, keywords.shape, keywords.text("EXTNAME"))

        for reference in declared_lists(keywords):
            self._add(reference.extension, partial(read, reference))


def _from_rows(kind: type[P], rows: Rows) -> P:
    """Make a list from rows that were just read, without copying them."""
    pixels = kind.__new__(kind)
    pixels._rows = rows  # noqa: SLF001
    return pixels


def list_in(extension: Extension, shape: tuple[int, ...] | None, referrer: str = "") -> PixelList:
    """Read the list that a table holds, for data of a shape."""
    return _from_rows(PixelList, Rows(list_table(extension, shape, referrer), extension.where))


def boxes_of(pixels: PixelList) -> Boxes:
    return pixels._rows.boxes  # noqa: SLF001
