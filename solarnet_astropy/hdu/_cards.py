"""Setting cards, among them those that FITS and SOLARNET require of every HDU that we write."""

import re

import astropy.units as u
from astropy.io import fits
from astropy.time import Time

from .._reporting import quiet
from .._typing import AnyHDU, CardValue
from .._version import version
from ._axis_keywords import is_axis_keyword
from ._keywords import Keywords, card_name, excepted, in_ascii, new_card

# The keywords that say who made a file and with what. A derived file must not inherit them.
PROVENANCE = "CREATOR|VERS_SW|HASH_SW|ORIGIN|DATE|FILENAME"
_LONGEST_NAME = 68


def declare_long_strings(header: fits.Header) -> None:
    """Add the LONGSTRN card that validators ask for beside CONTINUE cards."""
    with quiet():
        continued = any(card.image[80:88] == "CONTINUE" for card in header.cards)
    if continued and "LONGSTRN" not in header:
        header["LONGSTRN"] = ("OGIP 1.0", "The OGIP long string convention may be used")


def set_card(header: fits.Header, key: str, value: CardValue, comment: str = "") -> None:
    """Set a card unless it has that value. Text such as ``a: 1`` does not become a record."""
    if (
        "SOLNETEX" in header
        and key != "SOLNETEX"
        and key in (foreign := excepted(Keywords(header)))
    ):
        # The new value has SOLARNET's meaning, so the keyword is no longer an exception.
        set_card(header, "SOLNETEX", ", ".join(name for name in foreign if name != key))
    named = (n for n, card in enumerate(header.cards) if card_name(card) == key)
    place = next(named, None) if key in header else None
    if place is not None:
        old = header.cards[place]
        if old.rawvalue == in_ascii(value):
            return
        comment = old.comment or comment
    card = new_card(key, value, comment)
    if place is not None:
        del header[place]
        header.insert(place, card, useblanks=False)
    else:
        header.append(card, useblanks=False, end=True)


def remove_cards(header: fits.Header, pattern: str) -> None:
    """Remove the cards whose whole keyword matches a regular expression."""
    matches, names = re.compile(pattern).fullmatch, list(map(card_name, header.cards))
    for place in reversed(range(len(names))):
        if matches(names[place]):
            del header[place]


def unit_text(unit: u.UnitBase) -> str:
    """Spell a unit as the FITS Standard does, or plainly if the Standard lacks it."""
    if isinstance(unit, u.UnrecognizedUnit):
        return str(unit.name)
    try:
        return str(unit.to_string("fits"))
    except ValueError:
        return str(unit.to_string())


def is_written_by_us(keywords: Keywords) -> bool:
    return keywords.text("CREATOR").startswith("solarnet_astropy ")


def legal_name(name: str, room: int = 0) -> str:
    """Return an EXTNAME without commas or semicolons that leaves ``room`` in one card."""
    name = re.sub(r"\s*[,;]\s*", " ", name).strip()[: _LONGEST_NAME - room]
    while len(name) + name.count("'") > _LONGEST_NAME - room:  # a card doubles each quote
        name = name[:-1]
    return name.strip()


def sign(header: fits.Header) -> None:
    """Name this package as the maker of an HDU, in place of whatever made its parent."""
    remove_cards(header, "HASH_SW|ORIGIN")
    set_card(header, "DATE", Time.now().isot[:19], "When this was made")
    set_card(header, "CREATOR", f"solarnet_astropy {version}", "Software that made this")
    set_card(header, "VERS_SW", version, "Version of CREATOR")


def declare_axes(header: fits.Header, count: int = 0) -> None:
    """Put WCSAXES before the axes' keywords, adding it if there are more axes than NAXIS."""
    names = [card_name(card) for card in header.cards]
    numbers = [int(name[5:]) for name in names if re.fullmatch(r"CTYPE\d+", name)]
    count = count or header.get("WCSAXES") or max(numbers, default=0)
    first = next((n for n, name in enumerate(names) if is_axis_keyword(name)), None)
    if first is None or names[first] == "WCSAXES":
        return
    if "WCSAXES" in names or count > header.get("NAXIS", 0):
        remove_cards(header, "WCSAXES")
        header.insert(first, ("WCSAXES", count, "Number of coordinates"), useblanks=False)


def complete_axes(header: fits.Header) -> None:
    """Add any missing CTYPEi, CRPIXi and CRVALi, because validators reject a partial WCS."""
    matches = (re.fullmatch(r"C(TYPE|RPIX|RVAL|DELT)(\d+)", key) for key in header)
    numbers = [int(match[2]) for match in matches if match]
    defaults: dict[str, str | float] = {"CTYPE": "", "CRPIX": 0.0, "CRVAL": 0.0}
    for n in range(1, max(numbers, default=0) + 1):
        for stem, value in defaults.items():
            if f"{stem}{n}" not in header:
                set_card(header, f"{stem}{n}", value)


def label_indices(hdu: AnyHDU) -> AnyHDU:
    """Add the mandatory TCTYPn = 'PIXEL' to a pixel list's index columns where it is missing."""
    for n, name in enumerate(hdu.columns.names if isinstance(hdu, fits.BinTableHDU) else (), 1):
        if re.fullmatch(r"DIMENSION\d+", (name or "").upper()) and f"TCTYP{n}" not in hdu.header:
            set_card(hdu.header, f"TCTYP{n}", "PIXEL")
    return hdu
