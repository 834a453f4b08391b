"""Stitching a Meta-HDU's parts into one HDU, with all that belongs to them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, vstack

from ... import units
from ..._reporting import warn
from ..._typing import AnyHDU
from ...exceptions import SolarnetError
from ...hdu import Extension, Held, Keywords, Reference, Source, format_reference_list, image_hdu
from ...hdu import parse_dates, parse_reference_list, remove_cards, set_card
from ...hdu import split_outside_brackets, squeezed, table_hdu, without_tag
from ...pixlist import PixelList, PixelLists
from ...varkeys import PixelToPixel, VariableKeyword, VariableKeywords, samples_of
from ._companions import Companions, joined_image, owned_by
from ._header import noise_keywords, numbers_of, varying_keywords, whole_header
from ._parts import constituents, files_of, is_meta, leaves, split_axes, stitched_axes
from ._row import Row, differ, shifted_rows

# For each split axis, the `axes` of `Companions`.
OtherAxes = Mapping[int, Mapping[str, int]]
_SECONDS = 1.0  # some writers round their dates


class _Stitcher:
    def __init__(self, row: Row, meta: Extension | None, axes: Mapping[str, int]) -> None:
        self.row, self.meta, self.parts, self._axes = row, meta, row.parts, axes
        self.owner = (meta or row.parts[0]).keywords
        self.header = whole_header(row, meta)

    def _meta_keywords(self, key: str) -> Keywords:
        """Return the whole's keywords, with the Meta-HDU's own part of VAR_KEYS or PIXLISTS.

        A Meta-HDU's header may be a copy of a part's, and then names tables of that part too.
        """
        header, kept = self.header.copy(), []
        if self.meta is not None:
            theirs = {
                squeezed(reference.target)
                for part in self.parts
                for reference in parse_reference_list(part.keywords.text(key), "")
            }
            owned = {squeezed(hdu.name) for hdu in owned_by(self.meta)}
            for reference in parse_reference_list(self.owner.text(key), self.owner.at(key)):
                name = squeezed(reference.target)
                kept += [reference] * (name in owned or name not in theirs)
        set_card(header, key, format_reference_list(kept))
        return Keywords(header, self.owner.where)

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
        return array.reshape(array.shape[:extra] + self.row.padded(array.shape[extra:]))

    def _variable(self, keywords: Sequence[VariableKeyword]) -> tuple[np.ndarray, str]:
        unit = keywords[0].unit
        if any(keyword.association != "none" for keyword in keywords):
            arrays = [self._per_pixel(keyword, unit) for keyword in keywords]
            return self.row.joined(arrays, self.row.axis), "PIXEL-TO-PIXEL"
        values = [self._in_unit(keyword.values, keyword, unit) for keyword in keywords]
        alike = all(np.array_equal(array, values[0]) for array in values)
        return values[0] if alike else np.concatenate(values), "ARRAY"

    def _single_values(self) -> Iterator[tuple[str, np.ndarray]]:
        """Yield the keywords of which each part has a value of its own."""
        row, noisy = self.row, noise_keywords([*self.parts, *filter(None, [self.meta])])
        partial = [key for key in noisy if differ(self.parts, key)]  # which some may lack
        for name in dict.fromkeys([*varying_keywords(row), *partial]):
            texts = [part.keywords.text(name) for part in self.parts]
            if name == "SIGMADAT" and all(squeezed(t).startswith("VALUES:") for t in texts):
                continue  # those images are joined
            numbers = None if name == "SIGMADAT" else numbers_of(row.values[name])
            values = texts if numbers is None else numbers
            yield name, row.joined([np.full([1] * row.count, v) for v in values], row.axis)

    def _variable_values(self) -> Iterator[tuple[str, np.ndarray, str, u.UnitBase | None]]:
        """Yield each keyword's name, values, association and unit. The first of a name counts."""
        own = VariableKeywords(self._meta_keywords("VAR_KEYS"), self.meta and self.meta.source)
        for error in own.errors.values():
            warn(f"{error}; it is left out of the stitched cube")
        taken = [name for name in own if name not in own.errors]
        for name in taken:
            keyword = own[name]
            if keyword.association == "none":
                yield name, np.asarray(keyword.values), "ARRAY", keyword.unit
            else:
                yield name, self._per_pixel(keyword, keyword.unit), "PIXEL-TO-PIXEL", keyword.unit
        found = [VariableKeywords(part.keywords, part.source) for part in self.parts]
        singles = dict(self._single_values())
        for name in dict.fromkeys(name for item in found for name in (*item, *item.errors)):
            if name in taken:
                continue
            try:
                if any(name in item.errors for item in found):
                    raise SolarnetError("not every part has its values")
                keywords = [
                    self._in_part(name, *pair) for pair in zip(self.parts, found, strict=True)
                ]
                yield name, *self._variable(keywords), keywords[0].unit
            except (ValueError, TypeError) as error:
                warn(f"{self.owner.at(name)}: left out of the stitched cube: {error}")
        for name, values in singles.items():
            yield name, values, "PIXEL-TO-PIXEL", None

    def _in_part(self, name: str, part: Extension, found: VariableKeywords) -> VariableKeyword:
        """Return a part's variable keyword, or its card as one if it is constant in that part."""
        if name in found:
            return found[name]
        if name not in part.keywords:
            raise SolarnetError("not every part has its values")
        lengths = self.row.padded(part.keywords.shape or ())[::-1]
        values = np.full([1] * len(lengths), part.keywords.get(name))
        unit = units.from_comment(part.keywords.comment(name), where=part.keywords.at(name))
        return VariableKeyword(name, values, unit, PixelToPixel(values.shape, lengths, name))

    def _variables(self) -> Iterator[AnyHDU]:
        # A result and its data may come to share a file.
        title = "STITCHED_FIT_KEYWORDS" if "ANA_NCMP" in self.header else "STITCHED_KEYWORDS"
        table = Table(meta={"EXTNAME": title, "SOLARNET": -1})
        references: list[Reference] = []
        for name, values, kind, unit in self._variable_values():
            if name == "VARSCALE" and not references:  # observations look for it in an image
                cards = {"EXTNAME": name, "SOLARNET": -1, "OBS_HDU": 0, "WCSNAME": kind}
                references.append(Reference(name))
                yield image_hdu(values, fits.Header(cards))
            elif name not in (*table.colnames, "VARSCALE"):
                table[name] = Column([values], unit=unit)
                table.meta[f"WCSN{len(table.columns)}"] = kind
        if table.columns:
            references.append(Reference(title, columns=tuple(table.colnames)))
            yield table_hdu(table)
        if references:
            set_card(self.header, "VAR_KEYS", format_reference_list(references))

    def _pixel_lists(self) -> Iterator[fits.BinTableHDU]:
        row, masked = self.row, []
        groups: dict[str, tuple[str, list[Table]]] = {}
        each = [PixelLists(part.keywords, part.source) for part in self.parts]
        own = PixelLists(self._meta_keywords("PIXLISTS"), self.meta and self.meta.source)
        places = [*zip(row.starts, row.sizes, strict=False), (0, row.starts[-1])]
        for lists, (start, size) in zip([*each, own], places, strict=True):
            for error in lists.errors.values():
                warn(f"{error}; those pixels are not flagged in the stitched cube")
            for name, pixels in lists.items():
                group = groups.setdefault(squeezed(without_tag(name)), (name, []))
                group[1].append(shifted_rows(pixels, row.count, row.axis, start, size))
        for part in self.parts:  # lists of one kind take one name, so MASKLIST must follow
            masked += split_outside_brackets(part.keywords.text("MASKLIST"))
        references = []
        for name, tables in groups.values():
            table = vstack(tables, metadata_conflicts="silent")
            table.meta["name"] = name
            pixels = PixelList(table)
            references.append(Reference(name, columns=pixels.attributes))
            yield pixels.to_hdu()
        if references:
            set_card(self.header, "PIXLISTS", format_reference_list(references))
        if any(masked):
            kinds = {squeezed(without_tag(name)) for name in masked}
            names = [name for kind, (name, _) in groups.items() if kind in kinds]
            set_card(self.header, "MASKLIST", ",".join(names))

    def whole(self) -> Extension:
        records = Companions(self.row, self.header, self.meta, self._axes).records()
        made = [*self._variables(), *self._pixel_lists()]
        names = {squeezed(hdu.header["EXTNAME"]) for hdu in made}
        records = [r for r in records if squeezed(Keywords(r[0]).text("EXTNAME")) not in names]
        records += [(hdu.header, Held(hdu.data)) for hdu in made]
        source = (self.meta or self.parts[0]).source
        label = f"{source.label.removesuffix(' (stitched)')} (stitched)"
        image = joined_image(self.header, self.parts, self.row.axis)
        return Source([image, *records], label, source.path).extensions[0]


