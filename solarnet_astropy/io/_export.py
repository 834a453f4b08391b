"""Writing a whole file, or some of its windows, for sharing."""

import mmap
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu._asdf import names_asdf, write_asdf
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._external import rebased
from ..hdu._source import OnDisk, Source, is_path
from ..hdu._writing import copy_hdu, remove_cards, write_fits
from ..observation._constituents import is_meta
from ..observation._sigma import sigma_images
from ..observation._stitching import stitched
from ..spice._window import SpiceWindow
from ._file import SolarnetFile, open

_SMALL = 2**20


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def _spooled(extension: Extension, folder: Path) -> Any:
    """Return an HDU's data, with a large image that had to be decoded parked on disk."""
    fresh = Extension(extension.source, extension.index, extension.header, extension.load)
    data = (fresh if isinstance(extension.load, OnDisk) else extension).data
    if extension.is_table or data is None or data.nbytes < _SMALL or _is_mapped(data):
        return data
    path = folder / f"{extension.index}.npy"
    np.save(path, data)
    return np.asarray(np.load(path, mmap_mode="r"))  # asdf would store each view of a memmap anew


def _chosen(file: SolarnetFile, windows: Any) -> list[Extension]:
    if len(file._sources) > 1:
        raise SolarnetError(f"{file._label}: it holds separate results; write each on its own")
    keys = [windows] if isinstance(windows, int | str) else windows
    wanted = list(file._hdus) if keys is None else [file._find(key) for key in keys]
    if len(wanted) == 1 and is_meta(wanted[0]) and wanted[0] in file._observed:
        return stitched(wanted[0]).source.extensions
    for meta in filter(is_meta, wanted):
        warn(f"{meta.where}: its parts stay in their files; export it alone to include them")
    if keys is None:
        return file._sources[0].extensions
    wanted += [
        SpiceWindow(hdu)._background()._listed for hdu in wanted if "IWINBKG" in hdu.keywords
    ]
    if any("SIGMADAT" in hdu.keywords for hdu in wanted):  # it may vary, and name any of them
        wanted += sigma_images(file._sources[0])
    return sorted({*wanted, *needed_by(*wanted), *file._region_hdus}, key=lambda hdu: hdu.index)


def export(
    source: Any,
    destination: Any,
    *,
    windows: Iterable[int | str] | int | str | None = None,
    overwrite: bool = False,
    compression: str | None = None,
) -> None:
    """Write a file to ASDF, or back to FITS, with all that its windows need.

    The ASDF file holds each window's data, header, gwcs, variable keywords and pixel lists, and
    any regions and Level P results. `open` reads it. Only one window is in memory at a time.

    Parameters
    ----------
    source : path, binary file, astropy.io.fits.HDUList or SolarnetFile
        What to export.
    destination : path
        ASDF if its name ends in ``.asdf``, otherwise FITS.
    windows : sequence of int or str, optional
        The observations and results to write. By default the whole file.
    overwrite : bool, optional
        Whether to replace an existing file.
    compression : {None, "zlib", "bzp2", "lz4"}, optional
        For ASDF.
    """
    file = source if isinstance(source, SolarnetFile) else open(source)
    extensions = _chosen(file, windows)
    if not is_path(destination):
        raise TypeError(f"the destination must be a path, not {type(destination).__name__}")
    path = Path(destination).expanduser().absolute()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        records = []
        for extension in extensions:
            header = extension.header
            if extension.keywords.parents and extensions[0].index:  # its primary is left out
                header = extension.keywords.flattened()
                remove_cards(header, "INHERIT")
            records.append(
                (
                    rebased(header, extension.source, path.parent),
                    Held(_spooled(extension, Path(scratch))),
                )
            )
        if names_asdf(path):
            copy = SolarnetFile([Source(records, file._label, path)])
            write_asdf({"solarnet": copy}, destination, overwrite, compression)
        else:
            hdus = [fits.PrimaryHDU()] if extensions[0].is_table else []
            for header, load in records:
                hdus.append(copy_hdu(header, load(), primary=not hdus))
            write_fits(hdus, destination, overwrite)
