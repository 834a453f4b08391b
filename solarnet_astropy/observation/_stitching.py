"""Stitching a Meta-HDU's parts into one HDU, with all that belongs to them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, vstack

from .._reporting import warn
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._keywords import STRUCTURAL, card_name, mended
from ..hdu._names import squeezed, without_tag
from ..hdu._references import Reference, format_reference_list
from ..hdu._renumbering import resized
from ..hdu._source import Record, Source
from ..hdu._tables import table_hdu
from ..hdu._writing import remove_cards, set_card
from ..pixlist._boxes import LOWER, SINGLE, UPPER
from ..pixlist._pixel_list import PixelList, PixelLists
from ..transforms._axes import count_axes
from ..transforms._distortion_cards import declared_distortions
from ..varkeys._keyword import VariableKeyword
from ..varkeys._keywords import VariableKeywords
from ._constituents import constituents, is_meta


class _Stitcher:
    def __init__(self, meta: Extension) -> None:
        self.meta = meta
        parts, self.axis = constituents(meta)
        parts = [stitched(part) if is_meta(part) else part for part in parts]
        self.count = max(self.axis + 1, *(len(part.keywords.lengths or ()) for part in parts))
        self.crpix = f"CRPIX{self.axis + 1}"
        self.parts = sorted(parts, key=lambda part: -part.keywords.number(self.crpix, 0))
        shapes = [self._padded(part.keywords.shape or (0,)) for part in self.parts]
        self.sizes = [shape[-1 - self.axis] for shape in shapes]
        self.starts = np.cumsum([0, *self.sizes]).tolist()
        self._check(shapes)
        shape = list(shapes[0])
        shape[-1 - self.axis] = self.starts[-1]
        self.shape = tuple(shape)

    def _padded(self, shape: Sequence[int]) -> tuple[int, ...]:
        return (1,) * (self.count - len(shape)) + tuple(shape)

    def _check(self, shapes: Sequence[tuple[int, ...]]) -> None:
        first = self.parts[0].keywords
        origin = self.meta.keywords.number(self.crpix, first.number(self.crpix, None))
        for part, shape, start in zip(self.parts, shapes, self.starts, strict=False):
            if 0 in shape or np.delete(np.subtract(shape, shapes[0]), -1 - self.axis).any():
                raise part.keywords.error("NAXISn", f"{shape} does not join {shapes[0]}")
            crpix = part.keywords.number(self.crpix, None)
            if origin is not None and crpix is not None and abs(origin - crpix - start) > 1e-6:
                raise part.keywords.error(
                    self.crpix,
                    f"it puts this part at pixel {origin - crpix:g}, but the parts before it end "
                    f"at {start}; is one missing?",
                )

    def _joined(self, arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
        """Join arrays along a FITS axis, spreading those that are constant along it."""
        arrays = [array.reshape((1,) * (axis + 1 - array.ndim) + array.shape) for array in arrays]
        if all(a.shape[-1 - axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
            return arrays[0]
        common = list(np.broadcast_shapes(*(a.take([0], axis=-1 - axis).shape for a in arrays)))
        spread = []
        for array, size in zip(arrays, self.sizes, strict=True):
            common[-1 - axis] = size
            spread.append(np.broadcast_to(array, common))
        return np.concatenate(spread, axis=-1 - axis)

    def image(self, parts: Sequence[Extension]) -> np.ndarray:
        images = [part.image() for part in parts]
        return np.concatenate([a.reshape(self._padded(a.shape)) for a in images], -1 - self.axis)

    def _per_pixel(self, keyword: VariableKeyword, unit: Any) -> np.ndarray:
        array = keyword.broadcast()
        array = np.asarray(array if keyword.unit == unit else array.to(unit))
        extra = array.ndim - keyword._association.count
        return array.reshape(array.shape[:extra] + self._padded(array.shape[extra:]))

    def _variables(self, header: fits.Header) -> Iterator[Any]:
        found = [VariableKeywords(part.keywords, part.source) for part in self.parts]
        table = Table(meta={"EXTNAME": "STITCHED_KEYWORDS"})
        for name in dict.fromkeys(name for item in found for name in (*item, *item.errors)):
            if not all(name in item and name not in item.errors for item in found):
                warn(f"{self.meta.keywords.at(name)}: left out, as not every part has its values")
                continue
            keywords, kind = [item[name] for item in found], "PIXEL-TO-PIXEL"
            unit = keywords[0].unit
            if keywords[0].association == "none":
                values, kind = [np.asarray(keyword.values) for keyword in keywords], "ARRAY"
                alike = all(np.array_equal(array, values[0]) for array in values)
                joined = values[0] if alike else np.concatenate(values)
            else:
                joined = self._joined([self._per_pixel(k, unit) for k in keywords], self.axis)
            table[name] = Column([joined], unit=unit)
            table.meta[f"WCSN{len(table.columns)}"] = kind
        if table.columns:
            set_card(header, "VAR_KEYS", f"STITCHED_KEYWORDS;{','.join(table.colnames)}")
            yield table_hdu(table)

    def _shifted(self, pixels: PixelList, start: int, size: int) -> Table:
        """Move a list's rows into the whole array. A wildcard reaches only across its own part."""
        table = pixels.table
        table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
        defaults = {f"DIMENSION{n + 1}": 1 for n in range(self.count)} | {"PIXTYPE": SINGLE}
        for name, default in defaults.items():
            table[name] = np.full(len(table), table.columns.get(name, default), np.int32)
        name = f"DIMENSION{self.axis + 1}"
        widened = (table[name] == 0) & (table["PIXTYPE"] == SINGLE)
        rows = np.repeat(np.arange(len(table)), 1 + widened)
        table, corners = table[rows], np.where(np.diff(rows, prepend=-1) == 0, UPPER, LOWER)
        table["PIXTYPE"][widened[rows]] = corners[widened[rows]]
        ends = np.where(table["PIXTYPE"] == UPPER, size, 1)
        table[name][:] = start + np.where(table[name] == 0, ends, table[name])
        table.meta.clear()
        return table

    def _pixel_lists(self, header: fits.Header) -> Iterator[Any]:
        groups: dict[str, tuple[str, list[Table]]] = {}
        for part, start, size in zip(self.parts, self.starts, self.sizes, strict=False):
            lists = PixelLists(part.keywords, part.source)
            for error in lists.errors.values():
                warn(f"{error}; those pixels are not flagged in the stitched cube")
            for name, pixels in lists.items():
                group = groups.setdefault(squeezed(without_tag(name)), (name, []))
                group[1].append(self._shifted(pixels, start, size))
        references = []
        for name, tables in groups.values():
            table = vstack(tables, metadata_conflicts="silent")
            table.meta["name"] = name
            pixels = PixelList(table)
            references.append(Reference(name, columns=pixels.attributes))
            yield pixels.to_hdu()
        if references:
            set_card(header, "PIXLISTS", format_reference_list(references))

    def _companion(self, extension: Extension, feeds: dict[float, int]) -> Record:
        """Stitch a distortion table or an image of sigmas; anything else must be common."""
        others = (part.source.named(extension.name, extension.version) for part in self.parts)
        found, header = [other for other in others if other], extension.header.copy()
        dimension = feeds.get(extension.version) if extension.name.upper() == "WCSDVARR" else None
        if len(found) == len(self.parts):
            if extension.name.upper().startswith("VALUES:"):
                return resized(header, self.shape), partial(self.image, found)
            if dimension is None and all(_same_data(other, extension) for other in found):
                return header, extension.load
            if dimension is not None:
                tables = [other.image() for other in found]
                lengths = [(*t.T.shape, *[1] * dimension)[dimension] for t in tables]
                if all(n in (1, size) for n, size in zip(lengths, self.sizes, strict=True)):
                    table = self._joined(tables, dimension)
                    return resized(header, table.shape), Held(table)
        raise extension.keywords.error("EXTNAME", "it differs between the parts, unstitchably")

    def _header(self) -> fits.Header:
        """Return the first part's header, overlaid with the Meta-HDU's."""
        header = self.parts[0].keywords.flattened()
        for card in self.meta.header.cards:
            name = card_name(card)
            if name in self.meta.keywords and not (
                STRUCTURAL.fullmatch(name) or card.field_specifier
            ):
                header.remove(name, ignore_missing=True)
                header.append(mended(card), end=True)
        set_card(header, "EXTNAME", self.meta.name)
        remove_cards(header, "VAR_KEYS|PIXLISTS|METAFILS|CHECKSUM|DATASUM|INHERIT")
        return resized(header, self.shape)

    def source(self) -> Source:
        first, header = self.parts[0], self._header()
        bare = Extension(first.source, first.index, header.copy(), first.load)
        feeds = {
            declared.records.get("EXTVER", 1): j - 1
            for declared in declared_distortions(bare.keywords, count_axes(bare.keywords, ""))
            for j in range(1, int(declared.records.get("NAXES", 1)) + 1)
            if declared.axis(j) == self.axis + 1 and declared.records["ASSOCIATE"] == 1
        }
        records = [self._companion(hdu, feeds) for hdu in needed_by(bare, parents=False)]
        for hdu in (*self._variables(header), *self._pixel_lists(header)):
            records.append((hdu.header, Held(hdu.data)))
        label = f"{self.meta.source.label} (stitched)"
        return Source([(header, partial(self.image, self.parts)), *records], label)


def _same_data(first: Extension, second: Extension) -> bool:
    if not first.is_table:
        return bool(np.array_equal(first.data, second.data))
    numbers = range(1, len(first.column_names) + 1)
    return first.column_names == second.column_names and all(
        np.array_equal(first.column(n), second.column(n)) for n in numbers
    )


def stitched(meta: Extension) -> Extension:
    """Return the whole that a Meta-HDU describes. Its image is read when first needed."""
    return _Stitcher(meta).source().extensions[0]
