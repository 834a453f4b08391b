"""Variable keywords as a table with one row per exposure."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Column, Table

from .._reporting import warn
from .._typing import FileLike
from ..exceptions import SolarnetError
from ..hdu import HduKey, Keywords, Source, only, open_source
from ..transforms import own_pixel_axes, read_axes
from ._keyword import samples_of
from ._keywords import VariableKeywords


def exposure_axis(keywords: Keywords, lengths: Sequence[int]) -> int | None:
    """Return the pixel axis along which time passes, if there is a time coordinate."""
    if not any(key.startswith("CTYPE") for key in keywords):
        return None
    axes, matrix = read_axes(keywords, "")
    place = next((n for n, axis in enumerate(axes) if axis.kind == "time"), None)
    if place is None or len(lengths) < len(axes):
        return None
    candidates = [own_pixel_axes(matrix)[place], *np.flatnonzero(matrix[place]).tolist()]
    return next((n for n in candidates if lengths[n] > 1), candidates[0])


def _default_axis(keywords: Keywords, arrays: Sequence[np.ndarray], count: int) -> int:
    """Return the axis of time, or else the one along which the most keywords vary."""
    sizes = np.array([array.shape[::-1][:count] for array in arrays], int)
    axis = exposure_axis(keywords, keywords.lengths or sizes.max(axis=0))
    return int(np.argmax((sizes > 1).sum(axis=0))) if axis is None else axis


def _referrer(source: Source, referrer: HduKey | None) -> Keywords:
    if referrer is not None:
        return source.find(referrer).keywords
    found = [hdu for hdu in source.extensions if "VAR_KEYS" in hdu.keywords]
    if not found:
        raise SolarnetError(f"{source.label}: no HDU has VAR_KEYS")
    if len({hdu.keywords.text("VAR_KEYS") for hdu in found}) > 1:
        labels = [hdu.label for hdu in found]
        only(range(len(found)), "VAR_KEYS", labels, source.label, "HDU; choose with referrer=")
    return found[0].keywords


def read_varkeys_table(
    source: FileLike, referrer: HduKey | None = None, axis: int | None = None
) -> Table:
    """Read the table format "solarnet-varkeys", whose reader describes the arguments."""
    opened = open_source(source)
    keywords = _referrer(opened, referrer)
    variables = VariableKeywords(keywords, opened)
    if variables.errors:
        warn(f"variable keywords left out of the table: {'; '.join(variables.errors.values())}")
    usable = {name: item for name, item in variables.items() if name not in variables.errors}
    arrays = {name: item.broadcast() for name, item in usable.items()}
    count = next((samples_of(item).association.count for item in usable.values()), 0)
    table = Table(meta={"referrer": keywords.text("EXTNAME"), "axis": axis, "not_varying": {}})
    if not count:
        return table
    if axis is None:
        axis = table.meta["axis"] = _default_axis(keywords, list(arrays.values()), count)
    if axis not in range(count):
        raise SolarnetError(f"{keywords.where}: axis={axis} is not within 0 to {count - 1}")
    single_row = keywords.lengths is not None and keywords.lengths[axis] == 1
    for name, array in arrays.items():
        if array.shape[-1 - axis] > 1 or (single_row and array.size == 1):
            rows = np.moveaxis(array, -1 - axis, 0)
            rows = rows.reshape(len(rows), *(n for n in rows.shape[1:] if n > 1))
            table[name] = Column(np.asarray(rows), unit=usable[name].unit)
        else:
            table.meta["not_varying"][name] = usable[name].values
    return table
