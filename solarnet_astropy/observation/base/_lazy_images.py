"""Images that are read or computed piece by piece, and dask arrays of them."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from ..._blocks import Block, Readable, blocks
from ..._reporting import quiet, require
from ..._scheduling import run
from ...hdu import Extension, OnDisk, blank_value
from ._undefined_pixels import float_type, with_nan

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

Chunks: TypeAlias = str | int | tuple[int | str | tuple[int, ...] | None, ...] | dict[int, int]
Cube: TypeAlias = Union[np.ndarray, "DaskArray"]
BLOCK_SIZE = 2**18


@dataclass
class Joined:
    """Loads the images of several HDUs as one."""

    parts: list[Extension]
    count: int  # of the whole's axes
    axis: int  # in FITS order
    as_floats: bool = False  # for parts that mark their undefined pixels differently

    def padded(self, image: Cube) -> Cube:
        return image[(np.newaxis,) * (self.count - image.ndim)]

    def __call__(self) -> np.ndarray:
        images = [part.image() for part in self.parts]
        if self.as_floats:
            blanks = (blank_value(part.keywords) for part in self.parts)
            images = list(map(with_nan, images, blanks))
        return np.concatenate(list(map(self.padded, images)), -1 - self.axis)


class BlockwiseImages(ABC):
    """How to compute any block of some images of one shape, such as data and their noise."""

    shape: tuple[int, ...]
    dtypes: tuple[np.dtype, ...]
    block_size = BLOCK_SIZE
    whole_axes: tuple[int, ...] = ()  # along which it is wasteful to compute only a part
    is_worth_threads = False

    @abstractmethod
    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        """Return the block of each image."""

    def whole(self) -> list[np.ndarray]:
        images = [np.empty(self.shape, dtype) for dtype in self.dtypes]

        def fill(block: Block) -> None:
            for image, values in zip(images, self.compute(block), strict=True):
                image[block] = values

        pieces = list(blocks(self.shape, self.block_size, self.whole_axes))
        if self.is_worth_threads and len(pieces) > 1:
            list(run(lambda block: (block,), fill, pieces, None, None))
        else:
            list(map(fill, pieces))
        return images


@dataclass
class Deferred:
    """Loads one image of a `BlockwiseImages`: all of it when called, or a block when indexed."""

    recipe: BlockwiseImages
    place: int = 0
    travels = True  # it is pickled as it is, without computing the image

    @property
    def shape(self) -> tuple[int, ...]:
        return self.recipe.shape

    @property
    def dtype(self) -> np.dtype:
        return self.recipe.dtypes[self.place]

    def __getitem__(self, block: Block) -> np.ndarray:
        ends = [piece.indices(n)[:2] for piece, n in zip(block, self.shape, strict=True)]
        values = np.empty([stop - start for start, stop in ends], self.dtype)
        if values.size:
            values[...] = self.recipe.compute(tuple(slice(*pair) for pair in ends))[self.place]
        return values

    def __call__(self) -> np.ndarray:
        return self.recipe.whole()[self.place]


class FromDask(BlockwiseImages):
    """A dask array that a user gave."""

    def __init__(self, array: "DaskArray") -> None:
        empty = require("dask.array.utils", "dask").meta_from_array(array)
        needs_floats = np.ma.isMaskedArray(empty) or array.dtype in (bool, np.float16)
        self.array, self.shape = array, array.shape
        self.dtypes = (float_type(array) if needs_floats else array.dtype,)
        self.block_size = max(array.size, 1)  # smaller blocks would compute some chunks twice

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        values = _computed(self.array[block]).astype(self.dtypes[0], copy=False)
        return (np.ma.filled(values, np.nan) if np.ma.is_masked(values) else np.asarray(values),)


def _computed(array: "DaskArray") -> np.ndarray:
    distributed = sys.modules.get("distributed")
    if distributed is None or not distributed.futures_of(array):
        # This may itself run in a dask task, or while a file's lock is held.
        return array.compute(scheduler="synchronous")
    # It was persisted, so its chunks are on a cluster.
    try:
        distributed.get_worker()
    except ValueError:
        return array.compute()
    with distributed.worker_client() as client:  # the worker can run other tasks meanwhile
        return client.compute(array).result()


def side_by_side(arrays: Sequence[np.ndarray], sizes: Sequence[int], axis: int) -> np.ndarray:
    """Join arrays that each broadcast against one part, given the parts' sizes along an axis."""
    common, spread = list(np.broadcast_shapes(*(a.take([0], axis).shape for a in arrays))), []
    for array, size in zip(arrays, sizes, strict=True):
        common[axis] = size
        spread.append(np.broadcast_to(array, common))
    return np.concatenate(spread, axis)


