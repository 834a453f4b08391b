"""What lets threads share our objects without waiting for each other in a circle."""

import functools
import os
import threading
from typing import TYPE_CHECKING

__all__ = ["BRIEF_LOCK", "LIBRARY_LOCK", "cached_property"]


class _Lock:
    """Whoever holds one waits for no other of ours, and so reads no `cached_property`."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


# For another library's objects and settings that two threads must not touch at once.
LIBRARY_LOCK = _Lock()
# For a few steps of our own, in which nothing is read or computed.
BRIEF_LOCK = _Lock()

# A lock for each value that is being computed now, by its owner's id and its name.
_computing: dict[tuple[int, str], "threading.RLock"] = {}

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Computes a value once, and makes only those threads wait that want that very value.

        The standard one has a lock for the whole class in Python 3.11, with which threads
        deadlock, and later none, with which they get different copies of what a user may edit.
        """

        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            known, name = vars(instance), self.attrname
            key = id(instance), name
            with _computing.setdefault(key, threading.RLock()):
                try:
                    if name in known:
                        return known[name]
                    return known.setdefault(name, self.func(instance))
                finally:
                    _computing.pop(key, None)


def _forget_other_threads() -> None:
    """A forked process has its parent's locks, but not the threads that would release them."""
    LIBRARY_LOCK.reset()
    BRIEF_LOCK.reset()
    _computing.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
