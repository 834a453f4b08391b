"""The axes of a result: which holds its planes, which were fitted, and how other HDUs match."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy.io import fits

from ..._reporting import warn
from ...hdu import Extension, Keywords, moving, renumbered, resized, set_card
from ...pixlist import boxes_of, list_in
from ...transforms import Axis, count_axes, own_pixel_axes, read_axes, split_ctype

STANDARD_TYPES = ("PARAMETER", "COMPONENT")
IDL_TYPES = ("FIT PARAMETER", "FIT COMPONENT")
FOREIGN_TYPES = ("FITCMP",)
PLANE_TYPES = STANDARD_TYPES + IDL_TYPES + FOREIGN_TYPES


def all_lengths(keywords: Keywords) -> list[int]:
    """Return the length of each axis in FITS order, including trailing 1s that IDL drops.

    The result of a single spectrum gets a second axis, so that every result has a shape.
    """
    if keywords.lengths is None:
        raise keywords.error("NAXIS", "the HDU holds no image")
    return [*keywords.lengths, *[1] * (max(count_axes(keywords, ""), 2) - len(keywords.lengths))]


def plane_axis(keywords: Keywords) -> int | None:
    """Return the axis, from 0 in FITS order, whose CTYPE says that it counts planes."""
    numbers = range(len(all_lengths(keywords)))
    found = [n for n in numbers if keywords.text(f"CTYPE{n + 1}").upper() in PLANE_TYPES]
    if len(found) > 1:
        raise keywords.error("CTYPEi", "more than one axis is the parameter axis")
    return found[0] if found else None


def first_plane(keywords: Keywords, axis: int) -> int:
    """Return the index, among all the result's parameters, of an HDU's first plane."""
    crpix, crval = (keywords.number(f"{stem}{axis + 1}", 0.0) for stem in ("CRPIX", "CRVAL"))
    first = crval + 1 - crpix
    if first % 1 or first < 0 or keywords.number(f"CDELT{axis + 1}", 1.0) != 1:
        raise keywords.error(f"CRVAL{axis + 1}", "the planes must be numbered 1, 2, 3 and so on")
    return max(int(first) - 1, 0)  # an HDU that counts from 0 must hold all the planes


def planes_first(array: np.ndarray, axis: int, count: int) -> np.ndarray:
    """Return a view with ``count`` axes, and with FITS ``axis`` as NumPy's first."""
    return np.moveaxis(array[(np.newaxis,) * (count - array.ndim)], -1 - axis, 0)


def stacked(planes: Mapping[int, np.ndarray], shape: tuple[int, ...], blank: float) -> np.ndarray:
    """Return numbered planes as a cube that is ``blank`` elsewhere: of bytes, if that is an int."""
    dtype = np.uint8 if isinstance(blank, int) else np.result_type(np.float32, *planes.values())
    cube = np.full(shape, blank, dtype)
    for number, plane in planes.items():
        if number < len(cube):
            cube[number] = plane
    return cube


def with_planes_at(header: fits.Header, axis: int, count: int, new: int, ctype: str) -> fits.Header:
    """Return a header whose plane axis is moved, labelled and numbered from 1."""
    header = renumbered(header, moving(count, axis, new))
    for stem, value in (("CTYPE", ctype), ("CRPIX", 1.0), ("CRVAL", 1.0), ("CDELT", 1.0)):
        set_card(header, f"{stem}{new + 1}", value)
    return header


def without_axis(
    header: fits.Header, axis: int, shape: Sequence[int], coordinate: int | None = None
) -> fits.Header:
    """Return a header without one pixel axis and its coordinate, for data of ``shape``."""
    maps = (
        {n + 1: n + 1 - (n > gone) for n in range(len(shape) + 1) if n != gone}
        for gone in (axis, axis if coordinate is None else coordinate)
    )
    return resized(renumbered(header, *maps), shape)


def axis_names(keywords: Keywords, count: int) -> list[str]:
    """Return each axis's CTYPE without its algorithm code, in FITS order."""
    return [split_ctype(keywords.text(f"CTYPE{n + 1}"))[0] for n in range(count)]


