"""What a WCS is built from. Edits of its pipeline do not change this."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._threads import cached_property
from ..transforms import Distortion, Node, Plan, Program, inputs
from ..varkeys import VariableKeyword, samples_of
from ._frames import epoch


@dataclass(frozen=True)
class WcsDefinition:
    plan: Plan
    # The distortions that the user sees. The plan may have more, such as measured times.
    distortions: tuple[Distortion, ...]
    variables: tuple[VariableKeyword, ...] = ()  # further world axes
    positions: tuple[VariableKeyword, ...] = ()  # the observer's position, if that varies

    def __reduce__(self) -> tuple[object, ...]:
        # The cached program is large and quick to build again.
        return type(self), (self.plan, self.distortions, self.variables, self.positions)

    def variable_nodes(self, pixels: Sequence[Node]) -> list[Node]:
        nodes = []
        for samples in map(samples_of, self.variables):
            start = epoch(self.plan.description) if samples.is_text else None
            own_pixels = self.plan.all_pixels(pixels)[: samples.association.count]
            nodes.append(samples.node(own_pixels, start))
        return nodes

    @cached_property
    def program(self) -> Program:
        """The fast route from pixel to world."""
        pixels = inputs(self.plan.count)
        return Program(pixels, self.plan.nodes(pixels) + self.variable_nodes(pixels))
