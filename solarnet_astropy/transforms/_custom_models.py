"""The two models that astropy lacks: a table of three or more dimensions, and WCSLIB."""

import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from ._graph import Operation, Values
from ._multilinear import multilinear


class LookupTable(Model):
    """Multilinear interpolation by 0-based index, with one input per axis of the table.

    Outside the table the edge value is held, or else the last cell is extended.
    """

    n_outputs = 1
    standard_broadcasting = False
    _separable = False
    input_units = return_units = None  # or astropy takes the annotations of evaluate for units

    def __init__(self, lookup_table: ArrayLike, hold: bool, **kwargs: object) -> None:
        self.lookup_table, self.hold = np.asarray(lookup_table), hold
        super().__init__(**kwargs)
        self.inputs = tuple(f"x{axis}" for axis in range(self.n_inputs))
        self.outputs = ("y",)

    @property
    def n_inputs(self) -> int:
        return int(self.lookup_table.ndim)

    def evaluate(self, *positions: ArrayLike) -> Values:
        return multilinear(self.lookup_table, np.broadcast_arrays(*positions), self.hold)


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
