"""Celestial frames, and the observer that solar ones need."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy import coordinates
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers

from .._reporting import quiet, warn
from .._threads import LIBRARY_LOCK
from ..hdu._dates import mean_date
from ..hdu._keywords import Keywords
from ..hdu._source import Source
from ..hdu._writing import set_card
from ..transforms._description import Description
from ..varkeys._keyword import samples_of
from ..varkeys._keywords import VariableKeywords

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
_POSITION = re.compile(rf"\b(?:(?:HG|CR)L[NT]|DSUN|(?:GEO|{'|'.join(_CARTESIAN)})[XYZ])_OBS\b")


@dataclass(frozen=True)
class Sky:
    frame: coordinates.BaseCoordinateFrame
    names: tuple[str, str]
    physical_types: tuple[str, str]


def _all(keywords: Keywords, *keys: str) -> list[float]:
    return [keywords.number(key, 0.0) for key in keys] if all(k in keywords for k in keys) else []


def _site(keywords: Keywords) -> coordinates.EarthLocation | None:
    for form in ("OBSGEO-{}", "GEO{}_OBS"):  # on the ground, or in orbit
        if xyz := _all(keywords, *map(form.format, "XYZ")):
            return coordinates.EarthLocation.from_geocentric(*xyz, unit=u.m)
    if geodetic := _all(keywords, "OBSGEO-L", "OBSGEO-B", "OBSGEO-H"):
        return coordinates.EarthLocation.from_geodetic(*geodetic)
    return None


def _from_cartesian(keywords: Keywords, time: Time) -> "HeliographicStonyhurst | None":
    from sunpy.coordinates import frames

    for prefix, name in _CARTESIAN.items():
        if any(xyz := _all(keywords, *(f"{prefix}{axis}_OBS" for axis in "XYZ"))):
            kind = getattr(frames, name, None) or getattr(coordinates, name)
            place = kind(coordinates.CartesianRepresentation(xyz * u.m), obstime=time)
            found = place.transform_to(frames.HeliographicStonyhurst(obstime=time)).spherical
            return frames.HeliographicStonyhurst(found, obstime=time)
    return None


def with_observer(keywords: Keywords, source: Source | None) -> Keywords:
    """Add the observer's keywords that are only variable ones, as in the middle of the array."""
    names = [name for name in _POSITION.findall(keywords.text("VAR_KEYS")) if name not in keywords]
    if not names or source is None or keywords.lengths is None:
        return keywords
    variables, header = VariableKeywords(keywords, source), fits.Header()
    for name in names:
        if name in variables and name not in variables.errors:
            middle = [(n - 1) / 2 for n in keywords.lengths]
            middle += [0] * (samples_of(variables[name]).association.count - len(middle))
            value = u.Quantity(variables[name].at(*middle))
            unit = u.deg if name[2] == "L" else u.m
            if value.size == 1 and np.isfinite(value):
                number = value.to_value(unit) if value.unit.is_equivalent(unit) else value.value
                set_card(header, name, float(np.ravel(number)[0]))
    return Keywords(keywords.header, keywords.where, [*keywords.parents, Keywords(header)])


def observer(keywords: Keywords, time: Time | None) -> "HeliographicStonyhurst | None":
    """Return the observer in the Stonyhurst frame, or `None` if the header does not say."""
    from sunpy.coordinates import HeliographicCarrington, HeliographicStonyhurst

    stonyhurst = HeliographicStonyhurst(obstime=time)
    for prefix in ("HG", "CR"):
        if place := _all(keywords, f"{prefix}LN_OBS", f"{prefix}LT_OBS", "DSUN_OBS"):
            if abs(place[1]) > 90 or place[2] <= 0:
                raise keywords.error(f"{prefix}LT_OBS/DSUN_OBS", f"{place[1:]} is not a position")
            position = (place[0] * u.deg, place[1] * u.deg, place[2] * u.m)
            if prefix == "HG":
                return HeliographicStonyhurst(*position, obstime=time)
            if time is not None:
                carrington = HeliographicCarrington(*position, obstime=time, observer="self")
                return carrington.transform_to(stonyhurst)
    if time is None:
        return None
    site = _site(keywords)
    if site is None:
        return _from_cartesian(keywords, time)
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

    time = mean_date(keywords)
    attributes = {"obstime": time}
    if "RSUN_REF" in keywords:
        attributes["rsun"] = keywords.number("RSUN_REF", 0) * u.m
    if name != "HGLN":
        attributes["observer"] = observer(keywords, time)
        if complain and (attributes["observer"] is None or time is None):
            warn(
                f"{keywords.where}: the observer or the date is missing, so the sky coordinates "
                "cannot be transformed to other frames. Add DATE-AVG, and DSUN_OBS with HGLN_OBS "
                "and HGLT_OBS (or CRLN_OBS and CRLT_OBS), OBSGEO-X, -Y and -Z, or GEOX_OBS, "
                "GEOY_OBS and GEOZ_OBS."
            )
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
    return frame_for(
        description.axes[description.sky[0]].name, description.keywords, description.key
    )
