"""Making the WCS follow a selection, so that every pixel keeps its place in the world."""

import re
from collections.abc import Mapping

import numpy as np

from ...hdu import Keywords, set_card
from ._distortions import StoredTable, read_tables, wcs_keys, write_tables
from ._revision import Revision
from ._selection import Selection, Span

_MATRIX = re.compile(r"(PC|CD)0*(\d{1,2})_0*(\d{1,2})([A-Z]?)|(PC)0(\d\d)0(\d\d)()")
_SIMPLE_GRID = re.compile(r"CD\d+_\d+|PC\d+_\d+|CROTA\d+")


def _origin(span: Span) -> float:
    """Return b in old = step x new + b, for pixels that count from 1."""
    return span.centre + 1 - span.step


def _follow_linear(revision: Revision, spans: Mapping[int, Span], key: str) -> bool:
    """Rewrite CRPIX, CDELT and the matrix. Return whether the matrix is CD."""
    keywords, kinds = revision.keywords, set()
    for n, span in spans.items():
        crpix, cdelt = f"CRPIX{n + 1}{key}", f"CDELT{n + 1}{key}"
        revision.set(crpix, (keywords.number(crpix, 0.0) - _origin(span)) / span.step)
        if span.step != 1:
            revision.set(cdelt, keywords.number(cdelt, 1.0) * span.step)
    for name in keywords:
        if (match := _MATRIX.fullmatch(name)) and name in keywords:
            kind, row, column, own = match.groups()[:4] if match[1] else match.groups()[4:]
            if own == key:
                kinds.add(kind)
                down, across = (
                    spans[int(n) - 1].step if int(n) - 1 in spans else 1 for n in (row, column)
                )
                # PC's rows are in pixels of their own axis, whose size has gone into CDELT.
                factor = across if kind == "CD" else across / down
                revision.update({name: keywords.number(name, 0.0) * factor})
    if kinds == {"CD"}:
        added = [f"CDELT{n + 1}{key}" for n in spans if f"CD{n + 1}_{n + 1}{key}" in keywords]
        revision.remove("|".join(name for name in added if name not in keywords))
    return kinds == {"CD"}


def _has_plain_grid(table: StoredTable, j: int) -> bool:
    """Tell whether a dimension is looked up through CRPIX, CRVAL and CDELT alone."""
    grid = Keywords(table.header)
    is_scaled = f"OFFSET.{j}" in table.records or f"SCALE.{j}" in table.records
    is_mixed = any(
        _SIMPLE_GRID.fullmatch(name) and not (name == f"PC{j}_{j}" and grid.number(name, 1) == 1)
        for name in grid
    )
    return not (is_scaled or is_mixed or "-" in grid.text(f"CTYPE{j}"))


def _is_per_pixel(table: StoredTable, j: int) -> bool:
    grid = Keywords(table.header)
    first = grid.number(f"CRVAL{j}", 0.0) + 1 - grid.number(f"CRPIX{j}", 0.0)
    is_aligned = np.allclose([first, grid.number(f"CDELT{j}", 1.0)], 1, rtol=0, atol=1e-9)
    return is_aligned and table.records["ASSOCIATE"] == 1 and _has_plain_grid(table, j)


def _cut(table: StoredTable, j: int, start: int, count: int) -> None:
    """Cut a table to one value for each new pixel, as instruments' own software expects."""
    assert table.values is not None
    table.values = table.values.take(range(start, start + count), axis=-j, mode="clip")


def _rescale(table: StoredTable, j: int, step: float, origin: float) -> None:
    """Rescale dimension j of a table for new pixels, where old = step x new + origin."""
    if not table.is_polynomial and _has_plain_grid(table, j):
        grid = Keywords(table.header.copy())
        cards: dict[str, str | float] = {
            "CTYPE": grid.text(f"CTYPE{j}"),
            "CRPIX": grid.number(f"CRPIX{j}", 0.0),
            "CRVAL": (grid.number(f"CRVAL{j}", 0.0) - origin) / step,
            "CDELT": grid.number(f"CDELT{j}", 1.0) / step,
        }
        for stem, value in cards.items():
            set_card(table.header, f"{stem}{j}", value)
    else:
        table.records[f"OFFSET.{j}"] = (table.records.get(f"OFFSET.{j}", 0.0) - origin) / step
        table.records[f"SCALE.{j}"] = table.records.get(f"SCALE.{j}", 1.0) * step


def _follow_table(table: StoredTable, selection: Selection, uses_cd: bool) -> bool:
    """Change a table in place, and return whether anything had to be done."""
    if table.values is None:
        return False
    spans, records, changed = selection.changed, table.records, False
    stage, applied = int(records["ASSOCIATE"]), int(records["APPLY"])
    last_in_pixels = 2 if uses_cd else 3
    for j, axis in enumerate(table.axes, 1):
        if axis not in spans or stage > last_in_pixels:
            continue
        span = spans[axis]
        if table.is_polynomial and stage > 1 and span.step == 1:  # it moves with CRPIX
            continue
        changed = True
        if table.is_polynomial:
            _rescale(table, j, span.step, _origin(span) if stage == 1 else 0.0)
        elif table.values.shape[-j] > 1:
            is_cut = _is_per_pixel(table, j) and span.step == span.width == 1
            if not is_cut:
                _rescale(table, j, span.step, _origin(span) if stage == 1 else 0.0)
            if _is_per_pixel(table, j):
                _cut(table, j, span.start if is_cut else 0, span.count)
        # SST's files use OFFSET and SCALE on a dimension of length 1 to select some pixels.
        elif stage == 1 and {f"OFFSET.{j}", f"SCALE.{j}"} <= records.keys():
            records[f"OFFSET.{j}"] = (records[f"OFFSET.{j}"] + span.centre) / span.step
            records[f"SCALE.{j}"] *= span.step
    is_scaled = table.coordinate in spans and spans[table.coordinate].step != 1
    if applied <= last_in_pixels and is_scaled:  # its values are in pixels
        table.values, changed = table.values / spans[table.coordinate].step, True
    return changed


def follow_axes(revision: Revision, selection: Selection) -> None:
    tables, changed = {}, False
    for key in wcs_keys(revision.keywords):
        uses_cd = _follow_linear(revision, selection.changed, key)
        tables[key] = read_tables(revision.content, key)
        for table in tables[key]:
            changed |= _follow_table(table, selection, uses_cd)
    if changed:
        write_tables(revision, tables)
