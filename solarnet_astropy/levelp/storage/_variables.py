"""A result's variable keywords."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy.table import Column, Table

from ..._instruments import content_in
from ..._reporting import quiet
from ...exceptions import SolarnetError
from ...hdu import Extension, Held, Reference, Source, format_reference_list, legal_name, needed_by
from ...hdu import parse_reference_list, restored, set_card, squeezed, table_hdu, without_tag
from ...varkeys import Association, PixelToPixel, VariableKeyword, VariableKeywords, samples_of
from ._layout import Grid
from ._stored_result import StoredResult


def _over_points(
    keyword: VariableKeyword, gone: Sequence[int], shape: tuple[int, ...], where: str
) -> VariableKeyword:
    """Remove the FITS axes ``gone``. If it varies along them, it has several values per point."""
    samples, lengths = samples_of(keyword), shape[::-1]
    values, association = samples.values, Association(len(shape), lengths, where)
    if keyword.association != association.name:
        values, count = np.asarray(keyword.broadcast()), samples.association.count
        several, own = values.shape[: values.ndim - count], values.shape[values.ndim - count :]
        own = (1,) * (len(shape) + len(gone) - count) + own
        values = values.reshape(several + own)
        values = np.moveaxis(values, [-1 - n for n in gone], np.arange(len(gone)) + len(several))
        varied = [own[-1 - n] for n in gone if own[-1 - n] > 1]
        values = values.reshape(*several, *varied, *values.shape[-len(shape) :])
        association = PixelToPixel(values.shape, lengths, where)
    return VariableKeyword(
        keyword.name, values, keyword.unit, association, keyword.representative, samples.timesys
    )


def _of_the_data(result: StoredResult) -> VariableKeywords | None:
    parent = result.parent
    if parent.described is None or parent.mismatch or not parent.absorbed.axes:
        return None
    found = content_in(parent.described).variables
    if found.errors or "VAR_KEYS" not in parent.described.keywords:
        with suppress(SolarnetError):  # a placeholder may have come without its tables
            return content_in(parent.data).variables
    return found


def variables_of(result: StoredResult) -> VariableKeywords:
    """Return the result's own variable keywords, and the data's that it does not replace."""
    where = result.keywords.at("VAR_KEYS")
    sources = [(VariableKeywords(result.keywords, result.source), [result.parameter_axis])]
    if (inherited := _of_the_data(result)) is not None:
        sources.append((inherited, list(result.parent.absorbed.axes)))
    parts: dict[str, VariableKeyword] = {}
    errors: dict[str, str] = {}
    for found, gone in sources:
        errors = found.errors | errors
        for name in found:
            if name not in parts and name not in found.errors:
                parts[name] = _over_points(found[name], gone, result.shape, f"{where}, {name}")
    errors = {name: error for name, error in errors.items() if name not in parts}
    return restored(VariableKeywords, where, parts, errors)


def _moved_table(result: Extension, grid: Grid, new: int) -> Table:
    count = stored = len(grid.shape) + 1
    while new == 0 and stored > 1 and grid.shape[count - stored] == 1 and grid.names[stored - 2]:
        stored -= 1  # the IDL layout drops these last axes
    table = Table(meta={"SOLARNET": -1})
    with quiet():
        variables = VariableKeywords(result.keywords, result.source)
        bound = [variables[key] for key in variables if key not in variables.errors]
    for keyword in (item for item in bound if item.association == PixelToPixel.name):
        values = np.asarray(keyword.broadcast())
        extra = values.ndim - samples_of(keyword).association.count
        shape = values.shape[:extra] + ((1,) * count + values.shape[extra:])[-count:]
        values = np.moveaxis(values.reshape(shape), -1 - grid.parameter_axis, -1 - new)
        values = values.reshape(values.shape[:extra] + values.shape[-stored:])
        table[keyword.name] = Column([values], unit=keyword.unit)
        table.meta[f"WCSN{len(table.columns)}"] = "PIXEL-TO-PIXEL"
    return table


def with_keywords_moved(source: Source, grid: Grid, new: int) -> Source:
    """Return a result's HDUs with its pixel-to-pixel keywords suited to planes at axis ``new``."""
    result = source.extensions[0]
    table = _moved_table(result, grid, new)
    if not table.columns:
        return source

    def stays(name: str) -> bool:
        return squeezed(without_tag(name)) not in map(squeezed, table.colnames)

    references = []
    for item in parse_reference_list(result.keywords.text("VAR_KEYS"), ""):
        if any(map(stays, item.columns or [item.extension])):
            references.append(replace(item, columns=tuple(filter(stays, item.columns))))
    set_card(header := result.header.copy(), "VAR_KEYS", format_reference_list(references))
    unused = set(needed_by(result)) - set(needed_by(Extension(source, 0, header, result.load)))
    kept = [hdu for hdu in source.extensions[1:] if hdu not in unused]
    stem = legal_name(result.name.removesuffix(" results"), 12)
    names = (f"{stem} keywords" + f" {n}" * (n > 1) for n in itertools.count(1))
    taken = {squeezed(hdu.name) for hdu in kept}
    table.meta["EXTNAME"] = name = next(own for own in names if squeezed(own) not in taken)
    references.append(Reference(name, columns=tuple(table.colnames)))
    set_card(header, "VAR_KEYS", format_reference_list(references))
    made = table_hdu(table)
    records = [(header, result.load), *((hdu.header, hdu.load) for hdu in kept)]
    return Source([*records, (made.header, Held(made.data))], source.label, source.path)
