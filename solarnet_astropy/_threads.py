"""Locks and caching that let threads share our objects without deadlock."""

import functools
import os
import threading
from typing import TYPE_CHECKING

__all__ = ["BRIEF_LOCK", "LIBRARY_LOCK", "cached_property"]


class _Lock:
    """A reentrant lock. While holding it, take no other lock and read no `cached_property`."""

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
# For brief updates of our own objects, during which nothing is read or computed.
BRIEF_LOCK = _Lock()

# A lock for each value that is being computed now, by its owner's id and its name.
_computing: dict[tuple[int, str], "threading.RLock"] = {}

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """Computes a value once, and blocks only the threads that want that same value.

        The standard one locks the whole class in Python 3.11, so threads can deadlock. In later
        versions it has no lock, so threads can get different copies of an editable object.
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
