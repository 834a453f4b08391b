"""Whole-file compression, which astropy recognises only in files on disk."""

import bz2
import gzip
import io
import lzma
import shutil
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, NoReturn

from .._reporting import printable
from ..exceptions import SolarnetError

Opener = Callable[[IO[bytes]], IO[bytes] | io.BufferedIOBase]


def _open_zip(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = archive.namelist()
    if len(names) != 1:
        raise ValueError(f"it holds {len(names)} files, not one")
    return archive.open(names[0])


def _open_lzw(file: IO[bytes]) -> NoReturn:
    raise ValueError("it is in the format of Unix 'compress'; run 'gzip -d' on it")


_OPENERS: dict[bytes, Opener] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"PK\x03\x04": _open_zip,
    b"\x1f\x9d": _open_lzw,
}
_FAULTS = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


def _opener(file: IO[bytes]) -> Opener | None:
    start = file.read(6)
    file.seek(0)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)


def is_compressed(file: IO[bytes]) -> bool:
    return _opener(file) is not None


def unpack(file: IO[bytes], label: str) -> IO[bytes]:
    """Return the content of a compressed file in memory, and any other file as it is."""
    opener = _opener(file)
    if opener is None:
        return file
    content = io.BytesIO()
    try:
        with opener(file) as stream:
            shutil.copyfileobj(stream, content)
    except (*_FAULTS, zipfile.BadZipFile) as error:
        raise SolarnetError(
            f"{label}: the compressed file is truncated or damaged, or cannot be unpacked "
            f"({printable(error)})"
        ) from None
    content.seek(0)
    return content
