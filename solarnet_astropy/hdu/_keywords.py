"""Typed, tolerant access to a header. Untidy cards are mended here and nowhere else."""

import copy
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

import astropy.units as u
from astropy.io import fits

from .. import _limits, units
from .._reporting import printable, quiet
from .._typing import CardValue
from ..exceptions import SolarnetError

T = TypeVar("T")

# These describe an HDU's own bytes and place, so they are never inherited.
STRUCTURAL = re.compile(
    r"SIMPLE|XTENSION|BITPIX|X?NAXIS\d*|EXTEND|PCOUNT|GCOUNT|TFIELDS|EXTNAME|EXTVER|EXTLEVEL"
    r"|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|INHERIT"
)
# The Standard's keywords that we read, and SOLARNET's mandatory ones. SOLNETEX cannot hide these.
_STANDARD = re.compile(
    rf"{STRUCTURAL.pattern}|BUNIT|DATE(-...|REF)|M?JD(-...|REF.?)|TIME(SYS|UNIT)|OBSGEO-.|XPOSURE"
    r"|(CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|T(TYPE|FORM|UNIT|DIM|NULL|SCAL|ZERO))\d+[A-Z]?"
    r"|(PC|CD|PV|PS)\d+_\d+[A-Z]?|(WCSAXES|L(ON|AT)POLE|RADESYS|EQUINOX)[A-Z]?|INSTRUME|TELESCOP"
    r"|SOLNETEX|SOLARNET|OBS_HDU"
)
_COMMENTARY = ("", "COMMENT", "HISTORY")
_FORTRAN_EXPONENT = str.maketrans("Dd", "ee")


def card_name(card: fits.Card) -> str:
    """Return a card's keyword, which astropy extends for any text shaped like ``a: 1``."""
    return (card.rawkeyword if card.field_specifier else card.keyword).upper()


@lru_cache(maxsize=8192)
def _is_valid(image: str) -> bool:
    """Verify a card. That is slow, and a file's headers share most cards, so it is cached."""
    try:
        fits.Card.fromstring(image).verify("exception")
    except (fits.VerifyError, ValueError):
        return False
    return True


def mended(original: fits.Card) -> fits.Card:
    """Return a copy of a card that astropy can parse and write."""
    with quiet():
        with suppress(fits.VerifyError, ValueError):
            if _is_valid((card := copy.copy(original)).image):
                return card
        card = copy.copy(original)
        try:
            card.verify("silentfix+exception")
        except (fits.VerifyError, ValueError):
            # The public `image` verifies the card first, and so raises the same error again.
            raw = getattr(card, "_image", None) or card.image
            text = "".join(c if " " <= c <= "~" else "?" for c in raw.rstrip())
            card = fits.Card.fromstring(text)
            try:
                card.verify("silentfix+exception")
            except (fits.VerifyError, ValueError):
                card = fits.Card("COMMENT", text)
    return card


def in_ascii(value: CardValue) -> CardValue:
    if not isinstance(value, str):
        return value
    return "".join(c if " " <= c <= "~" else "?" for c in value)


def new_card(key: str, value: CardValue, comment: str = "") -> fits.Card:
    """Return a card with all the digits of a number, and as much of the comment as fits."""
    card = _formatted_card(key, value, comment)
    _ = card.value, card.image  # parsed and verified once, and not again in each copy
    return card


def _formatted_card(key: str, value: CardValue, comment: str) -> fits.Card:
    if isinstance(value, float) and len(key) <= 8 and math.isfinite(value):
        # astropy would round to 16 digits
        image = f"{key:<8}= {repr(float(value)).upper():>20}"
    else:
        card = fits.Card(key if len(key) <= 8 else f"HIERARCH {key}", in_ascii(value))
        image = card.image.rstrip()
        if not comment or len(image) >= 77:
            return card
    room = 77 - max(len(image), 30)
    return fits.Card.fromstring(f"{image:<30} / {comment[:room]}" if comment else image)


def card_value(card: fits.Card) -> CardValue:
    """Return a card's value, with text kept as text and an undefined value as `None`."""
    try:
        value = card.rawvalue if card.field_specifier else card.value
    except (fits.VerifyError, ValueError):
        value = mended(card).value
    return None if isinstance(value, fits.Undefined) else value


def to_number(value: CardValue) -> float:
    """Convert a number, or text that spells one; NaN for anything else."""
    if isinstance(value, str):
        value = value.translate(_FORTRAN_EXPONENT)
    try:
        return float(value)  # type: ignore[arg-type]  # None and complex numbers are caught below
    except (TypeError, ValueError):
        return math.nan


