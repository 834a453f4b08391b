"""A gwcs whose numbers come from the fast route for as long as its pipeline is unedited."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import astropy.units as u
import gwcs
import numpy as np
from astropy.coordinates import SkyCoord, StokesCoord
from astropy.modeling.bounding_box import CompoundBoundingBox
from astropy.time import Time
from astropy.utils.masked import combine_masks
from astropy.wcs.wcsapi.high_level_api import high_level_objects_to_values
from gwcs.coordinate_frames import CoordinateFrame
from gwcs.wcs import Step
from numpy.typing import ArrayLike

from .._reporting import quiet
from ..exceptions import SolarnetError
from ..transforms import Values, expanded, inputs
from ._bounds import EXTRAPOLATING, Bounds, blank_inputs, blank_results
from ._definition import WcsDefinition
from ._edits import EditedPipeline
from ._frames import ObjectClass, lenient_class
from ._pipeline import PLACEHOLDER_STEPS, DeferredStep, OriginalPipeline, array_edges, sky_axes

_NUMBERS = (float, int, np.floating, np.integer)

# One value for each axis, or the bare value if there is only one axis. The public methods
# say `Any` instead, or a type checker would not let their callers unpack the result.
Coordinates: TypeAlias = tuple[Values, ...] | Values


class FastWCS(gwcs.WCS):
    """A gwcs that evaluates its graph in NumPy, and builds astropy models only if they are read.

    Building the models takes far longer than most uses of the WCS. Until then the pipeline
    consists of `DeferredStep` objects, and the properties below answer without it.
    """

    def _set_up(self, definition: WcsDefinition, name: str) -> None:
        definition.variable_nodes(inputs(definition.plan.count))  # a bad keyword fails now
        self._definition, self._plan = definition, definition.plan
        self._original = OriginalPipeline(definition)
        # gwcs reads the steps that it is given, so the deferred ones are put in afterwards.
        super().__init__(PLACEHOLDER_STEPS, name=name)
        deferred = self._original.deferred_steps()
        super().pipeline[:] = deferred
        if super().pipeline != deferred:  # a gwcs that hands out a copy gets its models at once
            super().__init__(self._original.build(), name=name)
        self.pixel_shape = self._plan.lengths

    @property
    def pipeline(self) -> list[Step]:
        """The steps, which may be edited. Reading this builds their models."""
        steps = super().pipeline
        for n, step in enumerate(steps):
            if isinstance(step, DeferredStep):
                steps[n] = step.real()
        return steps

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        # gwcs makes an attribute of each frame that it is given, and it was not given these.
        if name in ("pixel", "undistorted", "world") and name in self.available_frames:
            return self.pipeline[self.available_frames.index(name)].frame
        return object.__getattribute__(self, name)

    @property
    def _is_deferred(self) -> bool:
        return self._original.steps is None

    def _edited(self) -> EditedPipeline:
        return EditedPipeline(self.pipeline, self._definition)

    def _is_pristine(self, backward: bool = False) -> bool:
        if self._is_deferred:
            return True
        watch = self._original.watch
        return watch is not None and watch.unchanged(self.pipeline, backward)

    def __getstate__(self) -> dict[str, object]:
        # Models are large and quick to build again, so they are kept only if they were edited.
        is_pristine, original = self._is_pristine(backward=True), self._original
        has_frames = "world_frame" in vars(original)
        frames = (original.pixel_frame, original.world_frame) if has_frames else None
        return {key: value for key, value in vars(self).items() if not key.startswith("_")} | {
            "_definition": self._definition,
            "_label": self.name,
            "_lengths": self.pixel_shape,
            "_bounds": self.pixel_bounds if is_pristine else None,
            "_frames": frames,
            "_steps": None if is_pristine else self.pipeline,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.2.0 had the definition under another key.
        self._set_up(state.get("_definition") or state["_recipe"], state["_label"])
        self._original.bounds = state["_bounds"]
        if frames := state.get("_frames"):
            self._original.pixel_frame, self._original.world_frame = frames
        if state["_steps"]:
            super().__init__(state["_steps"], name=state["_label"])
            self._original.steps = self.pipeline
        self.pixel_shape = state["_lengths"]
        self.__dict__.update(
            {key: value for key, value in state.items() if not key.startswith("_")}
        )

    @property
    def array_shape(self) -> tuple[int, ...] | None:
        """The array's lengths in NumPy order, or `None` if they are unknown."""
        return super().array_shape

    @array_shape.setter
    def array_shape(self, value: Sequence[int] | None) -> None:
        self.pixel_shape = None if value is None else tuple(value)[::-1]

    @property
    def input_frame(self) -> CoordinateFrame:
        """The pixel frame."""
        return self._original.pixel_frame if self._is_deferred else super().input_frame

    @property
    def output_frame(self) -> CoordinateFrame:
        """The world frame."""
        return self._original.world_frame if self._is_deferred else super().output_frame

    @property
    def pixel_n_dim(self) -> int:
        """The number of pixel axes."""
        return self._plan.count if self._is_deferred else int(super().pixel_n_dim)

    @property
    def world_n_dim(self) -> int:
        """The number of world axes."""
        if self._is_deferred:
            return self._plan.count + len(self._definition.variables)
        return int(super().world_n_dim)

    @property
    def pixel_bounds(self) -> Bounds:
        """The outer edges of the array along each pixel axis, or `None` if they are unknown."""
        if self._is_deferred:
            return self._original.bounds
        try:  # gwcs keeps the box on the first step
            box = self.pipeline[0].transform.bounding_box
        except NotImplementedError:
            return None
        if isinstance(box, CompoundBoundingBox):
            where = self._plan.description.keywords.where
            raise SolarnetError(f"{where}: a compound bounding_box is not supported")
        ends = [box.intervals.get(n, (-np.inf, np.inf)) for n in range(self.pixel_n_dim)]
        return tuple(tuple(getattr(end, "value", end) for end in pair) for pair in ends)

    @property
    def axis_correlation_matrix(self) -> np.ndarray:
        """Whether each world axis (row) depends on each pixel axis (column)."""
        if self._is_pristine():
            return self._definition.program.dependencies.copy()
        return super().axis_correlation_matrix

    @property
    def world_axis_units(self) -> tuple[str, ...]:
        """The units of the low-level world values."""
        return tuple(_unit_name(unit) for unit in self.output_frame.unit)

    @property
    def world_axis_object_components(
        self,
    ) -> list[tuple[str, int | str, str | Callable[..., ArrayLike]]]:
        """How to get each low-level value from the high-level objects."""
        frame = self.output_frame
        components = list(frame.world_axis_object_components)
        for n, (kind, unit) in enumerate(zip(frame.axes_type, frame.unit, strict=True)):
            if kind == "TIME" and unit != u.s:  # gwcs answers in seconds whatever the unit
                key, place, seconds = components[n]
                components[n] = (key, place, lambda t, s=seconds, unit=unit: u.s.to(unit, s(t)))
        return components

    @property
    def world_axis_object_classes(self) -> dict[str, ObjectClass]:
        """How to make the high-level objects."""
        return {
            key: lenient_class(*entry)
            for key, entry in self.output_frame.world_axis_object_classes.items()
        }

    def _numbers(
        self, values: Sequence[ArrayLike], counts: Sequence[int], frame: str
    ) -> list[Values]:
        if len(values) not in counts:
            raise ValueError(f"expected {counts[-1]} coordinates, not {len(values)}")
        numbers = []
        for n, value in enumerate(values):
            if isinstance(value, u.Quantity):
                value = value.to_value(getattr(self, frame).unit[n])
            numbers.append(np.float64(value) if isinstance(value, _NUMBERS) else np.asarray(value))
        return numbers

    @staticmethod
    def _broadcast_like(results: Sequence[Values], like: Sequence[Values]) -> Coordinates:
        if any(value.ndim for value in like):
            results = expanded(results, like)
        else:
            results = [r[()] if isinstance(r, np.ndarray) else r for r in results]
        return results[0] if len(results) == 1 else tuple(results)

    def _to_world(self, values: Sequence[ArrayLike], bounded: bool) -> Coordinates:
        values = self._numbers(values, [self.pixel_n_dim], "input_frame")
        bounds = self.pixel_bounds if bounded else None
        if not self._is_pristine():
            return self._broadcast_like(self._edited().to_world(values, bounds), values)
        pixels = blank_inputs(values, bounds) if bounds else values
        if all(type(pixel) is np.float64 for pixel in pixels):
            with np.errstate(all="ignore"):
                return self._broadcast_like(self._definition.program.evaluate(pixels), values)
        return self._broadcast_like(self._definition.program.compact(*pixels), values)

    def _to_pixel(self, values: Sequence[ArrayLike], bounded: bool) -> Coordinates:
        plan, count = self._plan, self.world_n_dim
        fitted = count - len(self._definition.variables)
        world = self._numbers(values, [fitted, count], "output_frame")
        bounds = self.pixel_bounds if bounded and not EXTRAPOLATING.get() else None
        beyond_array = not (bounds and bounds == array_edges(plan))
        if self._is_pristine(backward=True):
            pixels = plan.inverse(*world[:fitted], beyond_array=beyond_array)
        else:
            pixels = self._edited().to_pixel(world[:fitted], beyond_array)
        if bounds:
            pixels = blank_results(pixels, bounds, sky_axes(plan))
        return self._broadcast_like(pixels, world[:fitted])

    def pixel_to_world_values(self, *pixel_arrays: ArrayLike) -> Any:  # noqa: ANN401
        """Convert pixels to plain world values.

        Parameters
        ----------
        *pixel_arrays : float or array-like
            From 0, in FITS order. They are broadcast against each other.

        Returns
        -------
        tuple of numpy.ndarray
            In `world_axis_units`; NaN where they depend on a pixel outside the array.
            Values that repeat along an axis of the inputs are read-only views.
        """
        return self._to_world(pixel_arrays, True)

    def world_to_pixel_values(self, *world_arrays: ArrayLike) -> Any:  # noqa: ANN401
        """Convert plain world values to pixels.

        Parameters
        ----------
        *world_arrays : float or array-like
            In `world_axis_units`. Those of variable keywords are ignored and may be left out.

        Returns
        -------
        tuple of numpy.ndarray
            From 0, in FITS order; NaN outside the array.
        """
        return self._to_pixel(world_arrays, True)

    def world_to_pixel(self, *world_objects: SkyCoord | Time | u.Quantity | StokesCoord) -> Any:  # noqa: ANN401
        """Convert world objects to pixels.

        Parameters
        ----------
        *world_objects : object
            As from `pixel_to_world`. Those of variable keywords are ignored and may be left out.

        Returns
        -------
        tuple of numpy.ndarray
            From 0, in FITS order; NaN outside the array.
        """
        count = len(self._definition.variables)
        if count and len(world_objects) == len(self.world_axis_object_classes) - count:
            frames = self.output_frame.frames[-count:]
            fillers = [
                f.reference_frame if f.axes_type[0] == "TIME" else 0 * f.unit[0] for f in frames
            ]
            world_objects = (*world_objects, *fillers)
        masked = [item for item in world_objects if getattr(item, "masked", False)]
        if not masked or not all(isinstance(item, Time) for item in masked):
            return super().world_to_pixel(*world_objects)
        # Treat a masked time as NaN. astropy would mask every pixel axis, which reproject refuses.
        plain = [item.unmasked if isinstance(item, Time) else item for item in world_objects]
        values = high_level_objects_to_values(*plain, low_level_wcs=self)
        lost = combine_masks([item.mask for item in masked])
        pairs = zip(values, self.output_frame.axes_type, strict=True)
        return self.world_to_pixel_values(
            *(np.where(lost, np.nan, value) if kind == "TIME" else value for value, kind in pairs)
        )

    def _as_gwcs_returns(
        self, results: Coordinates, given: Sequence[ArrayLike], frame: str, fill_value: float
    ) -> Coordinates:
        """Apply gwcs's conventions: the fill value, and quantities for quantities."""
        values = listed(results)
        if not np.isnan(fill_value):
            values = [np.where(np.isnan(value), fill_value, value)[()] for value in values]
        if any(isinstance(value, u.Quantity) for value in given):
            values = [v << unit for v, unit in zip(values, getattr(self, frame).unit, strict=True)]
        return values[0] if len(values) == 1 else tuple(values)

    def __call__(
        self,
        *args: ArrayLike,
        with_bounding_box: bool = True,
        fill_value: float = np.nan,
        **kwargs: object,
    ) -> Any:  # noqa: ANN401
        """Evaluate the forward transform, as `gwcs.wcs.WCS` does."""
        if kwargs:  # options of astropy's models
            options = {"with_bounding_box": with_bounding_box, "fill_value": fill_value}
            return super().__call__(*args, **options, **kwargs)
        world = self._to_world(args, with_bounding_box)
        return self._as_gwcs_returns(world, args, "output_frame", fill_value)

    def invert(
        self,
        *args: ArrayLike,
        with_bounding_box: bool = True,
        fill_value: float = np.nan,
        **kwargs: object,
    ) -> Any:  # noqa: ANN401
        """Convert numbers or quantities to pixels, as `gwcs.wcs.WCS.invert` does.

        Parameters
        ----------
        *args : float, array-like or astropy.units.Quantity
            World values.
        with_bounding_box : bool, optional
            False also gives pixels outside the array.
        fill_value : float, optional
            The result where there is no pixel.
        **kwargs
            The options of gwcs's iterative inverse, which have no effect.

        Returns
        -------
        tuple of numpy.ndarray
        """
        # gwcs would first reject all that lies beyond the corners' coordinates, taking a range
        # of more than 180 arcsec for a wrap in longitude.
        if any(isinstance(arg, SkyCoord | Time) for arg in args):
            raise TypeError("invert takes numbers or quantities; use world_to_pixel for objects")
        pixels = self._to_pixel(args, with_bounding_box)
        return self._as_gwcs_returns(pixels, args, "input_frame", fill_value)


def listed(results: Coordinates) -> list[Values]:
    return list(results) if isinstance(results, tuple) else [results]


def _unit_name(unit: u.UnitBase) -> str:
    try:
        with quiet():  # VOUnit has deprecated the Angstrom
            return str(unit.to_string("vounit"))
    except ValueError:
        return str(unit)


def definition_of(wcs: FastWCS) -> WcsDefinition:
    return wcs._definition  # noqa: SLF001


def is_pristine(wcs: FastWCS, backward: bool = False) -> bool:
    """Tell whether the pipeline, and with ``backward`` its inverse too, is as it was built."""
    return wcs._is_pristine(backward)  # noqa: SLF001
