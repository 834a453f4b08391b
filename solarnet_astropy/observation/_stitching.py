"""Stitching a Meta-HDU's parts into one HDU, with all that belongs to them."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, vstack

from .._reporting import warn
from .._typing import CardValue
from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._keywords import STRUCTURAL, Keywords, card_name, mended, to_number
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
from ..varkeys._keyword import VariableKeyword, samples_of
from ..varkeys._keywords import VariableKeywords
from ._constituents import constituents, is_meta
from ._lazy import Joined

_COMMON = re.compile(r"(CTYPE|CUNIT|CRVAL|CDELT|CRPIX)\d+|(PC|CD)\d+_\d+|DATEREF|BUNIT")
_STORAGE = ("BITPIX", "BZERO", "BSCALE", "BLANK")
_STATISTICS = re.compile(r"DATA(MIN|MAX|MEAN|MEDN|P\d\d|N?RMS|MAD|SKEW|KURT)|N\w{3,4}PIX|PCT_\w+")


def _differ(parts: Sequence[Extension], key: str) -> bool:
    def meaning(keywords: Keywords) -> CardValue | None:
        number = to_number(keywords.get(key))
        return keywords.get(key) if np.isnan(number) else number

    return len({meaning(part.keywords) for part in parts}) > 1


def shifted_rows(pixels: PixelList, count: int, axis: int, start: int, size: int) -> Table:
    """Move a part's rows along a FITS axis of the whole. A wildcard spans only the part."""
    table = pixels.table
    table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
    defaults = {f"DIMENSION{n + 1}": 1 for n in range(count)} | {"PIXTYPE": SINGLE}
    for name, default in defaults.items():
        table[name] = np.full(len(table), table.columns.get(name, default), np.int32)
    name = f"DIMENSION{axis + 1}"
    widened = (table[name] == 0) & (table["PIXTYPE"] == SINGLE)
    rows = np.repeat(np.arange(len(table)), 1 + widened)
    table, corners = table[rows], np.where(np.diff(rows, prepend=-1) == 0, UPPER, LOWER)
    table["PIXTYPE"][widened[rows]] = corners[widened[rows]]
    ends = np.where(table["PIXTYPE"] == UPPER, size, 1)
    table[name][:] = start + np.where(table[name] == 0, ends, table[name])
    table.meta.clear()
    return table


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
        if meta.keywords.shape and self._padded(meta.keywords.shape) != self.shape:
            raise meta.keywords.error(
                "XNAXISn", f"the parts make up {self.shape}, not {meta.keywords.shape}"
            )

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
        for key in filter(_COMMON.fullmatch, {key for p in self.parts for key in p.keywords}):
            giving = [part for part in self.parts if key in part.keywords]
            if key != self.crpix and _differ(giving, key):
                raise self.meta.keywords.error(key, "it must be the same in all the parts")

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

    def _image(self, header: fits.Header, parts: Sequence[Extension]) -> Record:
        unlike = any(_differ(parts, key) for key in _STORAGE)
        if unlike:
            remove_cards(header, "BZERO|BSCALE|BLANK")
        return resized(header, self.shape), Joined(list(parts), self.count, self.axis, unlike)

    @staticmethod
    def _in_unit(
        array: np.ndarray, keyword: VariableKeyword, unit: u.UnitBase | None
    ) -> np.ndarray:
        if keyword.unit == unit:
            return np.asarray(array)
        return u.Quantity(array, dtype=float).to_value(unit or u.one, u.temperature())

    def _per_pixel(self, keyword: VariableKeyword, unit: u.UnitBase | None) -> np.ndarray:
        array = self._in_unit(keyword.broadcast(), keyword, unit)
        extra = array.ndim - samples_of(keyword).association.count
        return array.reshape(array.shape[:extra] + self._padded(array.shape[extra:]))

    def _variable(self, keywords: Sequence[VariableKeyword]) -> tuple[np.ndarray, str]:
        unit = keywords[0].unit
        if any(keyword.association != "none" for keyword in keywords):
            arrays = [self._per_pixel(keyword, unit) for keyword in keywords]
            return self._joined(arrays, self.axis), "PIXEL-TO-PIXEL"
        values = [self._in_unit(keyword.values, keyword, unit) for keyword in keywords]
        alike = all(np.array_equal(array, values[0]) for array in values)
        return values[0] if alike else np.concatenate(values), "ARRAY"

    def _single_values(self, taken: Sequence[str]) -> Iterator[tuple[str, np.ndarray]]:
        """Yield what the uncertainty depends on, where each part has a value of its own."""
        formulas = [hdu.keywords.text("SIGMADAT").upper() for hdu in (self.meta, *self.parts)]
        names = dict.fromkeys(["SIGMADAT", "XPOSURE", *re.findall(r"[\w-]+", " ".join(formulas))])
        for name in names:
            given = any(name in part.keywords for part in self.parts)
            if name not in taken and given and _differ(self.parts, name):
                values = [
                    part.keywords.text(name)
                    if name == "SIGMADAT"
                    else part.keywords.number(name, np.nan)
                    for part in self.parts
                ]
                yield name, self._joined([np.full([1] * self.count, v) for v in values], self.axis)

    def _variables(self, header: fits.Header) -> Iterator[fits.BinTableHDU]:
        found = [VariableKeywords(part.keywords, part.source) for part in self.parts]
        table = Table(meta={"EXTNAME": "STITCHED_KEYWORDS"})

        def add(name: str, values: np.ndarray, kind: str, unit: u.UnitBase | None = None) -> None:
            table[name] = Column([values], unit=unit)
            table.meta[f"WCSN{len(table.columns)}"] = kind

        for name in dict.fromkeys(name for item in found for name in (*item, *item.errors)):
            try:
                if not all(name in item and name not in item.errors for item in found):
                    raise SolarnetError("not every part has its values")
                add(name, *self._variable([item[name] for item in found]), found[0][name].unit)
            except (ValueError, TypeError) as error:
                warn(f"{self.meta.keywords.at(name)}: left out of the stitched cube: {error}")
        for name, values in self._single_values(table.colnames):
            add(name, values, "PIXEL-TO-PIXEL")
        if table.columns:
            set_card(header, "VAR_KEYS", f"STITCHED_KEYWORDS;{','.join(table.colnames)}")
            yield table_hdu(table)

    def _pixel_lists(self, header: fits.Header) -> Iterator[fits.BinTableHDU]:
        groups: dict[str, tuple[str, list[Table]]] = {}
        for part, start, size in zip(self.parts, self.starts, self.sizes, strict=False):
            lists = PixelLists(part.keywords, part.source)
            for error in lists.errors.values():
                warn(f"{error}; those pixels are not flagged in the stitched cube")
            for name, pixels in lists.items():
                group = groups.setdefault(squeezed(without_tag(name)), (name, []))
                group[1].append(shifted_rows(pixels, self.count, self.axis, start, size))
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
            if squeezed(extension.name).startswith("VALUES:"):
                return self._image(header, found)
            if dimension is None and all(_same_data(other, extension) for other in found):
                return header, extension.load
            if dimension is not None:
                tables = [other.image() for other in found]
                if all(map(partial(_is_per_pixel, dimension), found, self.sizes)):
                    table = self._joined(tables, dimension)
                    for stem in ("CRPIX", "CRVAL", "CDELT"):
                        set_card(header, f"{stem}{dimension + 1}", 1.0)
                    return resized(header, table.shape), Held(table)
        raise extension.keywords.error("EXTNAME", "it differs between the parts, unstitchably")

    def _header(self) -> fits.Header:
        """Return the first part's header, overlaid with the Meta-HDU's."""
        header = self.parts[0].keywords.flattened()
        for key in filter(_STATISTICS.fullmatch, self.parts[0].keywords):
            header.remove(key, remove_all=True)  # true of one part alone
        for key, extreme in (("DATE-BEG", min), ("DATE-END", max)):
            if all(key in part.keywords for part in self.parts):
                set_card(header, key, extreme(part.keywords.text(key) for part in self.parts))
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
        return Source([self._image(header, self.parts), *records], label)


def _is_per_pixel(dimension: int, table: Extension, size: int) -> bool:
    """Tell whether a distortion table has one value for its part, or one for each pixel."""
    length = (*table.image().T.shape, *[1] * dimension)[dimension]
    crpix, crval, cdelt = (
        table.keywords.number(f"{stem}{dimension + 1}", float(stem == "CDELT"))
        for stem in ("CRPIX", "CRVAL", "CDELT")
    )
    return length == 1 or (length == size and cdelt == 1 and crpix == crval)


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
