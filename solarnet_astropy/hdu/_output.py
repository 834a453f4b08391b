"""Copying HDUs for output, and writing files atomically and without overwriting unless asked."""

import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._reporting import quiet
from .._threads import LIBRARY_LOCK
from .._typing import AnyHDU, Destination, PathLike
from ..exceptions import ExistingFileError, SolarnetError, SystemRefusedError
from ._cards import declare_long_strings, remove_cards
from ._disk import as_path, is_path
from ._extension import HduData, Source
from ._keywords import STRUCTURAL, Keywords, card_name, header_of, mended
from ._loaders import extension_from_bytes
from ._nulls import refuse_scaled_cells


def _exists(path: Path) -> ExistingFileError:
    return ExistingFileError(
        f"{path}: the file exists; pass overwrite=True or --overwrite to replace it"
    )


def _take_attributes(draft: Path, old: Path) -> None:
    """Give the new file the owner, group and permissions of the old, as far as is allowed."""
    status = old.stat()
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)) if os.name == "posix" else ():
        with suppress(OSError):
            os.chown(draft, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        written = draft.stat()
        shutil.copystat(old, draft)  # with any access control list, but also the times
        os.utime(draft, ns=(written.st_atime_ns, written.st_mtime_ns))


def _publish(draft: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(draft, path)  # unlike a rename, fails if another writer came first
            return
        except OSError:  # or the file system has no links
            if path.exists():
                raise _exists(path) from None
    elif path.exists():
        _take_attributes(draft, path)
    draft.replace(path)


@contextmanager
def _draft(beside: Path, name: str) -> Iterator[Path]:
    """Give a temporary path with the final name, since writers choose the format by the name."""
    folder = Path(tempfile.mkdtemp(prefix=".partial-", dir=beside))  # only its owner can read it
    try:
        yield folder / name
    finally:
        try:  # rmtree needs a descriptor, and the lack of one may be why the write failed
            (folder / name).unlink(missing_ok=True)
            folder.rmdir()
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)


def _target(destination: PathLike) -> Path:
    """Return the regular file that a destination leads to, or the place for a new one."""
    spelled, text = as_path(destination), os.fspath(destination)
    if "\0" in text:
        raise SystemRefusedError(f"{text!r}: a name cannot have a NUL character")
    spelled.parent.stat()  # realpath would take absent/../name for name
    path = Path(os.path.realpath(spelled))
    if path.is_dir() or text.endswith(("/", os.sep)):
        raise SystemRefusedError(f"{destination}: this is a folder; give the name of a file")
    if os.path.lexists(path) and not path.is_file():
        raise SystemRefusedError(f"{destination}: this is not a regular file, so it is kept")
    return path


@contextmanager
def atomic_path(destination: PathLike, overwrite: bool) -> Iterator[Path]:
    """Give a path to write to, which takes the destination's place only once it is whole."""
    try:
        path, given = _target(destination), Path(destination)
        if path.exists() and not overwrite:
            raise _exists(given)
        with _draft(path.parent, given.stem + given.suffix.lower()) as draft:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            _publish(draft, path, overwrite)
    except SolarnetError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise SystemRefusedError(f"{destination}: cannot write: {cause}") from error


def _with_heap(hdu: AnyHDU) -> AnyHDU:
    """Lay out variable-length columns now: astropy would do it after computing the checksum."""
    if not isinstance(hdu, fits.BinTableHDU) or not any(
        re.match(r"\d*[PQ]", column.format) for column in hdu.columns
    ):
        return hdu
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer := io.BytesIO(), "ignore")
    return extension_from_bytes(buffer.getvalue()[2880:])


