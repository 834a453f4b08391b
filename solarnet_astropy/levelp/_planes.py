"""The axis along which a Level P HDU has one plane per parameter or component."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from ..hdu._keywords import Keywords
from ..hdu._renumbering import moving, renumbered, resized
from ..hdu._writing import set_card
from ..transforms._axes import count_axes

STANDARD_TYPES = ("PARAMETER", "COMPONENT")
# The keywords that name cubes with a plane for each component, and not for each parameter.
PER_COMPONENT = ("INCLEXT", "CSTATEXT", "AERREXT")
PLANE_KEYS = ("UNCEXT", "CONSTEXT", *PER_COMPONENT)
IDL_TYPES = ("FIT PARAMETER", "FIT COMPONENT")
FOREIGN_TYPES = ("FITCMP",)
PLANE_TYPES = STANDARD_TYPES + IDL_TYPES + FOREIGN_TYPES


def all_lengths(keywords: Keywords) -> list[int]:
    """Return the length of each axis in FITS order, with those that IDL drops.

    The planes of one spectrum get a second axis, so that every result has a shape.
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
    """Return the place, from 0, that an HDU's first plane has among all the parameters."""
    crpix, crval = (keywords.number(f"{stem}{axis + 1}", 0.0) for stem in ("CRPIX", "CRVAL"))
    first = crval + 1 - crpix
    if first % 1 or first < 0 or keywords.number(f"CDELT{axis + 1}", 1.0) != 1:
        raise keywords.error(f"CRVAL{axis + 1}", "the planes must be numbered 1, 2, 3 and so on")
    return max(int(first) - 1, 0)  # planes counted from 0 can only be all of them


def planes_first(array: np.ndarray, axis: int, count: int) -> np.ndarray:
    """Return a view with the planes along NumPy's first axis, and lost axes of length 1 back."""
    return np.moveaxis(array[(np.newaxis,) * (count - array.ndim)], -1 - axis, 0)


def with_planes_at(header: fits.Header, axis: int, count: int, new: int, ctype: str) -> fits.Header:
    """Return a header whose plane axis is moved, labelled and numbered from 1."""
    header = renumbered(header, moving(count, axis, new))
    for stem, value in (("CTYPE", ctype), ("CRPIX", 1.0), ("CRVAL", 1.0), ("CDELT", 1.0)):
        set_card(header, f"{stem}{new + 1}", value)
    return header


def without_axis(
    header: fits.Header, axis: int, shape: Sequence[int], coordinate: int | None = None
) -> fits.Header:
    """Return a header less one pixel axis and its coordinate, for data of the given shape."""
    maps = (
        {n + 1: n + 1 - (n > gone) for n in range(len(shape) + 1) if n != gone}
        for gone in (axis, axis if coordinate is None else coordinate)
    )
    return resized(renumbered(header, *maps), shape)
