"""The coordinates of a stack: the first part's keywords, and tables with each part's own."""

from collections.abc import Sequence

import numpy as np

from ...hdu._dates import mean_date
from ...hdu._keywords import Keywords
from ...hdu._renumbering import resized
from ...hdu._writing import remove_cards, set_card
from ...transforms._description import Description
from ...transforms._plan import Plan
from ...wcs._frames import epoch
from .._content import Content
from ._absorbing import matrix_kind
from ._dates import date_text
from ._padding import padded
from ._revision import Revision
from ._tables import corrections, wcs_keys, write_tables


def _time_place(content: Content) -> int | None:
    return next((n for n, a in enumerate(content.plan.description.axes) if a.kind == "time"), None)


def with_time_axis(content: Content) -> Content:
    """Give the image an axis for each coordinate, and one for its date if none is time."""
    count, keywords = len(content.padded_shape), content.keywords
    if _time_place(content) is not None:
        return content if count == len(content.shape) else padded(content, count)
    middle = mean_date(keywords)
    if middle is None:
        raise keywords.error("DATE-AVG", "there is neither a time axis nor a date to stack by")
    cards: dict[str, str | float] = {
        "CTYPE": "TIME",
        "CUNIT": "s",
        "CRPIX": 1.0,
        "CRVAL": 0.0,
        "CDELT": 1.0,
    }
    numbered = {f"{stem}{count + 1}": value for stem, value in cards.items()}
    return padded(content, count + 1, numbered | {"DATEREF": date_text(middle, keywords)})


def _world(content: Content, place: int, first: Content) -> np.ndarray:
    """Return a coordinate of a part's pixels, in the first part's unit and from its DATEREF."""
    axes = [own.plan.description.axes for own in (content, first)]
    kinds = [[axis.kind if axis.kind == "time" else axis.name for axis in own] for own in axes]
    if kinds[0] != kinds[1] or not axes[0][place].unit.is_equivalent(axes[1][place].unit):
        raise content.keywords.error("CTYPEi", f"{kinds[0]} does not join {kinds[1]}")
    values = axes[0][place].unit.to(axes[1][place].unit, content.plan.values_of(place))
    if axes[0][place].kind != "time":
        return values
    starts = [epoch(own.plan.description) for own in (content, first)]
    if starts[0] is None or starts[1] is None:
        raise content.keywords.error("DATEREF", "every part needs it, to be placed in time")
    return values + (starts[0] - starts[1]).to_value(axes[1][place].unit)


def in_time_order(parts: Sequence[Content]) -> list[Content]:
    place = _time_place(parts[0])
    assert place is not None
    return sorted(parts, key=lambda content: float(_world(content, place, parts[0]).min()))


def _stacked(parts: Sequence[Content], place: int, axis: int) -> np.ndarray:
    arrays = [_world(content, place, parts[0]) for content in parts]
    if parts[0].plan.description.axes[place].kind == "spectral":
        for content, own in zip(parts, arrays, strict=True):
            if abs(own.mean() - arrays[0].mean()) > max(
                np.ptp(arrays[0]) / 2, 1e-3 * abs(own.mean())
            ):
                raise content.keywords.error(f"CRVAL{place + 1}", "this is another spectral window")
    common, spread = list(np.broadcast_shapes(*(a.take([0], axis).shape for a in arrays))), []
    for array, content in zip(arrays, parts, strict=True):
        common[axis] = content.shape[axis]
        spread.append(np.broadcast_to(array, common))
    return np.concatenate(spread, axis)


def _linear_time(
    first: Content, place: int, times: np.ndarray, axis: int
) -> dict[str, float | str]:
    """Return the cards of a time axis that passes through the first and the last exposure."""
    description, n = first.plan.description, place + 1
    own, number = description.axes[place], times.ndim - axis
    means = times.mean(axis=tuple(k for k in range(times.ndim) if k != axis))
    cadence = float(means[-1] - means[0]) / max(len(means) - 1, 1) or 1.0
    # Along other axes, as across a raster, time keeps its rate.
    rates = own.cdelt * description.matrix[place] * (not own.algorithm)
    rates[number - 1] = cadence
    centre = description.middle() + 1 - description.crpix
    centre[number - 1] = 0
    cards: dict[str, float | str] = {f"CTYPE{n}": own.name, f"CRPIX{number}": 1.0}
    cards[f"CRVAL{n}"] = float(means[0] - rates @ centre)
    uses_cd = matrix_kind(first.keywords) == "CD"
    cards |= {} if uses_cd else {f"CDELT{n}": cadence}
    for j, rate in enumerate(rates if uses_cd else rates / cadence, 1):
        key = f"{'CD' if uses_cd else 'PC'}{n}_{j}"
        if key in first.keywords or rate != (not uses_cd and j == n):
            cards[key] = float(rate)
    return cards


def join_coordinates(revision: Revision, parts: Sequence[Content], axis: int) -> None:
    first, place = parts[0], _time_place(parts[0])
    assert place is not None
    times = _stacked(parts, place, axis)
    shape = (*first.shape[:axis], times.shape[axis], *first.shape[axis + 1 :])
    header = resized(first.keywords.flattened(), shape)
    description, cards = first.plan.description, {}
    shares_a_table = any(place in a.places and len(a.places) > 1 for a in description.algorithms)
    if not shares_a_table:
        cards = _linear_time(first, place, times, axis)
        for remove in (revision.remove, lambda pattern: remove_cards(header, pattern)):
            remove(rf"P[SV]{place + 1}_\d+")
    for key, value in cards.items():
        revision.set(key, value)
        set_card(header, key, value)
    plain = Plan(Description(Keywords(header, first.keywords.where), first.source))
    tables = corrections(plain, lambda n: _stacked(parts, n, axis))
    # An alternate WCS would be true of the first part alone.
    alternates = wcs_keys(first.keywords)[1:]
    write_tables(revision, {"": tables} | {key: [] for key in alternates})
    for key in alternates:
        revision.remove(
            rf"(C(TYPE|UNIT|RVAL|DELT|RPIX|NAME|RDER|SYER)\d+|(PC|CD|PV|PS)\d+_\d+|WCSNAME|WCSAXES){key}"
        )
