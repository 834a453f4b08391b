"""Images as dask arrays that read their files piece by piece."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._reporting import quiet, require
from ..hdu._extension import Extension
from ..hdu._source import OnDisk
from ._undefined import blank_value, float_type, with_nan


@dataclass
class Joined:
    """Loads the images of several HDUs as one."""

    parts: list[Extension]
    count: int  # of the whole's axes
    axis: int  # in FITS order
    as_floats: bool = False  # for parts that mark their undefined pixels differently

    def padded(self, image: Any) -> Any:
        return image[(np.newaxis,) * (self.count - image.ndim)]

    def __call__(self) -> np.ndarray:
        images = [part.image() for part in self.parts]
        if self.as_floats:
            blanks = (blank_value(part.keywords) for part in self.parts)
            images = list(map(with_nan, images, blanks))
        return np.concatenate(list(map(self.padded, images)), -1 - self.axis)


class _Pieces:
    """An image that dask can read piece by piece, on any worker."""

    def __init__(self, load: OnDisk | np.ndarray, shape: tuple[int, ...]) -> None:
        self._load, self.shape, self.ndim = load, shape, len(shape)
        # The last pixel, so that a truncated file is noticed now.
        self.dtype = _read(self, tuple(slice(n - 1, n) for n in shape)).dtype

    def __getitem__(self, block: Any) -> np.ndarray:
        if not isinstance(self._load, OnDisk):
            return self._load[block]
        with quiet():
            return self._load(block)


def _read(pieces: _Pieces, block: Any, *_: Any, **__: Any) -> np.ndarray:
    """Read one chunk. With its own reader dask would pass on indices that astropy refuses."""
    values = pieces[block]
    return values.astype(values.dtype.newbyteorder("="))


def dask_image(extension: Extension, chunks: Any) -> Any:
    da, load, shape = require("dask.array", "dask"), extension.load, extension.keywords.shape
    if isinstance(load, Joined):
        images = [dask_image(part, "auto") for part in load.parts]
        if load.as_floats:
            images = [
                image.map_blocks(with_nan, blank_value(part.keywords), dtype=float_type(image))
                for image, part in zip(images, load.parts, strict=True)
            ]
        return da.concatenate(list(map(load.padded, images)), -1 - load.axis).rechunk(chunks)
    pieces = None
    if isinstance(load, OnDisk) and shape and extension.keywords.integer("NAXIS", 0) > 0:
        with suppress(Exception):  # reading it whole then says what is wrong
            pieces = _Pieces(load, shape)
    pieces = pieces or _Pieces(extension.image(), extension.image().shape)
    meta = np.empty((0,) * pieces.ndim, pieces.dtype)
    return da.from_array(pieces, chunks, name=False, getitem=_read, meta=meta)
