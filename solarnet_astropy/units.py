"""Units as SOLARNET files spell them.

Every unit here is made of stock astropy units, so a file that holds one opens without this
package. `parse` always knows the extra spellings; `enable` teaches them to astropy too.
"""

import math
import re
from contextlib import AbstractContextManager
from functools import lru_cache

import astropy.units as u

from . import _limits
from ._reporting import quiet, warn
from ._threads import LIBRARY_LOCK
from .exceptions import SolarnetError

__all__ = [
    "DN",
    "OBT",
    "Celsius",
    "counts_radiance",
    "dn_adu",
    "enable",
    "from_comment",
    "from_waveunit",
    "parse",
    "photon_energy_radiance",
    "photon_radiance",
    "photon_spectral_radiance",
    "radiance",
    "spectral_radiance",
]

#: Data numbers.
DN = u.DN
#: Degrees Celsius.
Celsius = u.deg_C
#: Seconds of a spacecraft's on-board time.
OBT = u.s
#: W / (m2 sr), as in wide-slit SPICE data.
radiance = u.W / u.m**2 / u.sr
#: W / (m2 sr nm), as in narrow-slit SPICE data.
spectral_radiance = radiance / u.nm
#: ph / (s m2 sr).
photon_radiance = u.ph / u.s / u.m**2 / u.sr
#: ph / (s m2 sr nm).
photon_spectral_radiance = photon_radiance / u.nm

_NAMED = {
    "OBT": OBT,
    "Celsius": Celsius,
    "radiance": radiance,
    "spectral_radiance": spectral_radiance,
    "photon_radiance": photon_radiance,
    "photon_spectral_radiance": photon_spectral_radiance,
}
# Matched in any case. Symbols whose case carries meaning (mm, Mm) are not here.
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        u.deg: "deg degs degree degrees",
        u.arcsec: "arcsec arcsecs arcsecond arcseconds",
        u.arcmin: "arcmin arcmins arcminute arcminutes",
        u.rad: "rad radian radians",
        u.AA: "angstrom angstroms",
        u.nm: "nanometer nanometers nanometre nanometres",
        u.um: "micron microns",
        u.m: "meter meters metre metres",
        u.s: "sec secs second seconds obt",
        u.min: "minute minutes",
        u.h: "hour hours",
        u.d: "day days",
        u.pix: "pix pixel pixels",
        u.adu: "adu",
        u.DN: "dn",
        u.ct: "count counts",
        u.ph: "photon photons",
        u.erg: "erg ergs",
        u.sr: "ster sterad steradian",
        u.V: "volt volts",
        u.K: "kelvin",
        u.deg_C: "celsius degc",
    }.items()
    for spelling in spellings.split()
} | {name.lower(): unit for name, unit in _NAMED.items()}
_WORD = re.compile(r"([A-Za-z_]+)([+-]?\d+)?")
_DIVISION_IN_BRACKETS = re.compile(r"\(([^()]*[A-Za-z][^()]*/[^()]*)\)")
_BRACKETS = re.compile(r"\s*\[([^\[\]]*)\]")


def enable() -> AbstractContextManager[object]:
    """Let `astropy.units.Unit` parse this module's names and spellings.

    Returns
    -------
    context manager
        Use it in a ``with`` statement to enable them for a while only.

    Examples
    --------
    >>> import astropy.units as u
    >>> from solarnet_astropy import units
    >>> with units.enable():
    ...     u.Unit("arcsecs / OBT")
    Unit("arcsec / s")
    """
    variants = {
        variant: unit
        for name, unit in _SPELLINGS.items()
        for variant in (name, name.upper(), name.capitalize())
    }
    taken = u.get_current_unit_registry().registry
    return u.add_enabled_aliases(
        {name: unit for name, unit in (variants | _NAMED).items() if name not in taken}
    )


def _as_product(unit: u.UnitBase) -> str:
    """Spell a unit without a slash, which astropy cannot parse within brackets."""
    factors = [f"{base}^({power})" for base, power in zip(unit.bases, unit.powers, strict=True)]
    return " ".join([repr(unit.scale)] * (unit.scale != 1) + factors) or "1"


def _respell(match: re.Match[str]) -> str:
    unit = _SPELLINGS.get(match[1].lower())
    if unit is None or match[1] == "dN":
        return match[0]
    if isinstance(unit, u.NamedUnit):
        return f"{unit}{match[2] or ''}"
    return f"({_as_product(unit ** int(match[2] or 1))})"


def _without_inner_slashes(text: str) -> str:
    return _DIVISION_IN_BRACKETS.sub(lambda match: f"({_as_product(u.Unit(match[1]))})", text)


def _recognize(text: str) -> u.UnitBase | None:
    """Return the unit that the text spells, if any."""
    if len(text) > _limits.UNIT_LENGTH:
        return None
    return _recognize_among(text, u.get_current_unit_registry())


