"""How every kernel is compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

# The spectra that go through a kernel together. numba keeps this in its cache, which it renews
# only when a kernel's own file changes; so after a change here, delete the cache.
LANES = 64

F = TypeVar("F", bound=Callable[..., object])


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return the one kind of array that kernels take; each other would be compiled anew."""
    return np.require(array, float, ("C", "W"))


def compiled(function: F) -> F:
    """Compile on first use, and keep the result beside the source or in the user's cache."""

    def compile_it(cache: bool) -> F:
        # Sums keep their order, so a spectrum's result does not depend on its neighbours.
        jit = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, cache=cache)
        return cast(F, jit(function))

    try:
        return compile_it(cache=True)
    except RuntimeError:  # there is no folder to write to
        return compile_it(cache=False)
