"""How the kernels lay out the values of some spectra, and move them to and from a block."""

import numpy as np

from ._compiling import LANES, compiled


@compiled
def at(row: int, column: int) -> np.uint64:
    """Return the place of an element in a lower triangle, stored row after row."""
    return np.uint64(row * (row + 1) // 2 + column)


@compiled
def _is_run(columns: np.ndarray) -> bool:
    """Tell whether rising columns, of which the last may be repeated, are all neighbours."""
    last = columns[LANES - 1]
    return bool(last - columns[0] == LANES - 1 and columns[LANES - 2] < last)


@compiled
def gather(source: np.ndarray, columns: np.ndarray, lanes: np.ndarray, start: int) -> None:
    """Copy some columns of an array, from row ``start`` on. Past the end, the last row repeats.

    A single column stands for all.
    """
    first, is_run = columns[0], _is_run(columns)
    for n in range(len(lanes)):
        i = min(start + n, len(source) - 1)
        if source.shape[1] == 1:
            for s in range(LANES):
                lanes[n, s] = source[i, 0]
        elif is_run:
            for s in range(LANES):  # a signed index might count from the end, which is slow
                lanes[n, s] = source[i, np.uint64(first + s)]
        else:
            for s in range(LANES):
                lanes[n, s] = source[i, np.uint64(columns[s])]


@compiled
def scatter(lanes: np.ndarray, columns: np.ndarray, target: np.ndarray, start: int) -> None:
    """Do the reverse of `gather`."""
    first, is_run = columns[0], _is_run(columns)
    for n in range(min(len(lanes), len(target) - start)):
        if is_run:
            for s in range(LANES):
                target[start + n, np.uint64(first + s)] = lanes[n, s]
        else:
            for s in range(LANES):
                target[start + n, np.uint64(columns[s])] = lanes[n, s]
