"""Turning a graph into stock astropy models, which ASDF stores and any reader can run."""

import hashlib
import operator
import pickle
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from astropy.modeling import Model
from astropy.modeling.models import Const1D, Identity, Mapping

from ._graph import Node, Operation, Pick, in_order

Slot = tuple[Node, int]
T = TypeVar("T")


class Parts:
    """A cache of models and frames. ASDF stores a shared object once, however often it is used."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def key_of(self, thing: object) -> Hashable:
        """Return a key that is equal only for objects of equal content."""
        # The object is kept with its key, so that its id is not reused.
        return self.once(id(thing), lambda: (thing, _digest(thing)))[1]


def _digest(thing: object) -> Hashable:
    try:
        return hashlib.sha256(pickle.dumps(thing)).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        return object()


_shared: ContextVar[Parts | None] = ContextVar("shared", default=None)


@contextmanager
def sharing(parts: Parts) -> Iterator[None]:
    """Let the models built inside this context share parts. They must not be edited."""
    token = _shared.set(parts)
    try:
        yield
    finally:
        _shared.reset(token)


def _slot(node: Node) -> Slot:
    return (node.args[0], node.operation.index) if isinstance(node.operation, Pick) else (node, 0)


def _operands(nodes: Sequence[Node], any_source: Node) -> dict[Node, list[Slot]]:
    """Return the inputs of each node's model."""
    # A model needs an input, so a constant is given that of another operand of its operation.
    feeder = {
        arg: next(other for other in node.args if other.constant is None)
        for node in nodes
        for arg in node.args
        if arg.constant is not None
    }
    return {
        node: [_slot(arg) for arg in node.args or [feeder.get(node, any_source)]] for node in nodes
    }


def _computed(outputs: Sequence[Node]) -> list[Node]:
    return [n for n in in_order(outputs) if n.operation and not isinstance(n.operation, Pick)]


def _independent(outputs: Sequence[Node]) -> list[list[Node]]:
    """Group the outputs that have some computation in common, and those that need none."""
    groups: list[tuple[set[Node | None], list[Node]]] = []
    for output in dict.fromkeys(outputs):
        needed: set[Node | None] = {*_computed([output])} or {None}
        joined = [group for group in groups if group[0] & needed]
        groups = [group for group in groups if not group[0] & needed]
        members = [member for _, others in joined for member in others]
        groups.append((needed.union(*(nodes for nodes, _ in joined)), [*members, output]))
    ordered = [sorted(members, key=outputs.index) for _, members in groups]
    return sorted(ordered, key=lambda members: outputs.index(members[0]))


class _Builder:
    def __init__(self) -> None:
        shared = _shared.get()
        self._parts, self._by_content = shared or Parts(), shared is not None

    def identity(self, count: int) -> Model:
        return self._parts.once(("identity", count), lambda: Identity(count))

    def joined(self, models: Sequence[Model], join: Callable[[Model, Model], Model]) -> Model:
        """Join as a balanced tree: a long chain would overflow the stack of the YAML writer."""
        if len(models) == 1:
            return models[0]
        half = len(models) // 2
        left, right = self.joined(models[:half], join), self.joined(models[half:], join)
        return self._parts.once((join, id(left), id(right)), lambda: join(left, right))

    def routing(self, have: Sequence[object], want: Sequence[object]) -> list[Model]:
        if have == want:
            return []
        places, count = tuple(map(have.index, want)), len(have)
        return [self._parts.once((places, count), lambda: Mapping(places, n_inputs=count))]

    def _model_of(self, node: Node) -> Model:
        operation = node.operation
        assert isinstance(operation, Operation)
        key = self._parts.key_of(operation) if self._by_content else operation
        if node.constant is not None:
            return self._parts.once(key, lambda: Const1D(node.constant))
        return self._parts.once(key, operation.model)

    def _chains(
        self, operands: dict[Node, list[Slot]], results: list[Slot]
    ) -> dict[Node, list[Model]]:
        """Return a chain of models for each node, merging in any input that only it uses."""
        chains = {node: [self._model_of(node)] for node in operands}
        uses = [node for slots in (*operands.values(), results) for node, _ in slots]
        for node in list(operands):
            feeder = operands[node][0][0]
            whole = [(feeder, n) for n in range(feeder.width)]
            if feeder in chains and operands[node] == whole and uses.count(feeder) == len(whole):
                chains[node] = chains.pop(feeder) + chains[node]
                operands[node] = operands.pop(feeder)
        return chains

    def group(self, sources: Sequence[Node], outputs: Sequence[Node]) -> Model:
        """Return the model of some outputs, as layers of all the nodes whose inputs are ready."""
        nodes = sorted(_computed(outputs), key=lambda node: node.constant is not None)
        operands = _operands(nodes, sources[0])
        have: list[Slot] = [(source, 0) for source in sources]
        results = [_slot(output) for output in outputs]
        chains = self._chains(operands, results)
        nodes, stages = list(chains), []
        while nodes:
            ready = [node for node in nodes if all(slot in have for slot in operands[node])]
            nodes = [node for node in nodes if node not in ready]
            needed = {*results, *(slot for node in nodes for slot in operands[node])}
            carried = [slot for slot in have if slot in needed]
            fed = [slot for node in ready for slot in operands[node]]
            stages += self.routing(have, fed + carried)
            models = [self.joined(chains[node], operator.or_) for node in ready]
            if carried:
                models.append(self.identity(len(carried)))
            stages.append(self.joined(models, operator.and_))
            have = [(node, index) for node in ready for index in range(node.width)] + carried
        stages += self.routing(have, results)
        return self.joined(stages or [self.identity(len(sources))], operator.or_)


def to_model(sources: Sequence[Node], outputs: Sequence[Node], name: str | None = None) -> Model:
    """Return a compound model whose separability matrix is the graph's dependencies.

    Independent outputs get separate models, so that windows which differ only in wavelength
    have the rest in common.
    """
    builder, models, fed, made = _Builder(), [], [], []
    for group in _independent(outputs):
        needed = set(in_order(group))
        used = [source for source in sources if source in needed] or [sources[0]]
        models.append(builder.group(used, group))
        fed += used
        made += group
    # Always a new compound: it gets a name, and a lone table would impose its bounding box.
    first = builder.routing(list(sources), fed) or [builder.identity(len(sources))]
    rest = [builder.joined(models, operator.and_), *builder.routing(made, list(outputs))]
    model = first[0] | builder.joined(rest, operator.or_)
    model.name = name
    return model
