"""The inverse when every correction depends on one pixel axis, as a spectrograph's jitter does.

The uncorrected inverse puts exposure x at h(x) = x + shift(x). That curve is piecewise linear, so
a table inverts it. The shift changes a little along the slit, which one or two more steps remove.
Where jitter makes slit positions cross, h is "folded" into rising and falling branches. So the
steps move by arc length along h, which always increases, and thus stay on their branch.
"""

import numpy as np

from ._arithmetic import Ufunc, Wrap, add, linear, scaled, subtract
from ._distortion import Correction
from ._graph import Node, Program, apply, constant, dependencies, inputs
from ._interpolation import curve, curves
from ._stages import Stages, Trace
from ._tab import is_monotonic

_MARGIN = 0.02  # pixels: a branch is not chosen this close to where it turns back
_GAP = 1e-9
_MATCH = 1e-4


def slit_axis(plan: Stages) -> int | None:
    """Return the one pixel axis along which the corrections are piecewise linear, if any."""
    pixels = inputs(plan.count)
    used = dependencies(pixels, list(plan.trace(pixels).corrections.values())).any(axis=0)
    simple = all(map(_is_per_pixel, plan.corrections))
    return int(np.argmax(used)) if simple and used.sum() == 1 else None


def _is_per_pixel(correction: Correction) -> bool:
    """Tell whether a table simply has one element for each pixel."""
    table = correction.table
    if correction.distortion.associate != 1 or table.selector is not None or table.polynomial:
        return False
    count = max(correction.distortion.axes) + 1
    pixels = inputs(count)
    probe = np.array([1.0, 2.0, 3.5])
    positions = Program(pixels, correction.positions(pixels))(*[probe] * count)
    pairs = zip(positions, correction.lengths, strict=True)
    return all(length == 1 or np.allclose(found, probe - 1) for found, length in pairs)