def rows_of(parts: Sequence[Extension], others: Sequence[int]) -> list[list[Extension]]:
    """Group parts by their place along some axes."""
    rows: dict[tuple[float, ...], list[Extension]] = {}
    for part in parts:
        purpose = "placing a part that is split along several axes"
        place = tuple(part.keywords.required_number(f"CRPIX{n + 1}", purpose) for n in others)
        rows.setdefault(place, []).append(part)
    return list(rows.values())


def _joined(
    parts: Sequence[Extension], axes: Sequence[int], meta: Extension | None, others: OtherAxes
) -> Extension:
    """Stitch along one axis after the other. METADIM is kept, since further axes may follow."""
    parts = [
        _joined(*constituents(part), part, others) if is_meta(part) else part for part in parts
    ]
    owner = (meta or parts[0]).keywords
    for n, axis in enumerate(axes, 1):
        rows = [Row(row, axis, owner if meta else None) for row in rows_of(parts, axes[n:])]
        last = meta if n == len(axes) else None
        parts = [_Stitcher(row, last, others.get(axis, {})).whole() for row in rows]
    stated, shape = meta and meta.keywords.shape, parts[0].keywords.shape or ()
    if (
        stated
        and (1,) * (len(shape) - len(stated)) + stated != (1,) * (len(stated) - len(shape)) + shape
    ):
        raise owner.error("XNAXISn", f"the parts make up {shape}, not {stated}")
    return parts[0]


