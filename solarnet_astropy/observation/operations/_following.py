"""All that follows the pixels when an observation is sliced, binned or averaged."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from astropy.io import fits

from ...hdu._extension import Loader
from ...hdu._keywords import header_of
from ...hdu._names import squeezed
from .._content import ObservationContent
from .._instrument import UNFIT, USUALLY_UNFIT
from ._axes import follow_axes
from ._dates import follow_dates
from ._lists import follow_lists, masked_names, write_lists
from ._noise_cards import followed_correlation, write_correlation
from ._readout import follow_readout
from ._revision import Revision
from ._selection import Selection


@dataclass
class _FollowedBits:
    """Loads UNFITEXT only when it is needed, since finding the slit reads a whole file."""

    bits: Callable[[], np.ndarray]
    selection: Selection

    def __call__(self) -> np.ndarray:
        bits = self.bits()
        flags = [self.selection.any((bits & bit) != 0) * bit for bit in (UNFIT, USUALLY_UNFIT)]
        return (flags[0] | flags[1]).astype(np.uint8)


def _loaded(load: Loader) -> np.ndarray:
    return np.asarray(load())


def unfit_loader(content: ObservationContent) -> Callable[[], np.ndarray]:
    """Return a loader of the flags that does not hold on to a derived observation's data."""
    if "UNFITEXT" in content.keywords and content.is_derived:
        return partial(_loaded, content.named_by("UNFITEXT").load)
    return content.unfit_bits


def write_unfit(revision: Revision, shape: tuple[int, ...], load: Loader) -> None:
    old = squeezed(revision.keywords.text("UNFITEXT"))
    revision.drop(lambda hdu: bool(old) and squeezed(hdu.name) == old)
    name = revision.free_name("UNFIT")
    lengths = [(f"NAXIS{n}", length) for n, length in enumerate(shape[::-1], 1)]
    cards = [("XTENSION", "IMAGE"), ("BITPIX", 8), ("NAXIS", len(shape)), *lengths]
    cards += [("EXTNAME", name), ("SOLARNET", -1), ("OBS_HDU", 0)]
    cards += [("COMMENT", "1: not to be fitted; 2: the same, by the instrument's usual layout")]
    revision.add_loader(header_of([fits.Card(*card) for card in cards]), load)
    revision.set("UNFITEXT", name, "Pixels that are not to be fitted")


def exposures_per_bin(
    content: ObservationContent, selection: Selection, chosen: np.ndarray | None
) -> float:
    """Return how many exposures of one detector pixel go into a mean, as its variance sees it."""
    if chosen is None:
        return math.prod(selection.widths[axis] for axis in content.exposure_axes)
    counts = chosen.sum(axis=tuple(content.exposure_axes), dtype=float)
    return float(np.sum(counts**2) / np.sum(counts))


def follow(revision: Revision, selection: Selection, chosen: np.ndarray | None = None) -> None:
    """Update all but the data, the variable keywords and the standard deviations.

    ``chosen`` is True at the pixels of the covered block that count. The caller then says
    whether the result is fit for fitting.
    """
    content = revision.content
    revision.keeps_pixels = False
    follow_axes(revision, selection)
    follow_readout(revision, selection)
    follow_dates(revision, selection)
    if "PIXLISTS" in content.keywords:
        lists = follow_lists(content, selection, chosen)
        write_lists(revision, lists, masked_names(content, lists))
    exposures = exposures_per_bin(content, selection, chosen)
    write_correlation(revision, followed_correlation(content.correlation, selection, exposures))
    if chosen is None and (shape := content.unfit_shape) is not None:
        load = _FollowedBits(unfit_loader(content), selection)
        write_unfit(revision, selection.following(shape).shape, load)