class SlitInverse:
    def __init__(self, plan: Stages, axis: int) -> None:
        self.plan, self.axis = plan, axis
        count = max(max(correction.lengths) for correction in plan.corrections)
        self.knots = np.concatenate([[-0.5], np.arange(count), [count - 0.5]])
        self._middle = plan.middle()
        self._at_middle = plan.trace([constant(value) for value in self._middle])
        world = inputs(plan.count)
        self._jacobian = self._plain_jacobian()
        self._line = self._along(plan.forward)
        self.h = Program(world, [self._rough(world)])(*self._line)[0]
        steps = np.diff(self.h)
        self.folded = bool((steps <= 0).any())
        self.gentle = bool(steps.min() > 0.05)
        self.length = self.h[0] + np.append(0, np.cumsum(np.maximum(np.abs(steps), _GAP)))
        turns = np.flatnonzero(np.diff(steps > 0)) + 1
        self.runs = list(zip([0, *turns], [*turns, len(steps)], strict=True))
        pixels = inputs(plan.count)
        corrections = plan.trace(pixels).corrections
        self._tables = self._along(Program(pixels, list(corrections.values())))
        self._keys = list(corrections)
        self._responses = self._response_to_corrections()

    def _along(self, program: Program) -> list[np.ndarray]:
        pixels = [self.knots if n == self.axis else value for n, value in enumerate(self._middle)]
        return program(*pixels)

    def _trace(self, corrections: dict[int, Node]) -> Trace:
        middle = self._at_middle
        return Trace(corrections, middle.intermediate, middle.uncorrected, middle.world)

    def _plain_jacobian(self) -> np.ndarray | None:
        """Return d(pixel)/d(world) along the axis, if that is a good enough first guess."""
        plain = self.plan.undistorted()
        self._centre = np.array(plain.forward(*self._middle))
        if self.plan.lengths is None:
            return None
        points = self._middle[:, None] + np.hstack([np.eye(plain.count), -np.eye(plain.count)]) / 2
        ahead, behind = np.split(np.array(plain.forward(*points)), 2, axis=1)
        row = np.linalg.pinv(ahead - behind, rcond=1e-300)[self.axis]
        world = inputs(plain.count)
        row = row * dependencies(world, plain.undo(world, self._trace({})))[self.axis]
        corners = np.meshgrid(*[[-0.5, n - 0.5] for n in self.plan.lengths], indexing="ij")
        offsets = np.array(plain.forward(*corners)).reshape(plain.count, -1).T - self._centre
        error = offsets @ row + self._middle[self.axis] - corners[self.axis].ravel()
        return row if np.abs(error).max() < _MARGIN / 2 else None

    def _rough(self, world: list[Node]) -> Node:
        """Return h for a point: its uncorrected pixel along the axis, or nearly."""
        if self._jacobian is None:
            return self.plan.undo(world, self._trace({}))[self.axis]
        world = list(world)
        sky = self.plan.sky
        for algorithm in self.plan.description.algorithms:
            if algorithm.wrap and sky and self._jacobian[sky[0]]:
                turn = algorithm.wrap.turn
                world[sky[0]] = apply(Wrap(self._centre[sky[0]] - turn / 2, turn), world[sky[0]])
        offset = self._middle[self.axis] - self._jacobian @ self._centre
        return linear(zip(self._jacobian, world, strict=True), offset)

    def _response_to_corrections(self) -> np.ndarray:
        """Return d(pixel)/d(correction), for each correction, in the middle of the array."""
        corrections = inputs(len(self._keys))
        centre = [constant(value) for value in self._centre]
        pixels = self.plan.undo(
            centre, self._trace(dict(zip(self._keys, corrections, strict=True)))
        )
        sizes = np.array([np.abs(table).max() for table in self._tables]) * 1e-2
        sizes[sizes < 1e-30] = 1e-2
        program = Program(corrections, pixels)
        return (np.array(program(*np.diag(sizes))) - program(*np.diag(-sizes))) / (2 * sizes)

    def _at(self, length: Node) -> tuple[Node, list[Node]]:
        """Return the pixel and the corrections at a length along the curve."""
        x, *corrections = curves(length, self.length, [self.knots, *self._tables], "extend")
        return x, corrections

    def _rising_branch(self, h: Node) -> Node:
        """Return the length at which the curve first rises through h."""
        if not self.folded:
            return h
        rising = [(a, b) for a, b in self.runs if self.h[b] > self.h[a]]
        low, high = (self.h[[run[end] for run in rising]] for end in (0, 1))
        offsets = np.array([self.length[a] - self.h[a] for a, _ in rising])
        inner = [low + _MARGIN * (np.arange(len(low)) > 0), high - _MARGIN]
        inner[1][-1] = high[-1]
        edges = np.unique(np.concatenate([low, high, *inner]))
        edges = edges[np.append(True, np.diff(edges) > 4 * _GAP)]
        middles = (edges[:-1] + edges[1:]) / 2
        chosen = np.zeros(len(middles))
        for starts, stops in ((low, high), inner):
            for offset, start, stop in list(zip(offsets, starts, stops, strict=True))[::-1]:
                chosen[slice(*np.searchsorted(middles, [start, stop]))] = offset
        chosen = np.concatenate([offsets[:1], chosen, offsets[-1:]])
        jumps = np.flatnonzero(np.diff(chosen))
        if not len(jumps):
            return scaled(h, 1, chosen[0])
        knots = np.column_stack([edges[jumps] - _GAP, edges[jumps] + _GAP]).ravel()
        return add(
            h, curve(h, knots, np.column_stack([chosen[jumps], chosen[jumps + 1]]).ravel(), "hold")
        )

    def refined(self, world: list[Node], length: Node, direction: float, steps: int) -> list[Node]:
        """Return the pixel, from a start on a rising (1) or falling (-1) branch."""
        x, corrections = self._at(length)
        for _ in range(steps):
            previous = corrections
            pixels = self.plan.undo(
                world, self._trace(dict(zip(self._keys, previous, strict=True)))
            )
            length = linear([(1, length), (direction, pixels[self.axis]), (-direction, x)])
            x, corrections = self._at(length)
        changes = [subtract(new, old) for new, old in zip(corrections, previous, strict=True)]
        pixels = [
            linear([(1, pixel), *zip(row, changes, strict=True)])
            for pixel, row in zip(pixels, self._responses, strict=True)
        ]
        pixels[self.axis] = x
        return pixels

    def _from_other_coordinate(self, world: list[Node]) -> Node | None:
        """Return the exposure as given by another coordinate, such as a raster's time."""
        plan = self.plan
        for n, row in enumerate(plan.forward.dependencies):
            own = plan.own_axis(n)
            pinned = plan.lengths and plan.lengths[own] == 1 and own != self.axis
            if (
                pinned
                and set(np.flatnonzero(row)) == {own, self.axis}
                and is_monotonic(self._line[n])
            ):
                return curve(world[n], self._line[n], self.knots, "extend")
        return None

    def nodes(self, world: list[Node], steps: int) -> list[Node]:
        pixels = self.refined(world, self._rising_branch(self._rough(world)), 1, steps)
        x = self._from_other_coordinate(world) if self.folded else None
        if x is None:
            return pixels
        corrections = curves(x, self.knots, self._tables, "hold")
        other = self.plan.undo(world, self._trace(dict(zip(self._keys, corrections, strict=True))))
        miss = apply(Ufunc("absolute"), subtract(other[self.axis], x))
        other[self.axis] = x
        matches = curve(miss, [_MATCH, _MATCH + _GAP], [1, 0], "hold")
        return [
            add(first, apply(Ufunc("multiply"), matches, subtract(second, first)))
            for first, second in zip(pixels, other, strict=True)
        ]

    def branches(
        self, world: list[np.ndarray], steps: int
    ) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """Return, for each branch, the points that may lie on it and their pixels there."""
        sources = inputs(self.plan.count + 1)
        programs = {
            direction: Program(sources, self.refined(sources[1:], sources[0], direction, steps))
            for direction in (1, -1)
        }
        h = Program(sources[1:], [self._rough(sources[1:])])(*world)[0]
        order = np.argsort(h)
        found = []
        for a, b in self.runs:
            direction = 1 if self.h[b] > self.h[a] else -1
            reach = np.sort(self.h[[a, b]]) + np.array([-_MARGIN, _MARGIN])
            points = order[slice(*np.searchsorted(h, reach, sorter=order))]
            length = self.length[a] + direction * (h[points] - self.h[a])
            length = np.clip(length, self.length[a], self.length[b])
            found.append((points, programs[direction](length, *(w[points] for w in world))))
        return found
