"""Noticing what a user has assigned to an observation or changed in place, and applying it."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.nddata import StdDevUncertainty

from .._blocks import blocks, everything
from ..exceptions import SolarnetError
from ..hdu import Extension, OnDisk
from ..wcs import is_edited
from .base import Cube, is_dask, undefined
from .content import ObservationContent
from .revision import AnyWCS, Revision, Uncertainty, checked_mask, new_image, remove_deviations
from .revision import set_deviations, set_mask, set_wcs, with_linear_part_in_keywords

EDITABLE = ("data", "mask", "uncertainty", "wcs")
_BLOCK = 2**20
Attributes = Mapping[str, Any]  # vars(observation): the attributes read or assigned so far


@dataclass
class Edits:
    """The attributes that a user has changed; `None` for the others."""

    data: Cube | None = None
    mask: Cube | None = None
    uncertainty: Uncertainty | None = None
    wcs: AnyWCS | None = None
    drops_uncertainty: bool = False  # None was assigned

    @property
    def names(self) -> list[str]:
        dropped = ["uncertainty"] * self.drops_uncertainty
        return [name for name in EDITABLE if getattr(self, name) is not None] + dropped


def with_edits(
    content: ObservationContent, edits: Edits, neighbours: Sequence[Extension] = ()
) -> ObservationContent:
    """Return the observation as its user sees it."""
    if not edits.names:
        return content
    revision = Revision(content, neighbours)
    image = None if edits.data is None else new_image(revision, edits.data)
    if image is not None:
        revision.set_data(image)
    if edits.mask is not None:
        mask = np.broadcast_to(checked_mask(edits.mask, content, "the mask"), content.shape)
        listed = content.in_lists()
        if image is None:
            missing = undefined(content.array, content.blank)
        else:  # new data have NaN for undefined pixels, so BLANK's value means nothing
            missing = undefined(image[everything(content.shape)], None)
        set_mask(revision, mask & ~listed & ~missing, listed & ~mask & ~missing)
    if edits.uncertainty is not None:
        set_deviations(revision, edits.uncertainty)
    elif edits.drops_uncertainty:
        remove_deviations(revision)
    is_tabulated = edits.wcs is not None and not set_wcs(revision, edits.wcs)
    revision.record("EDITING", "Observation", {"changed": edits.names})
    edited = revision.finish()
    return (
        with_linear_part_in_keywords(edited, Revision(edited, neighbours))
        if is_tabulated
        else edited
    )


def _bits_of(array: np.ndarray) -> np.ndarray:
    """Return the bytes as the widest integers that they fill, which compare most quickly."""
    flat = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
    return flat.view(f"u{math.gcd(len(flat), 8)}")


def _fingerprint(array: Cube) -> str | int:
    if not isinstance(array, np.ndarray):
        return str(array.name)  # dask renames an array when items are set
    checksum = 0
    for block in blocks(array.shape, _BLOCK):
        checksum = zlib.crc32(_bits_of(array[block]).data, checksum)
    return checksum


def _is_as_on_disk(array: np.ndarray, hdu: Extension) -> bool:
    try:
        stored = Extension(hdu.source, hdu.index, hdu.header, hdu.load).image()
    except SolarnetError:  # the file has gone, so this copy is all that there is
        return False
    everywhere = blocks(array.shape, _BLOCK)
    return all(np.array_equal(_bits_of(array[b]), _bits_of(stored[b])) for b in everywhere)


class Watcher:
    """Remembers each array that a user has read, with a checksum to tell if it was changed."""

    def __init__(self, content: ObservationContent) -> None:
        self._content = content
        self._given: dict[str, tuple[Cube, str | int | None]] = {}

    def hand_out(self, name: str, array: Cube) -> Cube:
        self._given[name] = array, _fingerprint(array)
        return array

    def hand_out_data(self) -> Cube:
        array = self._content.cube_of_data()
        is_mapped = isinstance(self._content.image_extension.load, OnDisk)
        if is_dask(array) or (array.flags.writeable and not is_mapped):
            return self.hand_out("data", array)
        self._given["data"] = array, None  # a checksum would read it all, so it is compared later
        return array

    def _was_given(self, name: str, array: object) -> bool:
        return name in self._given and array is self._given[name][0]

    def _has_noise(self) -> bool:
        try:
            return self._content.sigma is not None
        except SolarnetError:  # assigning None also removes an unreadable SIGMADAT
            return True

    def _is_intact(self, name: str, attributes: Attributes) -> bool:
        value = attributes[name]
        if value is None and name == "uncertainty":
            return not self._has_noise()
        if type(value) is StdDevUncertainty and value.unit in (None, self._content.unit):
            value = value.array
        if not self._was_given(name, value):
            return False
        if (fingerprint := self._given[name][1]) is not None:
            return _fingerprint(value) == fingerprint
        return not value.flags.writeable or _is_as_on_disk(value, self._content.image_extension)

    def _edited(self, name: str, attributes: Attributes) -> bool:
        return name in attributes and not self._is_intact(name, attributes)

    def outdated_by(self, name: str, attributes: Attributes) -> list[str]:
        """Return the cached attributes that must be computed anew when this one is assigned."""
        computed = ("mask", "uncertainty") if name == "data" else ()
        return ["cube", *(own for own in computed if not self._edited(own, attributes))]

    def assigned_data(self, attributes: Attributes) -> Edits:
        """Return assigned data. Edits in place need nothing, as the content shares that array."""
        data = attributes.get("data")
        is_shared = isinstance(data, np.ndarray) and self._was_given("data", data)
        return Edits(data=data) if not is_shared and self._edited("data", attributes) else Edits()

    def assigned_wcs(self, attributes: Attributes) -> Edits:
        wcs = attributes.get("wcs")
        is_own = wcs is None or (wcs is self._content.wcs and not is_edited(wcs))
        return Edits() if is_own else Edits(wcs=wcs)

    def edits(self, attributes: Attributes) -> Edits:
        edits = self.assigned_wcs(attributes)
        if self._edited("data", attributes):
            edits.data = attributes["data"]
        if self._edited("mask", attributes):
            edits.mask = np.False_ if attributes["mask"] is None else attributes["mask"]
        if self._edited("uncertainty", attributes):
            edits.uncertainty = attributes["uncertainty"]
            edits.drops_uncertainty = edits.uncertainty is None
        return edits
