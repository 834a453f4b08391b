"""A result's own pixel-to-pixel keywords, for a layout that has its parameter axis elsewhere."""

import itertools
from dataclasses import replace

import numpy as np
from astropy.table import Column, Table

from .._reporting import quiet
from ..hdu._conforming import legal_name
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held, Source
from ..hdu._names import squeezed, without_tag
from ..hdu._references import Reference, format_reference_list, parse_reference_list
from ..hdu._tables import table_hdu
from ..hdu._writing import set_card
from ..varkeys._association import PixelToPixel
from ..varkeys._keyword import samples_of
from ..varkeys._keywords import VariableKeywords
from ._arranging import Grid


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
    """Return a result's HDUs with those keywords in a new table, for planes along ``new``."""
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
