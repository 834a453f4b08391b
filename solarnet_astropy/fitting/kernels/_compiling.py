"""How every kernel is compiled."""

import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

LANES = 64  # the spectra that go through a kernel together
_CACHE_BYTES = 2**22  # more than all the kernels take
_settings: Any = numba.config  # which makes its attributes at run time

F = TypeVar("F", bound=Callable[..., object])


def for_kernel(array: np.ndarray) -> np.ndarray:
    """Return the one kind of array that kernels take; each other would be compiled anew."""
    return np.require(array, float, ("C", "W"))


@cache
def _cache_folder() -> Path | None:
    """Return a folder with room for the compiled kernels, named for a checksum of their sources.

    numba renews a cached kernel only when its own file changes, though it also holds code and
    constants from other files. On a full disk numba would fail in the middle of a fit.
    """
    if os.environ.get("NUMBA_CACHE_LOCATOR_CLASSES"):  # then numba would not use our folder
        return None
    here = Path(__file__).parent
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sorted(here.glob("*.py"))))
    users_cache = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent in filter(None, (_settings.CACHE_DIR, here / "__pycache__", users_cache)):
        with suppress(OSError, RuntimeError):  # the latter if there is no home folder
            folder = Path(parent).expanduser() / f"solarnet-kernels-{checksum:08x}"
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(bytes(_CACHE_BYTES))
            return folder
    return None


def compiled(function: F) -> F:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    # Sums keep their order, so a spectrum's result does not depend on its neighbours.
    jit = partial(numba.njit, function, nogil=True, error_model="numpy", fastmath={"contract"})
    if (folder := _cache_folder()) is None:
        return cast(F, jit())
    # numba reads this setting when a function is decorated, so no other code is affected.
    before, _settings.CACHE_DIR = _settings.CACHE_DIR, str(folder)
    try:
        return cast(F, jit(cache=True))
    finally:
        _settings.CACHE_DIR = before
