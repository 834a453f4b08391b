"""Sharing one file among results: equal HDUs are written once, and clashing names are changed."""

import itertools
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from astropy.io import fits

from ..._typing import AnyHDU
from ...hdu import Keywords, card_name, card_value, format_reference_list, legal_name
from ...hdu import parse_reference_list, set_card, split_outside_brackets, squeezed, to_number
from ...hdu import without_tag

Identity = tuple[str, float]  # EXTNAME and EXTVER

_NAMES_ONE = re.compile(r"[A-Z]{3,5}EXT|PARENTXT|XDIMXT\d|SIGMA(DAT|FUN)|PS\d+_0[A-Z]?")
_VOLATILE_KEYS = ("CHECKSUM", "DATASUM", "DATE")


def identity_of(header: fits.Header) -> Identity:
    keywords = Keywords(header)
    return squeezed(keywords.text("EXTNAME")), keywords.number("EXTVER", 1.0)


def _arrays(hdu: AnyHDU) -> Iterator[np.ndarray]:
    if isinstance(hdu.data, fits.FITS_rec):
        for column in map(hdu.data.field, range(len(hdu.columns))):
            yield from map(np.asarray, column if column.dtype == object else [column])
    elif hdu.data is not None:
        yield hdu.data


def _checksum(hdu: AnyHDU) -> int:
    cards = [card.image for card in hdu.header.cards if card.keyword not in _VOLATILE_KEYS]
    total = zlib.crc32("".join(cards).encode())
    for array in _arrays(hdu):
        total = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, total)
    return total


def _numbered(name: str, number: int) -> str:
    if name.endswith(" results"):  # the IDL reader looks for this ending
        return f"{legal_name(name.removesuffix(' results'), 12)} {number} results"
    # The number goes in a tag, as the name itself may be a keyword or a kind of pixel list.
    return f"{legal_name(without_tag(name), 6)}[{number}]"


def _follow_name(header: fits.Header, old: str, new: str) -> None:
    """Update the keywords of a header that refer to a renamed HDU."""

    def now(name: str) -> str:
        return new if squeezed(name) == squeezed(old) else name

    keywords = Keywords(header.copy())
    for key in keywords:
        if key in ("VAR_KEYS", "PIXLISTS"):
            items = parse_reference_list(keywords.text(key), keywords.at(key))
            items = [r if r.path else replace(r, extension=now(r.extension)) for r in items]
            set_card(header, key, format_reference_list(items))
        elif key == "MASKLIST":
            set_card(header, key, ",".join(map(now, split_outside_brackets(keywords.text(key)))))
        elif _NAMES_ONE.fullmatch(key) and now(keywords.text(key)) == new:
            set_card(header, key, new)


def _follow_version(header: fits.Header, old: float, new: int) -> bool:
    """Point distortion records to another table, and tell whether there were any."""
    found = False
    for place, card in enumerate(list(header.cards)):
        key, (field, _, value) = card_name(card), str(card_value(card)).partition(":")
        if re.fullmatch(r"D[PQW]\d+[A-Z]?", key) and (field, to_number(value)) == ("EXTVER", old):
            del header[place]
            header.insert(place, fits.Card(key, f"EXTVER: {new}", card.comment), useblanks=False)
            found = True
    return found


def rename(header: fits.Header, headers: Sequence[fits.Header], in_use: Iterable[Identity]) -> None:
    """Give an HDU a name or version that is free, and update the ``headers`` that refer to it."""
    taken = {*in_use, *map(identity_of, headers)}
    name, (plain, version) = Keywords(header).text("EXTNAME"), identity_of(header)
    if name.upper() == "WCSDVARR":
        number = next(n for n in itertools.count(1) if (plain, n) not in taken)
        if not sum(_follow_version(own, version, number) for own in headers):
            raise Keywords(header).error("EXTVER", "two results have different tables of it")
        set_card(header, "EXTVER", number)
        return
    names = (_numbered(name, n) for n in itertools.count(2))
    new = next(own for own in names if squeezed(own) not in {used for used, _ in taken})
    set_card(header, "EXTNAME", new)
    for own in headers:
        _follow_name(own, name, new)


class SharedFile:
    """Remembers the names and checksums of the HDUs in a file, but not their data."""

    def __init__(self) -> None:
        self._checksums: dict[Identity, int] = {}

    def __len__(self) -> int:
        return len(self._checksums)

    def _clashes(self, hdu: AnyHDU, is_result: bool) -> bool:
        known = self._checksums.get(identity_of(hdu.header))
        return known is not None and (is_result or known != _checksum(hdu))

    def add(self, hdus: Sequence[AnyHDU]) -> list[AnyHDU]:
        """Return those of a result's HDUs that the file lacks, under names that are free."""
        # Renaming an HDU changes the headers that refer to it, which may then clash in turn.
        while clashing := [hdu for hdu in hdus if self._clashes(hdu, hdu is hdus[0])]:
            for hdu in clashing:
                rename(hdu.header, [own.header for own in hdus], self._checksums)
        new = [hdu for hdu in hdus if identity_of(hdu.header) not in self._checksums]
        self._checksums |= {identity_of(hdu.header): _checksum(hdu) for hdu in new}
        return new
