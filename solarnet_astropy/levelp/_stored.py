"""A result as the HDUs that hold it. Everything else about it is derived from them."""

from collections.abc import Sequence
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import astropy.units as u
import numpy as np

from .. import units
from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu._extension import Extension
from ..hdu._external import resolve
from ..hdu._keywords import to_number
from ..hdu._names import NamedSequence
from ..hdu._references import parse_reference
from ..hdu._source import Source
from ..pixlist._pixel_list import PixelList
from . import _cards
from ._components import Component, units_among
from ._functions import find_type
from ._parent import Parent
from ._planes import IDL_TYPES, all_lengths, plane_axis, planes_first


class StoredResult:
    def _adopt(self, source: Source) -> None:
        """Take on HDUs of which the first is the result. No array is read yet."""
        self._source, self._extension = source, source.extensions[0]
        keywords = self._extension.keywords
        axis, lengths = plane_axis(keywords), all_lengths(keywords)
        if axis is None or len(lengths) < 2:
            raise keywords.error("CTYPEi", "a result needs a PARAMETER axis and at least one other")
        self._counts = _cards.parameter_counts(keywords, lengths[axis])[0]
        self._has_chi2 = lengths.pop(axis) > sum(self._counts)
        self._parameter_axis, self._shape = axis, tuple(lengths[::-1])
        self._parent = Parent(self._extension, self._shape)
        self._known: tuple[list[Any], NamedSequence[Component]] | None = None

    @cached_property
    def _cube(self) -> np.ndarray:
        return planes_first(self._extension.image(), self._parameter_axis, len(self._shape) + 1)

    @cached_property
    def _values(self) -> np.ndarray:
        """The planes, with NaN where the IDL pipeline's number for a missing fit fills them all."""
        missing = to_number(self._extension.keywords.get("ANA_MISS"))
        if np.isnan(missing):
            return self._cube
        return np.where((self._cube == missing).all(axis=0), np.nan, self._cube)

    @property
    def _axis(self) -> int:
        """The fitted axis in NumPy's order; the first if nothing says where it was."""
        if self._parent.absorbs_several:
            raise self._extension.keywords.error("XDIMEN2", "only one absorbed axis is supported")
        return 0 if self._parent.axis is None else len(self._shape) - self._parent.axis

    def _index(self, pixel: Sequence[int]) -> tuple[int, ...]:
        """Return the index of a point, for which trailing axes of length 1 may be left out."""
        left_out = self._shape[: max(len(self._shape) - len(pixel), 0)]
        index = (0,) * len(left_out) + tuple(map(int, pixel[::-1]))
        inside = all(0 <= i < n for i, n in zip(index, self._shape, strict=False))
        if len(index) != len(self._shape) or not inside or max(left_out, default=1) > 1:
            raise SolarnetError(
                f"{tuple(pixel)} is not a pixel, in FITS order, of {self._shape[::-1]}"
            )
        return index

    def _companion(self, key: str) -> Extension | None:
        keywords = self._extension.keywords
        if key not in keywords:
            return None
        return resolve(parse_reference(keywords.text(key)), self._source, keywords.at(key))

    def _planes(self, key: str) -> Any:
        """Return errors or masks with one plane per parameter or component, if there are any."""
        extension, count = self._companion(key), len(self._shape) + 1
        if extension is None:
            return None
        planes = len(self._counts) if key == "INCLEXT" else sum(self._counts)
        if extension.is_table:
            shape = list(self._shape)
            shape.insert(
                count - 1 - self._parameter_axis, planes + (key != "INCLEXT" and self._has_chi2)
            )
            pixels = PixelList._from_extension(extension, None)
            listed = len(pixels._dimensions)
            if max(shape[:-listed], default=1) > 1:
                raise extension.keywords.error("TTYPEn", f"expected {count} DIMENSION columns")
            mask = pixels.to_mask(([1] * listed + shape)[-listed:]).reshape(shape)
            # A list of components names those that are left out.
            return planes_first(~mask if key == "INCLEXT" else mask, self._parameter_axis, count)
        axis = plane_axis(extension.keywords)
        cube = planes_first(
            extension.image(), self._parameter_axis if axis is None else axis, count
        )
        if cube.shape[1:] != self._shape or len(cube) - planes not in (0, 1):
            raise extension.keywords.error("NAXISn", f"expected {planes} planes of {self._shape}")
        return cube

    def _optional_planes(self, key: str) -> Any:
        try:
            return self._planes(key)
        except SolarnetError as error:
            warn(f"{error}; the result is read without {key}")
            return None

    def _units(self, components: Sequence[Component]) -> tuple[Any, Any]:
        """Return the units of x and of the data, each from the best source that has it."""
        own_x, own_y = units_among(components)
        x_unit = self._parent.x_unit or own_x
        if x_unit is None and self._is_from_idl:
            x_unit = u.nm  # the pipeline's, which its velocities and widths do not give away
        if x_unit is None and (waveunit := self._parent.inherited.text("WAVEUNIT")):
            x_unit = units.from_waveunit(waveunit)
        return x_unit, self._parent.y_unit or own_y

    @property
    def _is_from_idl(self) -> bool:
        ctype = self._extension.keywords.text(f"CTYPE{self._parameter_axis + 1}")
        return ctype.upper() in IDL_TYPES

    def _current_components(self) -> NamedSequence[Component]:
        """Read the components once, and again if one's type has been registered since."""
        text, where = self._extension.keywords.text, self._extension.where
        kinds = [find_type(text(f"CMPTYP{n + 1}")) for n in range(len(self._counts))]
        if self._known is None or self._known[0] != kinds:
            found = self._read_components()
            self._known = kinds, NamedSequence(found, [c.name for c in found], where, "component")
        return self._known[1]

    def _read_components(self) -> list[Component]:
        keywords, start, found = self._extension.keywords, 0, []
        errors, constants = map(self._optional_planes, ("UNCEXT", "CONSTEXT"))
        includes = self._planes("INCLEXT")  # without which the model would be wrong
        for n, count in enumerate(self._counts, 1):
            parameters = [
                _cards.read_parameter(
                    keywords,
                    f"{n}{letter}",
                    values=self._values[plane],
                    error=None if errors is None else errors[plane],
                    constant_mask=None if constants is None else constants[plane] != 0,
                )
                for plane, letter in enumerate(ascii_uppercase[:count], start)
            ]
            mask = None if includes is None else includes[n - 1] != 0
            found.append(_cards.read_component(keywords, n, parameters, mask))
            start += count
        x_unit, y_unit = self._units(found)
        for component in found:  # only this package writes XUNIT1
            _cards.mend_units(component, x_unit, y_unit, literal=bool(keywords.cards("XUNIT1")))
        found = [component._in_units(x_unit, y_unit, as_written=True) for component in found]
        for n, component in enumerate(found, 1):
            component._where = keywords.at(f"CMPTYP{n}")
        return found
