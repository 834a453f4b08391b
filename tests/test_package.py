"""The package as a whole: its layers, its import, and what it promises to keep."""

import ast
import enum
import functools
import graphlib
import inspect
import itertools
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import solarnet_astropy as sn

ROOT = Path(sn.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"__init__"},
    {"sample"},
    {"io"},
    {"fitting", "pointing"},
    {"levelp"},
    {"plotting"},
    {"_instruments"},
    {"spice"},
    {"imaging"},
    {"observation"},
    {"region"},
    {"wcs"},
    {"varkeys", "pixlist"},
    {"transforms"},
    {"hdu"},
    {"units"},
    {"_limits", "_reporting", "_scheduling", "_threads", "_blocks", "_typing", "_version"},
    {"exceptions", "_imports", "_old_names"},
]

MADE_FOR_THE_USER = {
    "Alignment",
    "JitterCheck",
    "Observation",
    "SolarnetFile",
    "SpiceWindow",
    "VariableKeyword",
}


def sources():
    """Return the text of each module, by its path in the package, such as ("hdu", "_cards")."""
    return {
        path.relative_to(ROOT).with_suffix("").parts: path.read_text(encoding="utf-8")
        for path in ROOT.rglob("*.py")
    }


@functools.cache
def imported_names(text, package):
    """Return the full names that code imports, also in functions, for typing, or by importlib."""
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            literals = [arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant)]
            names += [resolve_name(name, package) for name in literals]
    return [tuple(name.split(".")) for name in names]


def imports(modules):
    """Yield each pair of our modules of which the first imports the second, or from it."""
    for user, text in modules.items():
        for top, *parts in imported_names(text, ".".join([ROOT.name, *user[:-1]])):
            choices = [(*p, *end) for p in (parts, parts[:-1]) for end in ((), ("__init__",))]
            if top == ROOT.name:
                yield user, next(choice for choice in choices if choice in modules)


def upward_imports(modules):
    rank = {part: n for n, layer in enumerate(LAYERS) for part in layer}
    pairs = {(user[0], used[0]) for user, used in imports(modules) if user[0] != used[0]}
    return {(user, used) for user, used in pairs if rank[used] <= rank[user]}


def circle(modules):
    """Return some files and sub-folders of one folder that import each other, if there are any."""
    graph = graphlib.TopologicalSorter()
    for user, used in imports(modules):
        if user != used:
            depth = next(n for n in itertools.count(1) if user[:n] != used[:n])
            graph.add("/".join(user[:depth]), "/".join(used[:depth]))
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def imports_past_doors(modules):
    """Return the imports of a folder's modules from outside it, other than of its __init__.py."""
    return {
        ("/".join(user), "/".join(used))
        for user, used in imports(modules)
        if used[-1] != "__init__" and user[: len(used) - 1] != used[:-1]
    }


@pytest.mark.parametrize("check", [upward_imports, circle, imports_past_doors])
def test_the_structure(check):
    assert check(sources()) == set()


@pytest.mark.parametrize(
    ("check", "module", "line"),
    [
        (upward_imports, "hdu/_cards", "from ..wcs import SolarnetWCS"),
        (upward_imports, "varkeys/_table", "import solarnet_astropy.pixlist"),
        (circle, "io/_trees", "def f(): from ._converters import CONVERTERS"),
        (circle, "io/_trees", "importlib.import_module('._converters', __package__)"),
        (circle, "observation/base/_new", "from ..noise import anything"),
        (imports_past_doors, "wcs/_sky", "from ..hdu._text_header import parse_text_header"),
        (imports_past_doors, "observation/_observation", "from .meta import _row"),
    ],
)
def test_each_check_of_the_structure_can_fail(check, module, line):
    modules, path = sources(), tuple(module.split("/"))
    assert check(modules | {path: f"{modules.get(path, '')}\n{line}"}) - check(modules)


@pytest.mark.parametrize(("rule", "most"), [("SLF001", 60), ("ANN401", 100)])
def test_few_lines_are_excused_from_a_rule(rule, most):
    source = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py"))
    assert len(re.findall(rf"noqa:.*\b{rule}\b", source)) <= most


def test_importing_is_light_and_changes_nothing():
    code = """
import sys
import astropy.units as u
from astropy.io import registry
from astropy.table import Table
formats = lambda: registry.get_formats(Table)
identified = lambda: {row["Format"] for row in formats() if row["Auto-identify"] == "Yes"}
state = lambda: (set(u.get_current_unit_registry().registry), identified())
before, modules = state(), set(sys.modules)
import solarnet_astropy
assert {name.partition(".")[0] for name in set(sys.modules) - modules} == {"solarnet_astropy"}
solarnet_astropy.units
assert state() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_threads_may_import_different_parts_at_once():
    code = """
import importlib, sys, solarnet_astropy
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
parts = "hdu._extension hdu._loaders hdu._disk transforms._plan transforms._axes pixlist._rows"
with ThreadPoolExecutor(6) as pool:
    list(pool.map(importlib.import_module, [f"solarnet_astropy.{part}" for part in parts.split()]))
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(bare))


def members(kind):
    if issubclass(kind, enum.Enum):
        yield from ((item.name, f" = {item.value}") for item in kind)
        return
    ours = [base for base in kind.__mro__ if base.__module__.startswith("solarnet_astropy")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(kind, sn.SolarnetWCS):  # the list does not depend on the version of gwcs
        names = names - {"evaluate", "pipeline", "pipeline_between"} | {"name", "pixel_shape"}
    for name in sorted(name for name in names if not name.startswith("_")):
        item = getattr(kind, name, None)
        yield name, arguments(item) if inspect.isroutine(item) and callable(item) else ""


def public_names():
    for prefix, module in (("", sn), ("sample.", sn.sample), ("units.", sn.units)):
        for name in sorted(module.__all__):
            item = getattr(module, name)
            is_plain = name in MADE_FOR_THE_USER or (
                inspect.isclass(item) and issubclass(item, BaseException | enum.Enum)
            )
            yield prefix + name + (arguments(item) if callable(item) and not is_plain else "")
            if inspect.isclass(item):
                yield from (f"{name}.{member}{text}" for member, text in members(item))


def test_public_names_and_signatures():
    """A line of the list may be added or gain optional arguments, but never go."""
    listed = (Path(__file__).parent / "data" / "public_names.txt").read_text().splitlines()
    assert list(public_names()) == listed
    assert set(sn.__all__) <= set(dir(sn))
    assert not hasattr(sn, "absent")
