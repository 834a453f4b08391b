"""Moving an observation on the sky."""

import astropy.units as u
import numpy as np
from astropy.io import fits

from ...exceptions import SolarnetError
from ...hdu import Keywords
from ...transforms import Description, Plan
from ..content import ObservationContent
from ..revision import Revision, StoredTable, corrections, matrix_cards, pin_variables, read_tables
from ..revision import write_tables


def rotation(degrees: float) -> np.ndarray:
    """Return the matrix that turns (x, y) counter-clockwise, as CROTA does."""
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])


def _degrees(angle: u.Quantity, name: str) -> float:
    is_angle = isinstance(angle, u.Quantity) and angle.unit.is_equivalent(u.deg)
    if not (is_angle and angle.isscalar and np.isfinite(angle)):
        raise SolarnetError(f"{name} must be one angle, such as 5 * u.arcsec, not {angle!r}")
    return float(angle.to_value(u.deg))


def _turn(description: Description, sky: tuple[int, int], roll: float) -> np.ndarray:
    """Return the matrix that turns (longitude, latitude), each in its own unit."""
    ratio = description.axes[sky[1]].unit.to(description.axes[sky[0]].unit)
    return np.asarray(rotation(roll) * [[1, ratio], [1 / ratio, 1]])


def _turned_cards(
    description: Description, sky: tuple[int, int], turn: np.ndarray
) -> dict[str, float]:
    """Return the matrix with its two sky rows turned."""
    keywords, rows = description.keywords, list(sky)
    steps = np.array([description.axes[n].cdelt for n in rows])[:, None]
    matrix = description.matrix.copy()
    matrix[rows] = turn @ (steps * matrix[rows]) / steps
    return matrix_cards(keywords, matrix)


def _recentred(
    content: ObservationContent, cards: dict[str, float], sky: tuple[int, int], wanted: np.ndarray
) -> dict[str, float]:
    """Return the CRVALs that, with some new cards, put the array's centre at a wanted place."""
    description = content.plan.description
    crvals = np.array([description.axes[n].crval for n in sky])
    for _ in range(4):  # the projection makes this slightly non-linear
        values = {f"CRVAL{n + 1}": float(value) for n, value in zip(sky, crvals, strict=True)}
        header = fits.Header(cards | values)
        others = [c for c in content.keywords.flattened().cards if c.keyword not in header]
        header.extend(others, strip=False)
        plan = Plan(Description(Keywords(header, content.keywords.where), content.source))
        miss = wanted - np.array(plan.forward(*plan.middle()))[list(sky)]
        circle = (360 * u.deg).to_value(description.axes[sky[0]].unit)
        crvals = crvals + miss - [circle * np.round(miss[0] / circle), 0]
    return {f"CRVAL{n + 1}": float(value) for n, value in zip(sky, crvals, strict=True)}


def _turned_tables(
    content: ObservationContent, sky: tuple[int, int], turn: np.ndarray
) -> list[StoredTable]:
    """Return the distortion tables with their offsets turned, which mixes the two axes."""
    tables: list[StoredTable] = []
    for table in read_tables(content):
        if table.coordinate not in sky or table.records["APPLY"] < 3 or table.values is None:
            tables.append(table)
            continue
        unit = Keywords(table.header).unit("BUNIT")
        own = content.plan.description.axes[table.coordinate].unit
        values = table.values * (1 if unit is None else unit.to(own))
        for coordinate, factor in zip(sky, turn[:, sky.index(table.coordinate)], strict=True):
            share = table.copy()
            share.coordinate, share.values = coordinate, values * factor
            share.header.remove("BUNIT", ignore_missing=True)
            twin = next((other for other in tables if other.is_laid_out_as(share)), None)
            if twin is None:
                tables.append(share)
            else:
                twin.values = twin.values + share.values
    return tables


def _by_keywords(revision: Revision, sky: tuple[int, int], shift: np.ndarray, roll: float) -> None:
    content, description = revision.content, revision.content.plan.description
    cards = {
        f"CRVAL{n + 1}": description.axes[n].crval + d for n, d in zip(sky, shift, strict=True)
    }
    if roll:
        turn, plain = _turn(description, sky, roll), Plan(description)
        centre = np.array(plain.forward(*plain.middle()))[list(sky)]
        cards = _turned_cards(description, sky, turn)
        cards |= _recentred(content, cards, sky, centre + shift)
        revision.remove(r"CROTA\d+|PC0\d\d0\d\d")
        revision.update({"CROTA": content.keywords.number("CROTA", 0.0) + roll})
        write_tables(revision, {"": _turned_tables(content, sky, turn)})
    for key, value in cards.items():
        revision.set(key, value)


def _by_tables(revision: Revision, sky: tuple[int, int], shift: np.ndarray, roll: float) -> None:
    """Add corrections, for coordinates that the keywords cannot move."""
    plan = revision.content.plan
    centre = np.array(plan.forward(*plan.middle()))[list(sky)]
    offsets = [plan.values_of(n) - middle for n, middle in zip(sky, centre, strict=True)]
    turn = _turn(plan.description, sky, roll)

    def wanted(place: int) -> np.ndarray:
        if place not in sky:
            return plan.values_of(place)
        n = sky.index(place)
        return centre[n] + shift[n] + turn[n, 0] * offsets[0] + turn[n, 1] * offsets[1]

    write_tables(revision, {"": [*read_tables(revision.content), *corrections(plan, wanted)]})


def shifted(
    content: ObservationContent, dx: u.Quantity, dy: u.Quantity, roll: u.Quantity
) -> ObservationContent:
    degrees = {
        name: _degrees(angle, name) for name, angle in (("dx", dx), ("dy", dy), ("roll", roll))
    }
    plan, revision = content.plan, Revision(content)
    if plan.sky is None:
        raise content.keywords.error("CTYPEi", "there is no pair of celestial axes to shift")
    axes = [plan.description.axes[n] for n in plan.sky]
    if degrees["roll"] and not all(axis.cdelt for axis in axes):
        raise content.keywords.error("CDELTi", "a sky whose step is 0 cannot be turned")
    shift = np.array(
        [angle.to_value(axis.unit) for angle, axis in zip((dx, dy), axes, strict=True)]
    )
    # New keywords would spoil a distortion that depends on sky coordinates or is not turned.
    is_entangled = any(
        (table.associate >= 3 and set(table.axes) & set(plan.sky))
        or (int(table.apply) == 3 and table.coordinate in plan.sky and degrees["roll"])
        for table in plan.distortions
    )
    move = _by_tables if is_entangled or axes[0].algorithm == "TAB" else _by_keywords
    move(revision, plan.sky, shift, degrees["roll"])
    pin_variables(revision)
    revision.remove("[XY]CEN")
    arcsec = {"dx_arcsec": degrees["dx"] * 3600, "dy_arcsec": degrees["dy"] * 3600}
    revision.record(
        "SPATIAL-COORDINATE-CORRECTION", "shifted", arcsec | {"roll_deg": degrees["roll"]}
    )
    return revision.finish()
