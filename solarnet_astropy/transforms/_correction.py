"""A distortion as a part of a graph."""

from collections.abc import Callable, Sequence

from ._arithmetic import Ufunc, floor, scaled
from ._distortion import Distortion, table_of
from ._graph import Node, apply
from ._interpolation import curve, lookup


class Correction:
    """Looks up a distortion's table, or evaluates its polynomial.

    ``locate`` takes the table's variables to positions in it, from 0 in FITS order.
    """

    def __init__(self, distortion: Distortion, locate: Callable[[list[Node]], list[Node]]) -> None:
        self.distortion, self.table = distortion, table_of(distortion)
        self._locate = locate

    @property
    def lengths(self) -> tuple[int, ...]:
        """The table's lengths in FITS order."""
        return self.table.values.shape[::-1]

    def _variables(self, stage: Sequence[Node]) -> list[Node]:
        distortion = self.distortion
        inputs = zip(distortion.axes, distortion.offset, distortion.scale, strict=True)
        return [scaled(stage[axis], scale, -offset * scale) for axis, offset, scale in inputs]

    def positions(self, stage: Sequence[Node]) -> list[Node]:
        """Return where the table is read, given the coordinates of the associated stage."""
        variables = self._variables(stage)
        for j, (factor, shift) in enumerate(self.table.conversions):
            variables[j] = scaled(variables[j], factor, shift)
        return self._locate(variables)

    def node(self, stage: Sequence[Node]) -> Node:
        """Return the correction, given the coordinates of the associated stage."""
        if self.table.polynomial:
            return self.table.polynomial.node(self.table.values.tolist(), self._variables(stage))
        value = lookup(self.positions(stage)[::-1], self.table.values, "hold")
        if self.table.selector is None:
            return value
        return apply(Ufunc("multiply"), value, self._switch(stage, self.table.selector))

    def _switch(self, stage: Sequence[Node], dimension: int) -> Node:
        """The SST writer's rule: on where round((i + OFFSET) * SCALE) is 1, with i from 0."""
        distortion = self.distortion
        offset, scale = distortion.offset[dimension], distortion.scale[dimension]
        index = floor(scaled(stage[distortion.axes[dimension]], 1, -0.5))
        rounded = floor(scaled(index, scale, offset * scale + 0.5))
        return curve(rounded, [0, 1, 2], [0, 1, 0], "hold")
