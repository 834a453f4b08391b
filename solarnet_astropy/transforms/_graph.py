"""Transforms as graphs of small operations.

A graph is evaluated in NumPy by `Program` (the "fast route"), or turned into astropy's own
("stock") models by `_astropy_models`. Starting from one graph keeps the two equal.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from astropy.modeling import Model

# Values per block: the operands of a few operations fit the processor's cache.
BLOCK = 16384

# What an operation works on: a block of points, or one point as a NumPy scalar, which is quicker.
Values: TypeAlias = np.ndarray | np.float64
V = TypeVar("V", bound=Values)


class Operation:
    """A function of arrays, or of NumPy scalars, that an astropy model can also compute."""

    def __call__(self, *args: Any) -> Any:  # noqa: ANN401
        raise TypeError(f"{type(self).__name__} cannot be evaluated")

    def model(self) -> "Model":
        """Return the equivalent astropy model."""
        raise TypeError(f"{type(self).__name__} has no model")


class Constant(Operation):
    def __init__(self, value: float) -> None:
        self.value = np.float64(value)

    def __call__(self) -> np.float64:
        return self.value


class Pick(Operation):
    """One result of an operation that has several."""

    def __init__(self, index: int) -> None:
        self.index = index

    def __call__(self, results: Sequence[Values]) -> Values:
        return results[self.index]


class Node:
    """An input (no operation), or an operation on other nodes that has ``width`` results."""

    __slots__ = ("args", "operation", "width")

    def __init__(
        self, operation: Operation | None = None, args: Sequence["Node"] = (), width: int = 1
    ) -> None:
        self.operation, self.args, self.width = operation, tuple(args), width

    @property
    def constant(self) -> float | None:
        return float(self.operation.value) if isinstance(self.operation, Constant) else None


def inputs(count: int) -> list[Node]:
    return [Node() for _ in range(count)]


def constant(value: float) -> Node:
    return Node(Constant(value))


def apply_many(operation: Operation, args: Sequence[Node], width: int) -> list[Node]:
    """Apply an operation that returns a tuple of ``width`` results."""
    if all(arg.constant is not None for arg in args):
        with np.errstate(all="ignore"):
            return [constant(v) for v in operation(*(np.float64(arg.constant) for arg in args))]
    node = Node(operation, args, width)
    return [Node(Pick(index), [node]) for index in range(width)]


def apply(operation: Operation, *args: Node) -> Node:
    if all(arg.constant is not None for arg in args):
        with np.errstate(all="ignore"):
            return constant(operation(*(np.float64(arg.constant) for arg in args)))
    return Node(operation, args)


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """Return every node that the outputs need, each after its arguments."""
    done: dict[Node, None] = {}
    stack = list(outputs)[::-1]
    while stack:
        waiting = [arg for arg in stack[-1].args if arg not in done]
        if waiting:
            stack += waiting[::-1]
        else:
            done.setdefault(stack.pop())
    return list(done)


def dependencies(sources: Sequence[Node], outputs: Sequence[Node]) -> np.ndarray:
    """Return the matrix that says which inputs (columns) each output (row) depends on."""
    rows = []
    for output in outputs:
        needed = set(in_order([output]))
        rows.append([source in needed for source in sources])
    return np.array(rows, dtype=bool).reshape(len(outputs), len(sources))


def collapsed(array: np.ndarray) -> np.ndarray:
    """Undo broadcasting: give each axis with stride 0 the length 1."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(None) if stride else slice(1) for stride in array.strides)]


class Program:
    """Evaluates a graph in NumPy, each output over only the axes that it depends on."""

    def __init__(self, sources: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._sources, self._outputs = list(sources), list(outputs)
        self.dependencies = dependencies(sources, outputs)
        nodes = [node for node in in_order(outputs) if node.operation is not None]
        register = {node: n for n, node in enumerate([*sources, *nodes])}
        last_use = {arg: step for step, node in enumerate(nodes) for arg in node.args}
        self._size = len(register)
        self._results = [register[node] for node in outputs]
        self._steps: list[tuple[Any, list[int], int, list[int]]] = [
            (
                node.operation,
                [register[arg] for arg in node.args],
                register[node],
                [register[a] for a in node.args if last_use[a] == step and a not in outputs],
            )
            for step, node in enumerate(nodes)
        ]
        self._parts: dict[tuple[int, ...], tuple[Program, list[int]]] = {}

    def evaluate(self, values: Sequence[Values]) -> list[Values]:
        """Evaluate at once, on NumPy scalars or float arrays of one shape."""
        registers: list[Any] = [*values, *[None] * (self._size - len(values))]
        for operation, args, result, dead in self._steps:
            registers[result] = operation(*[registers[arg] for arg in args])
            for arg in dead:  # freed memory is reused while it is still in the cache
                registers[arg] = None
        return [registers[result] for result in self._results]

    def part(self, outputs: tuple[int, ...]) -> tuple["Program", list[int]]:
        """Return the program for some outputs, and the inputs that it takes."""
        if outputs not in self._parts:
            used = np.flatnonzero(self.dependencies[list(outputs)].any(axis=0)).tolist()
            part = Program([self._sources[n] for n in used], [self._outputs[n] for n in outputs])
            self._parts[outputs] = part, used
        return self._parts[outputs]

    def in_blocks(self, arrays: Sequence[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return every output in the given shape, evaluated one block at a time."""
        results = [np.empty(shape) for _ in self._outputs]
        if results[0].size <= BLOCK:
            flat = [np.broadcast_to(array, shape).astype(float).ravel() for array in arrays]
            for result, value in zip(results, self.evaluate(flat) if results[0].size else ()):  # noqa: B905
                result.reshape(-1)[...] = value
            return results
        count = len(arrays)
        access: Any = [["readonly"]] * count + [["writeonly"]] * len(results)
        with np.nditer(
            [*arrays, *results],
            ["external_loop", "buffered"],
            access,
            [np.float64] * (count + len(results)),
            casting="same_kind",
            buffersize=BLOCK,
        ) as blocks:
            for block in blocks:
                for target, value in zip(block[count:], self.evaluate(block[:count]), strict=True):
                    target[...] = value
        return results

    def compact(self, *values: ArrayLike) -> list[np.ndarray]:
        """Return outputs that broadcast against the inputs, as small as they can be."""
        arrays = [collapsed(np.asarray(value)) for value in values]
        groups: dict[tuple[int, ...], list[int]] = {}
        for output, row in enumerate(self.dependencies):
            shapes = [array.shape for array, used in zip(arrays, row, strict=True) if used]
            groups.setdefault(np.broadcast_shapes(*shapes), []).append(output)
        results: dict[int, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for shape, outputs in groups.items():
                part, used = self.part(tuple(outputs))
                evaluated = part.in_blocks([arrays[n] for n in used], shape)
                results.update(zip(outputs, evaluated, strict=True))
        return [results[output] for output in range(len(self._outputs))]

    def __call__(self, *values: ArrayLike) -> list[np.ndarray]:
        """Return outputs of the inputs' common shape, as read-only views where they repeat."""
        return expanded(self.compact(*values), values)


def expanded(results: Sequence[V], like: Sequence[ArrayLike]) -> list[V | np.ndarray]:
    """Broadcast results to the common shape of some inputs, without copying."""
    shape = np.broadcast_shapes(*(np.shape(value) for value in like))
    return [r if r.shape == shape else np.broadcast_to(r, shape) for r in results]
