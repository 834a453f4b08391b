"""What a header says of each coordinate, and the linear part of its transform."""

import re
from dataclasses import dataclass
from typing import Literal

import astropy.units as u
import numpy as np

from .. import _limits
from ..hdu._dates import TIME_SCALES
from ..hdu._keywords import Keywords

Kind = Literal["longitude", "latitude", "spectral", "time", "stokes", "other"]

# Each spectral type's default unit and physical type.
SPECTRAL_TYPES = {
    "WAVE": (u.m, "em.wl"),
    "AWAV": (u.m, "em.wl"),
    "FREQ": (u.Hz, "em.freq"),
    "ENER": (u.J, "em.energy"),
    "WAVN": (u.m**-1, "em.wavenumber"),
    "VRAD": (u.m / u.s, "spect.dopplerVeloc.radio"),
    "VOPT": (u.m / u.s, "spect.dopplerVeloc.opt"),
    "VELO": (u.m / u.s, "spect.dopplerVeloc"),
}
_FOUR_THREE = re.compile(r"(.{4})-([A-Z0-9]{3})(-.*)?")
_SHORT_FORM = re.compile(r"([A-Z]{1,4})-+(TAB|LOG|TAN)()")
_OF_ONE_AXIS = re.compile(r"(?:CTYPE|CRVAL|CDELT|CRPIX|CUNIT)([1-9]\d?)([A-Z]?)")
_OF_MATRIX = re.compile(r"(PC|CD)0*(\d{1,2})_0*(\d{1,2})([A-Z]?)|(PC)0(\d\d)0(\d\d)()")


@dataclass(frozen=True)
class Axis:
    """One world coordinate."""

    ctype: str
    name: str  # CTYPE without its algorithm
    algorithm: str
    kind: Kind
    unit: u.UnitBase
    crval: float
    cdelt: float


def split_ctype(ctype: str) -> tuple[str, str]:
    """Return the coordinate's name and its algorithm code, which may be empty."""
    ctype = ctype.upper().strip()
    match = _FOUR_THREE.fullmatch(ctype) or _SHORT_FORM.fullmatch(ctype)
    if match is None:
        return ctype.rstrip("-"), ""
    return match[1].rstrip("- "), match[2] + (match[3] or "")


def latitude_name(longitude: str) -> str:
    """Return the name that pairs with a longitude's, or nothing if it is not a longitude."""
    if longitude == "RA":
        return "DEC"
    if re.fullmatch(r"[A-Z](LON|[A-Z]LN)", longitude):
        return longitude[0] + "LAT" if longitude.endswith("LON") else longitude[:2] + "LT"
    return ""


def _kind(name: str) -> Kind:
    if latitude_name(name):
        return "longitude"
    if re.fullmatch(r"DEC|[A-Z](LAT|[A-Z]LT)", name):
        return "latitude"
    if name in SPECTRAL_TYPES:
        return "spectral"
    if name == "TIME" or name in TIME_SCALES:
        return "time"
    return "stokes" if name == "STOKES" else "other"


def _unit(keywords: Keywords, key: str, name: str, kind: Kind) -> u.UnitBase:
    unit = keywords.unit(key)
    if kind in ("other", "stokes"):
        return u.one if unit is None or kind == "stokes" else unit
    if kind == "time":
        standard = u.s
        unit = unit or keywords.unit("TIMEUNIT")
    else:
        standard = SPECTRAL_TYPES[name][0] if kind == "spectral" else u.deg
    if unit is not None and not unit.is_equivalent(standard):
        raise keywords.error(key, f"'{unit}' is not a unit of {name}, as '{standard}' is")
    return standard if unit is None else unit


def count_axes(keywords: Keywords, key: str) -> int:
    """Return the number of coordinates, which may exceed NAXIS."""
    matches = [match for name in keywords if (match := _OF_ONE_AXIS.fullmatch(name))]
    numbers = [int(match[1]) for match in matches if match[2] == key]
    if key and not numbers:
        present = sorted({match[2] or " " for match in matches})
        raise keywords.error(f"CTYPEi{key}", f"there is no alternate WCS {key!r}, only {present}")
    declared = keywords.integer(f"WCSAXES{key}", 0)
    count = max(declared or max(numbers, default=0), len(keywords.lengths or ()))
    if not 0 < count <= _limits.WCS_AXES:
        raise keywords.error(
            f"WCSAXES{key}", f"the header describes {count} axes, not 1 to {_limits.WCS_AXES}"
        )
    return count


