"""A result as the HDUs that hold it, and the arrays and components that are read from them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from string import ascii_uppercase

import astropy.units as u
import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike

from ... import units
from ..._instruments import observation_in
from ..._reporting import warn
from ..._threads import cached_property
from ...exceptions import SolarnetError
from ...hdu import PER_COMPONENT, Extension, Source, parse_reference, resolve, to_number
from ...observation import Observation
from ...observation.base import history_table
from ...pixlist import list_in
from ...wcs import SolarnetWCS
from ..components import AreaCovariance, ComponentSpec, ComponentType, Weighting, evaluate
from ..components import find_type, units_among, with_trend_restored
from ._cards import is_made_by_us, parameter_counts, read_component, read_parameter
from ._companions import read_covariance
from ._layout import IDL_TYPES, Grid, in_order, planes_first
from ._parent import Parent
from ._units import with_mended_units, without_idl_labels
from ._wcs import result_wcs

_IDL_MISSING = -100.0  # what the pipeline stores for a missing fit, unless ANA_MISS says


class StoredResult:
    """A read-only view of HDUs, of which the first is the result. Arrays are read when needed."""

    def __init__(self, source: Source) -> None:
        self.source, self.extension = source, source.extensions[0]
        self.name, self.keywords = self.extension.name, self.extension.keywords
        self.grid = grid = Grid.of(self.keywords)
        self.shape, self.parameter_axis = grid.shape, grid.parameter_axis
        self.parameter_counts = parameter_counts(self.keywords, grid.depth)[0]
        self._has_chi2 = grid.depth > sum(self.parameter_counts)
        self.parent = Parent(self.extension, grid)
        self._cached: tuple[list[ComponentType | None], tuple[ComponentSpec, ...]] = [], ()

    @cached_property
    def cube(self) -> np.ndarray:
        """The planes as they are stored, along the first axis."""
        return planes_first(self.extension.image(), self.parameter_axis, len(self.shape) + 1)

    @cached_property
    def values(self) -> np.ndarray:
        """The planes, with NaN at the points where all hold the IDL pipeline's missing value."""
        missing = to_number(self.keywords.get("ANA_MISS"))
        if np.isnan(missing) and self._has_chi2:  # a real chi-square is never negative
            missing = _IDL_MISSING
        if not (self.cube[-1] == missing).any():
            return self.cube
        return np.where((self.cube == missing).all(axis=0), np.nan, self.cube)

    @property
    def chi2(self) -> np.ndarray | None:
        return self.values[-1] if self._has_chi2 else None

    def _image_of_points(self, key: str) -> np.ndarray | None:
        """Return a companion that has one value for each point. It may lack axes of length 1."""
        if (extension := self.companion(key)) is None:
            return None
        if np.squeeze(extension.image()).shape != tuple(n for n in self.shape if n > 1):
            raise extension.keywords.error("NAXISn", f"expected the shape {self.shape}")
        return extension.image().reshape(self.shape)

    def status(self) -> np.ndarray | None:
        return self._image_of_points("STATEXT")

    def trend(self) -> np.ndarray:
        """Return the wavelength that detrending took off the lines at each point, or 0."""
        trend = self._image_of_points("TRNDEXT")
        return np.asarray(0 if trend is None else trend, float)

    def history(self) -> Table:
        return history_table(self.parent.inherited, self.source)

    @cached_property
    def wcs(self) -> SolarnetWCS:
        return result_wcs(self.extension, self.parent, self.grid)

    @cached_property
    def observation(self) -> Observation:
        """The data that were fitted."""
        return observation_in(self.parent.data)

    @property
    def axis(self) -> int:
        """The fitted axis in NumPy's order; the first if nothing says where it was."""
        if self.parent.absorbs_several:
            raise self.keywords.error(
                "XDIMEN2",
                "only one absorbed axis can be evaluated, as components are functions of one "
                "coordinate",
            )
        return 0 if self.parent.axis is None else len(self.shape) - self.parent.axis

    def index(self, pixel: Sequence[int]) -> tuple[int, ...]:
        """Return the index of a point, for which trailing axes of length 1 may be left out."""
        left_out = self.shape[: max(len(self.shape) - len(pixel), 0)]
        index = (0,) * len(left_out) + tuple(map(int, pixel[::-1]))
        inside = all(0 <= i < n for i, n in zip(index, self.shape, strict=False))
        if len(index) != len(self.shape) or not inside or max(left_out, default=1) > 1:
            raise SolarnetError(
                f"{tuple(pixel)} is not a pixel, in FITS order, of {self.shape[::-1]}"
            )
        return index

    def companion(self, key: str) -> Extension | None:
        """Return the HDU that a keyword such as ``UNCEXT`` names, if the result has it."""
        if key not in self.keywords:
            return None
        return resolve(parse_reference(self.keywords.text(key)), self.source, self.keywords.at(key))

    def order_like_data(self, extension: Extension) -> list[int]:
        """Return the order of axes, for `in_order`, that makes a companion cube match the data."""
        return self.grid.order_like_data(extension, len(self.shape) - self.axis)

    def like_data(self, key: str) -> np.ndarray | None:
        """Return a companion cube on the data's axes."""
        if (extension := self.companion(key)) is None:
            return None
        return in_order(extension.image(), self.order_like_data(extension))

    def planes(self, key: str) -> np.ndarray | None:
        """Return errors or masks with one plane per parameter or component, if there are any."""
        extension, counts = self.companion(key), self.parameter_counts
        if extension is None:
            return None
        planes = len(counts) if key in PER_COMPONENT else sum(counts)
        cube = self.grid.planes(key, extension, len(counts))
        if len(cube) - planes not in (0, 1):
            raise extension.keywords.error("NAXISn", f"expected {planes} planes of {self.shape}")
        return cube

    def optional_planes(self, key: str) -> np.ndarray | None:
        try:
            return self.planes(key)
        except SolarnetError as error:
            warn(f"{error}; the result is read without {key}")
            return None

    def specs(self) -> tuple[ComponentSpec, ...]:
        """Return the components. They are read once, and again if a type is registered later."""
        numbers = range(1, len(self.parameter_counts) + 1)
        kinds = [find_type(self.keywords.text(f"CMPTYP{n}")) for n in numbers]
        if self._cached[0] != kinds:
            self._cached = kinds, tuple(self._read_components())
        return self._cached[1]

    @property
    def x_unit(self) -> u.UnitBase | None:
        return self.specs()[0].x_unit

    @property
    def y_unit(self) -> u.UnitBase | None:
        return self.specs()[0].y_unit

    @property
    def is_weighted_by_model(self) -> bool:
        return self.keywords.text("SIGMAAT").upper() == "MODEL"

    def _weighting(self) -> Weighting:
        """Return what `fit` recorded of its weights in the result's own HDUs."""
        text = self.keywords.text("SIGMADAT")
        values = self.source.named(text) if text.startswith("VALUES:") else None
        sigma = np.asarray(to_number(text)) if values is None else values.image()
        mask = self.keywords.text("MASKEXT") and self.source.named(self.keywords.text("MASKEXT"))
        return Weighting(
            self.is_weighted_by_model,
            sigma if sigma.ndim or np.isfinite(sigma) else None,
            list_in(mask, None) if mask else None,
            self.trend() if "TRNDEXT" in self.keywords else None,
        )

    def _covariance(self) -> dict[int, AreaCovariance]:
        try:
            extension = self.companion("ACOREXT")
            return {} if extension is None else read_covariance(extension, self.shape)
        except SolarnetError as error:
            warn(f"{error}; ratios will take the lines' errors to be independent")
            return {}

    def _labelled_components(self) -> list[ComponentSpec]:
        """Read the components, with their units exactly as the cards state them."""
        start, found = 0, []
        errors, constants = map(self.optional_planes, ("UNCEXT", "CONSTEXT"))
        statuses, area_errors = map(self.optional_planes, ("CSTATEXT", "AERREXT"))
        weighting, covariances = self._weighting(), self._covariance()
        includes = self.planes("INCLEXT")  # not optional: without it the model would be wrong
        for n, count in enumerate(self.parameter_counts, 1):
            parameters = [
                replace(
                    read_parameter(self.keywords, f"{n}{letter}"),
                    values=self.values[plane],
                    error=None if errors is None else errors[plane],
                    constant_mask=None if constants is None else constants[plane] != 0,
                )
                for plane, letter in enumerate(ascii_uppercase[:count], start)
            ]
            mask = None if includes is None else includes[n - 1] != 0
            component = read_component(self.keywords, n, parameters, mask)
            status = None if statuses is None else statuses[n - 1]
            area_error = None if area_errors is None else area_errors[n - 1]
            has_values = not np.isnan(self.values[start]).all()
            if area_error is not None and has_values and np.isnan(area_error).all():
                area_error = None  # the plane is only filler, as this component had no such error
            component = replace(component, status=status, area_error=area_error)
            found.append(replace(component, weighting=weighting, covariance=covariances.get(n)))
            start += count
        return found

    def _read_components(self) -> Iterator[ComponentSpec]:
        """Read the components, with the units of x and of the data from the best source of each."""
        labelled, is_ours = self._labelled_components(), is_made_by_us(self.keywords)
        is_from_idl = self.keywords.text(f"CTYPE{self.parameter_axis + 1}").upper() in IDL_TYPES
        if not is_ours:
            labelled = [without_idl_labels(item, is_from_idl) for item in labelled]
        own_x, own_y = units_among(labelled)
        x_unit, y_unit = self.parent.x_unit or own_x, self.parent.y_unit or own_y
        if x_unit is None and is_from_idl:
            x_unit = u.nm  # the pipeline always fits in nm, but its labels do not show it
        if x_unit is None and (waveunit := self.parent.inherited.text("WAVEUNIT")):
            x_unit = units.from_waveunit(waveunit)
        for n, component in enumerate(labelled, 1):
            component = with_mended_units(component, x_unit, y_unit, literal=is_ours)
            component = component.in_units(x_unit, y_unit, as_written=True)
            yield replace(component, origin=self.keywords.at(f"CMPTYP{n}"))

    def coordinates(self, x: ArrayLike | u.Quantity | None = None) -> np.ndarray:
        """Return a user's x, or else the data's, as bare numbers on the data's axes."""
        unit, axis, count = self.x_unit, self.axis, len(self.shape) + 1
        if x is None:
            stored = self.like_data("XDIMXT1")
            return self.parent.coordinates() if stored is None else stored.astype(float)
        values = _in_unit(x, unit)
        if values.ndim == 1:
            return values.reshape([-1 if n == axis else 1 for n in range(count)])
        if values.ndim == count:
            lengths = zip(np.delete(values.shape, axis), self.shape, strict=True)
            if all(length in (1, own) for length, own in lengths):
                return values
        raise SolarnetError(f"x must be a list, or broadcast against the data, not {values.shape}")

    def model(self, x: ArrayLike | u.Quantity | None = None) -> np.ndarray:
        """Return the model cube at a user's x, or else at the data's own coordinates."""
        # Any trend that was taken out of the lines' centres is still in the data.
        specs = list(map(with_trend_restored, self.specs())) if x is None else self.specs()
        return evaluate(specs, self.shape, self.coordinates(x), self.axis)


def _in_unit(x: ArrayLike | u.Quantity, unit: u.UnitBase | None) -> np.ndarray:
    if isinstance(x, u.Quantity):
        if not x.unit.is_equivalent(unit or u.one, u.spectral()):
            known = f"'{unit}'" if unit else "a unit that is not known; pass plain numbers"
            raise SolarnetError(f"x is in '{x.unit}', but the fit was in {known}")
        x = x.to_value(unit or u.one, u.spectral())
    return np.array(x, float, ndmin=1)
