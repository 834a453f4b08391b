"""Warnings that point at the user's code, and messages for missing extras."""

import importlib
import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

from .exceptions import SolarnetWarning

# Where this thread's warnings go while it is inside `quiet`.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class _OnlyWhileQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _held.get() is not None


class InsideSolarnet(Warning, metaclass=_OnlyWhileQuiet):
    """As a filter's category, it matches every warning inside `quiet`, and none elsewhere."""


_FILTER = ("ignore", None, InsideSolarnet, None, 0)


def warn(message: str) -> None:
    """Issue a `SolarnetWarning` at the first caller outside the package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith((__package__, "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SolarnetWarning, stacklevel=level)


@contextmanager
def quiet() -> Iterator[list[str]]:
    """Silence this thread's warnings, and yield a list that collects the package's own.

    `warnings.catch_warnings` would silence every thread. Our filter matches nothing outside this
    context, so it is never removed, and only moved if the user has put another before it.
    """
    if warnings.filters[:1] != [_FILTER]:
        warnings.simplefilter("ignore", InsideSolarnet)
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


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
