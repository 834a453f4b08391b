"""HDUs as nodes of an ASDF tree. Our ASDF formats store whole HDUs, so they lose nothing."""

import io
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from .._reporting import printable, quiet
from .._typing import Destination, FileLike, PathLike
from ..exceptions import SolarnetError
from ._disk import DiskFile, as_path, is_path, opened, raise_if_system_error, stamp_of
from ._extension import Extension, Held, Loader, Record, Source
from ._keywords import mended
from ._loaders import Encoded, extension_from_bytes
from ._open import ASDF_MAGIC, first_bytes
from ._output import atomic_path, copy_hdu

if TYPE_CHECKING:
    import yaml

    from ._asdf_container import Container

TAG_PREFIX = "asdf://solarnet_astropy/tags/"
# The newest version of each tag that is no longer at 1.0.0.
NEWEST_VERSIONS = {"component": (1, 1, 0), "parameter": (1, 1, 0)}

# An HDU in the tree, with the keys "name", "header", and "image" or "table".
HduNode = dict[str, Any]


def is_asdf(source: FileLike | Source) -> bool:
    return first_bytes(source).startswith(ASDF_MAGIC)


def names_asdf(destination: Destination) -> bool:
    return is_path(destination) and Path(destination).suffix.lower() == ".asdf"


def header_lines(header: fits.Header) -> list[str]:
    with quiet():
        text = "".join(mended(card).image for card in header.cards)
    return [text[start : start + 80].rstrip() for start in range(0, len(text), 80)]


def _stored_bytes(table: Extension) -> bytes | None:
    """Return a table's data as its file has them."""
    if isinstance(table.load, _Table):
        return Extension(table.source, table.index, table.header, table.load.content).data.tobytes()
    return table.load.stored_bytes() if isinstance(table.load, Encoded) else None


def _table_bytes(table: Extension) -> tuple[fits.Header, bytes]:
    if (content := _stored_bytes(table)) is not None:
        return table.header, content
    buffer, hdu = io.BytesIO(), copy_hdu(table.header, table.data)
    with quiet():
        fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer, "ignore")
        buffer.seek(2880)
        return fits.Header.fromfile(buffer), buffer.read()


def hdu_node(extension: Extension) -> HduNode:
    """Return an HDU as a tree: its cards, and its image or the FITS bytes of its table."""
    header, node = extension.header, HduNode(name=extension.name)
    if extension.is_table:
        header, content = _table_bytes(extension)
        node["table"] = np.frombuffer(content, np.uint8)
    elif extension.data is not None and extension.data.dtype.names:
        raise extension.keywords.error("GROUPS", "random groups cannot be stored in ASDF")
    elif extension.data is not None and extension.data.size:
        node["image"] = np.asarray(extension.data)
    return node | {"header": header_lines(header)}


class _Table:
    """Loads a table from its FITS bytes, which are kept in case asdf closes its file."""

    def __init__(self, header: fits.Header, content: Loader) -> None:
        self.header, self.content = header, cache(content)

    def __call__(self) -> fits.FITS_rec:
        start = self.header.tostring().encode("ascii")
        return extension_from_bytes(start + np.asarray(self.content()).tobytes()).data


def _header(lines: Iterable[str]) -> fits.Header:
    with quiet():
        return fits.Header.fromstring("".join(line.ljust(80) for line in lines))


def source_from_nodes(nodes: Sequence[Mapping[str, Any]], path: Path | None) -> Source:
    """Turn nodes that asdf has read back into HDUs. Arrays that asdf loads lazily stay lazy."""
    records: list[Record] = []
    label = str(path or "ASDF file")
    for node in nodes:
        header = _header(node["header"])
        if "table" in node:
            records.append((header, _Table(header, partial(_array, node["table"], label))))
        else:
            records.append((header, partial(_array, node.get("image"), label)))
    return Source(records, label, path)


def _array(content: ArrayLike | None, label: str) -> np.ndarray | None:
    if content is None:
        return None
    try:
        array = np.asarray(content)
    except OSError as error:
        if error.errno is not None:
            raise
        raise SolarnetError(
            f"{label}: asdf has closed the file; use its objects while it is open, pass "
            "lazy_load=False, or read it with solarnet_astropy.open"
        ) from error
    # A new view, because asdf's own array refuses to be edited once its file is closed.
    return np.asarray(array.data)


def _too_new(tag: str) -> bool:
    version = re.fullmatch(re.escape(TAG_PREFIX) + r"(.*)-(\d+)\.(\d+)\.(\d+)", tag)
    newest = NEWEST_VERSIONS.get(version[1] if version else "", (1, 0, 0))
    return bool(version and tuple(map(int, version.groups()[1:])) > newest)


def _record(hdu: "yaml.Node", file: "Container") -> Record:
    entries = file.entries(hdu)
    header = _header(line.value for line in entries["header"].value)
    if "table" in entries:
        return header, _Table(header, file.loader(entries["table"]))
    return header, file.loader(entries["image"]) if "image" in entries else Held(None)


def _sources_in(file: "Container", path: Path | None) -> list[Source]:
    ours = [node for node in file.nodes if node.tag.startswith(TAG_PREFIX)]
    for node in ours:
        if _too_new(node.tag):
            raise SolarnetError(
                f"{file.label}: it holds {node.tag.removeprefix(TAG_PREFIX)}, from a newer "
                "solarnet_astropy; upgrade the package to read it"
            )
    found = [node for node in ours if "hdus" in file.entries(node)]
    # An exported file lists its results again, but its own HDUs hold them all.
    found = [node for node in found if "/file-" in node.tag] or found
    label = str(path or "ASDF file")
    return [
        Source([_record(hdu, file) for hdu in file.entries(node)["hdus"].value], label, path)
        for node in found
    ]


def read_asdf(source: PathLike | IO[bytes]) -> list[Source]:
    """Return a source for each file or result in an ASDF file. No array is read yet."""
    from ._asdf_container import Container

    label = printable(source) if is_path(source) else "file object"
    try:
        if isinstance(source, str | os.PathLike):
            with opened(as_path(source)) as file:
                disk = DiskFile(as_path(source).absolute(), stamp_of(os.fstat(file.fileno())))
                sources = _sources_in(Container(file, disk, label), disk.path)
        else:
            source.seek(0)
            sources = _sources_in(Container(io.BytesIO(source.read()), None, label), None)
    except SolarnetError:
        raise
    except Exception as error:  # YAML, and a tree of the wrong form, raise all kinds
        raise_if_system_error(error, label)
        cause = printable(error)[:200]
        raise SolarnetError(f"{label}: the ASDF file is damaged ({cause})") from error
    if not sources:
        raise SolarnetError(f"{label}: the ASDF file holds no observation or Level P result")
    return sources


def write_asdf(
    tree: Mapping[str, object], destination: PathLike, overwrite: bool, compression: str | None
) -> None:
    import asdf

    if compression not in (None, "zlib", "bzp2", "lz4"):
        raise SolarnetError(
            f"compression must be None, 'zlib', 'bzp2' or 'lz4', not {compression!r}"
        )
    # asdf gets an open file, because it would take a name for a URL. The converters need the
    # destination's URL, not the draft's, to write relative references to other files.
    url = as_path(destination).absolute().as_uri()
    file = asdf.AsdfFile(uri=url)
    file.tree.update(tree)
    with atomic_path(destination, overwrite) as draft, draft.open("wb") as out:
        target = asdf.generic_io.get_file(out, "w", url)
        file.write_to(target, all_array_compression=compression)
