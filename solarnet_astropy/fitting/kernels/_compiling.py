"""How every kernel is compiled."""

import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np

LANES = 64  # the spectra that go through a kernel together
_CACHE_BYTES = 2**22  # more than all the kernels take

F = TypeVar("F", bound=Callable[..., object])


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return the one kind of array that kernels take; each other would be compiled anew."""
    return np.require(array, float, ("C", "W"))


@cache
def _edition() -> str:
    """Return a checksum of all the kernels' sources."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


@cache
def _has_room(folder: str) -> bool:
    """Tell whether a cache would fit. numba tries an empty file, and then fails in mid-fit."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_CACHE_BYTES))
    except OSError:
        return False
    return True


def compiled(function: F) -> F:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # numba renews a cached kernel only when its own file changes, though the code and constants
    # of other files are in it too. It finds the cache by this name.
    function.__qualname__ += f"_{_edition()}"
    # Sums keep their order, so a spectrum's result does not depend on its neighbours.
    jit = partial(numba.njit, function, nogil=True, error_model="numpy", fastmath={"contract"})
    with suppress(RuntimeError):  # there is no folder to write to
        kernel = jit(cache=True)
        if _has_room(kernel.stats.cache_path):  # type: ignore[attr-defined]
            return cast(F, kernel)
    return cast(F, jit())
