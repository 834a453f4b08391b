"""The six stages from pixel to world, with distortions between them, as a graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _limits
from .._threads import cached_property
from ._arithmetic import add, linear, nan_where, scaled, subtract
from ._axes import is_singular
from ._description import Description
from ._distortion import Correction
from ._graph import Node, Program, constant, inputs


@dataclass
class Trace:
    """The nodes at each step from pixel to world, for every axis of the header."""

    corrections: dict[int, Node] = field(default_factory=dict)  # by the distortion's place
    intermediate: list[Node] = field(default_factory=list)  # what the algorithms are given
    uncorrected: list[Node] = field(default_factory=list)  # what they return
    world: list[Node] = field(default_factory=list)
    stages: dict[float, list[Node]] = field(default_factory=dict)  # what corrections are indexed by


class Stages:
    """The forward half of a `Plan`. `Distortion` describes the six stages.

    ``free`` lists the pixel axes that are not fixed, and ``kept`` their coordinates.
    """

    def __init__(
        self,
        description: Description,
        corrections: Sequence[Correction] = (),
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        self.description, self.corrections = description, tuple(corrections)
        self.distortions = tuple(correction.distortion for correction in corrections)
        self.fixed = dict(fixed or {})
        self.free = [n for n in range(description.count) if n not in self.fixed]
        self.kept = [n for n, own in enumerate(description.own_axes) if own not in self.fixed]
        self.count = len(self.free)
        lengths = description.lengths
        self.lengths = tuple(lengths[n] for n in self.free) if lengths else None
        self._matrix = description.matrix[np.ix_(self.kept, self.free)]
        if self.fixed and is_singular(self._matrix):
            raise description.keywords.error("PCi_j", "these axes cannot be taken on their own")

    def undistorted(self) -> "Stages":
        return Stages(self.description, (), self.fixed)

    def middle(self) -> np.ndarray:
        return self.description.middle()[self.free]

    def own_axis(self, coordinate: int) -> int:
        """Return the free pixel axis that a kept coordinate chiefly follows."""
        return self.free.index(self.description.own_axes[self.kept[coordinate]])

    @property
    def sky(self) -> tuple[int, int] | None:
        pair = self.description.sky
        if pair and set(pair) <= set(self.kept):
            return self.kept.index(pair[0]), self.kept.index(pair[1])
        return None

    def all_pixels(self, pixels: Sequence[Node]) -> list[Node]:
        given = dict(zip(self.free, pixels, strict=True))
        return [given.get(n) or constant(self.fixed[n]) for n in range(self.description.count)]

    def _corrected(self, stage: int, values: list[Node], trace: Trace) -> list[Node]:
        """Add the corrections of one stage, and note the values that later ones look up."""
        values, seen = list(values), trace.stages
        seen[stage] = list(values)
        levels = {s for d in self.distortions for s in (d.associate, d.apply) if int(s) == stage}
        for level in sorted(levels):
            here = [(n, d) for n, d in enumerate(self.distortions) if d.apply == level]
            for looks_here in (False, True):
                if looks_here:  # a fractional stage includes the corrections before it
                    seen.setdefault(level, list(values))
                for n, distortion in here:
                    if (distortion.associate == level) == looks_here:
                        looked_up = seen[distortion.associate]
                        trace.corrections[n] = self.corrections[n].node(looked_up)
                        place = distortion.coordinate
                        values[place] = add(values[place], trace.corrections[n])
        return values

    def trace(self, pixels: Sequence[Node]) -> Trace:
        description, trace = self.description, Trace()
        values = [scaled(pixel, 1, 1) for pixel in self.all_pixels(pixels)]
        values = self._corrected(1, values, trace)
        values = [scaled(v, 1, -crpix) for v, crpix in zip(values, description.crpix, strict=True)]
        values = self._corrected(2, values, trace)
        values = [linear(zip(row, values, strict=True)) for row in description.matrix]
        values = self._corrected(3, values, trace)
        values = [
            scaled(v, axis.cdelt) if axis.cdelt else nan_where(constant(0), v)
            for v, axis in zip(values, description.axes, strict=True)
        ]
        trace.intermediate = self._corrected(4, values, trace)
        values = list(trace.intermediate)
        for algorithm in description.algorithms:
            results = algorithm.forward([trace.intermediate[n] for n in algorithm.places])
            for place, result in zip(algorithm.places, results, strict=True):
                values[place] = result
        trace.uncorrected = list(values)
        crvals = [0.0 if axis.algorithm == "TAB" else axis.crval for axis in description.axes]
        values = [scaled(v, 1, -crval) for v, crval in zip(values, crvals, strict=True)]
        values = self._corrected(5, values, trace)
        values = [scaled(v, 1, crval) for v, crval in zip(values, crvals, strict=True)]
        trace.world = self._corrected(6, values, trace)
        return trace

    def in_use(self, values: Sequence[Node], pixels: Sequence[Node]) -> list[Node]:
        """Select the kept coordinates. A constant one is still NaN where its own pixel is."""
        kept = [values[n] for n in self.kept]
        return [
            value if value.constant is None else nan_where(value, pixels[self.own_axis(n)])
            for n, value in enumerate(kept)
        ]

    def nodes(self, pixels: Sequence[Node]) -> list[Node]:
        return self.in_use(self.trace(pixels).world, pixels)

    def _uncorrected(self, stages: Sequence[int], values: list[Node], trace: Trace) -> list[Node]:
        values = list(values)
        for n, correction in trace.corrections.items():
            if int(self.distortions[n].apply) in stages:
                place = self.distortions[n].coordinate
                values[place] = subtract(values[place], correction)
        return values

    def _unscaled(self, place: int, value: Node) -> Node:
        """Undo CDELT. If it is 0, the pixel is known only on an axis of length 1."""
        description = self.description
        if step := description.axes[place].cdelt:
            return scaled(value, 1 / step)
        own = description.own_axes[place]
        is_single = description.lengths and description.lengths[own] == 1
        return nan_where(constant(1 - description.crpix[own] if is_single else np.nan), value)

    def undo(self, world: Sequence[Node], estimate: Trace) -> list[Node]:
        """Run the stages backwards, with the corrections that hold at an estimated pixel."""
        description = self.description
        given = dict(zip(self.kept, world, strict=True))
        values = [given.get(n, value) for n, value in enumerate(estimate.world)]
        values = self._uncorrected((5, 6), values, estimate)
        for algorithm in description.algorithms:
            places = algorithm.places
            results = algorithm.backward(
                [values[n] for n in places],
                [estimate.intermediate[n] for n in places],
                [n in given for n in places],
            )
            for place, result in zip(places, results, strict=True):
                values[place] = result
        values = self._uncorrected((4,), values, estimate)
        values = [self._unscaled(n, value) for n, value in enumerate(values)]
        values = self._uncorrected((3,), values, estimate)
        # Stages 1 and 2 differ by a shift alone, so both are undone at once.
        shifts = self._uncorrected((1, 2), [constant(c - 1) for c in description.crpix], estimate)
        known = [(n, subtract(constant(value), shifts[n])) for n, value in self.fixed.items()]
        rows = [
            linear([(1, values[i]), *((-description.matrix[i, j], v) for j, v in known)])
            for i in self.kept
        ]
        return [
            linear([(1, shifts[j]), *zip(weights, rows, strict=True)])
            for j, weights in zip(self.free, _inverse_with_zeros(self._matrix), strict=True)
        ]

    @cached_property
    def forward(self) -> Program:
        pixels = inputs(self.count)
        return Program(pixels, self.nodes(pixels))

    def values_of(self, coordinate: int) -> np.ndarray:
        """Return one coordinate of every pixel, with length 1 along the axes that it ignores."""
        keywords = self.description.keywords
        if self.lengths is None:
            raise keywords.error("NAXIS", "the header does not give the shape of the data")
        program, used = self.forward.part((coordinate,))
        shape = [n if axis in used else 1 for axis, n in enumerate(self.lengths)][::-1]
        _limits.check_size(shape, keywords.where, _limits.ARRAY_ELEMENTS // 8)
        _limits.check_size([max(shape)], keywords.where, _limits.AXIS_LENGTH)
        grids = np.indices(shape, sparse=True)[::-1]
        return program.compact(*(grids[axis] for axis in used))[0].reshape(shape)


def _inverse_with_zeros(matrix: np.ndarray) -> np.ndarray:
    """Invert, keeping exact zeros between axes that are not connected."""
    links = (matrix != 0).astype(float)
    # The inverse of a generic matrix with the same zeros shows which elements can be non-zero.
    generic = links * np.random.default_rng(0).uniform(1, 2, links.shape)
    return np.where(np.abs(np.linalg.inv(generic)) > 1e-11, np.linalg.inv(matrix), 0.0)
