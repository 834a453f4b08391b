"""The ASDF converters. Each names the functions in `_trees` that do its work."""

import importlib
from typing import Any

from asdf_astropy.converters.transform.core import TransformConverterBase

_TAGS = "asdf://solarnet_astropy/tags/"


def _types(*names: str) -> list[str]:
    return [f"solarnet_astropy.{name}" for name in names]


def _destination(ctx: Any) -> str | None:
    """Return the URL that is being written, so that references to other files can follow."""
    # The public ctx.url is where the tree was read from; asdf tells the other only privately.
    stream = getattr(getattr(ctx, "_blocks", None), "_write_fd", None)
    return getattr(stream, "uri", None) or ctx.url


class _Converter:
    lazy = True  # children, such as a WCS that is there for other readers, wait until asked for
    tags: list[str] = []  # asdf 4 looks for these on the class
    types: list[str] = []

    def __init__(self, name: str, *homes: str) -> None:
        self._name, self.tags, self.types = name, [f"{_TAGS}{name}-*"], _types(*homes)

    def _function(self, direction: str) -> Any:
        return getattr(importlib.import_module("._trees", __package__), f"{self._name}_{direction}")

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> dict[str, Any]:
        tree = self._function("to_tree")(obj, _destination(ctx))
        return {key: value for key, value in tree.items() if value is not None}

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Any:
        return self._function("from_tree")(node, ctx.url)


class _WcsConverter:
    """Hands a plain gwcs to that package's converter, so the file never mentions ours."""

    tags: list[str] = []
    types = _types("wcs._solarnet_wcs.SolarnetWCS", "spice._wcs.SpiceWCS")

    def select_tag(self, obj: Any, tags: Any, ctx: Any) -> None:
        return None

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> Any:
        from ..wcs._portable import portable

        return portable(obj)

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Any:
        raise TypeError("this converter has no tag to read")


class _CubeConverter:
    """Hands ndcube's own classes to that package's converters, in place of our subclasses."""

    tags: list[str] = []
    types = _types("observation._cube.ObservationCube", "observation._cube.CubeMeta")

    def select_tag(self, obj: Any, tags: Any, ctx: Any) -> None:
        return None

    def to_yaml_tree(self, obj: Any, tag: str, ctx: Any) -> Any:
        from ..observation._cube import plain

        return plain(obj)

    def from_yaml_tree(self, node: Any, tag: str, ctx: Any) -> Any:
        raise TypeError("this converter has no tag to read")


class _LookupTableConverter(TransformConverterBase):
    tags = [f"{_TAGS}lookup_table-*"]
    types = _types("transforms._lookup_model.LookupTable")

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        return {"lookup_table": model.lookup_table, "hold": model.hold}

    def from_yaml_tree_transform(self, node: Any, tag: str, ctx: Any) -> Any:
        from ..transforms._lookup_model import LookupTable

        return LookupTable(node["lookup_table"], node["hold"])


CONVERTERS = {
    "solarnet": [
        _WcsConverter(),
        _CubeConverter(),
        _Converter("file", "io._file.SolarnetFile", "observation.operations._storing.StoredFile"),
        _Converter("level_p", "levelp._result.LevelP"),
        _Converter("component", "levelp._components.Component"),
        _Converter("parameter", "levelp._parameter.Parameter"),
        _Converter("pixel_list", "pixlist._pixel_list.PixelList"),
        _Converter("pixel_lists", "pixlist._pixel_list.PixelLists"),
        _Converter("variable_keyword", "varkeys._keyword.VariableKeyword"),
        _Converter("variable_keywords", "varkeys._keywords.VariableKeywords"),
        _Converter("region", "region._region.Region"),
    ],
    "transforms": [_LookupTableConverter()],
}
