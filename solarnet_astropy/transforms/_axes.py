"""What a header says of each coordinate, and the linear part of its transform."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import astropy.units as u
import numpy as np

from .. import _limits
from ..exceptions import SolarnetError
from ..hdu import TIME_SCALES, Keywords, to_number

LOST = "lost"  # in place of an algorithm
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
_STANDARD_UNITS = {
    "longitude": u.deg, "latitude": u.deg, "time": u.s, "stokes": u.one, "other": u.one,
}  # fmt: skip
_PLAIN = "%s is given as bare numbers: CRVAL plus the offset from it"
_SAME_ANGLE = 0.01  # degrees, as a header may round one of two copies
_FOUR_THREE = re.compile(r"(.{4})-([A-Z0-9]{3})(-.*)?")
_SHORT_FORM = re.compile(r"([A-Z]{1,4})-+(TAB|LOG|TAN)()")
# SolarSoft's names from before the WCS. Its Solar X and Y are in arcsec unless CUNIT says not.
_OLD_SKY = re.compile(r"SOL(?:AR)?[-_ ]?([XY])")
OLD_WAVE = ("WAVELENGTH", "LAMBDA")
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
    cdelt: float  # 0 if all pixels have one value
    caveat: str = ""  # a warning, if the coordinate could not be read as the header meant

    def as_plain(self, caveat: str) -> "Axis":
        """Return the axis as bare numbers without a type: CRVAL plus the offset from it."""
        unit = u.one if isinstance(self.unit, u.UnrecognizedUnit) else self.unit
        algorithm = "TAB" if self.algorithm == "TAB" else ""
        return replace(self, name="", algorithm=algorithm, kind="other", unit=unit, caveat=caveat)


def split_ctype(ctype: str) -> tuple[str, str]:
    """Return the coordinate's name and its algorithm code, which may be empty."""
    ctype = ctype.upper().strip()
    match = _FOUR_THREE.fullmatch(ctype) or _SHORT_FORM.fullmatch(ctype)
    if match is None:
        scale = ctype.partition("(")[0]  # a time scale may say how it was realised: TT(TAI)
        return scale if scale in TIME_SCALES else ctype.rstrip("-"), ""
    return match[1].rstrip("- "), match[2] + (match[3] or "").removesuffix("-SIP")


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


def _modern_type(keywords: Keywords, n: int, key: str) -> tuple[str, u.UnitBase | None]:
    """Return CTYPE as the Standard spells it, and the unit if there is one."""
    ctype, unit = keywords.text(f"CTYPE{n}{key}"), keywords.unit(f"CUNIT{n}{key}")
    old = _OLD_SKY.fullmatch(ctype.upper())
    if old and (unit is None or unit.is_equivalent(u.deg)):
        return {"X": "HPLN-TAN", "Y": "HPLT-TAN"}[old[1]], unit or u.arcsec
    if ctype.upper() in OLD_WAVE and unit is not None and unit.is_equivalent(u.m):
        return "WAVE", unit
    return ctype.removesuffix("-SIP"), unit


def _read_axis(keywords: Keywords, n: int, key: str, uses_cd: bool) -> Axis:
    ctype, unit = _modern_type(keywords, n, key)
    name, algorithm = split_ctype(ctype)
    kind = _kind(name)
    standard = SPECTRAL_TYPES[name][0] if kind == "spectral" else _STANDARD_UNITS[kind]
    if kind == "time":
        unit = unit or keywords.unit("TIMEUNIT")
    unit = standard if unit is None or kind == "stokes" else unit
    crval = keywords.number(f"CRVAL{n}{key}", 0.0)
    cdelt = 1.0 if uses_cd else keywords.number(f"CDELT{n}{key}", 1.0)
    axis = Axis(ctype, name, algorithm, kind, unit, crval, cdelt)
    if kind == "other":  # ndcube and ASDF cannot take an unknown unit, which was reported
        return replace(axis, unit=u.one) if isinstance(unit, u.UnrecognizedUnit) else axis
    length = (keywords.lengths or ())[n - 1 : n]
    if not unit.is_equivalent(standard):
        card, cause = "CUNIT", f"'{unit}' is not a unit of {name}, as '{standard}' is"
    elif kind == "latitude" and algorithm not in ("", "TAB") and abs(unit.to(u.deg, crval)) > 90:
        card, cause = "CRVAL", f"{crval:g} {unit} is not a latitude; check CUNIT"
    elif (
        (kind, algorithm, unit) == ("latitude", "CEA", u.deg)
        and f"CUNIT{n}{key}" not in keywords
        and any(abs(abs(cdelt) * size - 2) < 1e-3 for size in length)
    ):
        card, cause = "CDELT", "without a unit it spans -1 to 1, as the sine of a latitude does"
    else:
        return axis
    return axis.as_plain(f"{keywords.at(f'{card}{n}{key}')}: {cause}, so {_PLAIN % ctype}")