def _matrix_cards(
    keywords: Keywords, key: str, count: int
) -> dict[str, dict[tuple[int, int], float]]:
    found: dict[str, dict[tuple[int, int], float]] = {"PC": {}, "CD": {}}
    for name in keywords:
        if match := _OF_MATRIX.fullmatch(name):
            kind, row, column, own_key = match.groups()[:4] if match[1] else match.groups()[4:]
            place = int(row) - 1, int(column) - 1
            if own_key == key and min(place) >= 0 and max(place) < count and name in keywords:
                found[kind][place] = keywords.number(name, 0.0)
    return found


def read_axes(keywords: Keywords, key: str) -> tuple[list[Axis], np.ndarray]:
    """Return the coordinates and the PC matrix. A CD matrix comes as PC, with CDELT = 1."""
    count = count_axes(keywords, key)
    cards = _matrix_cards(keywords, key, count)
    uses_cd = bool(cards["CD"]) and not cards["PC"]
    axes = []
    for n in range(1, count + 1):
        ctype = keywords.text(f"CTYPE{n}{key}")
        name, algorithm = split_ctype(ctype)
        kind = _kind(name)
        cdelt = 1.0 if uses_cd else keywords.number(f"CDELT{n}{key}", 1.0)
        if cdelt == 0:
            raise keywords.error(f"CDELT{n}{key}", "it is 0, so all pixels have one coordinate")
        unit = _unit(keywords, f"CUNIT{n}{key}", name, kind)
        crval = keywords.number(f"CRVAL{n}{key}", 0.0)
        axes.append(Axis(ctype, name, algorithm, kind, unit, crval, cdelt))
    matrix = np.zeros((count, count)) if uses_cd else np.eye(count)
    for place, value in cards["CD" if uses_cd else "PC"].items():
        matrix[place] = value
    if uses_cd:  # an axis that the matrix does not mention keeps its CDELT
        for n in np.flatnonzero(~matrix.any(axis=0) & ~matrix.any(axis=1)).tolist():
            matrix[n, n] = keywords.number(f"CDELT{n + 1}{key}", 1.0)
    elif not cards["PC"] and not key:
        _rotate(matrix, axes, keywords)
    if is_singular(matrix):
        raise keywords.error(f"{'CD' if uses_cd else 'PC'}i_j{key}", "the matrix is singular")
    return axes, matrix


def is_singular(matrix: np.ndarray) -> bool:
    if not (matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        return True
    balanced = matrix / np.abs(matrix).max(axis=1, keepdims=True)
    return bool(np.linalg.cond(balanced / np.abs(balanced).max(axis=0)) > 1e12)


def sky_pair(axes: list[Axis]) -> tuple[int, int] | None:
    """Return the places of the longitude and its latitude."""
    names = [axis.name for axis in axes]
    for place, name in enumerate(names):
        if latitude_name(name) and latitude_name(name) in names:
            return place, names.index(latitude_name(name))
    return None


def _rotate(matrix: np.ndarray, axes: list[Axis], keywords: Keywords) -> None:
    """Fill in the matrix that CROTAn stands for; solar headers also have a bare CROTA."""
    if len(axes) < 2:
        return
    first, second = sky_pair(axes) or (0, 1)
    angle = keywords.number(f"CROTA{second + 1}", None)
    if angle is None and sky_pair(axes):
        angle = keywords.number("CROTA", None)
    if angle:
        sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        ratio = axes[second].cdelt / axes[first].cdelt
        if axes[second].unit != axes[first].unit and sky_pair(axes):
            ratio *= axes[second].unit.to(axes[first].unit)
        matrix[np.ix_([first, second], [first, second])] = [
            [cosine, -sine * ratio],
            [sine / ratio, cosine],
        ]


def own_pixel_axes(matrix: np.ndarray) -> list[int]:
    """Pair each coordinate with the pixel axis that it chiefly follows."""
    if (np.abs(matrix.diagonal()) > 1e-9 * np.abs(matrix).max(axis=1)).all():
        return list(range(len(matrix)))
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(-np.log(np.abs(matrix) + 1e-300))[1].tolist()
