"""Celestial frames, and the observer that solar ones need."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy import coordinates
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from numpy.typing import ArrayLike

from .._reporting import quiet, warn
from .._threads import LIBRARY_LOCK
from ..exceptions import SolarnetError
from ..hdu import Keywords, Source, excepted, mean_date, set_card
from ..transforms import Description
from ..varkeys import VariableKeyword, VariableKeywords, samples_of

if TYPE_CHECKING:
    from sunpy.coordinates import HeliographicStonyhurst

_SOLAR = {
    "HPLN": ("Helioprojective", "helioprojective"),
    "HGLN": ("HeliographicStonyhurst", "heliographic.stonyhurst"),
    "CRLN": ("HeliographicCarrington", "heliographic.carrington"),
}
# The systems of Thompson (2006), section 9.1. Missions give HAE for the equinox of J2000.
_CARTESIAN = {
    "HEQ": "HeliographicStonyhurst",
    "HCI": "HeliocentricInertial",
    "HEE": "HeliocentricEarthEcliptic",
    "HAE": "HeliocentricMeanEcliptic",
    "GSE": "GeocentricSolarEcliptic",
}
# Their headers give no position. Seen from the Sun, they are within 0.003 degrees of the Earth.
_IN_LOW_ORBIT = ("IRIS", "HINODE")
_POSITION = re.compile(rf"\b(?:(?:HG|CR)L[NT]|DSUN|(?:GEO|{'|'.join(_CARTESIAN)})[XYZ])_OBS\b")

_STUCK = "the sky coordinates cannot be transformed to other frames"
_RADIUS = u.R_sun.to(u.m)
_DISTANCES = {"DSUN_OBS": u.m, "DSUN_AU": u.au}
Numbers = float | np.ndarray
Varying = Mapping[str, Numbers]


@dataclass(frozen=True)
class Sky:
    frame: coordinates.BaseCoordinateFrame
    names: tuple[str, str]
    physical_types: tuple[str, str]


def _all(keywords: Keywords, *keys: str, varying: Varying | None = None) -> list[Numbers]:
    """Return the keywords' values, or [] if any is missing or none is in a given ``varying``."""
    found = [(varying or {}).get(key, keywords.number(key, None)) for key in keys]
    numbers = [value for value in found if value is not None]
    return numbers if len(numbers) == len(keys) and (not varying or varying.keys() & keys) else []


def _site(keywords: Keywords, varying: Varying | None) -> coordinates.EarthLocation | None:
    for form in ("OBSGEO-{}", "GEO{}_OBS"):  # on the ground, or in orbit
        if xyz := _all(keywords, *map(form.format, "XYZ"), varying=varying):
            return coordinates.EarthLocation.from_geocentric(*np.broadcast_arrays(*xyz), unit=u.m)
    if geodetic := _all(keywords, "OBSGEO-L", "OBSGEO-B", "OBSGEO-H", varying=varying):
        return coordinates.EarthLocation.from_geodetic(*geodetic)
    return None


def _from_cartesian(
    keywords: Keywords, time: Time, varying: Varying | None
) -> "HeliographicStonyhurst | None":
    from sunpy.coordinates import frames

    for prefix, name in _CARTESIAN.items():
        xyz = _all(keywords, *(f"{prefix}{axis}_OBS" for axis in "XYZ"), varying=varying)
        if any(map(np.any, xyz)):
            kind = getattr(frames, name, None) or getattr(coordinates, name)
            place = kind(coordinates.CartesianRepresentation(*xyz, unit=u.m), obstime=time)
            found = place.transform_to(frames.HeliographicStonyhurst(obstime=time)).spherical
            return frames.HeliographicStonyhurst(found, obstime=time)
    return None


def position_variables(keywords: Keywords, source: Source | None) -> tuple[VariableKeyword, ...]:
    """Return those of the observer's keywords that have a number for each pixel."""
    names = set(_POSITION.findall(keywords.text("VAR_KEYS"))) - set(excepted(keywords))
    if not names or source is None or keywords.lengths is None:
        return ()
    variables = VariableKeywords(keywords, source)
    usable = [variables[n] for n in sorted(names) if n in variables and n not in variables.errors]
    return tuple(
        item
        for item in usable
        if (samples := samples_of(item)).values.dtype.kind in "iuf"
        and math.prod(samples.association.extra_shape(samples.values)) == 1
    )