def _with_usable_sky_pair(axes: list[Axis]) -> list[Axis]:
    """If one sky coordinate is unusable, make the other plain too: a projection needs both."""
    as_meant = [replace(axis, name=split_ctype(axis.ctype)[0]) for axis in axes]
    pair = sky_pair(as_meant) or ()
    faults = [axes[n].caveat for n in pair if axes[n].kind == "other"]
    for n in pair if faults else ():
        if axes[n].kind != "other":
            caveat = f"{faults[0]}; its partner {axes[n].ctype} is left unprojected"
            axes = [replace(a, caveat=caveat) if a.caveat == faults[0] else a for a in axes]
            axes[n] = axes[n].as_plain(caveat)
    return axes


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
) -> dict[str, dict[tuple[int, int], str]]:
    found: dict[str, dict[tuple[int, int], str]] = {"PC": {}, "CD": {}}
    for name in keywords:
        if match := _OF_MATRIX.fullmatch(name):
            kind, row, column, own_key = match.groups()[:4] if match[1] else match.groups()[4:]
            place = int(row) - 1, int(column) - 1
            if own_key == key and min(place) >= 0 and max(place) < count and name in keywords:
                found[kind][place] = name
    return found


def lost(axis: Axis, error: SolarnetError) -> Axis:
    """Return a coordinate that an error has made NaN."""
    plain = axis.as_plain(f"{error}; that coordinate is NaN")
    return replace(plain, algorithm=LOST)


@contextmanager
def _losing_on_error(axes: list[Axis], places: Sequence[int], lenient: bool) -> Iterator[None]:
    """With ``lenient``, an error inside makes these coordinates NaN and is not raised."""
    try:
        yield
    except SolarnetError as error:
        if not lenient:
            raise
        for place in places:
            axes[place] = lost(axes[place], error)


def has_cd(keywords: Keywords, key: str) -> bool:
    """Tell whether the header has a CD matrix, which includes CDELT, and no PC matrix."""
    cards = _matrix_cards(keywords, key, count_axes(keywords, key))
    return bool(cards["CD"]) and not cards["PC"]


def read_axes(keywords: Keywords, key: str, lenient: bool = False) -> tuple[list[Axis], np.ndarray]:
    """Return the coordinates and the PC matrix. A CD matrix comes as PC, with CDELT = 1.

    With ``lenient``, a coordinate whose numbers cannot be read becomes NaN and raises no error.
    """
    count = count_axes(keywords, key)
    cards = _matrix_cards(keywords, key, count)
    uses_cd = has_cd(keywords, key)
    axes = []
    for n in range(count):
        axes.append(Axis(keywords.text(f"CTYPE{n + 1}{key}"), "", "", "other", u.one, 0, 1))
        with _losing_on_error(axes, [n], lenient):
            axes[n] = _read_axis(keywords, n + 1, key, uses_cd)
    axes = _with_usable_sky_pair(axes)
    matrix = np.zeros((count, count)) if uses_cd else np.eye(count)
    for place, name in cards["CD" if uses_cd else "PC"].items():
        with _losing_on_error(axes, place[:1], lenient):
            matrix[place] = keywords.number(name, 0.0)
    if uses_cd:  # an axis that the matrix does not mention keeps its CDELT
        for n in np.flatnonzero(~matrix.any(axis=0) & ~matrix.any(axis=1)).tolist():
            with _losing_on_error(axes, [n], lenient):
                matrix[n, n] = keywords.number(f"CDELT{n + 1}{key}", 1.0)
    elif not cards["PC"] and not key:
        with _losing_on_error(axes, sky_pair(axes) or (0, 1), lenient):
            _rotate(matrix, axes, keywords)
    _mark_zero_steps(matrix, axes, keywords, key)
    if is_singular(matrix):
        dependent = _replace_dependent_rows(matrix)
        with _losing_on_error(axes, dependent, lenient and not is_singular(matrix)):
            raise keywords.error(f"{'CD' if uses_cd else 'PC'}i_j{key}", "the matrix is singular")
    return _with_usable_sky_pair(axes), matrix


