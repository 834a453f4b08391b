"""Noticing that a user has edited a pipeline, and evaluating the edited one."""

import operator
from collections.abc import Iterator, Sequence
from functools import cache

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model, Parameter
from astropy.modeling.separable import separability_matrix
from gwcs.wcs import Step

from .._threads import cached_property
from ..transforms import Values
from ._bounds import Bounds, blank_inputs
from ._definition import WcsDefinition

# The attributes that all models have. They do not affect results, or are watched separately.
_COMMON = frozenset(name for base in Model.__mro__ for name in vars(base))
# How far a round trip may miss, as a fraction of a coordinate's range over the array.
_STALE = 1e-4


def models_in(model: Model) -> Iterator[Model]:
    yield model
    if isinstance(model, CompoundModel):
        yield from models_in(model.left)
        yield from models_in(model.right)


@cache
def _properties(kind: type) -> list[str]:
    own = [pair for base in kind.__mro__ if base is not Model for pair in vars(base).items()]
    return [name for name, item in own if isinstance(item, property) and item.fset]


def settings_of(model: Model) -> list[str]:
    """Return the public attributes, other than parameters, that a model's results depend on."""
    if isinstance(model, CompoundModel):
        return ["left", "right", "op"]
    plain = [name for name, value in vars(model).items() if not isinstance(value, Parameter)]
    kind: type = type(model)
    names = [*plain, *_properties(kind)]
    return [name for name in names if not name.startswith("_") and name not in _COMMON]


class Watch:
    """Notices any change to some models. Their tables are read-only, so `is` can compare them."""

    def __init__(self, roots: Sequence[Model]) -> None:
        models = list({id(model): model for root in roots for model in models_in(root)}.values())
        pairs = [(model, name) for model in models for name in settings_of(model)]
        self._owners, self._names = [owner for owner, _ in pairs], [name for _, name in pairs]
        self._settings = list(map(getattr, self._owners, self._names))
        leaves = [model for model in models if not isinstance(model, CompoundModel)]
        self._parameters = [getattr(leaf, name) for leaf in leaves for name in leaf.param_names]
        self._values = self._read_values()

    def _read_values(self) -> list[tuple[bytes, object]]:
        return [(np.asarray(item.value).tobytes(), item.unit) for item in self._parameters]

    def unchanged(self) -> bool:
        settings = map(getattr, self._owners, self._names)
        return (
            all(map(operator.is_, settings, self._settings)) and self._read_values() == self._values
        )


class PipelineWatch:
    """Notices any change to a pipeline's steps, frames or models."""

    def __init__(self, steps: list[Step]) -> None:
        self._outline = self._read_outline(steps)
        transforms = [step.transform for step in steps[:-1]]
        self._forward = Watch(transforms)
        self._backward = Watch([transform.inverse for transform in transforms])

    @staticmethod
    def _read_outline(steps: list[Step]) -> list[object]:
        outline = []
        for step in steps:
            transform = step.transform
            has_inverse = transform is not None and transform.has_user_inverse
            outline += [step.frame, transform, transform.inverse if has_inverse else None]
        return outline

    def unchanged(self, steps: list[Step], backward: bool) -> bool:
        outline = self._read_outline(steps)
        return (
            len(outline) == len(self._outline)
            and all(map(operator.is_, outline, self._outline))
            and self._forward.unchanged()
            and (not backward or self._backward.unchanged())
        )


def _run(model: Model, values: Sequence[Values], units: Sequence[u.UnitBase]) -> list[Values]:
    """Evaluate a model on plain numbers, which get their units if it needs them."""
    if model.uses_quantity:
        values = [value << unit for value, unit in zip(values, units, strict=True)]
    results = model(*values, with_bounding_box=False)
    return list(results) if isinstance(results, tuple) else [results]


def _plain(values: Sequence[Values], units: Sequence[u.UnitBase]) -> list[Values]:
    return [
        value.to_value(unit) if isinstance(value, u.Quantity) else np.asarray(value, dtype=float)
        for value, unit in zip(values, units, strict=True)
    ]


