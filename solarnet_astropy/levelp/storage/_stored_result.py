"""A result as the HDUs that hold it. Everything else about it is derived from them."""

from collections.abc import Sequence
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
from ...hdu._extension import Extension, Source
from ...hdu._external import resolve
from ...hdu._keywords import to_number
from ...hdu._references import parse_reference
from ...hdu._result_companions import PER_COMPONENT
from ...observation._observation import Observation
from ...observation.base._history import history_table
from ...pixlist._pixel_list import list_in
from ...wcs._solarnet_wcs import SolarnetWCS
from ..components._lines import with_trend_restored
from ..components._models import evaluate
from ..components._profiles import ComponentType, find_type
from ..components._specs import AreaCovariance, ComponentSpec, Weighting, units_among
from . import _cards
from ._cards import is_our_own
from ._companions import read_covariance
from ._layout import IDL_TYPES, Grid, in_order, planes_first
from ._parent import Parent
from ._units import with_mended_units, without_idl_labels
from ._wcs import result_wcs

_IDL_MISSING = -100.0  # what the pipeline stores for a missing fit, unless ANA_MISS says


class StoredResult:
    """What a `LevelP` is inside: HDUs of which the first is the result. Arrays are read late."""

    def __init__(self, source: Source) -> None:
        self.source, self.extension = source, source.extensions[0]
        self.name, self.keywords = self.extension.name, self.extension.keywords
        self.grid = grid = Grid.of(self.keywords)
        self.shape, self.parameter_axis = grid.shape, grid.parameter_axis
        self.parameter_counts = _cards.parameter_counts(self.keywords, grid.depth)[0]
        self._has_chi2 = grid.depth > sum(self.parameter_counts)
        self.parent = Parent(self.extension, grid)
        self._cached: tuple[list[ComponentType | None], tuple[ComponentSpec, ...]] = [], ()

    @cached_property
    def cube(self) -> np.ndarray:
        """The planes as they are stored, along the first axis."""
        return planes_first(self.extension.image(), self.parameter_axis, len(self.shape) + 1)

    @cached_property
    def values(self) -> np.ndarray:
        """The planes, with NaN where the IDL pipeline's number for a missing fit fills them all."""
        missing = to_number(self.keywords.get("ANA_MISS"))
        if np.isnan(missing) and self._has_chi2:  # which cannot be negative
            missing = _IDL_MISSING
        if not (self.cube[-1] == missing).any():
            return self.cube
        return np.where((self.cube == missing).all(axis=0), np.nan, self.cube)

    @property
    def chi2(self) -> np.ndarray | None:
        return self.values[-1] if self._has_chi2 else None

    def status(self) -> np.ndarray | None:
        extension = self.companion("STATEXT")
        if extension is None:
            return None
        if np.squeeze(extension.image()).shape != tuple(n for n in self.shape if n > 1):
            raise extension.keywords.error("NAXISn", f"expected the shape {self.shape}")
        return extension.image().reshape(self.shape)

    def history(self) -> Table:
        return history_table(self.parent.inherited, self.source)

    @cached_property
    def wcs(self) -> SolarnetWCS:
        return result_wcs(self.extension, self.parent, self.grid)

    @cached_property
    def observation(self) -> Observation:
        """The data that were fitted. Users get this very object, so their edits count."""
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
        keywords = self.keywords
        if key not in keywords:
            return None
        return resolve(parse_reference(keywords.text(key)), self.source, keywords.at(key))

    def order_like_data(self, extension: Extension) -> list[int]:
        """Return, for `in_order`, what puts a companion cube on the data's axes."""
        return self.grid.order_like_data(extension, len(self.shape) - self.axis)

    def like_data(self, key: str) -> np.ndarray | None:
        """Return a companion cube on the data's axes."""
        extension = self.companion(key)
        if extension is None:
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

    def _units(
        self, components: Sequence[ComponentSpec]
    ) -> tuple[u.UnitBase | None, u.UnitBase | None]:
        """Return the units of x and of the data, each from the best source that has it."""
        own_x, own_y = units_among(components)
        x_unit = self.parent.x_unit or own_x
        if x_unit is None and self._is_from_idl:
            x_unit = u.nm  # the pipeline's, which its velocities and widths do not give away
        if x_unit is None and (waveunit := self.parent.inherited.text("WAVEUNIT")):
            x_unit = units.from_waveunit(waveunit)
        return x_unit, self.parent.y_unit or own_y

    @property
    def _is_from_idl(self) -> bool:
        ctype = self.keywords.text(f"CTYPE{self.parameter_axis + 1}")
        return ctype.upper() in IDL_TYPES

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

    def trend(self) -> np.ndarray:
        """Return the wavelength that detrending took off the lines at each point, or 0."""
        extension = self.companion("TRNDEXT")
        if extension is None:
            return np.zeros(())
        if extension.image().shape != self.shape:
            raise extension.keywords.error("NAXISn", f"expected the shape {self.shape}")
        return np.asarray(extension.image(), float)

    def _covariance(self) -> dict[int, AreaCovariance]:
        try:
            extension = self.companion("ACOREXT")
            return {} if extension is None else read_covariance(extension, self.shape)
        except SolarnetError as error:
            warn(f"{error}; ratios will take the lines' errors to be independent")
            return {}

    def _labelled_components(self) -> list[ComponentSpec]:
        """Read the components with their units as the cards give them."""
        start, found = 0, []
        errors, constants = map(self.optional_planes, ("UNCEXT", "CONSTEXT"))
        statuses, area_errors = map(self.optional_planes, ("CSTATEXT", "AERREXT"))
        weighting, shares = self._weighting(), self._covariance()
        includes = self.planes("INCLEXT")  # without which the model would be wrong
        for n, count in enumerate(self.parameter_counts, 1):
            parameters = [
                replace(
                    _cards.read_parameter(self.keywords, f"{n}{letter}"),
                    values=self.values[plane],
                    error=None if errors is None else errors[plane],
                    constant_mask=None if constants is None else constants[plane] != 0,
                )
                for plane, letter in enumerate(ascii_uppercase[:count], start)
            ]
            mask = None if includes is None else includes[n - 1] != 0
            component = _cards.read_component(self.keywords, n, parameters, mask)
            status = None if statuses is None else statuses[n - 1]
            area_error = None if area_errors is None else area_errors[n - 1]
            if area_error is not None and np.isnan(area_error).all():  # it came without one
                area_error = (
                    area_error if np.isnan(np.asarray(parameters[0].values)).all() else None
                )
            component = replace(component, status=status, area_error=area_error)
            found.append(replace(component, weighting=weighting, covariance=shares.get(n)))
            start += count
        return found

    def _read_components(self) -> list[ComponentSpec]:
        labelled, found = self._labelled_components(), []
        if not (is_ours := is_our_own(self.keywords)):
            labelled = [without_idl_labels(item, self._is_from_idl) for item in labelled]
        x_unit, y_unit = self._units(labelled)
        for n, component in enumerate(labelled, 1):
            component = with_mended_units(component, x_unit, y_unit, literal=is_ours)
            component = component.in_units(x_unit, y_unit, as_written=True)
            found.append(replace(component, origin=self.keywords.at(f"CMPTYP{n}")))
        return found

    def coordinates(self, x: ArrayLike | u.Quantity | None = None) -> np.ndarray:
        """Return a user's x, or else the data's, as bare numbers on the data's axes."""
        unit, axis, count = self.x_unit, self.axis, len(self.shape) + 1
        if x is None:
            stored = self.like_data("XDIMXT1")
            return self.parent.coordinates() if stored is None else stored.astype(float)
        values = _in_unit(x, unit)
        if values.ndim == 1:
            return values.reshape([-1 if n == axis else 1 for n in range(count)])
        if values.ndim != count or any(
            length not in (1, own)
            for length, own in zip(np.delete(values.shape, axis), self.shape, strict=True)
        ):
            raise SolarnetError(
                f"x must be a list, or broadcast against the data, not {values.shape}"
            )
        return values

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
