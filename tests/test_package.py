"""The package as a whole: its layers, its import, and what it promises to keep."""

import ast
import enum
import graphlib
import inspect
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
    {"exceptions"},
]

MADE_FOR_THE_USER = {
    "Alignment",
    "JitterCheck",
    "Observation",
    "SolarnetFile",
    "SpiceWindow",
    "VariableKeyword",
}


def imported_parts(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.partition(".")[0] for name in names)


def test_imports_point_down():
    rank = {part: n for n, layer in enumerate(LAYERS) for part in layer}
    edges = {
        (path.relative_to(ROOT).parts[0].removesuffix(".py"), part if part in rank else "__init__")
        for path in ROOT.rglob("*.py")
        for part in imported_parts(path)
    }
    assert ("wcs", "transforms") in edges
    assert {
        (user, used) for user, used in edges if user != used and rank[used] <= rank[user]
    } == set()


def module_name(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def imported_modules(path, known):
    """Yield our modules that a file imports, also in functions and under TYPE_CHECKING."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in known)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:  # each is a module itself, or a name in one
                if f"{base}.{alias.name}" in known:
                    yield f"{base}.{alias.name}"
                elif base in known:
                    yield base


def import_graph():
    paths = {module_name(path): path for path in ROOT.rglob("*.py")}
    graph = {name: set(imported_modules(path, paths)) for name, path in paths.items()}
    graph["solarnet_astropy"] = set()  # it loads each name only when that is first used
    return graph


def test_no_imports_go_in_a_circle():
    graph = import_graph()
    assert (
        "solarnet_astropy.levelp.components._astropy_models"
        in graph["solarnet_astropy.levelp._result"]
    )
    assert "solarnet_astropy.cli._demo" in graph["solarnet_astropy.cli._main"]
    graphlib.TopologicalSorter(graph).prepare()  # its CycleError names the modules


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
