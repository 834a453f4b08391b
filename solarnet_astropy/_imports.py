"""Names that an ``__init__.py`` exports, but imports only when they are first used."""

import ast
import importlib
import pkgutil
import sys
from collections.abc import Callable
from functools import cache


@cache
def _deferred_imports(package: str) -> dict[str, str | None]:
    """Return the module of each name that a package imports under ``if TYPE_CHECKING``."""
    source = ast.parse(pkgutil.get_data(package, "__init__.py") or "")
    block = next(node for node in source.body if isinstance(node, ast.If))
    imports = [node for node in block.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: node.module for node in imports for alias in node.names}


def on_first_use(package: str) -> Callable[[str], object]:
    """Return a ``__getattr__`` that carries out the imports which type checkers are shown."""

    def load(name: str) -> object:
        if name not in _deferred_imports(package):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = _deferred_imports(package)[name]  # None for "from . import module"
        module = importlib.import_module(f".{home or name}", package)
        return vars(sys.modules[package]).setdefault(
            name, getattr(module, name) if home else module
        )

    return load
