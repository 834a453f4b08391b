"""Cutting an observation."""

import numpy as np

from ..._blocks import Block, Readable
from ...exceptions import SolarnetError
from ..base import BlockwiseImages
from ..content import ObservationContent
from ..noise import FromSeveral, FromValues, Sigma
from ..revision import Image, Revision, Selection, deviations_of, follow, follow_variables
from ..revision import read_variables, unchanged_data, variance_scale_image, with_own_pointing
from ..revision import write_deviations, write_variables


class _Picked(BlockwiseImages):
    def __init__(self, image: Readable, selection: Selection) -> None:
        self.image, self.selection = image, selection.following(image.shape)
        self.shape, self.dtypes = self.selection.shape, (image.dtype.newbyteorder("="),)

    def compute(self, block: Block) -> tuple[np.ndarray, ...]:
        return (self.selection.picked(self.image[self.selection.covering(block)]),)


def _readable_sigma(content: ObservationContent) -> Sigma | None:
    try:
        return content.sigma
    except SolarnetError:  # the slice raises it again when its uncertainty is asked for
        return None


def sliced(content: ObservationContent, selection: Selection, procedure: str) -> ObservationContent:
    revision = Revision(content)

    def picked(image: Readable) -> Image:
        return revision.realised(_Picked(image, selection))[0]

    revision.set_data(picked(unchanged_data(content)))
    follow(revision, selection)
    old = read_variables(content)
    new = follow_variables(old, selection)
    sigma, scale = _readable_sigma(content), content.variance_scale
    if isinstance(sigma, FromValues | FromSeveral):
        new.pop("SIGMADAT", None)
        write_deviations(
            revision, picked(deviations_of(content, sigma)), "SIGMAFUN" in content.keywords
        )
    image = None
    if not isinstance(scale, int | float):
        image = variance_scale_image(
            revision, picked(scale), content.keywords.number("VARSCALE", 1)
        )
    write_variables(revision, old, new, image)
    spans = [[span.start, span.step, span.count] for span in selection.spans]
    revision.record("CROPPING", procedure, {"start, step, count": spans})
    return with_own_pointing(revision.finish(), content)