def position_at(variable: VariableKeyword, pixel: Sequence[ArrayLike]) -> np.ndarray:
    """Return one of `position_variables` in degrees or metres."""
    count, shape = samples_of(variable).association.count, np.broadcast(*pixel).shape
    value = u.Quantity(variable.at(*[*pixel, *[0] * count][:count]))
    unit = u.deg if variable.name[2] == "L" else u.m
    number = value.to_value(unit) if value.unit.is_equivalent(unit) else value.value
    return np.reshape(number, shape) if np.size(number) == 1 else np.squeeze(number).reshape(shape)


def with_observer(keywords: Keywords, positions: Sequence[VariableKeyword]) -> Keywords:
    """Add the observer's keywords that exist only as variable ones, at the array's middle."""
    header, middle = fits.Header(), [(n - 1) / 2 for n in keywords.lengths or ()]
    for variable in positions:
        if variable.name not in keywords and np.isfinite(value := position_at(variable, middle)):
            set_card(header, variable.name, float(value))
    parents = [*keywords.parents, Keywords(header)]
    return Keywords(keywords.header, keywords.where, parents) if header else keywords


def _heliographic(keywords: Keywords, longitude: str, varying: Varying | None) -> list[u.Quantity]:
    """Return longitude, latitude and distance. HGLT_OBS, CRLT_OBS and SOLAR_B0 are all equal."""
    latitudes = dict.fromkeys((longitude.replace("LN", "LT"), "HGLT_OBS", "CRLT_OBS", "SOLAR_B0"))
    for latitude, (distance, unit) in itertools.product(latitudes, _DISTANCES.items()):
        if place := _all(keywords, longitude, latitude, distance, varying=varying):
            radius = keywords.number("RSUN_REF", _RADIUS)
            if np.any(np.abs(place[1]) > 90) or np.any(unit.to(u.m, place[2]) <= max(radius, 0)):
                cause = f"{place[1:]}, in degrees and {unit}, is not a position outside the Sun"
                raise keywords.error(f"{latitude}/{distance}", cause)
            return [place[0] * u.deg, place[1] * u.deg, (place[2] * unit).to(u.m)]
    return []


def _at_the_earth(keywords: Keywords, time: Time) -> "HeliographicStonyhurst":
    from sunpy.coordinates import HeliographicStonyhurst, get_earth

    if place := _heliographic(keywords, "HGLN_OBS", {"HGLN_OBS": 0.0}):
        return HeliographicStonyhurst(*place, obstime=time)
    return get_earth(time).frame


def observer(
    keywords: Keywords, time: Time | None, varying: Varying | None = None
) -> "HeliographicStonyhurst | None":
    """Return the observer in the Stonyhurst frame, or `None` if the header does not say.

    ``varying`` has keyword values for each of the times; only a position that uses one counts.
    """
    from sunpy.coordinates import HeliographicCarrington, HeliographicStonyhurst

    stonyhurst = HeliographicStonyhurst(obstime=time)
    if place := _heliographic(keywords, "HGLN_OBS", varying):
        return HeliographicStonyhurst(*place, obstime=time)
    if time is None:
        return None
    if place := _heliographic(keywords, "CRLN_OBS", varying):
        carrington = HeliographicCarrington(*place, obstime=time, observer="self")
        return carrington.transform_to(stonyhurst)
    site = _site(keywords, varying)
    if site is None:
        found = _from_cartesian(keywords, time, varying)
        is_near = keywords.text("TELESCOP").upper() in _IN_LOW_ORBIT and not varying
        return _at_the_earth(keywords, time) if found is None and is_near else found
    # The bundled Earth orientation is good to metres, so nothing is downloaded.
    with (
        LIBRARY_LOCK,
        quiet(),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
    ):
        found = site.get_itrs(time).transform_to(stonyhurst)
    return HeliographicStonyhurst(found.lon, found.lat, found.radius, obstime=time)


def observer_cards(keywords: Keywords) -> dict[str, float]:
    """Return the observer's Stonyhurst keywords, in whatever way the header gives the place."""
    place = observer(keywords, mean_date(keywords))
    if place is None:
        return {}
    distance = place.radius.to_value(u.m)
    return {"HGLN_OBS": place.lon.deg, "HGLT_OBS": place.lat.deg, "DSUN_OBS": distance}


