"""Variable keywords as plain arrays that follow an operation, and writing them again."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from ..._reporting import quiet, warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import ISO_DATE, Reference, format_reference_list, parse_dates, parse_reference_list
from ...hdu import squeezed, table_hdu, without_tag
from ...varkeys import samples_of
from ..content import ObservationContent
from ._revision import Image, Revision
from ._selection import Selection


@dataclass(frozen=True)
class Variable:
    """A keyword's values. If ``is_placed``, their last axes broadcast against the data."""

    values: np.ndarray
    unit: u.UnitBase | None = None
    is_placed: bool = True


def references_of(content: ObservationContent) -> list[Reference]:
    return parse_reference_list(content.keywords.text("VAR_KEYS"), content.keywords.at("VAR_KEYS"))


def read_variables(content: ObservationContent) -> dict[str, Variable]:
    """Return every keyword pixel by pixel, and warn of those that cannot be placed."""
    try:
        keywords, errors = content.variables, content.variables.errors
    except SolarnetError as error:
        warn(f"{error}; the result has no variable keywords")
        return {}
    if errors:
        warn(
            f"variable keywords left out of the result: {'; '.join(dict.fromkeys(errors.values()))}"
        )
    found = {}
    for name in (name for name in keywords if name not in errors):
        samples, unit = samples_of(keywords[name]), keywords[name].unit
        if keywords[name].association == "none":
            found[name] = Variable(samples.values, unit, is_placed=False)
            continue
        values = samples.association.broadcast(samples.values)
        extra = samples.association.extra_shape(samples.values)
        found[name] = Variable(values.reshape(extra + values.shape[-len(content.shape) :]), unit)
    return found


def _are_dates(values: np.ndarray) -> bool:
    return values.dtype.kind == "U" and all(ISO_DATE.fullmatch(text) for text in values.flat)


def _mean_dates(texts: np.ndarray, selection: Selection, chosen: np.ndarray | None) -> np.ndarray:
    times = parse_dates(texts, "a variable keyword")
    start = times.ravel()[0]
    with quiet():
        means = start + selection.mean((times - start).sec, chosen) * u.s
        means.precision = 6
        return np.array(means.isot, str)


def _followed(values: np.ndarray, selection: Selection, chosen: np.ndarray | None) -> np.ndarray:
    """Return the mean of numbers and of dates in each bin, and the first of anything else."""
    widths = selection.following(values.shape).widths
    if max(widths) == 1:
        return selection.used(values)
    if values.dtype.kind in "iuf":
        return selection.mean(values, chosen)
    if _are_dates(values):
        return _mean_dates(values, selection, chosen)
    if values.dtype.kind == "b":
        return selection.any(values)
    return selection.used(values)[tuple(slice(None, None, width) for width in widths)]


def follow_variables(
    variables: Mapping[str, Variable], selection: Selection, chosen: np.ndarray | None = None
) -> dict[str, Variable]:
    """Return the variables of the selection. Those that it does not touch are the same objects."""
    followed = dict(variables)
    for name, item in variables.items():
        if item.is_placed and selection.following(item.values.shape).changed:
            values = _followed(item.values, selection, chosen)
            followed[name] = dataclasses.replace(item, values=values)
    return followed


def _representative(content: ObservationContent, name: str, item: Variable) -> CardValue:
    """Return the single value that the header gives for a variable keyword, in its unit."""
    values, old = item.values, content.keywords.get(name)
    if _are_dates(values):
        whole = Selection.of_bins(values.shape, values.shape, name)
        return str(_mean_dates(values, whole, None).item())
    if values.dtype.kind not in "iuf":
        return values.flat[0].item()
    finite = values[np.isfinite(values)]
    if not finite.size:
        return old
    mean = float(finite.mean(dtype=float))
    if isinstance(old, int):  # such as a raster's number, of which no mean makes sense
        return round(finite[np.argmin(np.abs(finite - mean))].item())
    stated = content.variables[name].representative if name in content.variables else None
    if isinstance(stated, u.Quantity) and isinstance(old, float) and stated.value:
        return mean * old / float(stated.value)
    return mean


def _add_table(
    revision: Revision, stem: str, variables: Mapping[str, Variable], columns: Mapping[str, str]
) -> Reference:
    name = revision.free_name(stem, tagged=stem != "VARIABLE_KEYWORDS")
    meta = {"EXTNAME": name, "SOLARNET": -1}
    cells = []
    for n, (keyword, item) in enumerate(variables.items(), 1):
        cells.append(Column(item.values[np.newaxis], columns.get(keyword, keyword), unit=item.unit))
        meta[f"WCSN{n}"] = "PIXEL-TO-PIXEL" if item.is_placed else "ARRAY"
    revision.add_hdu(table_hdu(Table(cells, meta=meta, copy=False)))
    return Reference(name, columns=tuple(cell.name for cell in cells))


def write_variables(
    revision: Revision,
    old: Mapping[str, Variable],
    new: Mapping[str, Variable],
    variance_scale: Image | Literal["keep"] | None = "keep",
    anew: bool = False,
) -> None:
    """Store the variables. The file's own tables are kept if none of their values has changed."""
    content = revision.content
    try:
        references, anew = references_of(content), anew or bool(content.variables.errors)
    except SolarnetError:
        references = []
    # Each keyword's column keeps its tag, by which an instrument's own software finds it.
    columns = {without_tag(name).upper(): name for item in references for name in item.columns}
    kept = [item for item in references if without_tag(item.extension) != "VARSCALE"]
    if anew or any(new.get(name) is not item for name, item in old.items()):
        kept, stored, stem = [], dict(new), "VARIABLE_KEYWORDS"
    else:
        stored, stem = {name: item for name, item in new.items() if name not in old}, "KEYWORDS"
    if isinstance(variance_scale, str):
        kept += [item for item in references if without_tag(item.extension) == "VARSCALE"]
    gone = {squeezed(item.extension) for item in references if item not in kept}
    tabulating = {squeezed(content.keywords.text(k)) for k in content.keywords if k[:2] == "PS"}
    revision.drop(lambda hdu: squeezed(hdu.name) in gone - tabulating)
    for name, item in stored.items():
        if item.is_placed and item is not old.get(name) and name != "SIGMADAT":
            revision.set(name, _representative(content, name, item))
    kept += [_add_table(revision, stem, stored, columns)] if stored else []
    if not isinstance(variance_scale, str | None):
        kept.append(Reference(revision.free_name("VARSCALE")))
        label = fits.Card("WCSNAME", "PIXEL-TO-PIXEL")
        revision.add_image(kept[-1].extension, variance_scale, [label])
    if not kept:
        revision.remove("VAR_KEYS")
    elif kept != references:
        revision.set("VAR_KEYS", format_reference_list(kept), "Variable keywords")


def pin_variables(revision: Revision) -> None:
    """Make keywords that are placed by coordinates pixel-to-pixel, before the WCS changes."""
    content = revision.content
    try:
        kinds = [item.association for item in content.variables.values()]
    except SolarnetError:
        return
    if "coordinates" in kinds:
        variables = read_variables(content)
        write_variables(revision, variables, variables, anew=True)
