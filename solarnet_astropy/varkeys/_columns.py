"""Reading a keyword's values, with their WCS keywords, from a table column or an image."""

import re
from dataclasses import dataclass

import astropy.units as u
import numpy as np

from .. import units
from ..hdu import ISO_DATE, Extension, Keywords, defined_cell, defined_image, native, resized
from ..hdu import wcs_of_column


def typed_systems(keywords: Keywords) -> list[str]:
    """Return the letter of each WCS that names a coordinate, the main one first."""
    matches = [re.fullmatch(r"CTYPE\d+([A-Z]?)", key) for key in keywords if key[0] == "C"]
    return sorted({match[1] for match in matches if match and match[0] in keywords})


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
        return bool(typed_systems(self.keywords))


def _split_dates(values: np.ndarray) -> np.ndarray:
    """Recover dates that ran together when a rewrite lost their TDIM."""
    if values.dtype.kind == "U" and values.size == 1:
        dates = re.split(r"(?=\d{4}-\d\d-\d\dT)", values.item())[1:]
        if len(dates) > 1 and all(ISO_DATE.fullmatch(date) for date in dates):
            return np.array(dates)
    return values


def read_column(extension: Extension, name: str) -> StoredValues:
    number, keywords = extension.column_number(name), extension.keywords
    values = _split_dates(defined_cell(extension, number))
    unit = None
    if values.dtype.kind in "iufc":
        unit = keywords.unit(f"TUNIT{number}") or units.from_comment(
            keywords.comment(f"TTYPE{number}"), where=keywords.at(f"TTYPE{number}")
        )
    where = f"{extension.where}, column {name!r}"
    header = resized(wcs_of_column(extension, number), values.shape)
    return StoredValues(values, unit, Keywords(header, where, [keywords]), extension)


def read_image(extension: Extension) -> StoredValues:
    values, keywords = native(defined_image(extension)), extension.keywords
    return StoredValues(values, keywords.unit("BUNIT"), keywords, extension)