def _replace_dependent_rows(matrix: np.ndarray) -> list[int]:
    """Make a matrix invertible by replacing its linearly dependent rows, and return those."""
    count = len(matrix)

    def adds_to(rows: list[int], row: int) -> bool:
        part = matrix[[*rows, row]]
        balanced = part / np.abs(part).max(axis=1, keepdims=True)
        return bool(np.linalg.matrix_rank(balanced, 1e-11) > len(rows))

    kept: list[int] = []
    for row in range(count):
        kept += [row] * adds_to(kept, row)
    dependent = sorted(set(range(count)) - set(kept))
    for row in dependent:
        for column in (row, *range(count)):
            matrix[row] = np.arange(count) == column
            if adds_to(kept, row):
                kept.append(row)
                break
    return dependent


def _mark_zero_steps(matrix: np.ndarray, axes: list[Axis], keywords: Keywords, key: str) -> None:
    """Give each constant coordinate a CDELT of 0, and a row that keeps the matrix invertible."""
    for n, axis in enumerate(axes):
        if axis.cdelt and matrix[n].any():
            continue
        card = f"{'PC' if axis.cdelt else 'CDELT'}{n + 1}{'_j' * bool(axis.cdelt)}{key}"
        caveat = (
            f"{keywords.at(card)}: it is 0, so all pixels have one {axis.ctype or 'coordinate'}, "
            "and that cannot tell them apart"
        )
        axes[n] = replace(axis, cdelt=0.0, caveat=axis.caveat or caveat)
        if axis.kind == "spectral" and max((keywords.lengths or ())[n : n + 1], default=1) > 1:
            axes[n] = axes[n].as_plain(axes[n].caveat)  # so that it is not fitted as a spectrum
        matrix[n] = np.arange(len(axes)) == n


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
    pair = axes[first], axes[second]
    angle = keywords.number(f"CROTA{second + 1}", None)
    if angle is None and (sky_pair(axes) or pair[0].unit.is_equivalent(u.deg)):
        angle = keywords.number("CROTA", None)
    # A roll turns the sky, or two axes that may be the sky. It never mixes in a wavelength.
    are_alike = all(axis.kind == "other" for axis in pair) and pair[0].unit == pair[1].unit
    if angle and (sky_pair(axes) or are_alike):
        sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
        steps = [pair[0].cdelt, pair[1].cdelt * pair[1].unit.to(pair[0].unit)]
        if not all(steps):  # one axis stands still, and the other is foreshortened
            matrix[[first, second], [first, second]] = cosine
            return
        ratio = steps[1] / steps[0]
        matrix[np.ix_([first, second], [first, second])] = [
            [cosine, -sine * ratio],
            [sine / ratio, cosine],
        ]


def unused_rotations(axes: list[Axis], keywords: Keywords) -> list[str]:
    """Return a warning for each CROTAn that the Standard ignores and that would change the sky.

    There is none if the header has PC or CD cards for the sky axes.
    """
    pair = sky_pair(axes)
    names = [name for name in keywords if re.fullmatch(r"CROTA\d*", name)]
    if not pair or not names:
        return []
    places = [place for cards in _matrix_cards(keywords, "", len(axes)).values() for place in cards]
    if any(set(place) <= set(pair) for place in places):
        return []
    own = f"CROTA{pair[1] + 1}"
    used = 0.0 if places else to_number(keywords.text(own, keywords.text("CROTA", "0")))
    cause = "there is a PC or CD matrix" if places else f"only the latitude's {own} counts"
    angles = {name: to_number(keywords.get(name)) for name in names}
    return [
        f"{keywords.at(name)}: {angle:g} degrees is ignored, as {cause}; the sky is turned by "
        f"{used:g}"
        for name, angle in angles.items()
        if angle and abs((angle - used + 180) % 360 - 180) > _SAME_ANGLE
    ]


def own_pixel_axes(matrix: np.ndarray) -> list[int]:
    """Pair each coordinate with the pixel axis that it chiefly follows."""
    if (np.abs(matrix.diagonal()) > 1e-9 * np.abs(matrix).max(axis=1)).all():
        return list(range(len(matrix)))
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(-np.log(np.abs(matrix) + 1e-300))[1].tolist()