def is_dask(array: object) -> bool:
    return hasattr(array, "__dask_graph__")


class _Sections:
    """An image that is read from its file piece by piece, on any worker."""

    def __init__(self, load: OnDisk, shape: tuple[int, ...]) -> None:
        self._load, self.shape = load, shape
        # Reading the last pixel also shows at once if the file is truncated.
        self.dtype = self[tuple(slice(n - 1, n) for n in shape)].dtype

    def __getitem__(self, block: Block) -> np.ndarray:
        with quiet():
            return self._load.part(block)


def _sections(extension: Extension) -> Readable:
    load, shape = extension.load, extension.keywords.shape
    if isinstance(load, Deferred):
        return load
    if isinstance(load, OnDisk) and shape and extension.keywords.integer("NAXIS", 0) > 0:
        with suppress(Exception):  # reading the whole image below reports the error
            return _Sections(load, shape)
    return extension.image()


def pieces_of(extension: Extension) -> Readable:
    """Return an HDU's image as something to index by blocks, without loading all of it."""
    if isinstance(extension.load, Joined):
        return Deferred(FromDask(dask_image(extension, "auto")))
    is_mapped = not any(key in extension.keywords for key in ("BSCALE", "BZERO", "BLANK"))
    if is_mapped and isinstance(extension.load, OnDisk):
        return extension.image()
    return _sections(extension)


@dataclass
class _ForDask:
    """Wraps an image so that dask does not take it for a NumPy array, which it would copy."""

    pieces: Readable

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pieces.shape

    @property
    def dtype(self) -> np.dtype:
        return self.pieces.dtype.newbyteorder("=")

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, block: Block) -> np.ndarray:
        return self.pieces[block].astype(self.dtype)


def _read(image: _ForDask, block: Block, *_: object, **__: object) -> np.ndarray:
    """Read one chunk. With its own reader dask would pass on indices that astropy refuses."""
    return image[block]


def _adapted(chunks: Chunks, shape: tuple[int, ...]) -> Chunks:
    """Adapt chunks that were given for data before they were cut, binned or stacked."""
    if not isinstance(chunks, tuple | list):
        return chunks
    padded = (1,) * (len(shape) - len(chunks)) + tuple(chunks)
    return tuple(
        sizes[0] if isinstance(sizes, tuple) and sum(sizes) != length else sizes
        for sizes, length in zip(padded, shape, strict=True)
    )


def dask_image(extension: Extension, chunks: Chunks, is_derived: bool = False) -> "DaskArray":
    da, load = require("dask.array", "dask"), extension.load
    if isinstance(load, Joined):
        images = [dask_image(part, "auto") for part in load.parts]
        if load.as_floats:
            images = [
                image.map_blocks(with_nan, blank_value(part.keywords), dtype=float_type(image))
                for image, part in zip(images, load.parts, strict=True)
            ]
        return da.concatenate(list(map(load.padded, images)), -1 - load.axis).rechunk(chunks)
    image = _ForDask(_sections(extension))
    chunks = _adapted(chunks, image.shape) if is_derived else chunks
    meta = np.empty((0,) * image.ndim, image.dtype)
    return da.from_array(image, chunks, name=False, getitem=_read, meta=meta)
