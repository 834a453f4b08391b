"""Opening what a user passes: a path, a file object, an HDUList or a header."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, TypeGuard, overload

import numpy as np
from astropy.io import fits

from .. import _limits
from .._reporting import printable, quiet, warn
from .._threads import LIBRARY_LOCK
from .._typing import AnyHDU, FileLike, HeaderLike, PathLike
from ..exceptions import MissingFileError, SolarnetError, SystemRefusedError
from ._compression import is_compressed, unpack
from ._extension import HduData, Held, Loader, Record, Source
from ._extension import HduKey as HduKey  # what opens a source also picks an HDU from it
from ._keywords import Keywords
from ._text_header import parse_text_header

Index = tuple[int | slice, ...]
ASDF_MAGIC = b"#ASDF"
_SMALL_HDU_BYTES = 2**18


def is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    # astropy gets an open file, never a name, which it might take for a URL.
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else SystemRefusedError
        raise kind(f"{printable(path)}: {getattr(error, 'strerror', error)}") from None
    with file:
        yield file


def _can_seek(source: object) -> TypeGuard[IO[bytes]]:
    return hasattr(source, "seek")


def _can_read(source: object) -> TypeGuard[IO[bytes]]:
    return hasattr(source, "read")


def first_bytes(source: FileLike | Source) -> bytes:
    """Return the start of a path or file object; nothing for other sources."""
    if is_path(source):
        with _opened(Path(source).expanduser()) as file:
            return bytes(file.read(8))
    if isinstance(source, fits.HDUList) or not _can_seek(source):
        return b""
    if getattr(source, "closed", False) or not source.seekable():
        return b""
    position = source.tell()
    source.seek(0)
    start = source.read(8)
    source.seek(position)
    return start if isinstance(start, bytes) else b""


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ino


@dataclass(frozen=True)
class OnDisk:
    """Loads one HDU's data, or a part of its image, from a file that has not changed."""

    path: Path
    stamp: tuple[int, ...]
    index: int
    span: range | None = None  # of a small HDU: read alone, it spares the headers before it
    travels = True

    @overload
    def __call__(self) -> HduData: ...
    @overload
    def __call__(self, part: Index) -> np.ndarray: ...
    def __call__(self, part: Index | None = None) -> HduData:
        with _opened(self.path) as file:
            if _stamp(self.path) != self.stamp:
                raise SolarnetError(f"{printable(self.path)}: the file changed after it was opened")
            if self.span is None:
                with fits.open(file) as hdul:
                    hdu = hdul[self.index]
                    return hdu.data if part is None else np.array(hdu.section[part])
            file.seek(self.span.start)
            data = extension_from_bytes(file.read(len(self.span))).data
            return data if part is None else data[part]


@cache
def _empty_primary() -> bytes:
    header = fits.PrimaryHDU().header
    return bytes(header.tostring().encode("ascii"))


def extension_from_bytes(content: bytes) -> AnyHDU:
    return fits.open(io.BytesIO(_empty_primary() + content))[1]


def _small_span(hdu: AnyHDU) -> range | None:
    place = hdu.fileinfo()
    small = place["hdrLoc"] and place["datSpan"] <= _SMALL_HDU_BYTES
    return range(place["hdrLoc"], place["datLoc"] + place["datSpan"]) if small else None


def _load_from_hdu(hdu: AnyHDU, fallback: Loader | None) -> HduData:
    try:
        with LIBRARY_LOCK:  # its HDUs share one open file
            return hdu.data
    except (ValueError, OSError, AttributeError):
        if fallback is None:
            raise
        return fallback()  # the caller has closed the file since


def _read_hdus(file: IO[bytes], label: str) -> list[AnyHDU]:
    """Read the headers, and say so if the file ends before it should."""
    hdus: list[AnyHDU] = []
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    damage = ""
    with quiet():
        try:
            hdul = fits.open(file)
            for hdu in hdul:
                place = hdu.fileinfo()
                if place["datSpan"] < 0:
                    raise ValueError("an axis has a negative length")
                hdus.append(hdu)
        except Exception as error:  # astropy raises all kinds for a damaged file
            damage = printable(error)
    if not hdus:
        raise SolarnetError(f"{label}: not a FITS file, or a damaged one ({damage})")
    end = place["datLoc"] + place["datSpan"]
    if size <= end - 2880:
        damage = f"{size:,} bytes of at least {end:,}"
    elif size > end and file.seek(end) and file.read(8) == b"XTENSION":
        damage = "its next header is incomplete"
    if damage:
        warn(
            f"{label}: the file is truncated or damaged at HDU {len(hdus) - 1} ({damage}); "
            "what follows is lost, so fetch the file again"
        )
    return hdus


def _is_one_header(file: IO[bytes]) -> bool:
    """Whether the content ends with its first END card; a truncated FITS file does not."""
    content = file.read()
    file.seek(0)
    ends = [n for n in range(0, len(content), 80) if content[n : n + 80].rstrip() == b"END"]
    return ends == [len(content) - 80]


