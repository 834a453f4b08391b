"""Opening what a user passes: a path, a file object, an HDUList or a header."""

import io
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import IO, TypeGuard, cast

from astropy.io import fits

from .. import _limits
from .._reporting import printable, quiet, warn
from .._threads import LIBRARY_LOCK
from .._typing import AnyHDU, FileLike, HeaderLike
from ..exceptions import SolarnetError
from ._column_images import add_column_images
from ._compression import Packed, is_compressed
from ._disk import SMALL_BYTES, DiskFile, as_path, existing_file, is_path, opened
from ._disk import raise_if_system_error, stamp_of
from ._extension import HduData, Held, Loader, Record, Source
from ._keywords import Keywords, new_card
from ._loaders import Patchwork, data_in, disk_loader, span_of
from ._nulls import scaled_data
from ._text_header import parse_text_header

ASDF_MAGIC = b"#ASDF"


def first_bytes(source: FileLike | Source) -> bytes:
    """Return the start of a path or file object; nothing for other sources."""
    if is_path(source):
        with opened(as_path(source)) as file:
            return bytes(file.read(8))
    file = cast(IO[bytes], source)
    if not hasattr(file, "seek") or getattr(file, "closed", False) or not file.seekable():
        return b""
    position = file.tell()
    file.seek(0)
    start = file.read(8)
    file.seek(position)
    return start if isinstance(start, bytes) else b""


def _load_from_hdu(hdu: AnyHDU, fallback: Loader | None) -> HduData:
    try:
        with LIBRARY_LOCK:  # the HDUs of a list share one open file
            return scaled_data(hdu)
    except (ValueError, OSError, AttributeError):
        if fallback is None:
            raise
        return fallback()  # the caller has closed the file since


def _unpadded_end(file: IO[bytes], hdu: AnyHDU) -> int:
    """Return where an HDU's data end. astropy rewrites a tiled image's header, so it is reread."""
    place = hdu.fileinfo()
    file.seek(place["hdrLoc"])
    with quiet():
        header = fits.Header.fromstring(file.read(place["datLoc"] - place["hdrLoc"]))
        return int(place["datLoc"] + header.data_size)


def _read_hdus(file: IO[bytes], label: str) -> list[AnyHDU]:
    """Read the headers, and say so if the file ends before it should."""
    hdus: list[AnyHDU] = []
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    damage = ""
    with quiet():
        try:
            for hdu in fits.open(file, memmap=False):
                if hdu.fileinfo()["datSpan"] < 0:
                    raise ValueError("an axis has a negative length")
                _ = hdu.header  # which astropy parses only now
                hdus.append(hdu)
        except Exception as error:  # astropy raises all kinds for a damaged file
            raise_if_system_error(error, label)
            damage = printable(error)
    if not hdus:
        raise SolarnetError(f"{label}: not a FITS file, or a damaged one ({damage})")
    end = span_of(hdus[-1]).stop
    if size <= end - 2880 or (size < end and size < _unpadded_end(file, hdus[-1])):
        damage = f"{size:,} bytes of at least {end:,}"
    elif size > end and file.seek(end) and b"XTENSION".startswith(file.read(8)):
        damage = "its next header is incomplete"
    if damage:
        warn(
            f"{label}: the file is truncated or damaged at HDU {len(hdus) - 1} ({damage}); "
            "what follows is lost, so fetch the file again"
        )
    return hdus


def _lacks_padding(file: IO[bytes], hdus: Sequence[AnyHDU]) -> bool:
    return file.seek(0, os.SEEK_END) < span_of(hdus[-1]).stop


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
    with opened(path) as file:
        disk = DiskFile(path.absolute(), stamp_of(os.fstat(file.fileno())))
        if is_compressed(file):
            reopening = Patchwork([(range(disk.size), disk.read)], disk.size)
            packed = Packed(io.BufferedReader(reopening, 2**18), label)
            return _from_packed(packed, label, disk.path)
        if text := _text_source(file, label, disk.path):
            return text
        hdus = _read_hdus(file, label)
        with quiet():
            records = [(hdu.header, disk_loader(disk, hdu, n)) for n, hdu in enumerate(hdus)]
        source = Source(records, label, disk.path)
        source.lacks_padding = _lacks_padding(file, hdus)
    return source


def _from_packed(packed: Packed, label: str, path: Path | None) -> Source:
    if (content := packed.whole()) is not None:
        return _from_memory(content, label, path)
    outline = cast(IO[bytes], packed.outline())
    hdus = _read_hdus(outline, label)
    source = _from_hdus(hdus, label, None)
    for extension, hdu in zip(source.extensions, hdus, strict=True):
        if hdu.fileinfo()["datSpan"] > SMALL_BYTES:
            span = span_of(hdu)
            span = range(span.start, min(span.stop, packed.size))
            extension.load = partial(data_in, packed.read, span)
    source.path, source.lacks_padding = path, _lacks_padding(outline, hdus)
    return source


def _from_file_object(file: IO[bytes]) -> Source:
    path = existing_file(getattr(file, "name", None))
    if path and isinstance(file, io.BufferedReader):
        # The name may have passed to another file since, or be relative to another folder.
        if file.closed or os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return open_source(path)
        path = None
    label = str(path or "file object")
    if getattr(file, "closed", False):
        raise SolarnetError(f"{label}: the file is closed")
    position = file.tell() if file.seekable() else None
    if position is not None:
        file.seek(0)
    try:
        content = file.read()
    except (MemoryError, OSError) as error:
        raise_if_system_error(error, label)
        raise
    if position is not None:
        file.seek(position)
    buffer = io.BytesIO(content.encode() if isinstance(content, str) else content)
    if is_compressed(buffer):
        return _from_packed(Packed(buffer, label), label, path)
    return _from_memory(buffer, label, path)


