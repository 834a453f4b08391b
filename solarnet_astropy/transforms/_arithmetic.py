"""Arithmetic on graph nodes."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ._graph import Node, Operation, Values, apply, constant

if TYPE_CHECKING:
    from astropy.modeling import Model


class Linear(Operation):
    """A weighted sum plus a constant."""

    def __init__(self, weights: Iterable[float], offset: float) -> None:
        self.weights, self.offset = [float(weight) for weight in weights], float(offset)

    def __call__(self, *args: Values) -> Values:
        weights = self.weights
        if weights[0] != 1:
            total, start, offset = args[0] * weights[0], 1, self.offset
        elif len(args) > 1 and abs(weights[1]) == 1:
            total = args[0] + args[1] if weights[1] > 0 else args[0] - args[1]
            start, offset = 2, self.offset
        else:
            total, start, offset = args[0] + self.offset, 1, 0.0
        for index in range(start, len(args)):
            if weights[index] == 1:
                total += args[index]
            elif weights[index] == -1:
                total -= args[index]
            else:
                total += args[index] * weights[index]
        if offset:
            total += offset
        return total

    def model(self) -> "Model":
        from astropy.modeling.models import Identity, Linear1D, Polynomial2D, Shift

        first, *others = self.weights
        if not others and not first:  # astropy would divide by it, in search of an inverse
            return Series([self.offset, 0]).model()
        if not others:
            return Shift(self.offset) if first == 1 else Linear1D(first, self.offset)
        # Terms are added in pairs, because with a matrix astropy would report all axes as coupled.
        pairs: list[Model] = []
        for remaining, weight in zip(range(len(others) - 1, -1, -1), others, strict=True):
            offset, previous = (0.0, 1.0) if pairs else (self.offset, first)
            pair = Polynomial2D(1, c0_0=offset, c1_0=previous, c0_1=weight)
            pairs.append(pair & Identity(remaining) if remaining else pair)
        return _in_series(pairs)


def _in_series(models: "list[Model]") -> "Model":
    """Join as a balanced tree: asdf would overflow the stack on a long chain."""
    half = len(models) // 2
    return _in_series(models[:half]) | _in_series(models[half:]) if half else models[0]


class Tied(Linear):
    """A sum that `linear` does not simplify, so that its terms of weight 0 still pass on NaN."""


def linear(terms: Iterable[tuple[float, Node]], offset: float = 0.0) -> Node:
    """Return offset + sum(weight * node), with nested sums merged into one."""
    weights: dict[Node, float] = {}
    for weight, node in terms:
        if weight == 0:
            continue
        if node.constant is not None:
            offset += weight * node.constant
        elif type(node.operation) is Linear:
            offset += weight * node.operation.offset
            for inner, arg in zip(node.operation.weights, node.args, strict=True):
                weights[arg] = weights.get(arg, 0.0) + weight * inner
        else:
            weights[node] = weights.get(node, 0.0) + weight
    kept = sorted(((n, w) for n, w in weights.items() if w), key=lambda term: term[1] == 1)
    if not kept:
        return constant(offset)
    if len(kept) == 1 and kept[0][1] == 1 and offset == 0:
        return kept[0][0]
    return Node(Linear([weight for _, weight in kept], offset), [node for node, _ in kept])


def scaled(node: Node, factor: float = 1.0, offset: float = 0.0) -> Node:
    return linear([(factor, node)], offset)


def add(*nodes: Node) -> Node:
    return linear((1.0, node) for node in nodes)


def subtract(first: Node, second: Node) -> Node:
    return linear([(1.0, first), (-1.0, second)])


def nan_where(node: Node, *others: Node) -> Node:
    """Return the node's value, but NaN wherever one of the others is NaN."""
    others = tuple(other for other in others if other.constant is None)
    if not others:
        return node
    if node.constant is not None:
        return Node(Tied([0.0] * len(others), node.constant), others)
    return Node(Tied([1.0] + [0.0] * len(others), 0.0), [node, *others])


class Ufunc(Operation):
    """A NumPy function, with a fixed second operand if one is given."""

    def __init__(self, name: str, operand: float | None = None) -> None:
        self.name, self.function = name, getattr(np, name)
        self.operands = () if operand is None else (operand,)

    def __call__(self, *args: Values) -> Values:
        return self.function(*args, *self.operands)

    def model(self) -> "Model":
        from astropy.modeling.models import Const1D, Identity, Mapping, math

        model = getattr(math, f"{self.name.capitalize()}Ufunc")()
        if not self.operands:
            return model
        return Mapping((0, 0)) | Identity(1) & Const1D(self.operands[0]) | model


class Series(Operation):
    """A polynomial in one variable, with its coefficients from the constant upwards."""

    def __init__(self, coefficients: Iterable[float]) -> None:
        self.coefficients = [float(value) for value in coefficients]

    def __call__(self, x: Values) -> Values:
        return np.polyval(self.coefficients[::-1], x)[()]

    def model(self) -> "Model":
        from astropy.modeling.models import Polynomial1D

        terms = {f"c{n}": value for n, value in enumerate(self.coefficients)}
        return Polynomial1D(len(terms) - 1, **terms)


def floor(node: Node, divisor: float = 1.0) -> Node:
    """Return floor(node / divisor)."""
    return apply(Ufunc("floor_divide", float(divisor)), node)


class Wrap(Operation):
    """Brings an angle into [start, start + turn)."""

    def __init__(self, start: float, turn: float) -> None:
        self.start, self.turn = start, turn

    def __call__(self, angle: Values) -> Values:
        low, high = (angle.min(), angle.max()) if angle.ndim else (angle, angle)
        if self.start <= low and high < self.start + self.turn:
            return angle
        return angle - self.turn * np.floor((angle - self.start) / self.turn)

    def model(self) -> "Model":
        from astropy.modeling.models import Shift

        return Shift(-self.start) | Ufunc("remainder", self.turn).model() | Shift(self.start)