class EditedPipeline:
    """Evaluates edited steps. Make a new one for each use, since they may be edited again."""

    def __init__(self, steps: Sequence[Step], definition: WcsDefinition) -> None:
        self._definition = definition
        self._model = steps[0].transform
        for step in steps[1:-1]:
            self._model = self._model | step.transform
        self._pixel_units, self._world_units = steps[0].frame.unit, steps[-1].frame.unit

    def _forward(self, *pixels: Values) -> list[Values]:
        return _plain(_run(self._model, pixels, self._pixel_units), self._world_units)

    def _backward(self, *world: Values) -> np.ndarray:
        pixels = _plain(_run(self._model.inverse, world, self._world_units), self._pixel_units)
        return np.array(np.broadcast_arrays(*pixels))

    @cached_property
    def _links(self) -> np.ndarray:
        return separability_matrix(self._model)

    def to_world(self, pixels: Sequence[Values], bounds: Bounds) -> list[Values]:
        """Return the coordinates; NaN for those that depend on a pixel outside the bounds."""
        lost = [np.isnan(p) for p in (blank_inputs(pixels, bounds) if bounds else pixels)]
        if not any(mask.any() for mask in lost):
            return self._forward(*np.broadcast_arrays(*pixels))
        # The user's models may refuse NaN, so they are given a pixel that they can take.
        safe = [np.clip(0.0, *ends) for ends in bounds] if bounds else [0.0] * len(pixels)
        given = [np.where(*choice) for choice in zip(lost, safe, pixels, strict=True)]
        return _blanked(self._forward(*np.broadcast_arrays(*given)), self._links, lost)

    def to_pixel(self, world: Sequence[Values], beyond_array: bool) -> list[np.ndarray]:
        """Solve numerically, starting from the stored inverse, which may be stale."""
        plan, count = self._definition.plan, len(world)
        if self._model.n_inputs != plan.count:
            raise plan.description.keywords.error(
                "NAXIS", "an edit changed the number of pixel axes, so there is no inverse"
            )
        shape = np.broadcast_shapes(*(value.shape for value in world))
        given = np.array([np.broadcast_to(value, shape).ravel() for value in world], dtype=float)
        lost = ~np.isfinite(given)
        with np.errstate(all="ignore"):
            flat = np.tile(np.array(self._forward(*plan.middle()))[:, None], given.shape[1])
            flat[:count] = np.where(lost, flat[:count], given)
            pixels = self._solved(flat, count)
        if lost.any():
            links = self._inverse_links(count, beyond_array)
            pixels = np.array(_blanked(list(pixels), links, list(lost)))
        return [row.reshape(shape) for row in pixels]

    def _solved(self, world: np.ndarray, count: int) -> np.ndarray:
        plan = self._definition.plan
        newton, wanted = plan.inverse.newton(self._forward, count), world[:count]
        try:
            pixels = newton.polish(self._backward(*world), wanted)
        except NotImplementedError:
            pixels = np.full((plan.count, world.shape[1]), np.nan)
        missing = np.isnan(pixels).any(axis=0) & np.isfinite(wanted).all(axis=0)
        if missing.any():
            pixels[:, missing] = newton.solve(wanted[:, missing])
        return pixels

    def _inverse_links(self, count: int, beyond_array: bool) -> np.ndarray:
        """Return whether each pixel axis (row) needs each coordinate (column)."""
        if np.array_equal(self._links, self._definition.program.dependencies):
            return self._definition.plan.inverse.dependencies(beyond_array)
        links = self._links[:count].astype(float)
        return np.linalg.matrix_power(links.T @ links, len(links.T)) @ links.T > 0

    def inverse_is_stale(self) -> bool:
        """Tell whether the stored inverse gives pixels that have other coordinates."""
        plan = self._definition.plan
        if self._model.n_inputs != plan.count:
            return False
        with np.errstate(all="ignore"):
            world = np.array(np.broadcast_arrays(*self._forward(*plan.inverse.sample())))
            try:
                pixels = self._backward(*world)
            except NotImplementedError:
                return False
            misses = np.abs(np.array(np.broadcast_arrays(*self._forward(*pixels))) - world)
        spans = np.fmax.reduce(world, axis=1) - np.fmin.reduce(world, axis=1)
        count = len(world) - len(self._definition.variables)
        return bool((misses > _STALE * spans[:, None] + 1e-12 * np.abs(world))[:count].any())


def _blanked(results: list[Values], links: np.ndarray, lost: Sequence[Values]) -> list[Values]:
    """Return the results with NaN wherever an input that they depend on is NaN."""
    for row, column in np.argwhere(links):
        results[row] = np.where(lost[column], np.nan, results[row])
    return results