def _from_memory(file: IO[bytes], label: str, path: Path | None) -> Source:
    if text := _text_source(file, label, path):
        return text
    hdus = _read_hdus(file, label)
    source = _from_hdus(hdus, label, None)
    source.path, source.lacks_padding = path, _lacks_padding(file, hdus)
    return source


def _from_hdus(hdus: Sequence[AnyHDU], label: str, path: Path | None) -> Source:
    records: list[Record] = []
    disk = DiskFile(path, stamp_of(path.stat())) if path else None
    for hdu in hdus:
        place = hdu.fileinfo() if path else None
        fallback = partial(_reload, disk, place["hdrLoc"]) if disk and place else None
        # astropy rewrites an HDU's own header when it scales the data.
        is_scaled = any(key in hdu.header for key in ("BSCALE", "BZERO", "BLANK"))
        header = hdu.header.copy() if is_scaled else hdu.header
        records.append((header, partial(_load_from_hdu, hdu, fallback)))
    return Source(records, label, path)


def _from_callers_hdus(hdus: Sequence[AnyHDU], label: str, path: Path | None) -> Source:
    """Also note the files that the HDUs came from, so that no write replaces one of those."""
    source = _from_hdus(hdus, label, path)
    names = {place["file"].name for hdu in hdus if (place := hdu.fileinfo())}
    source.other_paths = tuple(set(filter(None, map(existing_file, names))) - {path})
    return source


def _reload(disk: DiskFile, offset: int) -> HduData:
    """Load an HDU by its place in the file, as the caller's list may have been reordered."""
    with disk.opened() as file, fits.open(file) as hdul:
        index = [hdu.fileinfo()["hdrLoc"] for hdu in hdul].index(offset)
    return _from_path(disk.path).extensions[index].load()


def is_hdu(thing: object) -> TypeGuard[AnyHDU]:
    return isinstance(getattr(thing, "header", None), fits.Header) and hasattr(thing, "verify")


def _is_iris_window(header: fits.Header, primary: fits.Header) -> bool:
    """Recognise an IRIS window, whose name and dates are in the primary header without INHERIT."""
    if "TDESC1" not in primary or str(primary.get("TELESCOP")).strip() != "IRIS":
        return False
    return "XTENSION" in header and "CTYPE1" in header and "INHERIT" not in header


def _name_iris_windows(source: Source) -> None:
    primary, *others = source.extensions
    for n, hdu in enumerate(others, 1):
        if _is_iris_window(hdu.header, primary.header):
            header = hdu.header.copy()
            header["INHERIT"] = True
            if "EXTNAME" not in header and (name := primary.keywords.text(f"TDESC{n}")):
                header.append(new_card("EXTNAME", name))
            source.put(n, header, hdu.load)


def open_source(source: FileLike | Source) -> Source:
    """Open a path (compressed too), a binary file object, an HDUList or a single HDU."""
    if isinstance(source, Source):
        return source
    found = _read(source)
    _name_iris_windows(found)
    add_column_images(found)
    return found


def _read(source: FileLike) -> Source:
    if is_path(source):
        found = _from_path(as_path(source))
        found.is_as_on_disk = True
        return found
    if isinstance(source, fits.HDUList):
        with LIBRARY_LOCK, quiet():
            hdus, path = list(source), existing_file(source.filename())
        if not hdus:
            raise SolarnetError("the HDUList is empty")
        return _from_callers_hdus(hdus, str(path or "HDUList"), path)
    if is_hdu(source):
        return _from_callers_hdus([source], "HDU", None)
    if hasattr(source, "read"):
        return _from_file_object(cast(IO[bytes], source))
    raise TypeError(f"expected a path, a binary file or an HDUList, not {type(source).__name__}")


def _is_header_text(text: str) -> bool:
    if "\n" in text or "\r" in text:
        return True
    # One card, unless it is a name such as exposure=1.fits. Path.exists fails on a long text.
    return text[8:9] == "=" and not os.path.exists(as_path(text))  # noqa: PTH110


def open_header(
    header: HeaderLike | Keywords, fobj: FileLike | Source | None
) -> tuple[Keywords, Source | None]:
    """Return the keywords and the source for the ``(header, fobj)`` that several classes take."""
    source = None if fobj is None else open_source(fobj)
    if isinstance(header, Keywords):
        return header, source
    if is_hdu(header):
        header = header.header
    elif isinstance(header, str) and _is_header_text(header):
        header = parse_text_header(header, "header")
    elif is_path(header):
        source_of_header = open_source(header)
        return source_of_header.primary.keywords, source or source_of_header
    elif isinstance(header, dict):
        header = fits.Header(header)
    if not isinstance(header, fits.Header):
        raise TypeError(f"expected a FITS header or an HDU, not {type(header).__name__}")
    keywords = Keywords(header.copy())
    if source is not None:
        name = keywords.text("EXTNAME")
        keywords.where = source.label + f", HDU {name!r}" * bool(name)
        inherits = "XTENSION" in keywords and keywords.flag("INHERIT")
        if inherits or _is_iris_window(header, source.primary.header):
            keywords.parents = (source.primary.keywords,)
    return keywords, source
