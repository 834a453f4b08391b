"""Evaluating a pipeline that a user has edited, by the same rules as the fast route."""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.modeling.separable import separability_matrix
from gwcs.wcs import Step

from .._threads import cached_property
from ..transforms._graph import Values
from ._bounds import Bounds, blank_inputs
from ._recipe import Recipe

# How far a round trip may miss, as a fraction of a coordinate's range over the array.
_STALE = 1e-4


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


class Edited:
    """The steps as they are now. Make one for each use, since they may be edited again."""

    def __init__(self, steps: Sequence[Step], recipe: Recipe) -> None:
        self._recipe = recipe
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
        """Solve for the first coordinates. The stored inverse, which may be stale, is a guess."""
        plan, count = self._recipe.plan, len(world)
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
        plan = self._recipe.plan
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
        if np.array_equal(self._links, self._recipe.program.dependencies):
            return self._recipe.plan.inverse.dependencies(beyond_array)
        links = self._links[:count].astype(float)
        return np.linalg.matrix_power(links.T @ links, len(links.T)) @ links.T > 0

    def inverse_is_stale(self) -> bool:
        """Tell whether the stored inverse gives pixels that have other coordinates."""
        plan = self._recipe.plan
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
        count = len(world) - len(self._recipe.variables)
        return bool((misses > _STALE * spans[:, None] + 1e-12 * np.abs(world))[:count].any())


def _blanked(results: list[Values], links: np.ndarray, lost: Sequence[Values]) -> list[Values]:
    """Return results with NaN wherever an input that they are linked to is lost."""
    for row, column in np.argwhere(links):
        results[row] = np.where(lost[column], np.nan, results[row])
    return results
