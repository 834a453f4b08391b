"""Warnings that point at the user's code, and messages for missing extras."""

import importlib
import inspect
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from .exceptions import SolarnetError, SolarnetWarning

# The warning filters are global, so threads take turns at changing them.
_FILTER_LOCK = threading.RLock()


class MissingNameError(SolarnetError, KeyError):
    """A failed look-up, which `dict` idioms such as ``get`` can also catch."""

    def __str__(self) -> str:
        return str(self.args[0])


def warn(message: str) -> None:
    """Issue a `SolarnetWarning` at the first caller outside the package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith((__package__, "functools")):
        frame, level = frame.f_back, level + 1
    with _FILTER_LOCK:
        warnings.warn(message, SolarnetWarning, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence a library's complaints about input that is checked here instead."""
    with _FILTER_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: in a checkout "
            f'of solarnet_astropy, run  pip install ".[{extra}]"'
        ) from error


def printable(text: object) -> str:
    """Return text from a file with its control characters escaped."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def slug(text: str) -> str:
    """Reduce text from a file to what is safe in a file's name."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:60] or "unnamed"
