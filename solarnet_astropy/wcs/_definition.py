"""What a WCS is built from, which stays the same whatever becomes of its pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._threads import cached_property
from ..transforms._distortion import Distortion
from ..transforms._graph import Node, Program, inputs
from ..transforms._plan import Plan
from ..varkeys._keyword import VariableKeyword, samples_of
from ._frames import epoch


@dataclass(frozen=True)
class WcsDefinition:
    plan: Plan
    # Those that the user is shown. The plan may have more, such as an instrument's clock.
    distortions: tuple[Distortion, ...]
    variables: tuple[VariableKeyword, ...] = ()  # further world axes
    positions: tuple[VariableKeyword, ...] = ()  # the observer's, where it moves

    def __reduce__(self) -> tuple[object, ...]:
        # without the program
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
