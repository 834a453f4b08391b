"""Moving the bulk of large corrections into the WCS keywords, where all software sees it."""

import re

import numpy as np

from ...hdu._cards import set_card
from ...hdu._keywords import Keywords
from ...transforms._description import Description
from ...transforms._plan import Plan
from .._content import ObservationContent
from ._revision import Revision
from ._tables import corrections, write_tables


def matrix_kind(keywords: Keywords) -> str:
    kinds = {key[:2] for key in keywords if re.fullmatch(r"(PC|CD)\d+_\d+", key)}
    return "CD" if kinds == {"CD"} else "PC"


def matrix_cards(keywords: Keywords, matrix: np.ndarray) -> dict[str, float]:
    """Return the cards of a matrix, without those that are absent and would have their default."""
    kind = matrix_kind(keywords)
    return {
        f"{kind}{i + 1}_{j + 1}": float(matrix[i, j])
        for i, j in np.ndindex(matrix.shape)
        if matrix[i, j] != (kind == "PC" and i == j) or f"{kind}{i + 1}_{j + 1}" in keywords
    }


def _nearest_cards(plan: Plan) -> dict[str, float]:
    """Fit a plane to each coordinate's corrections, and add it to the keywords."""
    description, plain = plan.description, Plan(plan.description)
    matrix, cards = description.matrix.copy(), {}
    for place in {table.coordinate for table in plan.distortions}:
        axis = description.axes[place]
        if (
            (axis.algorithm and axis.kind not in ("longitude", "latitude"))
            or axis.algorithm == "TAB"
            or not axis.cdelt
        ):
            continue
        change = (plan.values_of(place) - plain.values_of(place)).T
        at_reference = change.mean()
        for j, length in enumerate(change.shape):
            if length > 1 and np.ptp(change, axis=j).any():
                along = np.moveaxis(change, j, 0).reshape(length, -1).mean(axis=1)
                slope = np.polyfit(np.arange(length), along, 1)[0]
                matrix[place, j] += slope / axis.cdelt
                at_reference += slope * (description.crpix[j] - (length + 1) / 2)
        cards[f"CRVAL{place + 1}"] = float(axis.crval + at_reference)
    return cards | matrix_cards(description.keywords, matrix)


def absorbed(content: ObservationContent, revision: Revision) -> ObservationContent:
    """Return the same coordinates, with the nearest keywords and only the rest in tables."""
    header = content.keywords.flattened()
    revision.remove(r"CROTA\d+|PC0\d\d0\d\d")
    for key, value in _nearest_cards(content.plan).items():
        revision.set(key, value)
        set_card(header, key, value)
    plain = Plan(Description(Keywords(header, content.keywords.where), content.source))
    write_tables(revision, {"": corrections(plain, content.plan.values_of)})
    return revision.finish()


def unstacked(content: ObservationContent, before: ObservationContent) -> ObservationContent:
    """Give what an operation has left of a stack, if that is one raster, its own pointing."""
    keywords = before.keywords
    steps = (keywords.text(key) for key in keywords if key.startswith("PRPROC"))
    if "solarnet_astropy.concatenate" not in steps or (axis := before.axis_of("time")) is None:
        return content
    is_single = content.shape[axis] == 1 < before.shape[axis]
    return absorbed(content, Revision(content)) if is_single else content
