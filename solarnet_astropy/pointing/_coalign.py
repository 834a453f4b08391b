"""Correcting an observation's pointing against an imager."""

from dataclasses import replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..exceptions import SolarnetError
from ..imaging import arcsec, brightness, field_centre, flattened, pixel_size, sky_places
from ..observation import Observation, content_of
from ..observation.base import SpectralRange
from ..observation.content import ObservationContent
from ..plotting import Comparison
from ._alignment import Alignment, Kind, Match
from ._match import BROAD, MatchProblem, correlations, doubt, refined
from ._vantage import Exposures, Vantage
from ._views import Images, listed, view_of

if TYPE_CHECKING:
    from sunpy.map import GenericMap

_MOST_ROLL = 3.0  # degrees
_LONG_GAP = 3600  # seconds
_SLIGHT = 0.3  # arcsec of rotation; less is not worth a second search without it
_WORTH_SAYING = 2.0  # arcsec
_BETTER = 0.03  # in the arctanh of a correlation
_EVERY = 2  # pixels of a view in a cell of the first search


def _nearest(
    content: ObservationContent, images: list["GenericMap"]
) -> tuple[list[Vantage], np.ndarray]:
    """Return the images' vantages, and the number of the one nearest in time to each exposure."""
    exposures = Exposures(content)
    if exposures.date is None and len(images) > 1:
        raise content.keywords.error("DATE-AVG", "a date is needed to choose among the images")
    vantages = [exposures.vantage(image) for image in images]
    gaps = np.abs(exposures.times[..., None] - [vantage.moment for vantage in vantages])
    if (typical := np.median(gaps.min(axis=-1))) > _LONG_GAP:
        warn(
            f"{content.keywords.where}: the nearest image is {typical / 3600:.1f} hours away, and "
            "what features have moved in that time, besides the Sun's mean rotation, will be "
            "taken for an error of the pointing"
        )
    return vantages, np.asarray(gaps.argmin(axis=-1))


def _drift(points: np.ndarray, view_numbers: np.ndarray, vantages: list[Vantage]) -> np.ndarray:
    drift = np.empty(points.shape)
    times = np.broadcast_to(vantages[0].exposures.times, view_numbers.shape)
    for number in np.unique(view_numbers):
        own = view_numbers == number
        drift[:, own] = vantages[number].drift(points[:, own], times[own])
    return drift


def _problem(
    content: ObservationContent,
    vantages: list[Vantage],
    nearest: np.ndarray,
    wavelength: SpectralRange | None,
    reach: float,
    turn: float,
) -> MatchProblem:
    plan, values = content.plan, flattened(brightness(content, wavelength))
    if np.isfinite(values).sum() < 20:
        raise SolarnetError(f"{content.keywords.where}: too few pixels have data to align")
    points = arcsec(plan, plan.forward(*np.indices(values.shape, sparse=True)[::-1]))
    points = np.stack([np.broadcast_to(angles, values.shape) for angles in points])
    centre = field_centre(plan)
    steps = np.array([pixel_size(plan, n) for n in range(plan.count)])[::-1]
    steps[np.array(values.shape) == 1] = 0
    view_numbers = np.broadcast_to(nearest, values.shape)
    drift = _drift(points, view_numbers, vantages)
    finest = min(vantage.scale for vantage in vantages)
    step, views = max(finest, steps[steps > 0].min() * 2) / 2, {}
    for number in np.unique(nearest):
        own = points[:, view_numbers == number]
        margin = reach + BROAD + 4 * step + np.radians(turn) * np.abs(own - centre[:, None]).max()
        margin += np.abs(drift[:, view_numbers == number]).max()
        low, high = own.min(axis=1) - margin, own.max(axis=1) + margin
        views[number] = view_of(vantages[number], low, high, step)
    return MatchProblem(values, points, centre, steps, view_numbers, views, drift)


def _match(
    problem: MatchProblem, reach: float, turn: float, where: str, vantages: list[Vantage] | None
) -> Match:
    """Search and refine. With vantages, the Sun's rotation is redone at the place found."""
    step = next(iter(problem.views.values())).step
    cell, arm = step * _EVERY, np.hypot(*(problem.moved(np.zeros(3)).T - problem.centre).T).max()
    cells, least_roll = int(reach / cell) + 2, np.degrees(step / arm)
    count = round(turn / (4 * least_roll))
    rolls = np.linspace(-turn, turn, 2 * count + 1) * bool(count)
    surfaces = np.array([correlations(problem, roll, cells, _EVERY) for roll in rolls])
    if np.isnan(surfaces).all():
        raise SolarnetError(f"{where}: the images do not cover it, or one of the two is blank")
    n, row, column = np.unravel_index(np.nanargmax(surfaces), surfaces.shape)
    start = np.array([(column - cells) * cell, (row - cells) * cell, rolls[n]])
    reason = doubt(surfaces[n], cell)
    if vantages:
        points = problem.moved(start).reshape(problem.points.shape)
        problem = replace(problem, drift=_drift(points, problem.view_numbers, vantages))
    shift, correlation = refined(problem, start, np.array([step, step, least_roll * bool(turn)]))
    if turn and abs(shift[2]) > turn + 4 * least_roll:
        reason = reason or "the best roll is beyond the range searched"
    points = problem.moved(shift).reshape(problem.points.shape)
    extent = (cells + 0.5) * cell
    comparison = Comparison(problem.values, problem.seen(shift), points, surfaces[n], extent, shift)
    return Match(shift, correlation, reason, comparison)


