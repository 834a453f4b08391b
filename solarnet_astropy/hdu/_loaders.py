"""Loading one HDU's data from a file, at a cost that does not depend on the other HDUs."""

import bisect
import io
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy.io import fits

from .._typing import AnyHDU
from ._disk import DiskFile
from ._extension import HduData

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

Index = tuple[int | slice, ...]
Read: TypeAlias = Callable[[range], bytes]
Patch: TypeAlias = tuple[range, Read]  # a span of a file, and a function to read within it

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


class Patchwork(io.RawIOBase):
    """A read-only file made of patches, in order, with zeros between them."""

    mode = "rb"

    def __init__(self, patches: Sequence[Patch], size: int) -> None:
        self._patches, self._size, self._position = patches, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._position + size, self._size)
        pieces = []
        while (start := self._position) < stop:
            n = bisect.bisect_right(self._patches, start, key=lambda patch: patch[0].stop)
            span, read = self._patches[n] if n < len(self._patches) else (range(stop, stop), None)
            if read is None or start < span.start:
                self._position = min(span.start, stop)
                pieces.append(bytes(self._position - start))
            else:
                self._position = min(span.stop, stop)
                pieces.append(read(range(start - span.start, self._position - span.start)))
        return b"".join(pieces)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer).cast("B")
        content = self.read(len(target))
        target[: len(content)] = content
        return len(content)


def patch(start: int, content: bytes) -> Patch:
    return range(start, start + len(content)), lambda span: content[span.start : span.stop]


@cache
def _empty_primary() -> bytes:
    header = fits.PrimaryHDU().header
    return bytes(header.tostring().encode("ascii"))


def extension_from_bytes(content: bytes) -> AnyHDU:
    return fits.open(io.BytesIO(_empty_primary() + content))[1]


def data_in(read: Read, span: range) -> HduData:
    """Have astropy read the HDU in a span, without the headers before it."""
    before = _empty_primary() if span.start else b""
    size = len(before) + len(span)

    def own(part: range) -> bytes:
        return read(range(span.start + part.start, span.start + part.stop))

    patches = [patch(0, before), (range(len(before), size), own)]
    return fits.open(Patchwork(patches, size))[1 if before else 0].data


@dataclass(frozen=True)
class Layout:
    """The type, shape and position of an array within a buffer."""

    dtype: np.dtype
    shape: tuple[int, ...]
    offset: int = 0
    strides: tuple[int, ...] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, content: memoryview) -> np.ndarray:
        array: np.ndarray = np.ndarray(self.shape, self.dtype, content, self.offset, self.strides)
        if content.readonly:
            array.flags.writeable = False
        return array


def plain_layout(hdu: AnyHDU) -> Layout | None:
    """Return the layout of an image that needs no decoding."""
    if type(hdu) not in (fits.PrimaryHDU, fits.ImageHDU):
        return None
    try:
        header, shape = hdu.header, hdu.shape
        dtype = np.dtype(_TYPES[header["BITPIX"]])
        is_scaled = header.get("BSCALE", 1) != 1 or header.get("BZERO", 0) != 0
    except (KeyError, fits.VerifyError):
        return None
    if is_scaled or ("BLANK" in header and dtype.kind != "f") or not (shape and all(shape)):
        return None
    return Layout(dtype, shape)


class OnDisk(ABC):
    """Loads from a file that has not changed. Each call gives data that no other call shares."""

    travels = True

    @abstractmethod
    def __call__(self) -> HduData: ...

    @abstractmethod
    def part(self, index: Index) -> np.ndarray:
        """Return a copy of a part of the image, reading no more than that."""


@dataclass(frozen=True)
class PlainImage(OnDisk):
    file: DiskFile
    span: range
    layout: Layout

    def __call__(self) -> np.ndarray:
        return self.layout.array(self.file.view(self.span))

    def part(self, index: Index) -> np.ndarray:
        return np.array(self()[index])


@dataclass(frozen=True)
class Encoded(OnDisk):
    """A table, or a scaled or tile-compressed image. The span includes its header."""

    file: DiskFile
    span: range
    data_start: int
    index: int

    def __call__(self) -> HduData:
        with self.file.opened() as file:

            def read(span: range) -> bytes:
                file.seek(span.start)
                return file.read(len(span))

            return data_in(read, range(self.span.start, min(self.span.stop, self.file.size)))

    def stored_bytes(self) -> bytes | None:
        """Return the data as the file has them, padded; `None` if it ends before that."""
        is_whole = self.span.stop <= self.file.size
        return self.file.read(range(self.data_start, self.span.stop)) if is_whole else None

    def part(self, index: Index) -> np.ndarray:
        with self.file.opened() as file, fits.open(file) as hdul:
            return np.array(hdul[self.index].section[index])


def span_of(hdu: AnyHDU) -> range:
    place = hdu.fileinfo()
    return range(place["hdrLoc"], place["datLoc"] + place["datSpan"])


def disk_loader(file: DiskFile, hdu: AnyHDU, index: int) -> OnDisk:
    start = hdu.fileinfo()["datLoc"]
    if layout := plain_layout(hdu):
        return PlainImage(file, range(start, start + layout.size), layout)
    return Encoded(file, span_of(hdu), start, index)
