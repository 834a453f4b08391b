"""Moving and removing the axes of a header."""

import re
from collections.abc import Mapping, Sequence

from astropy.io import fits

from ._keywords import card_name, card_value, header_of, mended

_ONE_AXIS = re.compile(
    r"(CTYPE|CUNIT|CRVAL|CDELT|CRPIX|CROTA|CNAME|CRDER|CSYER|C[PQW]ERR|C[PQW]DIS|D[PQW])"
    r"(\d+)()([A-Z]?)"
)
_PARAMETER = re.compile(r"(P[VS])(\d+)(_\d+)([A-Z]?)")
_MATRIX = re.compile(r"(PC|CD)(\d+)_(\d+)([A-Z]?)")
DISTORTION_KEYS = r"(C[PQW]DIS|D[PQW])\d+[A-Z]?( .*)?"


def is_axis_keyword(name: str) -> bool:
    patterns = (_ONE_AXIS, _PARAMETER, _MATRIX)
    return name.startswith("WCSAXES") or any(pattern.fullmatch(name) for pattern in patterns)


def renamed(card: fits.Card, name: str) -> fits.Card:
    """Return a card under another keyword, with its value's digits untouched."""
    card = mended(card)
    image = name.ljust(8) + card.image[8:]
    return card if image == card.image else fits.Card.fromstring(image)


def resized(header: fits.Header, shape: Sequence[int]) -> fits.Header:
    """Make a header's NAXIS cards those of a shape, in place."""
    for n in range(len(shape) + 1, int(header.get("NAXIS", 0)) + 1):
        header.remove(f"NAXIS{n}", ignore_missing=True)
    header["NAXIS"] = len(shape)
    for n, length in enumerate(shape[::-1], 1):
        header.set(f"NAXIS{n}", length, after=f"NAXIS{n - 1 or ''}")
    return header


def moving(count: int, old: int, new: int) -> dict[int, int]:
    """Return the mapping for `renumbered` that moves axis ``old`` to ``new``, both from 0."""
    order = [n for n in range(count) if n != old]
    order.insert(new, old)
    return {axis + 1: place + 1 for place, axis in enumerate(order)}


def renumbered(
    header: fits.Header, pixels: Mapping[int, int], world: Mapping[int, int] | None = None
) -> fits.Header:
    """Give axes (from 1) new numbers. The cards of any axis left out are dropped."""
    world, cards = pixels if world is None else world, []
    for card in header.cards:
        name = card_name(card)
        if match := _MATRIX.fullmatch(name):
            row, column = world.get(int(match[2])), pixels.get(int(match[3]))
            if row and column:
                cards.append(renamed(card, f"{match[1]}{row}_{column}{match[4]}"))
        elif match := _ONE_AXIS.fullmatch(name) or _PARAMETER.fullmatch(name):
            if number := (pixels if match[1] == "CRPIX" else world).get(int(match[2])):
                field, _, value = str(card_value(card)).partition(":")
                if field.startswith("AXIS") and match[1][0] == "D":
                    card = fits.Card(name, f"{field}: {pixels.get(int(float(value)), 0)}")
                cards.append(renamed(card, f"{match[1]}{number}{match[3]}{match[4]}"))
        elif name.startswith("WCSAXES"):
            cards.append(fits.Card(name, len(pixels), card.comment))
        else:
            cards.append(mended(card))
    return header_of(cards)