def _best_match(
    problem: MatchProblem, reach: float, turn: float, where: str, vantages: list[Vantage]
) -> Match:
    """Match with the Sun's rotation, or without it if the image seems a simultaneous raster."""
    match = _match(problem, reach, turn, where, vantages)
    used = [vantages[n] for n in problem.views]
    if np.abs(problem.drift).max() < _SLIGHT or any(v.time != v.moment for v in used):
        return match
    still = _match(replace(problem, drift=0 * problem.drift), reach, turn, where, None)
    gain = np.diff(np.arctanh(np.clip([match.correlation, still.correlation], -0.999, 0.999)))[0]
    if still.doubt or not gain > _BETTER:
        return match
    if (size := np.hypot(*problem.drift.reshape(2, -1).mean(axis=1))) > _WORTH_SAYING:
        warn(
            f"{where}: the match is better without the Sun's rotation, as if the image were a "
            f"raster of the same time, so that is left out. If it is not, the offset is {size:.0f} "
            "arcsec off; use images nearer in time"
        )
    return still


def _check_heights(
    problem: MatchProblem, match: Match, where: str, vantages: list[Vantage]
) -> None:
    size = max(vantages[n].parallax(problem.centre + match.shift[:2]) for n in problem.views)
    if size > _WORTH_SAYING:
        warn(
            f"{where}: the images see the Sun from another side, so light from 3,000 km above the "
            f"surface puts the offset {size:.0f} arcsec off. Add the height of the emission to the "
            "images' meta['rsun_ref'], in metres"
        )


def _angle(value: u.Quantity, unit: u.UnitBase, name: str) -> float:
    if not (isinstance(value, u.Quantity) and value.unit.is_equivalent(u.deg) and value > 0):
        raise SolarnetError(f"{name} must be a positive angle, not {value!r}")
    return float(value.to_value(unit))


def coalign(
    observation: Kind,
    images: Images,
    *,
    wavelength: SpectralRange | None = None,
    roll: bool | u.Quantity = False,
    max_offset: u.Quantity = 100 * u.arcsec,
) -> Alignment[Kind]:
    """Find the correction that puts an observation where an imager saw the same features.

    The observation, summed over wavelength, is compared with the raster that the images would
    have given: each slit position takes the image nearest in time, and keeps its own jitter.

    Parameters
    ----------
    observation : Observation
        Choose a window that looks like the images, such as C III or Ly gamma for 30.4 nm.
    images : sunpy.map.GenericMap, sunpy.map.MapSequence or sequence of maps
        With a pointing that you trust. The Sun's rotation, the spacecraft's motion and the
        light's travel time are allowed for. Images from elsewhere are compared through the
        sphere of their ``rsun_ref``.
    wavelength : pair of astropy.units.Quantity, optional
        The range to sum. By default the whole window.
    roll : bool or astropy.units.Quantity, optional
        Whether to find the roll too: up to 3 degrees, or up to the angle given.
    max_offset : astropy.units.Quantity, optional
        How far to search in Solar X and in Solar Y.

    Returns
    -------
    Alignment
        With ``dx``, ``dy``, ``roll``, ``correlation`` and the corrected ``observation``.

    Warns
    -----
    SolarnetWarning
        If there is no clear match, or the images' time or place may bias it.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> window = sn.open(sn.sample.study((100, 96)))[2]
    >>> alignment = sn.coalign(window, sn.sample.imager())
    >>> print(f"{alignment.dx:.0f}, {alignment.dy:.0f}")
    14 arcsec, -9 arcsec
    """
    if not isinstance(observation, Observation):
        raise TypeError(f"expected an Observation, not {type(observation).__name__}")
    content, reach = content_of(observation), _angle(max_offset, u.arcsec, "max_offset")
    turn = _MOST_ROLL * roll if isinstance(roll, bool) else _angle(roll, u.deg, "roll")
    sky_places(content.plan)  # refuses an observation that is not on the sky
    where = content.keywords.where
    vantages, nearest = _nearest(content, listed(images))
    problem = _problem(content, vantages, nearest, wavelength, reach, turn)
    match = _best_match(problem, reach, turn, where, vantages)
    if match.doubt:
        warn(
            f"{where}: there is no clear match, as {match.doubt}. Look at plot(), and try another "
            "window, images nearer in time, roll=True or a larger max_offset"
        )
    else:
        _check_heights(problem, match, where, vantages)
    return Alignment(observation, match)
