"""Turning a graph into stock astropy models, which ASDF stores and any reader can run."""

import operator
from collections.abc import Callable, Sequence

from astropy.modeling import Model
from astropy.modeling.models import Const1D, Identity, Mapping

from ._graph import Node, Operation, Pick, in_order

Slot = tuple[Node, int]


def _joined(models: Sequence[Model], join: Callable[[Model, Model], Model]) -> Model:
    """Join as a balanced tree: a long chain would overflow the stack of the YAML writer."""
    if len(models) == 1:
        return models[0]
    half = len(models) // 2
    return join(_joined(models[:half], join), _joined(models[half:], join))


def _slot(node: Node) -> Slot:
    return (node.args[0], node.operation.index) if isinstance(node.operation, Pick) else (node, 0)


def _routing(have: list[Slot], want: list[Slot]) -> list[Model]:
    if have == want:
        return []
    return [Mapping(tuple(have.index(slot) for slot in want), n_inputs=len(have))]


def _operands(nodes: Sequence[Node], any_source: Node) -> dict[Node, list[Slot]]:
    """Return what each node's model is fed with."""
    # A model needs an input, so a constant is fed by a neighbour that it is used with.
    feeder = {
        arg: next(other for other in node.args if other.constant is None)
        for node in nodes
        for arg in node.args
        if arg.constant is not None
    }
    return {
        node: [_slot(arg) for arg in node.args or [feeder.get(node, any_source)]] for node in nodes
    }


def _model_of(node: Node, built: dict[Operation, Model]) -> Model:
    """Return a node's model, which all the nodes of one operation share."""
    operation = node.operation
    assert operation is not None
    if operation not in built:
        built[operation] = operation.model() if node.constant is None else Const1D(node.constant)
    return built[operation]


def to_model(sources: Sequence[Node], outputs: Sequence[Node], name: str | None = None) -> Model:
    """Return a compound model whose separability matrix is the graph's dependencies."""
    nodes = [n for n in in_order(outputs) if n.operation and not isinstance(n.operation, Pick)]
    nodes.sort(key=lambda node: node.constant is not None)
    operands = _operands(nodes, sources[0])
    have: list[Slot] = [(source, 0) for source in sources]
    results = [_slot(output) for output in outputs]
    built: dict[Operation, Model] = {}
    stages = []
    while nodes:
        ready = [node for node in nodes if all(slot in have for slot in operands[node])]
        nodes = [node for node in nodes if node not in ready]
        needed = {*results, *(slot for node in nodes for slot in operands[node])}
        carried = [slot for slot in have if slot in needed]
        stages += _routing(have, [slot for node in ready for slot in operands[node]] + carried)
        models = [_model_of(node, built) for node in ready]
        if carried:
            models.append(Identity(len(carried)))
        stages.append(_joined(models, operator.and_))
        have = [(node, index) for node in ready for index in range(node.width)] + carried
    stages += _routing(have, results)
    if len(stages) < 2:  # a lone table would impose its own bounding box
        stages = [Identity(len(sources)), *stages]
    model = _joined(stages, operator.or_)
    model.name = name
    return model
