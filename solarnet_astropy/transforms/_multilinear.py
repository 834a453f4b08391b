"""Interpolation in a table of any number of dimensions."""

import itertools
from collections.abc import Sequence

import numpy as np

from ._graph import Values


def multilinear(table: np.ndarray, positions: Sequence[Values | float], hold: bool) -> Values:
    """Interpolate the leading axes of a table at 0-based positions; the other axes follow.

    A neighbour that has no weight is not used, so a NaN spoils only what lies next to it.
    """
    extra = (np.newaxis,) * (table.ndim - len(positions))
    corners = []
    for position, length in zip(positions, table.shape, strict=False):
        position = np.clip(position, 0, length - 1) if hold else position
        low = np.clip(np.floor(np.nan_to_num(position)), 0, max(length - 2, 0))
        fraction = np.asarray(position - low)[(..., *extra)]
        index = low.astype(np.intp)
        choices = [(index, 1 - fraction), (np.minimum(index + 1, length - 1), fraction)]
        corners.append([choice for choice in choices if choice[1].any()] or choices)
    total: Values = np.float64(0)
    for corner in itertools.product(*corners):
        weight = corner[0][1]
        for _, factor in corner[1:]:
            weight = weight * factor
        values = table[tuple(index for index, _ in corner)]
        total = total + np.where(weight == 0, 0.0, weight * values)
    return total