def moving_observer(
    keywords: Keywords, mean: "HeliographicStonyhurst", times: Time
) -> "HeliographicStonyhurst":
    """Return the observer at other times, given where it is at the mean time.

    Given one observer for many times, sunpy would carry it along with the solar surface, and
    so cancel the very rotation that it is asked to correct for.
    """
    from sunpy.coordinates import HeliocentricInertial, HeliographicStonyhurst

    if velocity := _all(keywords, "HCIX_VOB", "HCIY_VOB", "HCIZ_VOB"):
        start = mean.transform_to(HeliocentricInertial(obstime=mean.obstime)).cartesian
        seconds = (times - mean.obstime).sec
        travel = coordinates.CartesianRepresentation(*(v * seconds for v in velocity), unit=u.m)
        moved = HeliocentricInertial(start + travel, obstime=times)
        return moved.transform_to(HeliographicStonyhurst(obstime=times))
    still = np.broadcast_to(mean.spherical, times.shape)
    return HeliographicStonyhurst(still, obstime=times)


def solar_frame(
    keywords: Keywords, name: str, complain: bool = True
) -> coordinates.BaseCoordinateFrame:
    """Return a sunpy frame, at DATE-AVG and with the header's observer and solar radius."""
    from sunpy.coordinates import frames

    attributes = {}
    try:
        if "RSUN_REF" in keywords:
            attributes["rsun"] = (radius := keywords.number("RSUN_REF", 0)) * u.m
            if complain and radius < _RADIUS / 2:  # SUIT has both in km, which keeps their ratio
                warn(
                    f"{keywords.at('RSUN_REF')}: {radius:g} is too small, but is taken as metres, "
                    "as DSUN_OBS is. Correct them before using distances or another observer."
                )
        attributes["obstime"] = time = mean_date(keywords)
        if name != "HGLN":
            attributes["observer"] = observer(keywords, time)
            if complain and (attributes["observer"] is None or time is None):
                warn(
                    f"{keywords.where}: the observer or the date is missing, so {_STUCK}. Add "
                    "DATE-AVG, and DSUN_OBS with HGLN_OBS and HGLT_OBS (or CRLN_OBS and "
                    "CRLT_OBS), OBSGEO-X, -Y and -Z, or GEOX_OBS, GEOY_OBS and GEOZ_OBS."
                )
    except SolarnetError as error:
        warn(f"{error}; {_STUCK}")
    return getattr(frames, _SOLAR[name][0])(**attributes)


def _equatorial(keywords: Keywords, key: str) -> coordinates.BaseCoordinateFrame:
    equinox = keywords.number(f"EQUINOX{key}", None)
    system = keywords.text(f"RADESYS{key}", keywords.text("RADECSYS")).upper()
    system = system or ("ICRS" if not equinox else "FK4" if equinox < 1984 else "FK5")
    if system == "ICRS":
        return coordinates.ICRS()
    if system == "FK5":
        return coordinates.FK5(equinox=Time(equinox or 2000, format="jyear"))
    if system in ("FK4", "FK4-NO-E"):
        kind = coordinates.FK4 if system == "FK4" else coordinates.FK4NoETerms
        return kind(equinox=Time(equinox or 1950, format="byear"))
    raise keywords.error(f"RADESYS{key}", f"the reference system {system!r} is not supported")


def frame_for(name: str, keywords: Keywords, key: str = "", complain: bool = True) -> Sky | None:
    """Return the frame that a longitude's name stands for, if astropy or sunpy has one."""
    if name in _SOLAR:
        stem = _SOLAR[name][1]
        label = stem.replace(".", " ")
        types = (f"custom:pos.{stem}.lon", f"custom:pos.{stem}.lat")
        frame = solar_frame(keywords, name, complain)
        return Sky(frame, (f"{label} longitude", f"{label} latitude"), types)
    if name == "RA":
        return Sky(_equatorial(keywords, key), ("ra", "dec"), ("pos.eq.ra", "pos.eq.dec"))
    if name == "GLON":
        return Sky(coordinates.Galactic(), ("l", "b"), ("pos.galactic.lon", "pos.galactic.lat"))
    return None


def sky_frame(description: Description) -> Sky | None:
    assert description.sky is not None
    name = description.axes[description.sky[0]].name
    try:
        return frame_for(name, description.keywords, description.key)
    except SolarnetError as error:
        warn(f"{error}; the sky coordinates are bare angles")
        return None
