"""Noticing that a user has edited a pipeline, so that the fast route is no longer taken."""

import operator
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from astropy.modeling import CompoundModel, Model, Parameter
from gwcs.wcs import Step

# What every model has is either no part of its formula, or is watched in another way.
_COMMON = frozenset(name for base in Model.__mro__ for name in vars(base))


def models_in(model: Model) -> Iterator[Model]:
    yield model
    if isinstance(model, CompoundModel):
        yield from models_in(model.left)
        yield from models_in(model.right)


@cache
def _properties(kind: type) -> list[str]:
    own = [pair for base in kind.__mro__ if base is not Model for pair in vars(base).items()]
    return [name for name, item in own if isinstance(item, property) and item.fset]


def settings_of(model: Model) -> list[str]:
    """Return the public attributes, other than parameters, that a model's results depend on."""
    if isinstance(model, CompoundModel):
        return ["left", "right", "op"]
    plain = [name for name, value in vars(model).items() if not isinstance(value, Parameter)]
    kind: type = type(model)
    names = [*plain, *_properties(kind)]
    return [name for name in names if not name.startswith("_") and name not in _COMMON]


class Watch:
    """Notices any change to some models. Their tables cannot be written, so identity is enough."""

    def __init__(self, roots: Sequence[Model]) -> None:
        models = list({id(model): model for root in roots for model in models_in(root)}.values())
        pairs = [(model, name) for model in models for name in settings_of(model)]
        self._owners, self._names = [owner for owner, _ in pairs], [name for _, name in pairs]
        self._settings = list(map(getattr, self._owners, self._names))
        leaves = [model for model in models if not isinstance(model, CompoundModel)]
        self._parameters = [getattr(leaf, name) for leaf in leaves for name in leaf.param_names]
        self._values = self._read_values()

    def _read_values(self) -> list[tuple[bytes, object]]:
        return [(np.asarray(item.value).tobytes(), item.unit) for item in self._parameters]

    def unchanged(self) -> bool:
        settings = map(getattr, self._owners, self._names)
        return (
            all(map(operator.is_, settings, self._settings)) and self._read_values() == self._values
        )


class PipelineWatch:
    """Notices any change to a pipeline's steps, frames or models."""

    def __init__(self, steps: list[Step]) -> None:
        self._steps = steps
        self._outline = self._read_outline()
        transforms = [step.transform for step in steps[:-1]]
        self._forward = Watch(transforms)
        self._backward = Watch([transform.inverse for transform in transforms])

    def _read_outline(self) -> list[object]:
        outline = []
        for step in self._steps:
            transform = step.transform
            has_inverse = transform is not None and transform.has_user_inverse
            outline += [step.frame, transform, transform.inverse if has_inverse else None]
        return outline

    def unchanged(self, backward: bool = False) -> bool:
        outline = self._read_outline()
        return (
            len(outline) == len(self._outline)
            and all(map(operator.is_, outline, self._outline))
            and self._forward.unchanged()
            and (not backward or self._backward.unchanged())
        )
