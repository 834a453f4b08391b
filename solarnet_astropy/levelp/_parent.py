"""The data that a result was fitted to, and what the result takes from them."""

from collections.abc import Iterator
from contextlib import suppress

import astropy.units as u
import numpy as np

from .._threads import cached_property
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


def has_its_tables(extension: Extension) -> bool:
    keywords = extension.keywords
    count = count_axes(keywords, "")
    tabulated = [keywords.text(f"PS{n + 1}_0") for n in range(count)]
    return all(
        item.table(extension.source) for item in declared_distortions(keywords, count)
    ) and all(extension.source.named(name) for name in tabulated if name)


def _is_placeholder(extension: Extension) -> bool:
    return not extension.keywords.integer("NAXIS", 0)


def _inheritable(keywords: Keywords) -> Keywords:
    named = ((card, card_name(card)) for card in keywords.flattened().cards)
    return Keywords(
        header_of([c for c, name in named if not (is_axis_keyword(name) or name in _NOT_INHERITED)])
    )


class Parent:
    """Looks for the data, or failing that their placeholder, only when something needs them."""

    def __init__(self, result: Extension, shape: tuple[int, ...]) -> None:
        self._shape, self._keywords, self._source = shape, result.keywords, result.source
        self._found: dict[Reference, Extension] = {}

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
        if reference not in self._found:
            extension = resolve(reference, self._source, self._keywords.at(key))
            if _is_placeholder(extension) and not reference.path:
                # An IDL placeholder, which has no EXT_EXT.
                for other in [item for item in self._references("PARENTXT") if item.path][:1]:
                    extension = resolve(other, self._source, self._keywords.at("PARENTXT"))
            self._found[reference] = extension
        return self._found[reference]

    def _headers_of(self, key: str, reference: Reference) -> Iterator[Extension]:
        """Yield the HDUs at hand that speak for a reference: the one in this file first."""
        with suppress(SolarnetError):
            source = self._source
            local = (
                find_placeholder(reference, source)
                if reference.path
                else source.named(reference.extension)
            )
            yield from filter(None, [local])
            yield self._real(key, reference)

    @cached_property
    def described(self) -> Extension | None:
        """An HDU with the data's header and shape: the placeholder, if there is one."""
        found = (hdu for wanted in self._wanted for hdu in self._headers_of(*wanted))
        return next((hdu for hdu in found if hdu.keywords.lengths), None)

    @property
    def is_named(self) -> bool:
        return bool(self._wanted)

    @cached_property
    def data(self) -> Extension:
        """The HDU with the data themselves."""
        if not self._wanted:
            raise self._keywords.error("DATAEXT", "missing, so the data cannot be found")
        return self._checked(self._real(*self._wanted[0]))

    @cached_property
    def with_tables(self) -> Extension | None:
        """The best HDU for coordinates: the placeholder, unless the original may say more."""
        described = self.described
        if described is None or self.place is None:
            return None
        keywords, wanted = self._checked(described).keywords, self._wanted
        if has_its_tables(described):
            declares = any(declared_distortions(keywords, count_axes(keywords, "")))
            # A minimal placeholder leaves distortions out. PARENTXT's may have been applied.
            wanted = wanted[:1] if _is_placeholder(described) and not declares else []
        for key, reference in wanted:
            with suppress(SolarnetError):
                original = self._checked(self._real(key, reference))
                if has_its_tables(original):
                    return original
        return described

    @cached_property
    def inherited(self) -> Keywords:
        """The result's keywords and its parents', but for those about axes and pixels."""
        wanted = [item for item in self._wanted if item[0] == "PARENTXT"] + self._wanted[:1]
        found = dict.fromkeys(hdu for item in wanted for hdu in self._headers_of(*item))
        parents = [_inheritable(hdu.keywords) for hdu in found]
        return Keywords(self._keywords.header, self._keywords.where, parents)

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
        given = None if number is None else number - 1
        if self.described is None:
            return given, None, None
        axes, matrix = read_axes(self.described.keywords, "")
        own = list(own_pixel_axes(matrix))
        name = split_ctype(keywords.text("XTYPE1", keywords.text("XDIMTY1")))[0]
        places = [n for n, axis in enumerate(axes) if name and axis.name == name]
        if places and given is not None:
            places = [n for n in places if given < len(own) and matrix[n, given]]
            if not places:
                raise keywords.error("XDIMEN1", f"the data's {name} does not vary along {number}")
        elif given is not None:  # an axis with no type has mere pixel numbers
            places = [
                n for n, axis in enumerate(axes) if own[n] == given and (axis.name or not name)
            ]
        elif not name:
            places = [n for n, axis in enumerate(axes) if axis.kind == "spectral"]
        if not places:
            return given, None, None
        return own[places[0]] if given is None else given, places[0], axes[places[0]]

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
    def x_unit(self) -> u.UnitBase | None:
        with suppress(SolarnetError):  # which evaluating reports; the parameters can do without
            if self._absorbed[2] is not None:
                return self._absorbed[2].unit
        return self._keywords.unit("XUNIT1")

    @cached_property
    def y_unit(self) -> u.UnitBase | None:
        return self.described.keywords.unit("BUNIT") if self.described else None

    def plan(self, absorbed: bool) -> Plan:
        """Return the data's transform, for the fitted coordinate or for the others."""
        extension = self.with_tables
        if extension is None:
            raise self._keywords.error(
                "DATAEXT", "neither the data nor a placeholder with their WCS is at hand; pass x"
            )
        # A minimal placeholder leaves the dates and the observer to the result.
        keywords = Keywords(
            extension.keywords.flattened(), extension.where, [_inheritable(self._keywords)]
        )
        description = Description(keywords, extension.source)
        declared = declared_distortions(extension.keywords, description.count)
        matters = any((item.coordinate == self.place) == absorbed for item in declared)
        tables = read_distortions(description, extension.source, complain=matters, advice=_ADVICE)
        return Plan(description, tables)

    def coordinates(self) -> np.ndarray:
        """Return the fitted coordinate of each pixel of the data, as small as it can be."""
        values = self.plan(absorbed=True).values_of(self.place or 0)
        count = len(self._shape) + 1
        return values.reshape(((1,) * count + values.shape)[-count:])
