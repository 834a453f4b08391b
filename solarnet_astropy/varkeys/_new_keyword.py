"""Adding a variable keyword to an HDU."""

import dataclasses
import itertools
import re
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.time import Time
from numpy.typing import ArrayLike

from .._typing import CardValue, FileLike
from ..exceptions import SolarnetError
from ..hdu import STRUCTURAL, TIME_SCALES, HduKey, Keywords, Reference, copy_file
from ..hdu import declare_long_strings, format_reference_list, open_source, parse_reference_list
from ..hdu import set_card, spelled, table_hdu, time_scale, to_number, unit_text, without_tag
from ..transforms import is_monotonic
from ._keywords import VariableKeywords


def _representative(values: np.ndarray, association: str) -> CardValue:
    if values.dtype.kind not in "iuf":
        return values.flat[0].item()
    finite = values[np.isfinite(values)]
    if association == "none":
        return values.size
    return float((finite.astype(float) / finite.size).sum()) if finite.size else None


def _seconds_since_start(times: Time, scale: str) -> tuple[str, u.Quantity]:
    """Return a DATEREF for some times, and the seconds since then."""
    if scale not in TIME_SCALES or TIME_SCALES[scale] != (scale.lower(), 0):
        raise SolarnetError(f"coordinate {scale!r}: times need a name such as 'UTC' or 'TAI'")
    times = getattr(times, scale.lower())
    start = str(times.min().isot[:19])
    return start, (times - Time(start, scale=scale.lower())).to(u.s)


def _coordinate_cards(
    table: Table,
    coordinates: Mapping[str, ArrayLike | u.Quantity | Time],
    shape: tuple[int, ...],
    extension: str,
) -> dict[str, str]:
    """Add a column of samples per coordinate, and return the -TAB cards that point to them."""
    cards: dict[str, str] = {}
    if len(coordinates) > len(shape):
        raise SolarnetError(f"{len(coordinates)} coordinates were given for {len(shape)}-D values")
    for n, (name, samples) in enumerate(reversed(list(coordinates.items())), 1):
        name = name.upper()
        if isinstance(samples, Time):
            name = samples.scale.upper() if name == "TIME" else name
            start, samples = _seconds_since_start(samples, name)
            cards |= {"DATEREF": start, "TIMESYS": name}
        elif name == "TIME" or name in TIME_SCALES:
            raise SolarnetError(f"coordinate {name!r}: give the samples as an astropy Time")
        axis = u.Quantity(samples, dtype=float)
        in_order = axis.shape == (1,) or (axis.ndim == 1 and is_monotonic(axis.value))
        if len(name) > 4 or axis.shape != (shape[-n],) or not in_order:
            raise SolarnetError(
                f"coordinate {name!r} needs a name of up to 4 letters and {shape[-n]} samples "
                "that only rise or only fall"
            )
        table[f"COORD_{name}"] = Column(axis.value.reshape(1, -1, 1), unit=axis.unit)
        cards |= {
            f"{n}CTYP1": f"{name:-<4}-TAB",
            f"{n}CUNI1": unit_text(axis.unit),
            f"{n}S1_0": extension,
            f"{n}S1_1": f"COORD_{name}",
        }
    return cards


def _as_array(
    values: ArrayLike | u.Quantity | Time, name: str, ndmin: int, scale: str
) -> np.ndarray:
    """Return the values as numbers or text that FITS can hold."""
    if isinstance(values, Time):
        values = spelled(values, scale, precision=9)
    array = np.array(values, ndmin=ndmin)
    if not array.size or array.dtype.kind not in "biufU":
        raise SolarnetError(f"{name}: the values must be numbers or text, and at least one")
    return array.astype(np.int16) if array.dtype == np.int8 else array  # FITS has no signed byte


def _values_table(
    column: Column, coordinates: Mapping[str, ArrayLike | u.Quantity | Time] | None, extension: str
) -> Table:
    """Return the one-row table of the values, with the cards that say how they are associated."""
    table = Table([column], meta={"EXTNAME": extension})
    cards = {"WCSN1": "PIXEL-TO-PIXEL" if coordinates is None else "ARRAY"}
    if coordinates:
        cards = _coordinate_cards(table, coordinates, column.shape[1:], extension)
    table.meta.update(cards | {"SOLARNET": -1})
    return table


