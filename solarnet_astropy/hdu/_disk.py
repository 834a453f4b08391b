"""Files on disk: paths, errors of the operating system, and memory maps that hold no file open."""

import ctypes
import errno
import mmap
import os
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, TypeAlias, TypeGuard

import numpy as np

from .._reporting import printable
from .._typing import PathLike
from ..exceptions import MissingFileError, OutOfDescriptorsError, OutOfMemoryError, SolarnetError
from ..exceptions import SystemRefusedError

Mapped: TypeAlias = "mmap.mmap | ctypes.Array[ctypes.c_ubyte]"
Stamp: TypeAlias = tuple[int, int, int]  # a file's size, time of change and inode

SMALL_BYTES = 2**18  # up to this size, reading is as cheap as mapping


def is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


def as_path(path: PathLike) -> Path:
    """Return a path with a leading ``~`` expanded, and nothing else interpreted."""
    # Path.expanduser fails on a name such as ~draft.fits.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def existing_file(name: object) -> Path | None:
    """Return the absolute path if ``name`` is the path of a regular file, and else `None`."""
    # Path.is_file fails on a name that is too long.
    return Path(name).absolute() if is_path(name) and os.path.isfile(name) else None  # noqa: PTH113


def _kind_of(error: Exception) -> type[SolarnetError]:
    if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
        return OutOfDescriptorsError
    return MissingFileError if isinstance(error, FileNotFoundError) else SystemRefusedError


def raise_if_system_error(error: BaseException, where: str) -> None:
    """If an error comes from the operating system, raise it so that the file is not blamed."""
    if isinstance(error, SystemRefusedError | MissingFileError | OutOfMemoryError):
        raise error
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        raise OutOfMemoryError(f"{where}: there is not enough memory to read it") from error
    # EINVAL comes from seeking to a place that a damaged header gave.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        raise _kind_of(error)(f"{where}: {error.strerror}") from error


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open for reading. Other libraries get the open file, as they may take a name for a URL."""
    try:
        if path.is_fifo():  # a pipe would wait for a writer, and can be read only once
            raise ValueError("this is a pipe; save it to a file, or pass it as an open stream")
        file = path.open("rb")
    except (OSError, ValueError) as error:
        raise _kind_of(error)(f"{printable(path)}: {getattr(error, 'strerror', error)}") from None
    with file:
        yield file


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns, status.st_ino


@cache
def _libc() -> ctypes.CDLL:
    libc, number = ctypes.CDLL(None, use_errno=True), ctypes.c_int
    libc.mmap.restype = ctypes.c_ssize_t
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, number, number, number, ctypes.c_int64]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return libc


def _map_once(descriptor: int, start: int, length: int, writable: bool) -> Mapped:
    access = mmap.ACCESS_COPY if writable else mmap.ACCESS_READ
    if os.name != "posix" or sys.maxsize < 2**32:
        return mmap.mmap(descriptor, length, access=access, offset=start)
    if sys.version_info >= (3, 13):
        return mmap.mmap(descriptor, length, access=access, offset=start, trackfd=False)
    # Older Pythons keep a descriptor for each mapping, and a process may have only about 1,000.
    protection = mmap.PROT_READ | mmap.PROT_WRITE * writable
    address = _libc().mmap(None, length, protection, mmap.MAP_PRIVATE, descriptor, start)
    if address == -1:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
    mapped = (ctypes.c_ubyte * length).from_address(address)
    weakref.finalize(mapped, _libc().munmap, address, length).atexit = False
    return mapped


def _map(file: IO[bytes], start: int, stop: int) -> tuple[Mapped, bool]:
    """Map bytes copy-on-write if possible, or else read-only. Also return which it is."""
    try:
        return _map_once(file.fileno(), start, stop - start, True), True
    except OSError as error:
        if error.errno != errno.ENOMEM:
            raise
    # A copy-on-write map is refused if the file is larger than the machine's memory.
    return _map_once(file.fileno(), start, stop - start, False), False


def _view(mapped: Mapped, writable: bool, start: int, stop: int) -> memoryview:
    view = memoryview(mapped).cast("B")[start:stop]
    return view if writable else view.toreadonly()


def is_mapped(array: np.ndarray) -> bool:
    owner: object = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    return isinstance(owner, mmap.mmap | ctypes.Array)


class DiskFile:
    """A file as it was when it was opened. It is open only for the moment of a read."""

    def __init__(self, path: Path, stamp: Stamp) -> None:
        self.path, self.stamp, self.size = path, stamp, stamp[0]
        # The map of the whole file, whether it is writable, and the spans already handed out.
        self._whole: tuple[weakref.ref[Mapped], bool, dict[range, object]] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return DiskFile, (self.path, self.stamp)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with opened(self.path) as file:
            if stamp_of(os.fstat(file.fileno())) != self.stamp:
                raise SolarnetError(f"{printable(self.path)}: the file changed after it was opened")
            yield file

    def read(self, span: range) -> bytes:
        """Return as much of a span as the file has."""
        with self.opened() as file:
            file.seek(span.start)
            return file.read(max(min(span.stop, self.size) - span.start, 0))

    def view(self, span: range) -> memoryview:
        """Return bytes that the caller may change without anyone else seeing it.

        All spans come from one mapping, which lasts as long as any of them. Only a span that is
        asked for again is mapped on its own.
        """
        if span.stop > self.size:
            raise EOFError(f"{self.size:,} bytes of at least {span.stop:,}")
        if len(span) > SMALL_BYTES:
            try:
                with self.opened() as file:
                    return self._mapped(file, span)
            except OSError as error:
                if error.errno != errno.ENODEV:  # a file system that cannot map
                    raise
        return memoryview(bytearray(self.read(span)))

    def _mapped(self, file: IO[bytes], span: range) -> memoryview:
        whole, caller = self._whole, object()
        mapped = whole[0]() if whole else None
        if whole is None or mapped is None:
            mapped, writable = _map(file, 0, self.size)
            whole = self._whole = weakref.ref(mapped), writable, {}
        if whole[2].setdefault(span, caller) is caller:
            return _view(mapped, whole[1], span.start, span.stop)
        before = span.start % mmap.ALLOCATIONGRANULARITY
        return _view(*_map(file, span.start - before, span.stop), before, before + len(span))
