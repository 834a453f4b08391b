"""A whole transform between pixel and world: the forward stages, and their inverse."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._threads import cached_property
from ._algorithms import longitude_wrap
from ._arithmetic import Wrap, scaled
from ._description import Description
from ._distortion import Correction, Distortion, table_of
from ._graph import Node, apply
from ._inverse import Inverse
from ._stages import Stages


class Plan(Stages):
    """A transform: a header's description, its distortions, and the axes in use.

    ``fixed`` gives pixel axes a constant value, and their own coordinates are then left out.
    """

    def __init__(
        self,
        description: Description,
        distortions: Sequence[Distortion] = (),
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        super().__init__(description, [correction_for(item) for item in distortions], fixed)

    def __reduce__(self) -> tuple[object, ...]:
        # Graphs are large and quick to build again, so they are not pickled.
        return type(self), (self.description, self.distortions, self.fixed)

    def sliced(self, fixed: Mapping[int, float]) -> "Plan":
        """Return the plan with more of its pixel axes fixed."""
        more = {self.free[axis]: value for axis, value in fixed.items()}
        return Plan(self.description, self.distortions, self.fixed | more)

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse(self)


def wrapped_for_table(plan: Plan, world: Sequence[Node]) -> list[Node]:
    """Wrap longitudes into the 360 degrees that a table covers, if that is not the usual range."""
    description, world = plan.description, list(world)
    for n, number in enumerate(plan.kept):
        axis = description.axes[number]
        if axis.kind == "longitude" and axis.algorithm in ("", "TAB"):
            usual, values = longitude_wrap(axis), plan.values_of(n)
            low, high = float(np.nanmin(values)), float(np.nanmax(values))
            if low < usual.start or high > usual.start + usual.turn:
                world[n] = apply(Wrap((low + high - usual.turn) / 2, usual.turn), world[n])
    return world


def _counted_from_one(variables: list[Node]) -> list[Node]:
    return [scaled(variable, 1, -1) for variable in variables]


def correction_for(distortion: Distortion) -> Correction:
    """Prepare a distortion for a graph. A table with its own WCS is indexed by inverting it."""
    grid = table_of(distortion).grid
    if grid is None:
        return Correction(distortion, _counted_from_one)
    plan = Plan(grid)
    if distortion.associate < 6:
        return Correction(distortion, lambda variables: plan.inverse.nodes(variables))
    return Correction(
        distortion, lambda variables: plan.inverse.nodes(wrapped_for_table(plan, variables))
    )
