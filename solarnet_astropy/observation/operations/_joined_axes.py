"""The coordinates of a stack: the first part's keywords, and tables with each part's own."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._reporting import warn
from ...exceptions import SolarnetError
from ...hdu._axis_keywords import resized
from ...hdu._cards import remove_cards, set_card
from ...hdu._dates import mean_date
from ...hdu._keywords import Keywords
from ...transforms._description import Description
from ...transforms._distortion_cards import read_distortions
from ...transforms._plan import Plan
from ...wcs._frames import epoch
from .._content import ObservationContent
from ._absorbing import matrix_kind
from ._dates import date_text
from ._padding import padded
from ._revision import Revision
from ._tables import StoredTable, corrections, wcs_keys, write_tables

_SAME_TIME = 1e-6  # seconds
_OF_A_WCS = (
    r"(C(TYPE|UNIT|RVAL|DELT|RPIX|NAME|RDER|SYER)\d+|(PC|CD|PV|PS)\d+_\d+|WCS(NAME|AXES)"
    r"|L(ON|AT)POLE|REST(FRQ|WAV)|SPECSYS|RADESYS|EQUINOX)"
)


def _time_place(content: ObservationContent) -> int | None:
    return next((n for n, a in enumerate(content.plan.description.axes) if a.kind == "time"), None)


def with_time_axis(content: ObservationContent) -> ObservationContent:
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


def _world(plan: Plan, place: int, first: Plan) -> np.ndarray:
    """Return a coordinate of a part's pixels, in the first part's unit and from its DATEREF."""
    axes, keywords = [own.description.axes for own in (plan, first)], plan.description.keywords
    kinds = [[axis.kind if axis.kind == "time" else axis.name for axis in own] for own in axes]
    if kinds[0] != kinds[1] or not axes[0][place].unit.is_equivalent(axes[1][place].unit):
        raise keywords.error(
            f"CTYPEi{plan.description.key}", f"{kinds[0]} does not join {kinds[1]}"
        )
    values = axes[0][place].unit.to(axes[1][place].unit, plan.values_of(place))
    if axes[0][place].kind != "time":
        return values
    starts = [epoch(own.description) for own in (plan, first)]
    if starts[0] is None or starts[1] is None:
        raise keywords.error("DATEREF", "every part needs it, to be placed in time")
    return values + (starts[0] - starts[1]).to_value(axes[1][place].unit)


def in_time_order(parts: Sequence[ObservationContent]) -> list[ObservationContent]:
    place = _time_place(parts[0])
    assert place is not None
    return sorted(parts, key=lambda own: float(_world(own.plan, place, parts[0].plan).min()))


def _check_one_window(parts: Sequence[ObservationContent]) -> None:
    first = parts[0].plan
    for place, axis in enumerate(first.description.axes):
        if axis.kind == "spectral":
            arrays = [_world(content.plan, place, first) for content in parts]
            for content, own in zip(parts, arrays, strict=True):
                limit = max(np.ptp(arrays[0]) / 2, 1e-3 * abs(own.mean()))
                if abs(own.mean() - arrays[0].mean()) > limit:
                    raise content.keywords.error(
                        f"CRVAL{place + 1}", "this is another spectral window"
                    )


def _check_successive(parts: Sequence[ObservationContent], seconds: np.ndarray, axis: int) -> None:
    """Refuse times that would run back, and exposures that a mean would count twice."""
    means = seconds.mean(axis=tuple(n for n in range(seconds.ndim) if n != axis))
    own = np.split(means, np.cumsum([content.shape[axis] for content in parts])[:-1])
    for n in range(1, len(parts)):
        if own[n].min() < own[n - 1].max() + _SAME_TIME:
            raise parts[n].keywords.error(
                "DATE-BEG",
                f"its times overlap those of {parts[n - 1].keywords.where}. Give each exposure "
                "once, and cut parts that alternate in time into pieces that do not",
            )


def _stacked(
    parts: Sequence[ObservationContent], plans: Sequence[Plan], axis: int, place: int
) -> np.ndarray:
    arrays = [_world(plan, place, plans[0]) for plan in plans]
    common, spread = list(np.broadcast_shapes(*(a.take([0], axis).shape for a in arrays))), []
    for array, content in zip(arrays, parts, strict=True):
        common[axis] = content.shape[axis]
        spread.append(np.broadcast_to(array, common))
    return np.concatenate(spread, axis)


def _linear_time(
    first: ObservationContent, place: int, times: np.ndarray, axis: int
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


def _alternate_tables(
    parts: Sequence[ObservationContent], keywords: Keywords, key: str, axis: int
) -> list[StoredTable]:
    """Return the tables that give each part its own alternate coordinates in the stack."""
    plans = []
    for content in parts:
        description = Description(content.keywords, content.source, key)
        if description.count != len(content.shape):
            raise content.keywords.error(f"WCSAXES{key}", "it has more axes than the data")
        plans.append(Plan(description, read_distortions(description, content.source)))
    plain = Plan(Description(keywords, parts[0].source, key))
    return corrections(plain, partial(_stacked, parts, plans, axis))


def join_coordinates(revision: Revision, parts: Sequence[ObservationContent], axis: int) -> None:
    first, place = parts[0], _time_place(parts[0])
    assert place is not None
    plans = [content.plan for content in parts]
    times = _stacked(parts, plans, axis, place)
    _check_one_window(parts)
    _check_successive(parts, first.plan.description.axes[place].unit.to("s", times), axis)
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
    keywords = Keywords(header, first.keywords.where)
    plain = Plan(Description(keywords, first.source))
    tables = {"": corrections(plain, partial(_stacked, parts, plans, axis))}
    for key in sorted({key for content in parts for key in wcs_keys(content.keywords)[1:]}):
        try:
            tables[key] = _alternate_tables(parts, keywords, key, axis)
        except SolarnetError as error:
            warn(f"the alternate WCS {key!r} is left out of the stack: {error}")
            tables[key] = []
            revision.remove(_OF_A_WCS + key)
    write_tables(revision, tables)
