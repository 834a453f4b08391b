"""HDUs in an ASDF tree. Our formats keep them whole, which is what makes them lossless."""

import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike

from .._reporting import printable, quiet
from .._typing import Destination, FileLike, PathLike
from ..exceptions import SolarnetError
from ._extension import Extension, Record
from ._keywords import mended
from ._source import ASDF_MAGIC, Source, extension_from_bytes, first_bytes, is_path
from ._writing import atomic_path, copy_hdu

if TYPE_CHECKING:
    from asdf import AsdfFile

TAG_PREFIX = "asdf://solarnet_astropy/tags/"
# The newest version of each tag that has more than its first.
NEWEST_VERSIONS = {"component": (1, 1, 0), "parameter": (1, 1, 0)}

# "name", "header", and "image" or "table", as YAML has them.
HduNode = dict[str, Any]


def is_asdf(source: FileLike | Source) -> bool:
    return first_bytes(source).startswith(ASDF_MAGIC)


def names_asdf(destination: Destination) -> bool:
    return is_path(destination) and Path(destination).suffix.lower() == ".asdf"


def header_lines(header: fits.Header) -> list[str]:
    with quiet():
        text = "".join(mended(card).image for card in header.cards)
    return [text[start : start + 80].rstrip() for start in range(0, len(text), 80)]


def hdu_node(extension: Extension) -> HduNode:
    """Return an HDU as a tree: its cards, and its image or the FITS bytes of its table."""
    header, data = extension.header, extension.data
    node: HduNode = {"name": extension.name}
    if extension.is_table:
        buffer = io.BytesIO()
        with quiet():
            fits.HDUList([fits.PrimaryHDU(), copy_hdu(header, data)]).writeto(buffer, "ignore")
            buffer.seek(2880)
            header = fits.Header.fromfile(buffer)
        node["table"] = np.frombuffer(buffer.read(), np.uint8).copy()
    elif data is not None and data.size:
        node["image"] = np.asarray(data)
    return node | {"header": header_lines(header)}


def _table(header: fits.Header, content: ArrayLike) -> fits.FITS_rec:
    start = header.tostring().encode("ascii")
    return extension_from_bytes(start + np.asarray(content).tobytes()).data


def _image(content: ArrayLike | None) -> np.ndarray | None:
    return None if content is None else np.asarray(content)


def source_from_nodes(nodes: Sequence[Mapping[str, Any]], path: Path | None) -> Source:
    """Invert `hdu_node`. Arrays that ASDF loads lazily stay lazy."""
    records: list[Record] = []
    for node in nodes:
        with quiet():
            header = fits.Header.fromstring("".join(line.ljust(80) for line in node["header"]))
        if "table" in node:
            records.append((header, partial(_table, header, node["table"])))
        else:
            records.append((header, partial(_image, node.get("image"))))
    return Source(records, str(path or "ASDF file"), path)


def _tag(node: object) -> str:
    from asdf.tagged import get_tag

    return get_tag(node) or ""


def _places(node: object, label: str, seen: set[int]) -> Iterator[tuple[str, list[HduNode]]]:
    """Yield the tag and the HDUs of each of our nodes, wherever they are in a raw tree."""
    if id(node) in seen or not isinstance(node, Mapping | list):
        return
    seen.add(id(node))
    tag = _tag(node)
    version = re.fullmatch(re.escape(TAG_PREFIX) + r"(.*)-(\d+)\.(\d+)\.(\d+)", tag)
    newest = NEWEST_VERSIONS.get(version[1] if version else "", (1, 0, 0))
    if version and tuple(map(int, version.groups()[1:])) > newest:
        raise SolarnetError(
            f"{label}: it holds {tag.removeprefix(TAG_PREFIX)}, from a newer solarnet_astropy; "
            "upgrade the package to read it"
        )
    if version and "hdus" in node:
        yield tag, node["hdus"]  # type: ignore[call-overload]
    if "gwcs/" not in tag:
        for child in node.values() if isinstance(node, Mapping) else node:
            yield from _places(child, label, seen)


def _read_hdus(file: "AsdfFile", label: str) -> Iterator[list[HduNode]]:
    from asdf.yamlutil import tagged_tree_to_custom_tree

    found = list(_places(file.tree.data.tagged, label, set()))
    # An exported file lists its results again, but its own HDUs hold them all.
    for _, hdus in [item for item in found if "/file-" in item[0]] or found:
        for hdu in hdus:
            for key in {"image", "table"} & set(hdu):
                if isinstance(hdu[key].get("source"), str):  # asdf would fetch such a block
                    raise SolarnetError(f"{label}: arrays in other files are not supported")
        yield [
            {
                key: np.asarray(tagged_tree_to_custom_tree(value, file))
                if key in ("image", "table")
                else value
                for key, value in hdu.items()
            }
            for hdu in hdus
        ]


def read_asdf(source: PathLike | IO[bytes]) -> list[Source]:
    """Return a source for each file or result in an ASDF file, with its arrays mapped."""
    import asdf

    if isinstance(source, str | os.PathLike):
        path, label, stream = Path(source).expanduser().absolute(), printable(source), None
    else:
        path, label, stream = None, "file object", source
        stream.seek(0)
    try:
        with quiet(), asdf.config_context() as config:
            config.validate_on_read = False  # the WCS, which is not needed here, is slow to check
            content = path if stream is None else io.BytesIO(stream.read())
            with asdf.open(content, lazy_tree=True, memmap=True) as file:
                sources = [source_from_nodes(nodes, path) for nodes in _read_hdus(file, label)]
    except SolarnetError:
        raise
    except Exception as error:  # asdf and YAML raise all kinds for a damaged file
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
    file = asdf.AsdfFile()
    file.tree.update(tree)
    with atomic_path(destination, overwrite) as draft:
        file.write_to(draft, all_array_compression=compression)
