"""The data that a result was fitted to, and what the result takes from them."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import units
from ..exceptions import SolarnetError
from ..hdu._extension import Extension
from ..hdu._external import find_placeholder, resolve
from ..hdu._keywords import Keywords, card_name, header_of
from ..hdu._references import Reference, parse_reference, split_outside_brackets
from ..hdu._renumbering import is_axis_keyword
from ..transforms._axes import Axis, count_axes, own_pixel_axes, read_axes, split_ctype
from ..transforms._description import Description
from ..transforms._distortion_cards import declared_distortions, read_distortions
from ..transforms._plan import Plan

_NOT_INHERITED = ("VAR_KEYS", "PIXLISTS", "BUNIT", "BTYPE", "EXT_EXT", "OBS_HDU")
_ADVICE = "Put the file that DATAEXT names where it says, or beside this one."


def _has_its_tables(extension: Extension) -> bool:
    keywords = extension.keywords
    count = count_axes(keywords, "")
    tabulated = [keywords.text(f"PS{n + 1}_0") for n in range(count)]
    return all(
        item.table(extension.source) for item in declared_distortions(keywords, count)
    ) and all(extension.source.named(name) for name in tabulated if name)


def _inheritable(extension: Extension) -> Keywords:
    cards = extension.keywords.flattened().cards
    named = ((card, card_name(card)) for card in cards)
    return Keywords(
        header_of([c for c, name in named if not (is_axis_keyword(name) or name in _NOT_INHERITED)])
    )


class Parent:
    """Looks for the data, or failing that their placeholder, only when something needs them."""

    def __init__(self, result: Extension, shape: tuple[int, ...]) -> None:
        self._shape, self._keywords, self._source = shape, result.keywords, result.source

    def _references(self, key: str) -> list[Reference]:
        keywords = self._keywords
        text = keywords.text(key)
        if key != "PARENTXT":
            return [parse_reference(text)] if text else []
        if not text and "PGFILENA" in keywords:
            return [Reference(keywords.text("PGEXTNAM"), keywords.text("PGFILENA"))]
        return [parse_reference(item) for item in split_outside_brackets(text) if item]

    @cached_property
    def _wanted(self) -> list[tuple[str, Reference]]:
        return [(key, item) for key in ("DATAEXT", "PARENTXT") for item in self._references(key)]

    def _real(self, key: str, reference: Reference) -> Extension:
        extension = resolve(reference, self._source, self._keywords.at(key))
        if not extension.keywords.integer("NAXIS", 0) and not reference.path:
            for other in self._references("PARENTXT"):  # an IDL placeholder, which has no EXT_EXT
                if other.path:
                    return resolve(other, self._source, self._keywords.at("PARENTXT"))
        return extension

    def _header_of(self, key: str, reference: Reference) -> Extension | None:
        source = self._source
        try:
            local = (
                find_placeholder(reference, source)
                if reference.path
                else source.named(reference.extension)
            )
            return local or self._real(key, reference)
        except SolarnetError:
            return None

    @cached_property
    def described(self) -> Extension | None:
        """An HDU with the data's header: the placeholder, if there is one."""
        return next(filter(None, (self._header_of(*wanted) for wanted in self._wanted)), None)

    @cached_property
    def data(self) -> Extension:
        """The HDU with the data themselves."""
        if not self._wanted:
            raise self._keywords.error("DATAEXT", "missing, so the data cannot be found")
        return self._checked(self._real(*self._wanted[0]))

    @cached_property
    def with_tables(self) -> Extension | None:
        """The best HDU for coordinates: the placeholder, unless only the original has tables."""
        if self.described is None or self.place is None:
            return None
        if not _has_its_tables(self._checked(self.described)):
            for key, reference in self._wanted:
                try:
                    original = self._checked(self._real(key, reference))
                except SolarnetError:
                    continue
                if _has_its_tables(original):
                    return original
        return self.described

    @cached_property
    def inherited(self) -> Keywords:
        """The result's keywords and its parents', but for those about axes and pixels."""
        parents = [self._header_of("PARENTXT", item) for item in self._references("PARENTXT")]
        found = dict.fromkeys(filter(None, [*parents, self.described]))
        return Keywords(self._keywords.header, self._keywords.where, list(map(_inheritable, found)))

    @property
    def absorbs_several(self) -> bool:
        return "XDIMEN2" in self._keywords or self._keywords.integer("NXDIM", 1) > 1

    @cached_property
    def _absorbed(self) -> tuple[int | None, int | None, Axis | None]:
        keywords, number = self._keywords, self._keywords.integer("XDIMEN1", None)
        if self.absorbs_several:
            return None, None, None
        if number is not None and not 1 <= number <= len(self._shape) + 1:
            raise keywords.error("XDIMEN1", f"{number} is not within 1 to {len(self._shape) + 1}")
        if self.described is not None and self.described.keywords.lengths:
            axes, matrix = read_axes(self.described.keywords, "")
            name = split_ctype(keywords.text("XTYPE1", keywords.text("XDIMTY1")))[0]
            for place, (axis, own) in enumerate(zip(axes, own_pixel_axes(matrix), strict=True)):
                by_type = axis.name == name if name else axis.kind == "spectral"
                if own + 1 == number if number else by_type:
                    return own, place, axis
        return number and number - 1, None, None

    @property
    def axis(self) -> int | None:
        """The fitted pixel axis of the data, from 0 in FITS order."""
        return self._absorbed[0]

    @property
    def place(self) -> int | None:
        """The place of the fitted coordinate among the data's."""
        return self._absorbed[1]

    def _checked(self, extension: Extension) -> Extension:
        shape = extension.keywords.shape
        if shape and self.axis is not None:
            others = list((1,) * (len(self._shape) + 1 - len(shape)) + shape)
            del others[-1 - self.axis]
            if (1,) * (len(others) - len(self._shape)) + self._shape != tuple(others):
                raise self._keywords.error(
                    "DATAEXT", f"data of shape {shape} are not those of a result of {self._shape}"
                )
        return extension

    @cached_property
    def x_unit(self) -> Any:
        if self._absorbed[2] is not None:
            return self._absorbed[2].unit
        if "XUNIT1" in self._keywords:
            return self._keywords.unit("XUNIT1")
        waveunit = self.inherited.text("WAVEUNIT")
        return units.from_waveunit(waveunit) if waveunit else None

    @cached_property
    def y_unit(self) -> Any:
        return self.described.keywords.unit("BUNIT") if self.described else None

    def plan(self, absorbed: bool) -> Plan:
        """Return the data's transform, for the fitted coordinate or for the others."""
        extension = self.with_tables
        if extension is None:
            raise self._keywords.error(
                "DATAEXT", "neither the data nor a placeholder with their shape is at hand; pass x"
            )
        description = Description(extension.keywords, extension.source)
        declared = declared_distortions(extension.keywords, description.count)
        matters = any((item.coordinate == self.place) == absorbed for item in declared)
        tables = read_distortions(description, extension.source, complain=matters, advice=_ADVICE)
        return Plan(description, tables)

    def coordinates(self) -> np.ndarray:
        """Return the fitted coordinate of each pixel of the data, as small as it can be."""
        values = self.plan(absorbed=True).values_of(self.place or 0)
        return values.reshape(values.shape[-1 - len(self._shape) :])
