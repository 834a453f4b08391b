"""Whole-file compression, which astropy recognises only in files on disk."""

import bz2
import gzip
import io
import lzma
import os
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, NoReturn

from astropy.io import fits

from .. import _limits
from .._reporting import printable, quiet
from ..exceptions import SolarnetError
from ._disk import SMALL_BYTES, raise_if_system_error
from ._loaders import Patch, Patchwork, patch

AT_ONCE_BYTES = 2**25  # a file that unpacks to no more is kept in memory
_RECORD = 2880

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
_STEP = 2**20


def _opener(file: IO[bytes]) -> Opener | None:
    start = file.read(6)
    file.seek(0)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)


def is_compressed(file: IO[bytes]) -> bool:
    return _opener(file) is not None


@contextmanager
def _unpacking(label: str) -> Iterator[None]:
    try:
        yield
    except SolarnetError:
        raise
    except (*_FAULTS, zipfile.BadZipFile, MemoryError) as error:
        raise_if_system_error(error, label)
        raise SolarnetError(
            f"{label}: the compressed file is truncated or damaged, or cannot be unpacked "
            f"({printable(error)})"
        ) from None


def _data_size(header: bytes) -> int | None:
    """Return the bytes of data, padded, that a header declares; `None` if it is damaged."""
    try:
        with quiet():
            size = int(fits.Header.fromstring(header).data_size_padded)
    except (KeyError, TypeError, ValueError, fits.VerifyError):
        return None
    return size if size >= 0 else None


class Packed:
    """The content of a compressed file, of which only what is asked for is kept in memory."""

    def __init__(self, file: IO[bytes] | io.BufferedReader, label: str) -> None:
        self._file, self._label = file, label
        self._stream: IO[bytes] | io.BufferedIOBase | None = None
        self._lock, self._process = threading.Lock(), os.getpid()
        self.size = 0  # the unpacked size, known once the file has been read to its end

    def _move_to(self, position: int) -> IO[bytes] | io.BufferedIOBase:
        """Carry on from the last read if possible, so that reading in order unpacks only once."""
        stream, self._stream = self._stream, None  # after a failure it starts afresh
        if stream is None or stream.tell() > position:
            self._file.seek(0)
            opener = _opener(self._file)
            assert opener is not None
            stream = opener(self._file)
        while stream.tell() < position and stream.read(min(position - stream.tell(), _STEP)):
            pass
        return stream

    def read(self, span: range) -> bytes:
        if self._process != os.getpid():  # after a fork, the parent's thread may hold the lock
            self._lock, self._process, self._stream = threading.Lock(), os.getpid(), None
        with self._lock, _unpacking(self._label):
            stream = self._move_to(span.start)
            content = stream.read(len(span))
            self._stream, self.size = stream, max(self.size, stream.tell())
            return content

    def whole(self) -> io.BytesIO | None:
        """Return the unpacked content, or `None` if it is too large to keep in memory."""
        content = self.read(range(AT_ONCE_BYTES + 1))
        return io.BytesIO(content) if len(content) <= AT_ONCE_BYTES else None

    def _header_at(self, start: int) -> tuple[bytes, bool]:
        """Return the header that starts there, and whether its END card was found."""
        records: list[bytes] = []
        for place in range(start, start + _limits.TEXT_HEADER_BYTES, _RECORD):
            records.append(record := self.read(range(place, place + _RECORD)))
            if len(record) < _RECORD or not records[0].startswith((b"SIMPLE", b"XTENSION")):
                break
            if any(record[n : n + 8].rstrip(b" \0") == b"END" for n in range(0, _RECORD, 80)):
                return b"".join(records), True
        return b"".join(records), False

    def outline(self) -> Patchwork:
        """Return the unpacked file with its headers and small HDUs, and zeros for large data."""
        patches: list[Patch] = []
        start = kept = 0
        while True:
            header, is_whole = self._header_at(start)
            size = _data_size(header) if is_whole else None
            stop = start + len(header) + (size or 0)
            if stop > _limits.UNPACKED_BYTES or kept > _limits.UNPACKED_HEADER_BYTES:
                raise SolarnetError(
                    f"{self._label}: it would unpack to more than {_limits.UNPACKED_BYTES:,} "
                    f"bytes, or {_limits.UNPACKED_HEADER_BYTES:,} of headers and small HDUs; "
                    "unpack it first, and it is then mapped"
                )
            data = self.read(range(stop - size, stop)) if size and size <= SMALL_BYTES else b""
            patches.append(patch(start, header + data))
            start, kept = stop, kept + len(header) + len(data)
            if size is None:
                return Patchwork(patches, self.size)
