"""Masking further pixels."""

import numpy as np
from numpy.typing import ArrayLike

from ..content import ObservationContent
from ..revision import Revision, checked_mask, set_mask


def with_mask(content: ObservationContent, mask: ArrayLike) -> ObservationContent:
    revision, flags = Revision(content), checked_mask(mask, content, "the mask")
    set_mask(revision, flags)
    count = int(np.count_nonzero(np.broadcast_to(flags, content.shape)))
    revision.record("MASKING", "with_mask", {"pixels": count})
    return revision.finish()
