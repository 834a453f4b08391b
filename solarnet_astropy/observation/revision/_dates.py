"""Moving an observation's dates, and its observer with them."""

import astropy.units as u
import numpy as np
from astropy.time import Time

from ...hdu import Keywords, date, mean_date, spelled, time_scale
from ...wcs import moving_observer, observer
from ._revision import Revision
from ._selection import Selection

OBSERVER_KEYS = ("HGLN_OBS", "HGLT_OBS", "CRLN_OBS", "CRLT_OBS", "DSUN_OBS")
OTHER_POSITIONS = r"(HEE|HEQ|HAE|GSE|HCI)[XYZ]_OBS"
_SHORTEST = 5e-4  # seconds, as dates are written to the millisecond


def date_text(time: Time, keywords: Keywords) -> str:
    """Spell a time in a header's time scale."""
    return str(spelled(time, time_scale(keywords)))


def _move_observer(revision: Revision, start: Time, seconds: float) -> None:
    """Keep the observer's keywords true of the new DATE-AVG."""
    from sunpy.coordinates import HeliocentricInertial, HeliographicCarrington

    keywords, time = revision.keywords, start + seconds * u.s
    place = observer(keywords, start)
    if place is None:
        return
    moved = moving_observer(keywords, place, time)
    carrington = moved.transform_to(HeliographicCarrington(obstime=time, observer="self"))
    position = moved.lon.deg, moved.lat.deg, carrington.lon.deg, moved.lat.deg
    distance = moved.radius.to_value(u.m)
    revision.update(dict(zip(OBSERVER_KEYS, (*position, distance), strict=True)))
    revision.update({"DSUN_AU": u.m.to(u.au, distance), "SOLAR_B0": moved.lat.deg})
    revision.update(
        {"RSUN_ARC": keywords.number("RSUN_ARC", 0) * (place.radius / moved.radius).si.value}
    )
    revision.remove(OTHER_POSITIONS.replace("|HCI", ""))
    inertial = moved.transform_to(HeliocentricInertial(obstime=time)).cartesian.xyz.to_value(u.m)
    revision.update({f"HCI{name}_OBS": value for name, value in zip("XYZ", inertial, strict=True)})


def move_dates(revision: Revision, begin: float, end: float) -> None:
    """Add seconds to the beginning and to the end, and their mean to the middle."""
    keywords, middle = revision.keywords, (begin + end) / 2
    is_start = "DATE-BEG" not in keywords or keywords.get("DATE-OBS") == keywords.get("DATE-BEG")
    shifts = {"BEG": begin, "END": end, "AVG": middle, "OBS": begin if is_start else middle}
    moves = {f"DATE-{name}": shift for name, shift in shifts.items()}
    for key, shift in (moves | {"T_OBS": middle, "DATE_EAR": begin, "DATE_SUN": begin}).items():
        if abs(shift) > _SHORTEST and (old := date(keywords, key)) is not None:
            revision.set(key, date_text(old + shift * u.s, keywords))
    numbers = {f"MJD-{name}": shift / 86400 for name, shift in shifts.items()}
    numbers |= {"OBT_BEG": begin, "OBT_END": end, "TELAPSE": end - begin}
    revision.update({key: keywords.number(key, 0.0) + shift for key, shift in numbers.items()})


def follow_dates(revision: Revision, selection: Selection) -> None:
    keywords, content = revision.keywords, revision.content
    description = content.plan.description
    place = next((n for n, axis in enumerate(description.axes) if axis.kind == "time"), None)
    if place is None:
        return
    seconds = description.axes[place].unit.to(u.s, content.plan.values_of(place))
    used = selection.used(seconds)
    spans = [span for n, span in selection.changed.items() if seconds.shape[-1 - n] > 1]
    if spans:
        revision.remove("CAD(AVG|MIN|MAX|VAR)")  # measured on frames that are gone
    if any(abs(span.step) > 1 for span in spans):
        revision.remove("CADENCE")
    begin, end = (float(extreme(used) - extreme(seconds)) for extreme in (np.min, np.max))
    if max(abs(begin), abs(end)) <= _SHORTEST:
        return
    move_dates(revision, begin, end)
    # A stack of rasters has the observer of each, and an observer who is merely said to stand
    # still in Stonyhurst coordinates needs no change.
    moves = "HCIX_VOB" in keywords or "CRLN_OBS" in keywords
    is_listed = any(key in keywords.text("VAR_KEYS") for key in OBSERVER_KEYS)
    start = mean_date(keywords)
    if start is not None and moves and not is_listed and abs(begin + end) > _SHORTEST:
        _move_observer(revision, start, (begin + end) / 2)