def write_fits(hdus: Sequence[AnyHDU], destination: Destination, overwrite: bool) -> None:
    """Write HDUs, with checksums, to a path or a binary file."""
    for hdu in hdus:
        declare_long_strings(hdu.header)
        with quiet():
            hdu.verify("silentfix+ignore")
    hdul = fits.HDUList([_with_heap(hdu) for hdu in hdus])
    if len(hdul) > 1:
        hdul[0].header.set("EXTEND", True, after=f"NAXIS{hdul[0].header['NAXIS'] or ''}")
    for hdu in hdul:  # fixed comments, so that equal content gives equal bytes
        hdu.add_datasum("data unit checksum")
        hdu.add_checksum("HDU checksum", override_datasum=True)
    if is_path(destination):
        if (suffix := Path(destination).suffix).lower() in (".zip", ".z"):
            raise SolarnetError(f"{destination}: {suffix} is not written; use .gz, .bz2 or .xz")
        with atomic_path(destination, overwrite) as draft:
            hdul.writeto(draft, output_verify="ignore")
    elif hasattr(destination, "write"):
        hdul.writeto(destination, output_verify="ignore")
    else:  # astropy would take bytes for a path, and bypass our checks
        raise TypeError(f"expected a path or a binary file, not {type(destination).__name__}")


def image_hdu(
    data: np.ndarray | None, header: fits.Header, primary: bool = False
) -> fits.PrimaryHDU | fits.ImageHDU:
    """Return an image HDU with every descriptive card of the header, in order."""
    hdu = fits.PrimaryHDU(data) if primary else fits.ImageHDU(data)
    kept: tuple[str, ...] = ("EXTNAME", "EXTVER", "EXTLEVEL", "INHERIT", "XNAXIS")
    if data is not None and data.dtype.kind in "iu":
        kept += ("BLANK",)
    for card in header.cards:
        name = card_name(card)
        if name.startswith(kept) or not STRUCTURAL.fullmatch(name):
            hdu.header.append(mended(card), useblanks=False, end=True)
        elif name in hdu.header:
            hdu.header.comments[name] = mended(card).comment[:47]  # what fits beside a number
    return hdu


def copy_hdu(header: fits.Header, data: HduData, primary: bool = False) -> AnyHDU:
    """Return an HDU that can be written without touching the originals."""
    if not isinstance(data, fits.FITS_rec):
        if data is not None:  # astropy swaps the bytes of a writable array in place
            data = data.view()
            data.flags.writeable = False
        return image_hdu(data, header, primary)
    header = header_of([mended(card) for card in header.cards])
    keywords = Keywords(header)
    with LIBRARY_LOCK, quiet():  # astropy swaps the warning filters meanwhile
        if header["XTENSION"].strip() == "TABLE":
            return _ascii_table(header, data)
        for number, column in enumerate(data.columns, 1):
            if re.match(r"\d*[PQ]", column.format):
                refuse_scaled_cells(keywords, number)
                data.field(number - 1)  # a copy has no heap, only the cells that were read
        return fits.BinTableHDU(data.copy(), header)


def _ascii_table(header: fits.Header, data: fits.FITS_rec) -> fits.TableHDU:
    """Copy an ASCII table. astropy cannot write one with characters after its last field."""
    last, rows = data.columns[-1], data.view(np.ndarray)
    if rows.dtype[-1].kind != "S" or rows.dtype[-1].itemsize <= last.format.width:
        return fits.TableHDU(data.copy(), header)
    content = rows.tobytes()
    content += b" " * (-len(content) % 2880)
    return extension_from_bytes(header.tostring().encode("ascii") + content)


def copy_file(source: Source) -> fits.HDUList:
    """Return an independent, editable copy of every HDU."""
    hdul = fits.HDUList()
    for extension in source.extensions:
        if extension.is_table:
            hdu = copy_hdu(extension.header, extension.data)
            remove_cards(hdu.header, "CHECKSUM|DATASUM")
        else:
            data = None if extension.data is None else np.array(extension.data)
            hdu = image_hdu(data, extension.header, primary=not hdul)
        hdul.append(hdu)
    return hdul