def in_order(image: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Return a view whose FITS axis n is the image's ``order[n]``. Missing axes get length 1."""
    return image[(np.newaxis,) * (len(order) - image.ndim)].T.transpose(order).T


@dataclass(frozen=True)
class Grid:
    """The axes of a result's points, and where its parameter axis lies among them."""

    shape: tuple[int, ...]  # in NumPy order
    names: tuple[str, ...]  # of the same axes, in FITS order
    parameter_axis: int  # from 0 in FITS order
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
        """Return the index of each of our axes in ``names``: by name if possible, else in order."""
        own = [name for name in self.names if name]
        if sorted(names) == sorted(self.names) and len(set(own)) == len(own) >= len(names) - 1:
            return [names.index(name) for name in self.names]
        return list(range(len(self.names)))

    def _order(self, extension: Extension, extra: int) -> list[int] | None:
        """Return an image's axes in the order of ours, then ``extra``; `None` if lengths differ."""
        count, lengths = len(self.shape) + 1, extension.image().shape[::-1]
        names, others = axis_names(extension.keywords, count), list(range(count))
        if extra >= count or len(lengths) > count:
            return None
        del others[extra], names[extra]
        order = [others[n] for n in self.places_in(names)]
        found = [(*lengths, *[1] * count)[n] for n in order]
        return [*order, extra] if tuple(found[::-1]) == self.shape else None

    def order_of_planes(self, extension: Extension) -> list[int]:
        """Return the order of axes, for `in_order`, that puts an image's planes first."""
        axis = plane_axis(extension.keywords)
        order = self._order(extension, self.parameter_axis if axis is None else axis)
        if order is None:
            raise extension.keywords.error("NAXISn", f"expected planes of {self.shape}")
        return order

    def order_like_data(self, extension: Extension, axis: int) -> list[int]:
        """Return the order for `in_order` that moves a data cube's fitted axis to ``axis``."""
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
        if key == "INCLEXT":  # as a list, it names the components that are left out
            return ~self.listed_planes(extension, components)
        if key != "CONSTEXT":
            raise extension.keywords.error("XTENSION", f"{key} must name an image")
        return self.listed_planes(extension, self.depth)


@dataclass(frozen=True)
class Absorbed:
    """The axes of the data that the fit used up (XDIMENm, XTYPEm), as far as the headers tell.

    The first is the x of the components, usually the wavelength.
    """

    axes: tuple[int, ...] = ()  # of the data, from 0 in FITS order
    places: tuple[int, ...] = ()  # the indices of their coordinates in the data's WCS
    coordinate: Axis | None = None


def count_absorbed(result: Keywords) -> int:
    numbered = next(m for m in itertools.count(1) if f"XDIMEN{m + 1}" not in result)
    return max(numbered, min(result.integer("NXDIM", 1), 9))


def _absorbed_axis(result: Keywords, m: int, count: int, data: Keywords | None) -> Absorbed:
    """Work out absorbed axis number ``m``, of data with ``count`` axes."""
    key = f"XDIMEN{m}"
    number = result.integer(key, None)
    if number is not None and not 1 <= number <= count:
        raise result.error(key, f"{number} is not within 1 to {count}")
    given = () if number is None else (number - 1,)
    if data is None:
        return Absorbed(given)
    axes, matrix = read_axes(data, "")
    own = own_pixel_axes(matrix)
    name = split_ctype(result.text(f"XTYPE{m}", result.text(f"XDIMTY{m}")))[0]
    places = [n for n, axis in enumerate(axes) if name and axis.name == name]
    if places and given:
        places = [n for n in places if given[0] < len(own) and matrix[n, given[0]]]
        if not places:
            raise result.error(key, f"the data's {name} does not vary along {number}")
    elif given:  # an axis with no type has mere pixel numbers
        places = [n for n, axis in enumerate(axes) if own[n] in given and (axis.name or not name)]
    elif not name and m == 1:
        places = [n for n, axis in enumerate(axes) if axis.kind == "spectral"]
    if not places:
        return Absorbed(given)
    return Absorbed(given or (own[places[0]],), (places[0],), axes[places[0]])


def absorbed(result: Keywords, grid: Grid, data: Keywords | None) -> Absorbed:
    count = count_absorbed(result)
    each = [_absorbed_axis(result, m, len(grid.shape) + count, data) for m in range(1, count + 1)]
    axes = tuple(axis for item in each for axis in item.axes)
    places = tuple(place for item in each for place in item.places)
    return Absorbed(
        axes if len(set(axes)) == count else (),
        places if len(set(places)) == count else (),
        each[0].coordinate,
    )


def mismatch(data: Keywords, grid: Grid, axes: tuple[int, ...]) -> str:
    """Return why a result cannot be a fit of some data, or '' if their axes agree."""
    if not (data.lengths and axes):
        return ""
    count = max(len(data.lengths), len(grid.shape) + len(axes))
    kept = [n for n in range(count) if n not in axes]
    lengths = (*data.lengths, *[1] * count)
    if [lengths[n] for n in kept] != [*grid.shape[::-1], *[1] * count][: len(kept)]:
        return f"data of shape {data.shape} are not those of a result of {grid.shape}"
    names = tuple(axis_names(data, count)[n] for n in kept[: len(grid.shape)])
    if grid.places_in(names) != list(range(len(names))):
        return f"the data's axes are in the order {names}, but the result's in {grid.names}"
    return ""
