"""The package's errors and warnings."""

from collections.abc import Callable
from typing import TypeVar

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["SolarnetError", "SolarnetWarning"]

_Kind = TypeVar("_Kind", bound=type)


class SolarnetError(ValueError):
    """The answer would be a guess. The message names the file, HDU, keyword and cause."""

    def __reduce__(self) -> tuple[object, ...]:
        # Without this tblib, which dask turns on, cannot rebuild one that is also an OSError.
        return type(self), self.args, vars(self)


class SolarnetWarning(AstropyUserWarning):
    """Something is missing or was repaired, and the answer is poorer for it."""


# The rest are not public. Tracebacks show them by the classes that a user can catch.


def _shown_as(detail: str) -> Callable[[_Kind], _Kind]:
    def rename(kind: _Kind) -> _Kind:
        kind.__name__ = kind.__qualname__ = f"SolarnetError[{detail}]"
        globals()[kind.__name__] = kind  # where pickle looks for it
        return kind

    return rename


@_shown_as("KeyError")
class MissingNameError(SolarnetError, KeyError):
    """A failed look-up, which `dict` idioms such as ``get`` can also catch."""

    def __str__(self) -> str:
        return str(self.args[0])


@_shown_as("IndexError")
class OutOfRangeError(SolarnetError, IndexError):
    """A position beyond the end."""


@_shown_as("OSError")
class SystemRefusedError(SolarnetError, OSError):
    """The system cannot open, read or write a file."""


@_shown_as("FileNotFoundError")
class MissingFileError(SolarnetError, FileNotFoundError):
    """There is no such file."""


@_shown_as("FileExistsError")
class ExistingFileError(SolarnetError, FileExistsError):
    """The destination is there already."""


@_shown_as("MemoryError")
class OutOfMemoryError(SolarnetError, MemoryError):
    """The data do not fit in memory."""


@_shown_as("OSError, EMFILE")
class OutOfDescriptorsError(SystemRefusedError):
    """The process or the system has too many files open."""


# These errors are temporary, so they must not be recorded as a fault of the file.
SHORTAGES = (OutOfMemoryError, OutOfDescriptorsError)


@_shown_as("no lines")
class NoLinesError(SolarnetError):
    """There is nothing to fit, which for a whole file is no failure."""
