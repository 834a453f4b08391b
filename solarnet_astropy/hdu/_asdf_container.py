"""The outer form of an ASDF file: a YAML tree, and then binary blocks.

The asdf library builds every object in the tree, and holds the file open for its lazy arrays.
This reader builds only the nodes that are asked for, and opens the file only to load an array.
"""

import bz2
import io
import math
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import yaml

from .. import _limits
from ..exceptions import SolarnetError
from ._disk import DiskFile
from ._extension import Held, Loader
from ._loaders import Layout, PlainImage, Read, patch

_END_OF_TREE = re.compile(rb"\n\.\.\.\r?\n")
_BLOCK_MAGIC = b"\xd3BLK"
# The header's size, flags, compression, and the allocated, used and unpacked sizes.
_BLOCK_HEADER = struct.Struct(">HI4sQQQ")
_STREAMED = 1
_ARRAY_TAG = "tag:stsci.edu:asdf/core/ndarray-"
_NUMBER_TYPE = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|complex(64|128)|bool8")
_STEP = 2**20


@dataclass(frozen=True)
class _Block:
    span: range
    compression: bytes
    size: int  # when unpacked


def _tree_text(file: IO[bytes]) -> bytes:
    text, searched = bytearray(), 0
    while more := file.read(_STEP):
        text += more
        if end := _END_OF_TREE.search(text, searched):
            return bytes(text[: end.end()])
        searched = max(len(text) - 8, 0)
    raise EOFError("its tree has no end")


def _blocks(file: IO[bytes], position: int) -> Iterator[_Block]:
    end = file.seek(0, os.SEEK_END)
    file.seek(position)
    while (more := file.read(_STEP)) and not more.strip(b"\0 "):  # padding after the tree
        position += len(more)
    position += len(more) - len(more.lstrip(b"\0 "))
    while file.seek(position) < end and file.read(4) == _BLOCK_MAGIC:
        fields = _BLOCK_HEADER.unpack(file.read(_BLOCK_HEADER.size))
        header_size, flags, compression, allocated, used, size = fields
        start = position + 6 + header_size
        if flags & _STREAMED:
            allocated = used = size = end - start
        if start + used > end:
            raise EOFError(f"it is truncated: {end:,} bytes of at least {start + used:,}")
        yield _Block(range(start, start + used), compression.strip(b"\0"), size)
        position = start + allocated


def _all_nodes(root: yaml.Node) -> list[yaml.MappingNode]:
    """Return every mapping once, in the order of the text."""
    seen: dict[int, yaml.Node] = {}
    waiting = [root]
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and not isinstance(node, yaml.ScalarNode):
            seen[id(node)] = node
            is_mapping = isinstance(node, yaml.MappingNode)
            waiting += reversed([value for _, value in node.value] if is_mapping else node.value)
    return [node for node in seen.values() if isinstance(node, yaml.MappingNode)]


def _inflated(make: Callable[[], Any], content: bytes) -> Iterator[bytes]:
    """Decompress zlib or bz2 in pieces of bounded size. Only zlib hands back unused input."""
    unpacker = make()
    for start in range(0, len(content), _STEP):
        rest = content[start : start + _STEP]
        while not unpacker.eof and (piece := unpacker.decompress(rest, 8 * _STEP)):
            yield piece
            rest = getattr(unpacker, "unconsumed_tail", b"")
    if not unpacker.eof:
        raise EOFError("a compressed array is incomplete")


def _from_lz4(content: bytes) -> Iterator[bytes]:
    try:
        import lz4.block
    except ImportError:
        raise SolarnetError("the file's arrays are compressed with lz4; install that") from None
    stream = io.BytesIO(content)
    while length := int.from_bytes(stream.read(4), "big"):
        yield lz4.block.decompress(stream.read(length))


_UNPACKERS: dict[bytes, Callable[[bytes], Iterator[bytes]]] = {
    b"": lambda content: iter([content]),
    b"zlib": partial(_inflated, zlib.decompressobj),
    b"bzp2": partial(_inflated, bz2.BZ2Decompressor),
    b"lz4": _from_lz4,
}


def _unpacked(read: Read, block: _Block, layout: Layout) -> np.ndarray:
    content = bytearray()
    for piece in _UNPACKERS[block.compression](read(block.span)):
        content += piece
        if len(content) > block.size:
            break
    if len(content) != block.size:
        raise EOFError(f"an array does not have the {block.size:,} bytes that it declares")
    return layout.array(memoryview(content))


def _value(node: yaml.Node) -> Any:  # noqa: ANN401
    return yaml.constructor.SafeConstructor().construct_document(node)


class Container:
    """A parsed ASDF file. Its loaders work after ``file`` closes, from ``disk`` or from a copy."""

    def __init__(self, file: IO[bytes], disk: DiskFile | None, label: str) -> None:
        self.label, self._disk = label, disk
        text = _tree_text(file)
        self.nodes = _all_nodes(yaml.compose(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
        self._blocks = list(_blocks(file, len(text)))
        file.seek(0)
        self._read = disk.read if disk else patch(0, file.read())[1]
        # Check unused arrays too, or a truncated file that asdf refuses would seem whole here.
        for node in self.nodes:
            if node.tag.startswith(_ARRAY_TAG) and "source" in (entries := self.entries(node)):
                source = _value(entries["source"])
                if isinstance(source, int) and source >= len(self._blocks):
                    raise EOFError(f"it is truncated: block {source} is missing")

    @staticmethod
    def entries(node: yaml.Node) -> dict[str, yaml.Node]:
        return {key.value: value for key, value in node.value}

    def loader(self, node: yaml.Node) -> Loader:
        """Return a function that loads the numeric array of a node."""
        array = {key: _value(item) for key, item in self.entries(node).items() if key != "mask"}
        name = array["datatype"]
        if not _NUMBER_TYPE.fullmatch(name):
            raise TypeError(f"{name!r} is not a type of number")
        dtype = np.dtype("bool" if name == "bool8" else name)
        if "data" in array:
            _limits.check_size(array["shape"], self.label)
            return Held(np.array(array["data"], dtype))
        if isinstance(array["source"], str):
            raise SolarnetError(f"{self.label}: arrays in other files are not supported")
        block = self._blocks[array["source"]]
        if block.compression not in _UNPACKERS:
            raise SolarnetError(f"{self.label}: the compression {block.compression!r} is unknown")
        if block.compression and block.size > _limits.UNPACKED_BYTES:
            raise SolarnetError(
                f"{self.label}: an array would unpack to more than {_limits.UNPACKED_BYTES:,} bytes"
            )
        dtype = dtype.newbyteorder(">" if array["byteorder"] == "big" else "<")
        shape, strides = array["shape"], array.get("strides")
        if shape and shape[0] == "*":  # a streamed array has as many rows as were written
            shape = [block.size // (dtype.itemsize * math.prod(shape[1:])), *shape[1:]]
        layout = Layout(dtype, tuple(shape), array.get("offset", 0), strides and tuple(strides))
        if self._disk and not block.compression:
            return PlainImage(self._disk, block.span, layout)
        return partial(_unpacked, self._read, block, layout)
