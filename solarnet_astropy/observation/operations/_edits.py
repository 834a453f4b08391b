"""Taking in what a user has assigned to an observation, or changed in place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._blocks import everything
from ...hdu._extension import Extension
from .._content import ObservationContent
from .._lazy import Cube
from .._undefined import undefined
from ._absorbing import absorbed
from ._coordinates import AnyWCS, set_wcs
from ._masking import (
    Uncertainty,
    checked_mask,
    new_image,
    remove_deviations,
    set_deviations,
    set_mask,
)
from ._revision import Revision


@dataclass
class Edits:
    """The parts that are no longer the observation's own."""

    data: Cube | None = None
    mask: Cube | None = None
    uncertainty: Uncertainty | None = None
    wcs: AnyWCS | None = None
    drops_uncertainty: bool = False  # None was assigned

    @property
    def names(self) -> list[str]:
        parts = ("data", "mask", "uncertainty", "wcs")
        dropped = ["uncertainty"] * self.drops_uncertainty
        return [name for name in parts if getattr(self, name) is not None] + dropped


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
        else:  # in which BLANK's value is one like any other
            missing = undefined(image[everything(content.shape)], None)
        set_mask(revision, mask & ~listed & ~missing, listed & ~mask & ~missing)
    if edits.uncertainty is not None:
        set_deviations(revision, edits.uncertainty)
    elif edits.drops_uncertainty:
        remove_deviations(revision)
    is_tabulated = edits.wcs is not None and not set_wcs(revision, edits.wcs)
    revision.record("EDITING", "Observation", {"changed": edits.names})
    edited = revision.finish()
    return absorbed(edited, Revision(edited, neighbours)) if is_tabulated else edited
