"""Images that are stored in the columns of a binary table (SOLARNET Appendix IV).

Each observation in a column is given an image HDU, so that other code need not know of columns.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from .._typing import CardValue
from ._axis_keywords import resized
from ._extension import Extension, Source
from ._keywords import STRUCTURAL, card_name, card_value, header_of, mended, new_card, to_number
from ._names import same_names, squeezed
from ._nulls import defined_cell, nulls

# The binary-table form of each WCS keyword, and its image form. In the first, {n} is the column
# and {a} the letter of an alternate WCS.
_FORMS = {
    r"(\d)CTYP?{n}{a}": r"CTYPE\1",
    r"(\d)CUNI?{n}{a}": r"CUNIT\1",
    r"(\d)CRVL?{n}{a}": r"CRVAL\1",
    r"(\d)CD(?:LT|E){n}{a}": r"CDELT\1",
    r"(\d)CRPX?{n}{a}": r"CRPIX\1",
    r"(\d)CROT{n}{a}": r"CROTA\1",
    r"(\d)CNAM?{n}{a}": r"CNAME\1",
    r"(\d)CRDE?{n}{a}": r"CRDER\1",
    r"(\d)CSYE?{n}{a}": r"CSYER\1",
    r"(\d)(\d)(PC|CD){n}{a}": r"\3\1_\2",
    r"(\d)P?([VS]){n}_(\d+){a}": r"P\2\1_\3",
    r"(\d)C([PQW])D{n}{a}": r"C\2DIS\1",
    r"(\d)C([PQW])E{n}{a}": r"C\2ERR\1",
    r"(\d)D([PQW]){n}{a}": r"D\2\1",
    r"WCSN{n}{a}": "WCSNAME",
    r"WCAX{n}{a}": "WCSAXES",
    r"(LON|LAT)P{n}{a}": r"\1POLE",
    r"EQUI{n}{a}": "EQUINOX",
    r"RADE{n}{a}": "RADESYS",
    r"RFRQ{n}{a}": "RESTFRQ",
    r"RWAV{n}{a}": "RESTWAV",
    r"SPEC{n}{a}": "SPECSYS",
    r"VSYS{n}{a}": "VELOSYS",
    r"DAVG{n}{a}": "DATE-AVG",
    r"DOBS{n}{a}": "DATE-OBS",
    r"MJDA{n}{a}": "MJD-AVG",
    r"MJDOB{n}{a}": "MJD-OBS",
    r"OBSG([XYZ]){n}{a}": r"OBSGEO-\1",
}
_ANY_FORM = re.compile("|".join(form.format(n=r"\d+", a="[A-Z]?") for form in _FORMS))


def is_column_wcs(key: str) -> bool:
    return bool(_ANY_FORM.fullmatch(key))


def wcs_of_column(table: Extension, number: int) -> fits.Header:
    """Return the WCS keywords of the array in one column, under their names for an image."""
    keywords, header = table.keywords, fits.Header([("NAXIS", 0)])
    own = [key for key in keywords if str(number) in key and is_column_wcs(key) and key in keywords]
    for key in own:
        for form, image in _FORMS.items():
            if match := re.fullmatch(form.format(n=number, a="(?P<a>[A-Z]?)"), key):
                name = match.expand(image) + match["a"]
                for card in keywords.cards(key):  # records come several to a keyword
                    header.append(new_card(name, card_value(card)), useblanks=False, end=True)
    for name in list(header):
        match = re.fullmatch(r"(PS\d)_1([A-Z]?)", name)
        if match and f"{match[1]}_0{match[2]}" not in header:  # by default the table itself
            header[f"{match[1]}_0{match[2]}"] = table.name
    return header


_OF_A_COLUMN = re.compile(r"T[A-Z]{2,4}\d{1,3}[A-Z]?|THEAP|WCS[TX]\d+[A-Z]?")
_IMAGE_FORMS = {"TTYPE": "EXTNAME", "TUNIT": "BUNIT", "TVARK": "VAR_KEYS", "TPXLS": "PIXLISTS"}
_ITEM = re.compile(r'(?:"[^"]*"|\[[^\]]*\]|[^,])+')
_PAIR = re.compile(r'([A-Za-z0-9_-]+)=(?:"([^"]*)"|([^"]*))')
_BLANKS = re.compile(r'("[^"]*")|\s+')  # blanks matter only within quoted strings
_NUMERIC = re.compile(r"(\d*)[BIJKED]")


def column_keys(table: Extension, number: int) -> dict[str, CardValue]:
    """Return the keywords in a column's TKEYSn, skipping items that cannot be parsed."""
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


def _auxiliary_columns(table: Extension) -> set[str]:
    """Return the names of the columns that hold variable keywords or tabulated coordinates."""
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
        if flag is None and squeezed(name) not in _auxiliary_columns(table):
            flag = header.get("OBS_HDU")
        if to_number(flag) == 1 and (shape := _column_shape(table, number)):
            yield number, name, shape


def add_column_images(source: Source) -> None:
    """Add an image HDU to the source for each column that holds an observation."""
    columns = [(hdu, *column) for hdu in source.extensions for column in _observation_columns(hdu)]
    names = [name for _, _, name, _ in columns]
    images = [hdu for hdu in source.extensions if columns and not hdu.is_table]
    for table, number, name, shape in columns:
        copies = {squeezed(hdu.name) for hdu in images if hdu.keywords.shape == shape}
        taken = [hdu.name for hdu in images if squeezed(hdu.name) not in copies]
        if len(same_names(name, names + taken)) > 1:
            name = f"{table.name or table.index} {name}"
        if squeezed(name) not in copies:  # a file that we wrote has that image already
            header, load = _column_header(table, number, shape), _ColumnImage(table, number, shape)
            header["EXTNAME"] = name
            source.put(len(source.extensions), header, load)
