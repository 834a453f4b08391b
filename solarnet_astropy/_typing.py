"""Names for the kinds of argument that many functions take."""

import os
from typing import IO, TypeAlias

import astropy.units as u
import numpy as np
from astropy.io import fits

PathLike: TypeAlias = str | os.PathLike[str]

# Spelled out, as astropy keeps their common base class private.
AnyHDU: TypeAlias = (
    fits.PrimaryHDU | fits.ImageHDU | fits.CompImageHDU | fits.BinTableHDU | fits.TableHDU
)

# What can be read from, and what can be written to.
FileLike: TypeAlias = PathLike | IO[bytes] | fits.HDUList | AnyHDU
Destination: TypeAlias = PathLike | IO[bytes]

# None stands for a card without a value.
CardValue: TypeAlias = str | bool | int | float | complex | np.number | np.bool_ | None

# A string is the text of a header, or the path of a file whose first header is meant.
HeaderLike: TypeAlias = fits.Header | AnyHDU | PathLike | dict[str, CardValue]

UnitLike: TypeAlias = str | u.UnitBase | u.FunctionUnitBase
