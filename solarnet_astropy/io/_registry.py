"""The table formats. They have no identifier, so a plain ``Table.read`` is left as it was."""

from typing import TYPE_CHECKING

from astropy.io import registry
from astropy.table import Table

if TYPE_CHECKING:  # this module is loaded with the package, which stays light
    from .._typing import Destination, FileLike
    from ..hdu import HduKey


def read_pixlist(
    source: "FileLike", hdu: "HduKey | None" = None, referrer: "HduKey | None" = None
) -> Table:
    """Read a pixel list, with the arguments of `solarnet_astropy.PixelList.read`.

    The table's ``meta`` has the list's ``name``, ``kind`` and ``referrer``, and the ``shape``
    that it refers to.
    """
    from ..pixlist import PixelList

    return PixelList.read(source, hdu, referrer).table


def write_pixlist(table: Table, destination: "Destination", overwrite: bool = False) -> None:
    """Write a pixel list to a FITS file, under the name in ``meta["name"]``."""
    from ..pixlist import PixelList

    PixelList(table).write(destination, overwrite)


def read_varkeys(
    source: "FileLike", referrer: "HduKey | None" = None, axis: int | None = None
) -> Table:
    """Read the variable keywords of the HDU ``referrer``, with one row per exposure.

    ``axis`` (from 0, in FITS order) chooses another axis for the rows. Keywords that do not
    vary along it are in ``meta["not_varying"]``.
    """
    from ..varkeys import read_varkeys_table

    return read_varkeys_table(source, referrer, axis)


def read_region(source: "FileLike", hdu: "HduKey | None" = None) -> Table:
    """Read a REGION table; ``hdu`` chooses among several."""
    from ..region import read_region_table

    return read_region_table(source, hdu)


def write_region(table: Table, destination: "Destination", overwrite: bool = False) -> None:
    """Write a REGION table to a FITS file, with the mandatory keywords."""
    from ..region import write_region_table

    write_region_table(table, destination, overwrite)


def register_table_formats() -> None:
    # Registering rebuilds the docstring of Table.read, which is slow; once is enough.
    with registry.delay_doc_updates(Table):
        registry.register_reader("solarnet-pixlist", Table, read_pixlist, force=True)
        registry.register_writer("solarnet-pixlist", Table, write_pixlist, force=True)
        registry.register_reader("solarnet-varkeys", Table, read_varkeys, force=True)
        registry.register_reader("solarnet-region", Table, read_region, force=True)
        registry.register_writer("solarnet-region", Table, write_region, force=True)
