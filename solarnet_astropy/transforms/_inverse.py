"""From world to pixel: exactly where that can be done, otherwise by steps that are checked."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._threads import cached_property
from ._arithmetic import Ufunc, add, nan_where, subtract
from ._axes import LOST
from ._graph import Node, Program, apply, constant, inputs
from ._interpolation import curve
from ._newton import TOLERANCE, Forward, Newton
from ._slit import SlitInverse, slit_axis
from ._stages import Stages
from ._tab import Tabulated

EDGE_TOLERANCE = 1e-5  # pixels beyond an edge that still count as on it
_TARGET = 2e-7
_MOST_STEPS = 24
_MOST_SLIT_STEPS = 4
_REPAIR_BLOCK = 50_000


class Inverse:
    """The inverse of a plan as a graph, with Newton's method for the points that it misses.

    The graph iterates a fixed number of times, as many as a sample of pixels needs, so that it
    can be stored as astropy models. Unless it is ``sure`` to converge, it checks its answer and
    gives NaN rather than a wrong pixel.
    """

    def __init__(self, plan: Stages) -> None:
        self.plan = plan
        coupled = any(
            isinstance(algorithm, Tabulated) and not algorithm.is_separable
            for algorithm in plan.description.algorithms
        )
        half_of_sky = any(
            algorithm.wrap and len(set(algorithm.places) & set(plan.kept)) == 1
            for algorithm in plan.description.algorithms
        )
        self.exact = not (coupled or half_of_sky or plan.distortions)
        is_awkward = (
            coupled
            or half_of_sky
            or any(not axis.cdelt or axis.algorithm == LOST for axis in plan.description.axes)
        )
        axis = None if self.exact or is_awkward else slit_axis(plan)
        self.slit = None if axis is None else SlitInverse(plan, axis)
        self.steps, self.converges = (1, True) if self.exact else self._count_steps()
        self.sure = self.exact or bool(
            self.slit and self.slit.gentle and self.converges and plan.lengths
        )

    def sample(self) -> np.ndarray:
        """Return pixels spread over the array: its edges, centres of pixels and points between."""
        lengths = self.plan.lengths or np.maximum(2 * self.plan.middle() + 1, 1).clip(max=1e6)
        sizes = np.array(lengths, dtype=float)[:, None]
        fractions = np.random.default_rng(0).random((self.plan.count, 600))
        fractions[:, :100] = fractions[:, :100].round()
        pixels = fractions * sizes - 0.5
        pixels[:, 100:300] = pixels[:, 100:300].round()
        return pixels

    def _step(self, world: Sequence[Node], pixels: Sequence[Node]) -> list[Node]:
        return self.plan.undo(world, self.plan.trace(pixels))

    @cached_property
    def _stepper(self) -> Program:
        world, pixels = inputs(self.plan.count), inputs(self.plan.count)
        return Program([*world, *pixels], self._step(world, pixels))

    def _count_steps(self) -> tuple[int, bool]:
        world = np.array(self.plan.forward(*self.sample()))
        world = world[:, np.isfinite(world).all(axis=0)]
        sources = inputs(self.plan.count)
        pixels: np.ndarray | list[np.ndarray] = self.plan.middle()
        for steps in range(1, 1 + (_MOST_SLIT_STEPS if self.slit else _MOST_STEPS)):
            if self.slit:
                pixels = Program(sources, self.slit.nodes(sources, steps))(*world)
            else:
                pixels = self._stepper(*world, *pixels)
            moves = np.abs(np.array(self._stepper(*world, *pixels)) - pixels)
            if self.slit and moves.max(initial=0) < _TARGET:
                return steps + (not self.slit.gentle), True
            if moves.max(initial=0) < _TARGET / 100:
                return steps + 1, True
        return (_MOST_SLIT_STEPS if self.slit else _MOST_STEPS // 2), False

    def _unchecked(self, world: Sequence[Node]) -> list[Node]:
        if self.slit:
            return self.slit.nodes(list(world), self.steps)
        pixels = [constant(value) for value in self.plan.middle()]
        for _ in range(self.steps):
            pixels = self._step(world, pixels)
        return pixels

    def nodes(self, world: Sequence[Node], checked: bool = False) -> list[Node]:
        pixels = self._unchecked(world)
        if self.exact or (self.sure and not checked):
            return pixels
        # A pixel is right if one more step leaves it where it is.
        moves = [subtract(*pair) for pair in zip(self._step(world, pixels), pixels, strict=True)]
        if self.slit:
            moves = [moves[self.slit.axis]]
        move = add(*(apply(Ufunc("absolute"), move) for move in moves))
        verdict = curve(move, [-1, 10 * TOLERANCE], [0, 1], "nan")
        return [nan_where(pixel, verdict) for pixel in pixels]

    @cached_property
    def program(self) -> Program:
        """The program for points within the array, which may skip the check."""
        world = inputs(self.plan.count)
        return Program(world, self.nodes(world))

    @cached_property
    def _checked_program(self) -> Program:
        world = inputs(self.plan.count)
        return Program(world, self.nodes(world, checked=True))

    def dependencies(self, beyond_array: bool) -> np.ndarray:
        """Return whether each pixel axis (row) needs each coordinate (column) in a call."""
        return (self._checked_program if beyond_array else self.program).dependencies

    def newton(self, forward: Forward | None = None, count: int | None = None) -> Newton:
        """Return a numerical solver for the plan, or for a variant of its forward transform."""
        turns = np.zeros(count or self.plan.count)
        for algorithm in self.plan.description.algorithms:
            is_kept = algorithm.places[0] in self.plan.kept
            if algorithm.wrap and is_kept and len(turns) == self.plan.count:
                turns[self.plan.kept.index(algorithm.places[0])] = algorithm.wrap.turn
        return Newton(forward or self.plan.forward, self.plan.middle(), self.plan.lengths, turns)

    def _axes_outside(self, pixels: np.ndarray) -> np.ndarray:
        """Score solutions by how many axes are outside the array, with sky axes counting most."""
        lengths = np.array(self.plan.lengths or [np.inf] * self.plan.count)[:, None]
        inside = (pixels >= -0.5 - EDGE_TOLERANCE) & (pixels <= lengths - 0.5 + EDGE_TOLERANCE)
        weights = np.ones(self.plan.count)
        weights[[self.plan.own_axis(n) for n in self.plan.sky or ()]] = self.plan.count
        return np.where(np.isnan(pixels).any(axis=0), np.inf, weights @ ~inside)

    def _repair(self, world: np.ndarray, pixels: np.ndarray) -> None:
        """Look on every branch for a better pixel, and search for those still missing."""
        newton = self.newton()
        if self.slit and self.slit.folded:
            for points, found in self.slit.branches(list(world), self.steps + 1):
                candidate = np.array(found)
                right = newton.misses(candidate, world[:, points]) <= TOLERANCE
                better = right & (
                    self._axes_outside(candidate) < self._axes_outside(pixels[:, points])
                )
                pixels[:, points[better]] = candidate[:, better]
        missing = np.isnan(pixels).any(axis=0)
        if missing.any():
            pixels[:, missing] = newton.solve(world[:, missing])

    def __call__(self, *world: ArrayLike, beyond_array: bool = False) -> list[np.ndarray]:
        """Return pixels that broadcast against the inputs; NaN where there is none."""
        if self.exact or (self.sure and not beyond_array):
            return self.program.compact(*world)
        shape = np.broadcast_shapes(*map(np.shape, world))
        pixels = np.array(self._checked_program(*world)).reshape(self.plan.count, -1)
        doubtful = self._axes_outside(pixels) > 0
        if not (self.slit and self.slit.folded):
            doubtful = np.isnan(pixels).any(axis=0)
        for values in world:
            doubtful &= np.broadcast_to(np.isfinite(values), shape).ravel()
        places = np.flatnonzero(doubtful)
        for start in range(0, len(places), _REPAIR_BLOCK):
            block = places[start : start + _REPAIR_BLOCK]
            wanted = np.array([np.broadcast_to(w, shape).flat[block] for w in world], dtype=float)
            repaired = pixels[:, block]
            with np.errstate(all="ignore"):
                self._repair(wanted, repaired)
            pixels[:, block] = repaired
        return [row.reshape(shape) for row in pixels]
