"""Reading a keyword's values, with their WCS keywords, from a table column or an image."""

import re
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.io import fits

from .. import units
from ..hdu._dates import ISO_DATE
from ..hdu._extension import Extension, native
from ..hdu._keywords import Keywords
from ..hdu._writing import set_card

# The binary-table form of each WCS keyword, with {n} for the column, and its image form.
_COLUMN_FORMS = {
    r"(\d)CTYP?{n}": r"CTYPE\1",
    r"(\d)CUNI?{n}": r"CUNIT\1",
    r"(\d)CRVL?{n}": r"CRVAL\1",
    r"(\d)CD(?:LT|E){n}": r"CDELT\1",
    r"(\d)CRPX?{n}": r"CRPIX\1",
    r"(\d)CROT{n}": r"CROTA\1",
    r"(\d)(\d)(PC|CD){n}": r"\3\1_\2",
    r"(\d)P?([VS]){n}_(\d+)": r"P\2\1_\3",
    r"WCSN{n}": "WCSNAME",
    r"WCAX{n}": "WCSAXES",
    r"(LON|LAT)P{n}": r"\1POLE",
}


@dataclass
class StoredValues:
    """Values in NumPy order, and their keywords as an image would have them."""

    values: np.ndarray
    unit: u.UnitBase | None
    keywords: Keywords
    extension: Extension

    @property
    def says_pixel_to_pixel(self) -> bool:
        names = (key for key in self.keywords if re.fullmatch("WCSNAME[A-Z]?", key))
        return any(self.keywords.text(key).upper().startswith("PIXEL-TO-PIXEL") for key in names)

    @property
    def has_coordinates(self) -> bool:
        return any(f"CTYPE{n}" in self.keywords for n in range(1, self.values.ndim + 2))


def _image_keywords(
    extension: Extension, number: int, shape: tuple[int, ...], where: str
) -> Keywords:
    header = fits.Header([("NAXIS", len(shape))])
    header.update({f"NAXIS{n}": length for n, length in enumerate(shape[::-1], 1)})
    forms = {re.compile(form.format(n=number)): image for form, image in _COLUMN_FORMS.items()}
    for key in extension.keywords:
        if key[0] in "123456789WL" and key in extension.keywords:
            for form, image in forms.items():
                if match := form.fullmatch(key):
                    set_card(header, match.expand(image), extension.keywords.get(key))
    for n in range(1, len(shape) + 1):
        if f"PS{n}_1" in header and f"PS{n}_0" not in header:
            header[f"PS{n}_0"] = extension.name
    return Keywords(header, where, [extension.keywords])


def _split_dates(values: np.ndarray) -> np.ndarray:
    """Recover dates that ran together when a rewrite lost their TDIM."""
    if values.dtype.kind == "U" and values.size == 1:
        dates = re.split(r"(?=\d{4}-\d\d-\d\dT)", values.item())[1:]
        if len(dates) > 1 and all(ISO_DATE.fullmatch(date) for date in dates):
            return np.array(dates)
    return values


def read_column(extension: Extension, name: str) -> StoredValues:
    number, keywords = extension.column_number(name), extension.keywords
    values = _split_dates(extension.cell(number))
    null = keywords.number(f"TNULL{number}", None) if values.dtype.kind in "iu" else None
    if (
        null is not None
        and (undefined := values == null + keywords.number(f"TZERO{number}", 0)).any()
    ):
        values = np.where(undefined, np.nan, values)
    unit = None
    if values.dtype.kind in "iufc":
        unit = keywords.unit(f"TUNIT{number}") or units.from_comment(
            keywords.comment(f"TTYPE{number}"), where=keywords.at(f"TTYPE{number}")
        )
    where = f"{extension.where}, column {name!r}"
    return StoredValues(
        values, unit, _image_keywords(extension, number, values.shape, where), extension
    )


def read_image(extension: Extension) -> StoredValues:
    keywords = extension.keywords
    return StoredValues(native(extension.image()), keywords.unit("BUNIT"), keywords, extension)
