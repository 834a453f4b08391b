"""Scaled images and table columns, and their elements that have no value: BLANK and TNULLn."""

import re

import numpy as np

from .._typing import AnyHDU
from ._extension import Extension, HduData
from ._keywords import Keywords


def blank_value(keywords: Keywords) -> float | None:
    """Return what BLANK becomes once astropy has scaled the image."""
    bits = keywords.integer("BITPIX", 0)
    if "BLANK" not in keywords or (bits <= 0 and "BLANK" in keywords.header):
        return None
    bits = bits if bits > 0 else -bits // 2  # astropy has since rewritten the header for floats
    blank, zero = keywords.number("BLANK", 0), keywords.number("BZERO", 0)
    # IDL gives BLANK for unsigned data as the value after BZERO, which cannot be stored.
    if bits > 8 and blank >= 2 ** (bits - 1):
        return blank
    return blank * keywords.number("BSCALE", 1) + zero


def scaled_data(hdu: AnyHDU) -> HduData:
    """Return an HDU's data in their unit, also if it was opened with do_not_scale_image_data.

    astropy takes BSCALE and BZERO out of the header when it applies them, unless all that they
    do is to change an integer's sign.
    """
    data = hdu.data
    if data is None or data.dtype.kind not in "iuf" or not {"BSCALE", "BZERO"} & set(hdu.header):
        return data
    keywords = Keywords(hdu.header)
    scale, zero = keywords.number("BSCALE", 1), keywords.number("BZERO", 0)
    if (scale, zero) == (1, 0) or data.dtype.str[1:] in ("i1", "u2", "u4", "u8"):
        return data
    values = data.astype(np.result_type(data.dtype.newbyteorder("="), np.float32)) * scale + zero
    if data.dtype.kind != "f" and "BLANK" in keywords:
        values[data == keywords.number("BLANK", 0)] = np.nan
    return values


def defined_image(extension: Extension) -> np.ndarray:
    """Return an image, as floats with NaN if any pixel is BLANK."""
    image, blank = extension.image(), blank_value(extension.keywords)
    return _with_nan(image, np.False_ if blank is None else image == blank)


def _with_nan(values: np.ndarray, missing: np.ndarray | np.bool_) -> np.ndarray:
    return np.where(missing, np.nan, values) if missing.any() else values


def refuse_scaled_cells(keywords: Keywords, number: int) -> None:
    """Refuse a scaled variable-length column: astropy scales only its first cell, and rounds."""
    if (keywords.number(f"TSCAL{number}", 1), keywords.number(f"TZERO{number}", 0)) != (1, 0):
        raise keywords.error(f"TSCAL{number}", "a scaled variable-length column is not supported")


def nulls(table: Extension, number: int, values: np.ndarray) -> np.ndarray:
    """Return the mask of a column's scaled values that were stored as its TNULLn."""
    keywords, missing = table.keywords, np.zeros(values.shape, bool)
    form = keywords.text(f"TFORM{number}").upper()
    scale, zero = keywords.number(f"TSCAL{number}", 1), keywords.number(f"TZERO{number}", 0)
    if re.match(r"\d*[PQ]", form):
        refuse_scaled_cells(keywords, number)
    if f"TNULL{number}" not in keywords or values.dtype.kind not in "iuf":
        return missing
    if keywords.text("XTENSION").upper() == "TABLE":  # astropy makes such an integer 0
        fields = table.data.view(np.ndarray)[table.data.dtype.names[number - 1]]
        if fields.dtype.kind != "S":
            return missing
        return (np.char.strip(fields) == keywords.text(f"TNULL{number}").encode()).reshape(
            values.shape
        )
    if not re.match(r"\d*[PQ]?[BIJK]", form):  # floats have NaN instead
        return missing
    null = keywords.get(f"TNULL{number}")  # as it is, since a float cannot hold every integer
    null = null if isinstance(null, int) else keywords.integer(f"TNULL{number}", 0)
    if values.dtype.kind == "f":
        return np.abs(values - (null * scale + zero)) < abs(scale) / 2
    return values == null + int(zero)


def defined_cell(table: Extension, number: int) -> np.ndarray:
    """Return the array in a one-row table's column, as floats with NaN if any is null."""
    values = table.cell(number)
    return _with_nan(values, nulls(table, number, values))