def _warn_if_short(meta: Extension, parts: Sequence[Extension]) -> None:
    """Warn if the dates show that a wildcard has missed the first or the last part."""
    for key, sign in (("DATE-BEG", 1), ("DATE-END", -1)):
        texts = [hdu.keywords.text(key) for hdu in (meta, *parts)]
        if not all(texts) or texts[0] in texts[1:]:
            continue
        with suppress(SolarnetError):
            times = parse_dates(texts, "", "TAI")
            if (gap := (sign * (times[1:] - times[0]).sec).min()) > _SECONDS:
                warn(
                    f"{meta.keywords.at(key)}: no part is within {gap:.0f} s of it; is one missing?"
                )


def stitched_parts(
    parts: Sequence[Extension],
    axes: Sequence[int],
    meta: Extension | None = None,
    others: OtherAxes | None = None,
) -> Extension:
    """Return the whole that some parts make up. Its image is read when first needed."""
    source = _joined(parts, axes, meta, others or {}).source
    if meta is not None:
        _warn_if_short(meta, parts)
    records = [(hdu.header.copy(), hdu.load) for hdu in source.extensions]
    done = set(axes) | (stitched_axes(meta) if meta else set())
    split = split_axes(source.extensions[0].keywords)
    stale = [key for key, number in split.items() if abs(number) - 1 in done]
    if len(stale) < len(split):  # it is itself a part, along the other axes
        remove_cards(records[0][0], "|".join(stale))
    else:
        for header, _ in records:
            remove_cards(header, r"METADIM\d?")
    whole = Source(records, source.label, source.path)
    whole.other_paths = files_of([leaf for part in parts for leaf in leaves(part)])
    return whole.extensions[0]


def stitched(meta: Extension) -> Extension:
    """Return the whole that a Meta-HDU describes."""
    return stitched_parts(*constituents(meta), meta)
