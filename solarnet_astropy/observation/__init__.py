"""Observations: an HDU with its coordinates, mask, noise and history, and what can be done to it.

`Observation` is the public class, and `content_of` gives what is inside one. Each room uses only
those before it: base, noise, meta, content, revision, algorithms, operations.
"""

from typing import TYPE_CHECKING

from .._imports import on_first_use

if TYPE_CHECKING:
    from ._cube import CubeMeta, ObservationCube, plain
    from ._observation import Observation, concatenate, content_of
else:
    __getattr__ = on_first_use(__name__)