def _declare(header: fits.Header, keywords: Keywords, name: str, extension: str) -> None:
    references = []
    for old in parse_reference_list(keywords.text("VAR_KEYS"), keywords.at("VAR_KEYS")):
        columns = tuple(column for column in old.columns if without_tag(column).upper() != name)
        if columns or (not old.columns and without_tag(old.extension).upper() != name):
            references.append(dataclasses.replace(old, columns=columns))
    references.append(Reference(extension, columns=(name,)))
    set_card(header, "VAR_KEYS", format_reference_list(references), "Variable keywords")
    declare_long_strings(header)


def add_variable_keyword(
    source: FileLike,
    name: str,
    values: ArrayLike | u.Quantity | Time,
    *,
    referrer: HduKey = 0,
    coordinates: Mapping[str, ArrayLike | u.Quantity | Time] | None = None,
    representative: CardValue | u.Quantity | Time = None,
    comment: str = "",
    replace: bool = False,
) -> fits.HDUList:
    """Return a copy of a file in which an HDU has one more variable keyword.

    Parameters
    ----------
    source : path, binary file or astropy.io.fits.HDUList
        The file, which is not changed.
    name : str
        The keyword, of up to 8 characters.
    values : array-like, astropy.units.Quantity or astropy.time.Time
        In NumPy order. Pixel to pixel they are aligned with the data as in broadcasting, and
        each length must divide that of the data; further leading dimensions hold several
        values per pixel.
    referrer : int, str or (str, int), optional
        The HDU that gets the keyword.
    coordinates : dict, optional
        For association by coordinates: the name (``"UTC"``, ``"WAVE"``, ``"HPLN"``) and the
        samples of each of the last axes of ``values``, in NumPy order. An empty dictionary
        makes an array-valued keyword. By default the association is pixel to pixel.
    representative : object, optional
        The value for the header. By default the mean, the first string, or for an
        array-valued keyword the number of values.
    comment : str, optional
        The comment of that card.
    replace : bool, optional
        Whether a variable keyword of that name may be replaced.

    Returns
    -------
    astropy.io.fits.HDUList

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import solarnet_astropy as sn
    >>> hdul = sn.add_variable_keyword(sn.sample.raster(), "FOCUS", np.arange(48.0) * u.mm)
    >>> sn.VariableKeywords(hdul[0], hdul)["FOCUS"].at(3, 0, 0, 0)
    <Quantity 3. mm>
    """
    opened, name = open_source(source), name.upper()
    target = opened.find(referrer)
    keywords = target.keywords
    if not re.fullmatch(r"[A-Z0-9_-]{1,8}", name) or STRUCTURAL.fullmatch(name):
        raise SolarnetError(
            f"{name!r} cannot be a variable keyword: it needs 1 to 8 of A-Z 0-9 _ -"
        )
    existing = VariableKeywords(keywords, opened)
    if not replace and (name in existing or name in existing.errors):
        raise keywords.error(name, "already a variable keyword; pass replace=True to replace it")
    unit = values.unit if isinstance(values, u.Quantity) else None
    scale = (
        time_scale(keywords)
        if isinstance(values, Time) or isinstance(representative, Time)
        else "UTC"
    )
    ndmin = 1 if coordinates is not None else len(keywords.lengths or [1])
    array = _as_array(values, name, ndmin, scale)
    names = (f"VAR-EXT-{name}" + f"-{n}" * (n > 1) for n in itertools.count(1))
    extension = next(candidate for candidate in names if not opened.named(candidate))
    table = _values_table(Column(array[np.newaxis], name, unit=unit), coordinates, extension)
    if isinstance(values, Time):  # the table has one TIMESYS, which a time coordinate may have set
        own = table.meta.setdefault("TIMESYS", scale)
        table[name] = _as_array(values, name, ndmin, own)[np.newaxis]
    hdul = copy_file(opened)
    hdul.append(table_hdu(table))
    header = hdul[target.index].header
    _declare(header, keywords, name, extension)
    if to_number(keywords.get("SOLARNET") or 0) == 0:
        set_card(header, "SOLARNET", -1, "Uses SOLARNET mechanisms")
    written = VariableKeywords(header, hdul)
    if name in written.errors:
        raise SolarnetError(written.errors[name])
    if isinstance(representative, u.Quantity):
        representative = representative.to_value(unit)
    elif isinstance(representative, Time):
        representative = str(spelled(representative, scale, precision=9))
    if representative is None:
        representative = _representative(array, written[name].association)
    header.remove(name, ignore_missing=True)
    if representative is not None:
        label = f"[{unit_text(unit)}] " if unit else ""
        set_card(header, name, np.asarray(representative).item(), label + comment)
    return hdul
