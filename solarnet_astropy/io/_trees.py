"""Each object as an ASDF tree, and back. ``url`` is that of the ASDF file, if it has one."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlparse
from urllib.request import url2pathname

import astropy.units as u
import numpy as np
from astropy.table import Column, Table

from .._reporting import quiet, warn
from ..exceptions import SolarnetError
from ..hdu import PartsMapping, hdu_node, restored, source_from_nodes
from ..levelp import LevelP, result_from, stored_of
from ..levelp.components import Component, Parameter, Tie, component_arguments, component_from
from ..levelp.components import component_spec, parameter_arguments, parameter_from, parameter_spec
from ..levelp.storage import bundle, portable_source
from ..observation import content_of
from ..observation.content import ObservationContent
from ..observation.meta import is_meta
from ..observation.operations import StoredFile
from ..pixlist import PixelList, PixelLists
from ..region import Region
from ..transforms import dependencies, inputs, nan_where, to_model
from ..varkeys import Association, Broken, ByStoredModels, Interpolated, PixelToPixel
from ..varkeys import VariableKeyword, VariableKeywords, samples_of
from ..wcs import SolarnetWCS, require_storable
from ._file import SolarnetFile, contents_of

# A tree is what is written and a node what is read. YAML's values are of every type.
Tree = dict[str, Any]
Node = Mapping[str, Any]
Url = str | None
M = TypeVar("M", bound=PartsMapping)


def _path(url: Url) -> Path | None:
    parts = urlparse(url or "")
    return Path(url2pathname(parts.path)) if parts.scheme == "file" else None


def _array(values: np.ndarray | None) -> np.ndarray | None:
    return None if values is None else np.asarray(values)


def _for_other_readers(where: str, **parts: Callable[[], object]) -> Tree:
    """Return entries that repeat the HDUs for other readers, leaving out any that fails."""
    tree = {}
    for name, get in parts.items():
        try:
            tree[name] = get()
        except SolarnetError as error:
            warn(
                f"{where}: it is saved whole, but with no {name!r} entry for other readers: {error}"
            )
    return {name: value for name, value in tree.items() if value is not None}


def _checked_wcs(wcs: SolarnetWCS) -> SolarnetWCS:
    require_storable(wcs)
    _ = wcs.output_frame  # raises now if the dates or the observer are unusable
    return wcs


def _observation_tree(observation: ObservationContent) -> Tree:
    return {"name": observation.name} | _for_other_readers(
        observation.listed.where,
        data=lambda: _array(observation.listed.data),
        unit=lambda: observation.unit,
        wcs=lambda: _checked_wcs(observation.wcs),
        variables=lambda: observation.variables,
        pixel_lists=lambda: observation.pixel_lists,
    )


def file_to_tree(file: SolarnetFile | StoredFile, url: Url) -> Tree:
    file = SolarnetFile([file.source]) if isinstance(file, StoredFile) else file
    contents = contents_of(file)
    results = [hdu for hdu in contents.results if not is_meta(hdu)]
    return {
        "hdus": list(map(hdu_node, contents.extensions)),
        "observations": [
            _observation_tree(item)
            for item in map(content_of, file.observations)
            if not is_meta(item.listed)
        ],
    } | _for_other_readers(
        contents.label,
        results=lambda: [result_from(bundle([hdu], copy=False)) for hdu in results],
        regions=lambda: list(file.regions),
    )


def file_from_tree(node: Node, url: Url) -> SolarnetFile:
    return SolarnetFile([source_from_nodes(node["hdus"], _path(url))])


def level_p_to_tree(result: LevelP, url: Url) -> Tree:
    path, stored = _path(url), stored_of(result)
    source = portable_source(stored, path and path.parent)
    keywords = stored.keywords
    has_wcs = stored.parent.described or sum(key.startswith("CTYPE") for key in keywords) > 1
    return {
        "name": result.name,
        "hdus": list(map(hdu_node, source.extensions)),
    } | _for_other_readers(
        keywords.where,
        components=lambda: list(result.components),
        chi2=lambda: result.chi2,
        status=lambda: result.status,
        wcs=lambda: _checked_wcs(result.wcs) if has_wcs else None,
    )


def level_p_from_tree(node: Node, url: Url) -> LevelP:
    return result_from(source_from_nodes(node["hdus"], _path(url)))


# What is stored besides the arguments of the class.
_OF_A_COMPONENT = ("x_unit", "y_unit", "status", "area_error")
_OF_A_PARAMETER = ("actual_unit", "default_limits")
_TIES = ("tie", "follows")


def component_to_tree(component: Component, url: Url) -> Tree:
    spec = component_spec(component)
    return component_arguments(component) | {key: getattr(spec, key) for key in _OF_A_COMPONENT}


def component_from_tree(node: Node, url: Url) -> Component:
    arguments = {key: node[key] for key in node if key not in _OF_A_COMPONENT}
    parameters = arguments["parameters"] = list(node["parameters"])
    spec = replace(
        component_spec(Component(**arguments)),
        x_unit=node.get("x_unit"),
        y_unit=node.get("y_unit"),
        status=_array(node.get("status")),
        area_error=_array(node.get("area_error")),
    )
    return component_from(spec, parameters)


def parameter_to_tree(parameter: Parameter, url: Url) -> Tree:
    spec, tree = parameter_spec(parameter), parameter_arguments(parameter)
    for key in _TIES:
        if tree[key] is not None:
            tree[key] = {name: part for name, part in asdict(tree[key]).items() if part is not None}
    return tree | {
        "prior": spec.prior and list(spec.prior),
        "adaptive": spec.adaptive or None,
        "actual_unit": spec.actual_unit,
        "default_limits": spec.default_limits or None,
    }


def parameter_from_tree(node: Node, url: Url) -> Parameter:
    arguments = {key: node[key] for key in node if key not in _OF_A_PARAMETER}
    arguments |= {key: Tie(**node[key]) for key in _TIES if key in node}
    spec = replace(
        parameter_spec(Parameter(**arguments)),
        actual_unit=node.get("actual_unit"),
        default_limits=node.get("default_limits", False),
    )
    return parameter_from(spec)


def _padded(table: Table) -> Table:
    """Pad variable-length cells with NaN, as ASDF has only regular arrays, and note how."""
    for name in [name for name in table.colnames if table[name].dtype == object]:
        column = table[name]
        cells, meta = [np.asarray(cell) for cell in column], dict(column.meta)
        if cells and all(cell.ndim == 1 for cell in cells):
            meta["cell_lengths"] = np.array([cell.size for cell in cells])
            meta["cell_type"] = np.result_type(*{cell.dtype for cell in cells}).name
        if len({cell.shape for cell in cells}) > 1:
            width = max(cell.size for cell in cells)
            cells = [np.append(cell, np.full(width - cell.size, np.nan)) for cell in cells]
        table[name] = Column(np.array(cells), unit=column.unit, meta=meta)
    return table


def _unpadded(table: Table) -> Table:
    """Undo `_padded`."""
    table = Table(table, copy=False)
    for name in [name for name in table.colnames if "cell_lengths" in table[name].info.meta]:
        column = table[name]
        cells, meta = np.empty(len(table), object), dict(column.info.meta)
        lengths, kind = np.asarray(meta.pop("cell_lengths")), meta.pop("cell_type")
        for row, (cell, length) in enumerate(zip(np.asarray(column), lengths, strict=True)):
            cells[row] = cell[:length].astype(kind)
        table[name] = Column(cells, unit=column.unit, meta=meta)
    return table


def pixel_list_to_tree(pixels: PixelList, url: Url) -> Tree:
    return {"table": _padded(pixels.table)}


def pixel_list_from_tree(node: Node, url: Url) -> PixelList:
    return PixelList(_unpadded(node["table"]))


def region_to_tree(region: Region, url: Url) -> Tree:
    return {"table": _padded(region.table)}


def region_from_tree(node: Node, url: Url) -> Region:
    with quiet():  # its warnings were given when it was made
        return Region(_unpadded(node["table"]))


def _mapping_to_tree(mapping: PartsMapping, url: Url) -> Tree:
    return {"entries": dict(mapping), "order": list(mapping), "errors": mapping.errors}


def _mapping_from_tree(kind: type[M], node: Node, url: Url) -> M:
    parts = {name: node["entries"][name] for name in node["order"]}
    return restored(kind, str(_path(url) or "ASDF file"), parts, node["errors"])


pixel_lists_to_tree = variable_keywords_to_tree = _mapping_to_tree


def pixel_lists_from_tree(node: Node, url: Url) -> PixelLists:
    return _mapping_from_tree(PixelLists, node, url)


def variable_keywords_from_tree(node: Node, url: Url) -> VariableKeywords:
    return _mapping_from_tree(VariableKeywords, node, url)


def _position_trees(association: Interpolated) -> list[Tree]:
    pixels, trees = inputs(association.count), []
    for axis, node in zip(association.axes, association.positions(pixels), strict=True):
        node = node if node.constant is None else nan_where(node, pixels[0])
        used = np.flatnonzero(dependencies(pixels, [node])).tolist()
        trees.append(
            {"axis": axis, "pixel_axes": used, "model": to_model([pixels[n] for n in used], [node])}
        )
    return trees


def variable_keyword_to_tree(keyword: VariableKeyword, url: Url) -> Tree:
    samples, representative = samples_of(keyword), keyword.representative
    association = samples.association
    if isinstance(representative, u.Quantity):  # its unit is the keyword's
        representative = float(np.asarray(representative))
    tree: Tree = {
        "name": keyword.name,
        "values": samples.values,
        "unit": keyword.unit,
        "representative": representative,
        "timesys": samples.timesys,
        "association": association.name,
        "axis_count": association.count,
        "axis_lengths": association.lengths and list(association.lengths),
    }
    if isinstance(association, Broken):
        tree["error"] = association.error
    elif isinstance(association, Interpolated):
        tree |= {"value_axes": association.value_axes, "positions": _position_trees(association)}
    return tree


def variable_keyword_from_tree(node: Node, url: Url) -> VariableKeyword:
    name, values, count = node["name"], np.array(node["values"]), node["axis_count"]
    lengths = tuple(node.get("axis_lengths", ())) or None
    association = Association(count, lengths, name)
    if "error" in node:
        association = Broken(node["association"], count, node["error"])
    elif node["association"] == PixelToPixel.name:
        association = PixelToPixel(values.shape, lengths or (), name)
    elif node["association"] == Interpolated.name:
        association = ByStoredModels(count, lengths, name, node["value_axes"], node["positions"])
    return VariableKeyword(
        name, values, node.get("unit"), association, node.get("representative"), node["timesys"]
    )
