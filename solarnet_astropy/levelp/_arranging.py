"""Laying the HDUs that go with a result over its points, by what their CTYPEi say."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._reporting import warn
from ..hdu._extension import Extension
from ..hdu._keywords import Keywords
from ..pixlist._pixel_list import boxes_of, list_in
from ..transforms._axes import split_ctype
from ._planes import PLANE_TYPES, all_lengths, plane_axis, planes_first


def axis_names(keywords: Keywords, count: int) -> list[str]:
    """Return each axis's CTYPE less its algorithm, in FITS order."""
    return [split_ctype(keywords.text(f"CTYPE{n + 1}"))[0] for n in range(count)]


def in_order(image: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Return a view whose FITS axis n is the image's ``order[n]``, which it may have lost."""
    return image[(np.newaxis,) * (len(order) - image.ndim)].T.transpose(order).T


@dataclass(frozen=True)
class Grid:
    """The points of a result."""

    shape: tuple[int, ...]  # in NumPy order
    names: tuple[str, ...]  # of the same axes, in FITS order
    parameter_axis: int  # where it is among them, from 0 in FITS order
    depth: int  # the number of planes

    @classmethod
    def of(cls, keywords: Keywords) -> Self:
        axis, lengths = plane_axis(keywords), all_lengths(keywords)
        if axis is None:
            raise keywords.error("CTYPEi", "a result, and each part of one, needs a PARAMETER axis")
        names = axis_names(keywords, len(lengths))
        depth, _ = lengths.pop(axis), names.pop(axis)
        return cls(tuple(lengths[::-1]), tuple(names), axis, depth)

    def places_in(self, names: Sequence[str]) -> list[int]:
        """Return where each axis is among some others: by name, if they have the same names."""
        own = [name for name in self.names if name]
        if sorted(names) == sorted(self.names) and len(set(own)) == len(own) >= len(names) - 1:
            return [names.index(name) for name in self.names]
        return list(range(len(self.names)))

    def _order(self, extension: Extension, extra: int) -> list[int] | None:
        """Return an image's axes in the points' order and then one more, if the lengths agree."""
        count, lengths = len(self.shape) + 1, extension.image().shape[::-1]
        names, others = axis_names(extension.keywords, count), list(range(count))
        if extra >= count or len(lengths) > count:
            return None
        del others[extra], names[extra]
        order = [others[n] for n in self.places_in(names)]
        found = [(*lengths, *[1] * count)[n] for n in order]
        return [*order, extra] if tuple(found[::-1]) == self.shape else None

    def order_of_planes(self, extension: Extension) -> list[int]:
        """Return, for `in_order`, what puts an image's planes along NumPy's first axis."""
        axis = plane_axis(extension.keywords)
        order = self._order(extension, self.parameter_axis if axis is None else axis)
        if order is None:
            raise extension.keywords.error("NAXISn", f"expected planes of {self.shape}")
        return order

    def order_like_data(self, extension: Extension, axis: int) -> list[int]:
        """Return, for `in_order`, what puts the fitted axis of weights and the like at ``axis``."""
        names = axis_names(extension.keywords, len(self.shape) + 1)
        named = [n for n, name in enumerate(names) if name not in ("", *self.names, *PLANE_TYPES)]
        named = named if len(named) == 1 else []
        # Without a CTYPE the layout is the result's: the IDL pipeline has the fitted axis first.
        usual = [axis, 0] if self.parameter_axis else [0, axis]
        for fitted in named + usual:
            if order := self._order(extension, fitted):
                if named and fitted != named[0]:
                    warn(
                        f"{extension.where}: repaired, as only one reading is consistent: the "
                        f"fitted axis is {fitted + 1}, not that of CTYPE{named[0] + 1}"
                    )
                order.insert(axis, order.pop())
                return order
        raise extension.keywords.error(
            "NAXISn", f"{extension.image().shape} does not fit a result of {self.shape}"
        )

    def listed_planes(self, extension: Extension, planes: int) -> np.ndarray:
        """Return a pixel list as a mask with that many planes, which come first."""
        count, shape = len(self.shape) + 1, list(self.shape)
        shape.insert(count - 1 - self.parameter_axis, planes)
        pixels = list_in(extension, None)
        listed = boxes_of(pixels).ndim
        if max(shape[:-listed], default=1) > 1:
            raise extension.keywords.error("TTYPEn", f"expected {count} DIMENSION columns")
        mask = pixels.to_mask(([1] * listed + shape)[-listed:]).reshape(shape)
        return planes_first(mask, self.parameter_axis, count)

    def planes(self, key: str, extension: Extension, components: int) -> np.ndarray:
        """Return the errors or mask that a keyword names, with the planes first."""
        if not extension.is_table:
            return in_order(extension.image(), self.order_of_planes(extension))
        if key == "INCLEXT":  # it names the components that are left out
            return ~self.listed_planes(extension, components)
        if key != "CONSTEXT":
            raise extension.keywords.error("XTENSION", f"{key} must name an image")
        return self.listed_planes(extension, self.depth)
