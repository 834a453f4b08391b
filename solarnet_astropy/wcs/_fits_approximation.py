"""The nearest plain FITS WCS."""

import re
from collections.abc import Sequence
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.io import fits

from .. import _limits
from .._typing import CardValue
from ..exceptions import SolarnetError
from ..hdu import Keywords, date, mean_date, set_card, spelled, unit_text
from ..transforms import Description, Plan, Program, Wrap, apply, inputs, subtract
from ._frames import epoch
from ._sky import observer_cards

_CONTEXT = (
    "RSUN_REF", "SPECSYS", "RESTWAV", "RESTFRQ", "RADESYS", "EQUINOX", "LONPOLE", "LATPOLE",
)  # fmt: skip
_MOST_POINTS = 2**23


def time_cards(description: Description, others: Sequence[str] = ()) -> dict[str, str]:
    """Return the dates in UTC, since sunpy takes them for that whatever TIMESYS says."""
    keywords = description.keywords
    dates = {"DATEREF": epoch(description), "DATE-AVG": mean_date(keywords)}
    for key in others:
        with suppress(SolarnetError):  # no coordinate depends on it
            dates[key] = date(keywords, key)
    cards = {
        key: str(spelled(time, "UTC", 6)).removesuffix("000")
        for key, time in dates.items()
        if time is not None
    }
    return cards and cards | {"TIMESYS": "UTC"}


def _context_cards(plan: Plan) -> dict[str, CardValue]:
    description = plan.description
    keywords, key = description.keywords, description.key
    cards = {name: keywords.get(name + key) or keywords.get(name) for name in _CONTEXT}
    cards |= time_cards(description, ("DATE-BEG", "DATE-END"))
    cards["DATE-OBS"] = cards.get("DATE-AVG")  # which some take for the time of the observer
    if plan.sky:
        cards |= observer_cards(keywords)
    return {name: value for name, value in cards.items() if value is not None}


def _starting_header(plan: Plan) -> fits.Header:
    """Return the axes' types, with the identity for the linear part."""
    description, header = plan.description, fits.Header([("WCSAXES", plan.count)])
    centre = np.array(plan.forward(*plan.middle()))
    for n, number in enumerate(plan.kept, 1):
        axis = description.axes[number]
        ctype, crval = axis.ctype, axis.crval
        if axis.algorithm == "TAB":
            on_sky = n - 1 in (plan.sky or ())
            ctype, crval = f"{axis.name:-<4}-TAN" if on_sky else axis.name, centre[n - 1]
        else:
            for name in description.keywords:
                if match := re.fullmatch(rf"PV{number + 1}(_\d+){description.key}", name):
                    set_card(header, f"PV{n}{match[1]}", description.keywords.number(name, 0.0))
        if axis.kind == "time" and epoch(description) is not None:
            ctype = "UTC--LOG" if axis.algorithm == "LOG" else "UTC"
        cards: dict[str, CardValue] = {
            "CTYPE": ctype,
            "CUNIT": unit_text(axis.unit),
            "CRVAL": float(crval),
            "CRPIX": 1.0,
        }
        for name, setting in cards.items():
            set_card(header, f"{name}{n}", setting)
    for name, card in _context_cards(plan).items():
        set_card(header, name, card.item() if isinstance(card, np.generic) else card)
    return header


def _grids(plan: Plan, used: np.ndarray) -> list[np.ndarray]:
    """Return sparse grids of every pixel along the axes in use, thinned only if huge."""
    if plan.lengths is None:
        raise plan.description.keywords.error("NAXISn", "the array's shape is needed for this")
    _limits.check_size([max(plan.lengths)], plan.description.keywords.where, _limits.AXIS_LENGTH)
    counts = np.where(used, plan.lengths, 1)
    while np.prod(counts, dtype=float) > _MOST_POINTS:
        counts[np.argmax(counts)] //= 2
    axes = [
        np.linspace(0, n - 1, count).round() for n, count in zip(plan.lengths, counts, strict=True)
    ]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def _plane(values: np.ndarray, grids: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """Fit offset + slopes . pixel by least squares; on a full grid the axes are independent."""
    slopes = np.zeros(len(grids))
    for n, grid in enumerate(grids):
        if values.shape[n] > 1:
            centred = grid - grid.mean()
            slopes[n] = (values * centred).mean() / (centred**2).mean()
    return values.mean() - slopes @ [grid.mean() for grid in grids], slopes


def _fitted_linear_part(plan: Plan, header: fits.Header) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and the offsets that best take pixels to intermediate coordinates."""
    description = plan.description
    bare = Plan(Description(Keywords(header), None))  # its pixels are intermediate coordinates
    pixels = inputs(plan.count)
    true = plan.nodes(pixels)
    cdelts = np.array([description.axes[n].cdelt for n in plan.kept])
    matrix = description.matrix[np.ix_(plan.kept, plan.free)] * cdelts[:, None]
    offsets = np.zeros(plan.count)
    for n, node in enumerate(bare.inverse.nodes(true)):
        program = Program(pixels, [node])
        grids = _grids(plan, program.dependencies[0])
        values = program.compact(*grids)[0]
        offsets[n], slopes = _plane(
            np.atleast_1d(values).reshape(values.shape or [1] * plan.count), grids
        )
        measured = np.array(plan.lengths) > 1
        if description.axes[plan.kept[n]].algorithm == "TAB" and not slopes[plan.own_axis(n)]:
            measured[plan.own_axis(n)] = abs(slopes).max() > 0 and bool(measured[plan.own_axis(n)])
        matrix[n, measured] = slopes[measured]
    return matrix, offsets


def _set_linear_part(
    header: fits.Header, plan: Plan, matrix: np.ndarray, offsets: np.ndarray
) -> None:
    """Write CRPIX, CDELT and PC. Each axis keeps its CDELT, unless it was tabulated."""
    crpix = 1 - np.linalg.solve(matrix, offsets)
    for place, row in enumerate(matrix):
        axis, n = plan.description.axes[plan.kept[place]], place + 1
        scale = (row[plan.own_axis(place)] or 1.0) if axis.algorithm == "TAB" else axis.cdelt
        set_card(header, f"CRPIX{n}", float(crpix[place]))
        set_card(header, f"CDELT{n}", float(scale))
        for j, value in enumerate(row / scale, 1):
            if value != (n == j):
                set_card(header, f"PC{n}_{j}", float(value))


def _largest_errors(plan: Plan, header: fits.Header) -> list[u.Quantity]:
    description, pixels = plan.description, inputs(plan.count)
    true, near = plan.nodes(pixels), Plan(Description(Keywords(header), None)).nodes(pixels)
    errors = []
    for number, first, second in zip(plan.kept, true, near, strict=True):
        axis, difference = description.axes[number], subtract(first, second)
        if axis.kind == "longitude":
            turn = (360 * u.deg).to_value(axis.unit)
            difference = apply(Wrap(-turn / 2, turn), difference)
        program = Program(pixels, [difference])
        misses = program.compact(*_grids(plan, program.dependencies[0]))[0]
        errors.append(np.nanmax(np.abs(misses)) * axis.unit)
    return errors


def nearest_header(plan: Plan) -> tuple[fits.Header, list[u.Quantity]]:
    """Fit the linear part to the true coordinates; return it with each axis's largest error."""
    plan.description.without_caveats()
    header = _starting_header(plan)
    _set_linear_part(header, plan, *_fitted_linear_part(plan, header))
    return header, _largest_errors(plan, header)
