"""Putting other values under an observation's coordinates."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._blocks import blocks, everything
from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu import squeezed
from ...pixlist import kind_of
from ..base import BLOCK_SIZE, undefined
from ..content import Flagger, ObservationContent, checked_kinds
from ..noise import typical_signal
from ..revision import Image, Revision, Uncertainty, deviations_of, new_image, replace_sigmadat
from ..revision import set_deviations, set_masked, write_correlation

NewUncertainty: TypeAlias = Uncertainty | Literal["keep", "model"] | None


def _keep_deviations(revision: Revision) -> None:
    content = revision.content
    if content.sigma is not None:
        replace_sigmadat(
            revision, revision.realised(deviations_of(content, content.sigma).recipe)[0]
        )
        write_correlation(revision, content.correlation)


def _use_model(revision: Revision) -> None:
    content, keywords = revision.content, revision.keywords
    function = keywords.text("SIGMAFUN")
    is_values = squeezed(keywords.text("SIGMADAT")).startswith("VALUES:")
    if not function and (is_values or content.sigma is None):
        model = content.instrument.noise_cards(keywords, content.variables)
        if not model:
            raise keywords.error("SIGMADAT", "there is no noise model; pass the uncertainty itself")
        function = "instrument"
    if function:
        revision.remove("SIGMAFUN|SIGMADAT")
    if function not in ("", "instrument"):
        revision.set("SIGMADAT", function)


def _has_photon_noise(content: ObservationContent) -> bool:
    """Tell whether the noise grows with the signal, and not merely as a fraction of it."""
    try:
        sigma = content.sigma
    except SolarnetError:
        return False
    if sigma is None:
        return False
    block = tuple(slice(n // 2, n // 2 + 1) for n in content.shape)
    level = np.full([1] * len(block), typical_signal(content.pieces))
    low, high = (np.asarray(sigma(level * factor, block)).item() for factor in (0.5, 1))
    return bool(low < high < 1.999 * low)


def _most_values_changed(content: ObservationContent, image: Image) -> bool:
    """Compare a few blocks all over the data, so that lazy data stay so."""
    everywhere, changed, compared = list(blocks(content.shape, BLOCK_SIZE)), 0, 0
    for block in everywhere[:: -(-len(everywhere) // 12)]:
        old, new = content.values((), block), image[block]
        both = np.isfinite(old) & np.isfinite(new)
        changed += int(np.sum(both & ~np.isclose(new, old, rtol=1e-6, atol=0)))
        compared += int(both.sum())
    return 2 * changed > compared


def _still_masked(content: ObservationContent) -> list[str]:
    """Return the lists to keep masked. Those of only undefined pixels may have been filled."""
    lists, redundant = content.lists(), set()
    for kind in {pixels.kind for pixels in lists}:
        own = Flagger(None, [pixels for pixels in lists if pixels.kind == kind])
        listed = own.add_listed(np.zeros(content.shape, bool), everything(content.shape))
        touched = [block for block in blocks(content.shape, BLOCK_SIZE) if listed[block].any()]
        values = (content.pieces[block][listed[block]] for block in touched)
        if touched and all(undefined(some, content.blank).all() for some in values):
            redundant.add(kind)
    return [pixels.name for pixels in lists if pixels.kind not in redundant]


def _choose_lists(revision: Revision, kinds: Iterable[str] | None, has_data: bool) -> None:
    content = revision.content
    chosen = None if kinds is None else checked_kinds(kinds)
    try:
        names = [*content.pixel_lists, *content.pixel_lists.errors]
    except SolarnetError:  # which the mask warns of
        return
    if chosen is not None:
        set_masked(revision, names, [name for name in names if kind_of(name) in chosen])
    elif has_data:
        broken = [name for name in content.pixel_lists.errors if content.is_masked(name)]
        set_masked(revision, names, _still_masked(content) + broken)


def with_data(
    content: ObservationContent,
    data: ArrayLike | u.Quantity,
    kinds: Iterable[str] | None,
    uncertainty: NewUncertainty,
) -> ObservationContent:
    revision = Revision(content)
    image = new_image(revision, data)
    has_data = content.image_extension.keywords.integer("NAXIS", 0) > 0
    revision.set_data(image)
    _choose_lists(revision, kinds, has_data)
    if uncertainty is None:
        if has_data and _has_photon_noise(content) and _most_values_changed(content, image):
            warn(
                f"{content.keywords.where}: most values have changed, and their photon noise will "
                "be computed from the new ones. That is wrong after subtracting or scaling. Pass "
                "uncertainty='keep' for that of the old values, 'model' to confirm, or an array."
            )
    elif not isinstance(uncertainty, str):
        set_deviations(revision, uncertainty)
    elif uncertainty == "keep":
        _keep_deviations(revision)
    elif uncertainty == "model":
        _use_model(revision)
    else:
        raise SolarnetError(f"uncertainty must be an array, 'keep' or 'model', not {uncertainty!r}")
    said = "given" if not isinstance(uncertainty, str | None) else uncertainty or "model"
    revision.record("DATA-REPLACEMENT", "with_data", {"uncertainty": said})
    return revision.finish()
