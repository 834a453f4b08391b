"""Giving every observation of a file an image HDU that says all that there is to say of it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .._typing import CardValue
from ._column_keywords import is_column_wcs, wcs_of_column
from ._extension import Extension, Source
from ._keywords import STRUCTURAL, card_name, header_of, mended, new_card, to_number
from ._names import same_names, squeezed
from ._nulls import defined_cell, nulls
from ._renumbering import resized

_OF_A_COLUMN = re.compile(r"T[A-Z]{2,4}\d{1,3}[A-Z]?|THEAP|WCS[TX]\d+[A-Z]?")
_IMAGE_FORMS = {"TTYPE": "EXTNAME", "TUNIT": "BUNIT", "TVARK": "VAR_KEYS", "TPXLS": "PIXLISTS"}
_ITEM = re.compile(r'(?:"[^"]*"|\[[^\]]*\]|[^,])+')
_PAIR = re.compile(r'([A-Za-z0-9_-]+)=(?:"([^"]*)"|([^"]*))')
_BLANKS = re.compile(r'("[^"]*")|\s+')  # which count only within strings
_NUMERIC = re.compile(r"(\d*)[BIJKED]")


def is_iris_window(header: fits.Header, primary: fits.Header) -> bool:
    """IRIS has a window's name, unit and dates in the primary header, and does not say INHERIT."""
    if "TDESC1" not in primary or str(primary.get("TELESCOP")).strip() != "IRIS":
        return False
    return "XTENSION" in header and "CTYPE1" in header and "INHERIT" not in header


def _name_iris_windows(source: Source) -> None:
    primary, *others = source.extensions
    for n, hdu in enumerate(others, 1):
        if is_iris_window(hdu.header, primary.header):
            header = hdu.header.copy()
            header["INHERIT"] = True
            if "EXTNAME" not in header and (name := primary.keywords.text(f"TDESC{n}")):
                header.append(new_card("EXTNAME", name))
            source.put(n, header, hdu.load)


def column_keys(table: Extension, number: int) -> dict[str, CardValue]:
    """Return the keywords in a column's TKEYSn, as far as they can be made out."""
    found: dict[str, CardValue] = {}
    items = _ITEM.findall(_BLANKS.sub(r"\1", table.keywords.text(f"TKEYS{number}")))
    for match in filter(None, map(_PAIR.fullmatch, items)):
        name, quoted, bare = match.groups()
        value: CardValue = quoted if bare is None else {"T": True, "F": False}.get(bare, bare)
        if bare and math.isfinite(number_in_it := to_number(bare)):
            value = int(bare) if re.fullmatch(r"[-+]?\d{1,18}", bare) else number_in_it
        found[name.upper()] = value
    return found


@dataclass(frozen=True)
class _ColumnImage:
    """Loads a column as an image. If there are several rows, they make its last FITS axis."""

    table: Extension
    number: int
    shape: tuple[int, ...]

    def __call__(self) -> np.ndarray:
        if self.table.keywords.integer("NAXIS2", 0) == 1:
            return defined_cell(self.table, self.number).reshape(self.shape)
        values = self.table.column(self.number).reshape(self.shape)
        missing = nulls(self.table, self.number, values)
        return np.where(missing, np.nan, values) if missing.any() else values


def _column_shape(table: Extension, number: int) -> tuple[int, ...] | None:
    """Return the shape of a column whose cells are arrays of numbers."""
    keywords = table.keywords
    form, rows = keywords.text(f"TFORM{number}").upper(), keywords.integer("NAXIS2", 0)
    lengths = [int(n) for n in re.findall(r"\d{1,18}", keywords.text(f"TDIM{number}"))]
    if fixed := _NUMERIC.fullmatch(form):
        count = int(fixed[1] or 1)
        lengths = lengths if lengths and math.prod(lengths) == count else [count]
    elif not (re.match(r"1?[PQ][BIJKED]", form) and rows == 1):
        return None
    is_array = rows and math.prod(lengths) > 1
    return (*[rows] * (rows > 1), *lengths[::-1]) if is_array else None


def _column_header(table: Extension, number: int, shape: tuple[int, ...]) -> fits.Header:
    keywords = table.keywords
    own = {image: keywords.get(f"{stem}{number}") for stem, image in _IMAGE_FORMS.items()}
    # TKEYSn must not hold what the Standard defines.
    own = {k: v for k, v in column_keys(table, number).items() if not STRUCTURAL.fullmatch(k)} | {
        key: value for key, value in own.items() if value is not None
    }
    cards = [new_card(key, value) for key, value in own.items()]
    cards += [card for card in wcs_of_column(table, number).cards if card.keyword != "NAXIS"]
    taken = set(map(card_name, cards))
    for card in keywords.flattened().cards:
        name = card_name(card)
        is_general = not (STRUCTURAL.fullmatch(name) or _OF_A_COLUMN.fullmatch(name))
        if is_general and name not in taken and not is_column_wcs(name):
            cards.append(mended(card))
    start = [("XTENSION", "IMAGE"), ("BITPIX", -64), ("NAXIS", 0), ("PCOUNT", 0), ("GCOUNT", 1)]
    return resized(header_of([*(fits.Card(*pair) for pair in start), *cards]), shape)


def _serving_columns(table: Extension) -> set[str]:
    """Return the words of the cards that name columns with variable keywords or coordinates."""
    keywords = table.keywords
    naming = re.compile(r"VAR_KEYS|TVARK\d+|\dP?S\d+_[12][A-Z]?")
    texts = [keywords.text(key) for key in keywords if naming.fullmatch(key)]
    return {squeezed(word) for text in texts for word in re.split("[,;]", text)}


def _observation_columns(table: Extension) -> Iterator[tuple[int, str, tuple[int, ...]]]:
    """Yield the number, name and shape of each column that holds an observation."""
    header = table.header
    if "TFIELDS" not in header or not ("OBS_HDU" in header or "TKEYS" in " ".join(header)):
        return
    for number, name in enumerate(table.column_names, 1):
        flag = column_keys(table, number).get("OBS_HDU")
        if flag is None and squeezed(name) not in _serving_columns(table):
            flag = header.get("OBS_HDU")
        if to_number(flag) == 1 and (shape := _column_shape(table, number)):
            yield number, name, shape


def _add_column_images(source: Source) -> None:
    """Appendix IV: a column with its keywords is a quasi-HDU, so it is given a real one."""
    columns = [(hdu, *column) for hdu in source.extensions for column in _observation_columns(hdu)]
    names = [name for _, _, name, _ in columns]
    images = [hdu for hdu in source.extensions if columns and not hdu.is_table]
    for table, number, name, shape in columns:
        copies = {squeezed(hdu.name) for hdu in images if hdu.keywords.shape == shape}
        taken = [hdu.name for hdu in images if squeezed(hdu.name) not in copies]
        if len(same_names(name, names + taken)) > 1:
            name = f"{table.name or table.index} {name}"
        if squeezed(name) not in copies:  # as it is in a file that we wrote
            header, load = _column_header(table, number, shape), _ColumnImage(table, number, shape)
            header["EXTNAME"] = name
            source.put(len(source.extensions), header, load)


def completed(source: Source) -> Source:
    """Complete a file that has just been opened. The headers that it came with are unchanged."""
    _name_iris_windows(source)
    _add_column_images(source)
    return source