@lru_cache(maxsize=256)
def _recognize_among(text: str, _enabled_units: object) -> u.UnitBase | None:
    """Parse a unit. That is slow, so it is cached for each set of enabled units."""
    text = text.replace("Corrected DN", "DN")  # as IRIS has it
    text = re.sub("(?i)arc[- _](?=sec|min)", "arc", text)
    try:
        with LIBRARY_LOCK, quiet():  # astropy swaps the warning filters while it parses
            unit = u.Unit(_without_inner_slashes(_WORD.sub(_respell, text.strip())))
    except Exception:  # astropy's grammar also fails with arithmetic errors
        return None
    usable = isinstance(unit, u.UnitBase) and isinstance(unit.scale, float | int)
    return unit if usable and math.isfinite(unit.scale) else None


def parse(text: str, *, where: str = "") -> u.UnitBase:
    """Parse a unit as found in ``BUNIT``, ``CUNITi`` or ``TUNITn``.

    Parameters
    ----------
    text : str
        The unit. Blank text is dimensionless.
    where : str, optional
        The place that the text comes from, for the warning.

    Returns
    -------
    astropy.units.UnitBase
        An unknown unit gives a warning and an `~astropy.units.UnrecognizedUnit` with its text.

    Examples
    --------
    >>> from solarnet_astropy import units
    >>> units.parse("W/m2/sr/nm") == units.spectral_radiance
    True
    """
    unit = _recognize(text)
    if unit is not None:
        return unit
    warn(f"{where}{': ' * bool(where)}unknown unit {text.strip()!r}; it is kept as text")
    return u.UnrecognizedUnit(text.strip())


def from_comment(comment: str, *, where: str = "") -> u.UnitBase | None:
    """Parse the ``[unit]`` at the start of a card's comment.

    Parameters
    ----------
    comment : str
        The comment.
    where : str, optional
        As for `parse`.

    Returns
    -------
    astropy.units.UnitBase or None
        `None` if there are no brackets, or if they hold a time scale such as ``[UTC]``.
    """
    match = _BRACKETS.match(comment)
    if match is None or match[1].strip().upper() in ("", "UTC", "TAI", "TT", "TDB"):
        return None
    return parse(match[1], where=where)


def from_waveunit(power: int | float | str) -> u.UnitBase:
    """Return the length unit that ``WAVEUNIT`` stands for.

    Parameters
    ----------
    power : int, float or str
        A power of ten of the metre (-9 for nm), or a unit's name as older files have it.

    Returns
    -------
    astropy.units.UnitBase
    """
    try:
        exponent = float(power)
    except ValueError:
        return parse(str(power), where="WAVEUNIT")
    if not (exponent.is_integer() and abs(exponent) <= 30):
        raise SolarnetError(f"WAVEUNIT: {power!r} is not a whole power of ten from -30 to 30")
    named = {-12: u.pm, -10: u.AA, -9: u.nm, -6: u.um, -3: u.mm, -2: u.cm, 0: u.m}
    return named.get(int(exponent)) or u.Unit(10.0**exponent * u.m)


def dn_adu() -> u.Equivalency:
    """Return the equivalency of DN and adu, two names for a detector's counts.

    Returns
    -------
    astropy.units.Equivalency
    """
    return u.Equivalency([(DN, u.adu, lambda x: x, lambda x: x)], "dn_adu")


def counts_radiance(radcal: u.Quantity) -> u.Equivalency:
    """Return the equivalency of calibrated values and counts: counts = value x ``RADCAL``.

    Parameters
    ----------
    radcal : astropy.units.Quantity
        Counts (DN or adu) per radiance or per spectral radiance. May be an array.

    Returns
    -------
    astropy.units.Equivalency
    """
    radcal = u.Quantity(radcal)
    count = next((unit for unit in (DN, u.adu) if unit in radcal.unit.bases), None)
    if count is None:
        raise SolarnetError(f"RADCAL: its unit must be DN or adu per radiance, not '{radcal.unit}'")
    factor = radcal.value
    pairs = [
        (count / radcal.unit, unit, lambda x: x * factor, lambda x: x / factor)
        for unit in (DN, u.adu)
    ]
    return u.Equivalency(pairs, "counts_radiance", {"radcal": radcal})


def photon_energy_radiance(wavelength: u.Quantity) -> u.Equivalency:
    """Return the equivalency of energy and photon radiance, spectral or not.

    Parameters
    ----------
    wavelength : astropy.units.Quantity
        The photons' wavelength, frequency or energy. May be an array.

    Returns
    -------
    astropy.units.Equivalency
    """
    joules = u.Quantity(wavelength).to_value(u.J, u.spectral())
    pairs = [
        (energy, photons, lambda x: x / joules, lambda x: x * joules)
        for energy, photons in (
            (radiance, photon_radiance),
            (spectral_radiance, photon_spectral_radiance),
        )
    ]
    return u.Equivalency(pairs, "photon_energy_radiance", {"wavelength": wavelength})