class Keywords:
    """A header's keywords, with those it inherits. ``where`` names its file and HDU in messages."""

    def __init__(
        self, header: fits.Header, where: str = "", parents: Sequence["Keywords"] = ()
    ) -> None:
        self.header = header
        self.parents = tuple(parents)
        self._cards: dict[str, list[fits.Card]] = {}
        for card in header.cards:
            name = card_name(card)
            if name not in _COMMENTARY:
                self._cards.setdefault(name, []).append(card)
        # SOLNETEX lists the keywords that mean something else here than SOLARNET says.
        self._excepted: list[str] = []
        if "SOLNETEX" in self._cards:
            self._excepted = [name for name in excepted(self) if not _STANDARD.fullmatch(name)]
        self.where = where or self._describe()

    def _describe(self) -> str:
        file, name = self.text("FILENAME"), self.text("EXTNAME")
        return printable(f"{file or 'header'}, HDU {name!r}" if name else file or "header")

    def cards(self, key: str) -> list[fits.Card]:
        """Return every card of that keyword, in order."""
        if key in self._excepted:
            return []
        if key in self._cards or not self.parents or STRUCTURAL.fullmatch(key):
            return self._cards.get(key, [])
        return next(filter(None, (parent.cards(key) for parent in self.parents)), [])

    def __iter__(self) -> Iterator[str]:
        inherited = (k for parent in self.parents for k in parent if not STRUCTURAL.fullmatch(k))
        return (k for k in dict.fromkeys([*self._cards, *inherited]) if k not in self._excepted)

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def get(self, key: str) -> Any:  # noqa: ANN401
        """Return the value, or `None` if the keyword is absent, undefined or blank."""
        cards = self.cards(key)
        value = card_value(cards[0]) if cards else None
        return (value.strip() or None) if isinstance(value, str) else value

    def text(self, key: str, default: str = "") -> str:
        value = self.get(key)
        return default if value is None else str(value)

    def number(self, key: str, default: T) -> float | T:
        value = self.get(key)
        if value is None:
            return default
        number = to_number(value)
        if not math.isfinite(number):
            raise self.error(key, f"{value!r} is not a finite number")
        return number

    def required_number(self, key: str, purpose: str) -> float:
        number = self.number(key, None)
        if number is None:
            raise self.error(key, f"missing, but needed for {purpose}")
        return number

    def integer(self, key: str, default: T) -> int | T:
        number = self.number(key, None)
        if number is None:
            return default
        if not number.is_integer():
            raise self.error(key, f"{self.get(key)!r} is not a whole number")
        return int(number)

    def flag(self, key: str, default: bool = False) -> bool:
        word = self.text(key).upper()
        if word in ("T", "TRUE", "F", "FALSE"):
            return word.startswith("T")
        return bool(self.number(key, default))

    def comment(self, key: str) -> str:
        cards = self.cards(key)
        return mended(cards[0]).comment if cards else ""

    def unit(self, key: str) -> u.UnitBase | None:
        """Return the unit that the keyword's value spells."""
        text = self.text(key)
        return units.parse(text, where=self.at(key)) if text else None

    def at(self, key: str) -> str:
        """Return the file, HDU and keyword, to begin a message with."""
        return f"{self.where}, {printable(key)}"

    def error(self, key: str, cause: str) -> SolarnetError:
        return SolarnetError(f"{self.at(key)}: {cause}")

    @property
    def lengths(self) -> tuple[int, ...] | None:
        """The axis lengths in FITS order; those of the real data for a placeholder."""
        if self.text("XTENSION").upper().endswith("TABLE"):
            if self.flag("ZIMAGE"):
                return self._lengths("ZNAXIS")
            return None
        return self._lengths("NAXIS") or self._lengths("XNAXIS") or self._lengths("XDIMNA")

    def _lengths(self, key: str) -> tuple[int, ...] | None:
        count = self.integer(key, None)
        if count is None:  # a header made by hand may have NAXISn alone
            count = next(n for n in range(1000) if f"{key}{n + 1}" not in self)
        if not 0 <= count <= _limits.WCS_AXES:
            raise self.error(key, f"{count} axes are not within 0 to {_limits.WCS_AXES}")
        lengths = tuple(self.integer(f"{key}{n}", 0) for n in range(1, count + 1))
        if any(length < 0 for length in lengths):
            raise self.error(key, f"the axis lengths {lengths} include a negative one")
        return lengths if lengths and all(lengths) else None

    @property
    def shape(self) -> tuple[int, ...] | None:
        """The data's shape in NumPy order, or `None` if the header does not say."""
        lengths = self.lengths
        return lengths[::-1] if lengths else None

    def flattened(self) -> fits.Header:
        """Return a writable copy of the header, with the inherited cards added."""
        cards = list(self.header.cards)
        cards += [card for key in self if key not in self._cards for card in self.cards(key)]
        return header_of([mended(card) for card in cards])


def excepted(keywords: Keywords) -> list[str]:
    """Return the keywords that SOLNETEX lists as not having their SOLARNET meaning."""
    return keywords.text("SOLNETEX").upper().replace(",", " ").split()


def header_of(cards: Sequence[fits.Card]) -> fits.Header:
    """Return a header with exactly these cards, in this order."""
    header = fits.Header()
    for card in cards:
        header.append(card, useblanks=False, end=True)
    return header
