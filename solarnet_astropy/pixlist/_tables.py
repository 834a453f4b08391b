"""Finding pixel lists in a file."""

import re
from collections.abc import Sequence

from astropy.table import Table

from ..exceptions import MissingNameError, SolarnetError
from ..hdu import Extension, HduKey, Keywords, Reference, Source, matching_names, only
from ..hdu import parse_reference_list, read_table, resolve, same_names, squeezed, without_tag

KINDS = {
    "LOSTPIXLIST": "lost",
    "SATPIXLIST": "saturated",
    "SPIKPIXLIST": "spike",
    "SPIKEPIXLIST": "spike",
    "MASKPIXLIST": "masked",
    "APRXPIXLIST": "approximated",
    "LOSTPLNPIXLIST": "lost plane",
    "APRXPLNPIXLIST": "approximated plane",
}


def kind_of(name: str) -> str:
    return KINDS.get(squeezed(without_tag(name)), "other")


def index_columns(names: Sequence[str], where: str) -> list[str]:
    """Return the names of the DIMENSIONk columns, in the order of k."""
    matches = [re.fullmatch(r"DIMENSION(\d{1,2})", squeezed(name)) for name in names]
    found = sorted((int(m[1]), name) for m, name in zip(matches, names, strict=True) if m)
    if not found or [k for k, _ in found] != list(range(1, len(found) + 1)):
        raise SolarnetError(
            f"{where}: a pixel list needs the columns DIMENSION1 to DIMENSIONn, "
            f"but the columns are {list(names)}"
        )
    return [name for _, name in found]


def is_pixel_list(extension: Extension) -> bool:
    return extension.is_table and "DIMENSION1" in map(squeezed, extension.column_names)


def declared_lists(keywords: Keywords) -> list[Reference]:
    return parse_reference_list(keywords.text("PIXLISTS"), keywords.at("PIXLISTS"))


def list_table(extension: Extension, shape: tuple[int, ...] | None, referrer: str = "") -> Table:
    """Return a list's table, with what it is and what it refers to in ``meta``."""
    table = read_table(extension)
    columns = [table[name] for name in index_columns(table.colnames, extension.where)]
    limits = [column.meta.pop("TLMAX", None) for column in columns]
    for column in columns:
        column.meta.clear()
    if shape is None and all(isinstance(limit, int) for limit in limits):
        shape = tuple(limits[::-1])
    elif shape is not None:  # a header may have lost its trailing axes of length 1
        shape = (1,) * (len(columns) - len(shape)) + shape
    table.meta.update(
        name=extension.name, kind=kind_of(extension.name), shape=shape, referrer=referrer
    )
    return table


def _referrers(source: Source, extension: Extension) -> list[Keywords]:
    found = []
    for hdu in source.extensions:
        try:
            names = [item.extension for item in declared_lists(hdu.keywords) if not item.path]
        except SolarnetError:
            continue
        if same_names(extension.name, names):
            found.append(hdu.keywords)
    return found


def _declared_list(source: Source, referrer: Keywords, name: str | None) -> Extension:
    """Return the list of that name, or the only one, among those that an HDU names."""
    references, where = declared_lists(referrer), referrer.at("PIXLISTS")
    names = [reference.extension for reference in references]
    found = range(len(names)) if name is None else matching_names(name, names)
    chosen = only(found, name, list(map(repr, names)), where, "pixel list")
    return resolve(references[chosen], source, where)


def _only_list(source: Source) -> Extension:
    lists = [n for n, item in enumerate(source.extensions) if is_pixel_list(item)]
    labels = [item.label for item in source.extensions]
    if not lists:
        raise MissingNameError(f"{source.label}: no pixel list among {', '.join(labels)}")
    return source.extensions[only(lists, None, labels, source.label, "pixel list")]


def find_list(source: Source, hdu: HduKey | None, referrer: HduKey | None) -> tuple[Table, str]:
    """Return the table that the arguments single out, and where it is from."""
    keywords = None if referrer is None else source.find(referrer).keywords
    if keywords is not None and (hdu is None or isinstance(hdu, str)):
        extension = _declared_list(source, keywords, hdu)
    else:
        extension = _only_list(source) if hdu is None else source.find(hdu)
    owners = [keywords] if keywords else _referrers(source, extension)
    shapes = {owner.shape for owner in owners}
    name = owners[0].text("EXTNAME") if len(owners) == 1 else ""
    return list_table(extension, shapes.pop() if len(shapes) == 1 else None, name), extension.where
