"""Giving an observation further axes of length 1, in front of its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._blocks import Block, Readable
from ..._typing import CardValue
from ...pixlist import PixelList, boxes_of
from ..base import BlockwiseImages
from ..content import ObservationContent
from ..noise import FromSeveral, FromValues
from ..revision import Revision, all_lists, deviations_of, masked_names, read_variables
from ..revision import unchanged_data, unfit_loader, variance_scale_image, write_correlation
from ..revision import write_deviations, write_lists, write_unfit, write_variables


class _Padded(BlockwiseImages):
    def __init__(self, image: Readable, count: int) -> None:
        self.image, self.dtypes = image, (image.dtype.newbyteorder("="),)
        self.shape = (1,) * (count - len(image.shape)) + image.shape

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        return (self.image[block[-len(self.image.shape) :]],)


def _padded_list(pixels: PixelList, shape: tuple[int, ...]) -> PixelList:
    table = pixels.table
    for n in range(boxes_of(pixels).ndim + 1, len(shape) + 1):
        table[f"DIMENSION{n}"] = np.ones(len(table), np.int32)
    table.meta["shape"] = shape
    return PixelList(table)


def padded(
    content: ObservationContent, count: int, cards: Mapping[str, CardValue] | None = None
) -> ObservationContent:
    """Return the same observation with ``count`` axes, and ``cards`` for the new ones."""
    revision, added = Revision(content), count - len(content.shape)
    revision.keeps_pixels = False
    revision.set_data(revision.realised(_Padded(unchanged_data(content), count))[0])
    revision.update({"WCSAXES": count})
    for key, value in (cards or {}).items():
        revision.set(key, value)
    old, new = read_variables(content), {}
    for name, item in old.items():  # several values per pixel stay in front
        own = item.values.ndim - len(content.shape)
        values = (
            np.expand_dims(item.values, tuple(range(own, own + added))) if item.is_placed else None
        )
        new[name] = item if values is None else replace(item, values=values)
    scale, image = content.variance_scale, None
    if not isinstance(scale, int | float):
        typical = content.keywords.number("VARSCALE", 1.0)
        image = variance_scale_image(revision, revision.realised(_Padded(scale, count))[0], typical)
    write_variables(revision, old, new, image)
    lists = all_lists(content)
    shape = (1,) * added + content.shape
    write_lists(revision, [_padded_list(p, shape) for p in lists], masked_names(content, lists))
    if (unfit := content.unfit_shape) is not None:
        load, longer = unfit_loader(content), (1,) * added + unfit
        write_unfit(revision, longer, lambda: load().reshape(longer))
    if isinstance(content.sigma, FromValues | FromSeveral):
        deviations = _Padded(deviations_of(content, content.sigma), count)
        write_deviations(revision, revision.realised(deviations)[0], "SIGMAFUN" in content.keywords)
    write_correlation(revision, content.correlation)
    return revision.finish()
