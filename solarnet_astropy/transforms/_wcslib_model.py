"""WCSLIB as a model of a pipeline. ASDF has no tag for it."""

from astropy.modeling import Model
from numpy.typing import ArrayLike

from ._graph import Operation, Values


class WcslibModel(Model):
    """Evaluates an operation that has as many results as arguments."""

    standard_broadcasting = False
    _separable = False
    input_units = return_units = None  # or astropy takes the annotations of evaluate for units

    def __init__(self, operation: Operation, count: int) -> None:
        self.operation, self.count = operation, count
        super().__init__()
        self.inputs = tuple(f"x{n}" for n in range(count))
        self.outputs = tuple(f"y{n}" for n in range(count))

    @property
    def n_inputs(self) -> int:
        return self.count

    @property
    def n_outputs(self) -> int:
        return self.count

    def evaluate(self, *values: ArrayLike) -> Values | tuple[Values, ...]:
        results = self.operation(*values)
        return tuple(results) if self.count > 1 else results[0]