def _text_source(file: IO[bytes], label: str, path: Path | None) -> Source | None:
    """Return the source for a header saved as text; `None` for a binary FITS file."""
    start = file.read(2880)
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if not start:
        raise SolarnetError(f"{label}: the file is empty")
    if start.startswith(ASDF_MAGIC):
        raise SolarnetError(f"{label}: this is an ASDF file; open it with solarnet_astropy.open")
    has_lines = b"\n" in start[:162] or b"\r" in start[:162]
    # One string of whole cards, without FITS padding, is what Header.tostring can give.
    is_cards = size % 2880 and size % 80 == 0 and size <= _limits.TEXT_HEADER_BYTES
    if start.startswith(b"SIMPLE") and not has_lines and not (is_cards and _is_one_header(file)):
        return None
    if size > _limits.TEXT_HEADER_BYTES:
        raise SolarnetError(f"{label}: not a FITS file")
    return Source([(parse_text_header(file.read(), label), Held(None))], label, path)


def _from_path(path: Path) -> Source:
    label = printable(path)
    with _opened(path) as file:
        path = path.absolute()
        if is_compressed(file):  # unpack once, not once per HDU
            return _from_memory(file, label, path)
        if text := _text_source(file, label, path):
            return text
        stamp = _stamp(path)
        hdus = _read_hdus(file, label)
        with quiet():
            headers = [hdu.header for hdu in hdus]
    loaders = [OnDisk(path, stamp, n, _small_span(hdu)) for n, hdu in enumerate(hdus)]
    return Source(zip(headers, loaders, strict=True), label, path)


def _existing(name: object) -> Path | None:
    return Path(name).absolute() if isinstance(name, str) and Path(name).is_file() else None


def _from_file_object(file: IO[bytes]) -> Source:
    path = _existing(getattr(file, "name", None))
    if path and isinstance(file, io.BufferedReader):
        return open_source(path)
    label = str(path or "file object")
    if getattr(file, "closed", False):
        raise SolarnetError(f"{label}: the file is closed")
    position = file.tell() if file.seekable() else None
    if position is not None:
        file.seek(0)
    content = file.read()
    if position is not None:
        file.seek(position)
    buffer = io.BytesIO(content.encode() if isinstance(content, str) else content)
    return _from_memory(buffer, label, path)


def _from_memory(file: IO[bytes], label: str, path: Path | None) -> Source:
    buffer = unpack(file, label)
    return _text_source(buffer, label, path) or _from_hdus(_read_hdus(buffer, label), label, path)


def _is_scaled(hdu: AnyHDU) -> bool:
    return any(key in hdu.header for key in ("BSCALE", "BZERO", "BLANK"))


def _from_hdus(hdus: Sequence[AnyHDU], label: str, path: Path | None) -> Source:
    records: list[Record] = []
    for hdu in hdus:
        place = hdu.fileinfo() if path else None
        fallback = partial(_reload, path, _stamp(path), place["hdrLoc"]) if path and place else None
        # astropy rewrites an HDU's own header when it scales the data.
        records.append(
            (
                hdu.header.copy() if _is_scaled(hdu) else hdu.header,
                partial(_load_from_hdu, hdu, fallback),
            )
        )
    return Source(records, label, path)


def _reload(path: Path, stamp: tuple[int, ...], offset: int) -> HduData:
    """Load an HDU by its place in the file, as the caller's list may have been reordered."""
    with _opened(path) as file:
        hdus = _read_hdus(unpack(file, printable(path)), printable(path))
        offsets = [hdu.fileinfo()["hdrLoc"] for hdu in hdus]
    return OnDisk(path, stamp, offsets.index(offset))()


def is_hdu(thing: object) -> TypeGuard[AnyHDU]:
    return isinstance(getattr(thing, "header", None), fits.Header) and hasattr(thing, "verify")


def open_source(source: FileLike | Source) -> Source:
    """Open a path (compressed too), a binary file object, an HDUList or a single HDU."""
    if isinstance(source, Source):
        return source
    if is_path(source):
        opened = _from_path(Path(source).expanduser())
        opened.is_as_on_disk = True
        return opened
    if isinstance(source, fits.HDUList):
        with LIBRARY_LOCK, quiet():
            hdus, path = list(source), _existing(source.filename())
        if not hdus:
            raise SolarnetError("the HDUList is empty")
        return _from_hdus(hdus, str(path or "HDUList"), path)
    if is_hdu(source):
        return _from_hdus([source], "HDU", None)
    if _can_read(source):
        return _from_file_object(source)
    raise TypeError(f"expected a path, a binary file or an HDUList, not {type(source).__name__}")


def open_header(
    header: HeaderLike | Keywords, fobj: FileLike | Source | None
) -> tuple[Keywords, Source | None]:
    """Make sense of the ``(header, fobj)`` pair that several classes take."""
    source = None if fobj is None else open_source(fobj)
    if isinstance(header, Keywords):
        return header, source
    if is_hdu(header):
        header = header.header
    elif isinstance(header, str) and ("\n" in header or "\r" in header or header[8:9] == "="):
        header = parse_text_header(header, "header")
    elif is_path(header):
        source_of_header = open_source(header)
        return source_of_header.extensions[0].keywords, source or source_of_header
    elif isinstance(header, dict):
        header = fits.Header(header)
    if not isinstance(header, fits.Header):
        raise TypeError(f"expected a FITS header or an HDU, not {type(header).__name__}")
    keywords = Keywords(header.copy())
    if source is not None:
        name = keywords.text("EXTNAME")
        keywords.where = source.label + f", HDU {name!r}" * bool(name)
        if "XTENSION" in keywords and keywords.flag("INHERIT"):
            keywords.parents = (source.extensions[0].keywords,)
    return keywords, source
