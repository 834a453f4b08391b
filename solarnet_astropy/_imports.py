"""Lets an ``__init__.py`` export names, but import each only when it is first used.

That keeps slow libraries out until they are needed. And if an ``__init__.py`` imported its modules
at once, threads that import two of them, as unpickling does, could deadlock.
"""

import importlib
import pkgutil
import re
import sys
from collections.abc import Callable

_INDENTED_IMPORT = re.compile(r"^ +from \.([\w.]*) import (\([^)]*\)|[^#\n]*)", re.MULTILINE)


def on_first_use(package: str) -> Callable[[str], object]:
    """Return a ``__getattr__`` that carries out a package's imports under ``if TYPE_CHECKING``."""
    imports = _INDENTED_IMPORT.findall((pkgutil.get_data(package, "__init__.py") or b"").decode())
    homes = {name: home for home, names in imports for name in re.findall(r"\w+", names)}

    def load(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if not homes[name]:  # from . import module
            return importlib.import_module(f".{name}", package)
        value = getattr(importlib.import_module(f".{homes[name]}", package), name)
        return vars(sys.modules[package]).setdefault(name, value)

    return load
