"""The ASDF converters. The functions in `_trees` do their work.

asdf imports this module for every file that anyone opens, so the rest of the package is imported
only inside the methods.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn
from weakref import WeakKeyDictionary

import numpy as np
from asdf_astropy.converters.transform.core import TransformConverterBase

if TYPE_CHECKING:
    import gwcs
    from asdf.extension import SerializationContext
    from ndcube import NDCube, NDMeta

    from ..observation import CubeMeta, ObservationCube
    from ..transforms import LookupTable, Parts
    from ..wcs import SolarnetWCS
    from ._trees import Node, Tree

_TAGS = "asdf://solarnet_astropy/tags/"


def _types(*names: str) -> list[str]:
    return [f"solarnet_astropy.{name}" for name in names]


def _destination(ctx: "SerializationContext") -> str | None:
    """Return the URL that is being written, so that references to other files can follow."""
    # The public ctx.url is right for our own writes. For a user's AsdfFile.write_to, asdf gives
    # the destination only privately; without that, references stay relative to their old folder.
    stream = getattr(getattr(ctx, "_blocks", None), "_write_fd", None)
    return getattr(stream, "uri", None) or ctx.url


class _Converter:
    lazy = True  # children, such as a WCS that is there for other readers, wait until asked for
    tags: list[str] = []  # asdf 4 looks for these on the class
    types: list[str] = []

    def __init__(self, name: str, *homes: str) -> None:
        self._name, self.tags, self.types = name, [f"{_TAGS}{name}-*"], _types(*homes)

    def to_yaml_tree(self, obj: object, tag: str, ctx: "SerializationContext") -> "Tree":
        from . import _trees

        tree = getattr(_trees, f"{self._name}_to_tree")(obj, _destination(ctx))
        return {key: value for key, value in tree.items() if value is not None}

    def from_yaml_tree(self, node: "Node", tag: str, ctx: "SerializationContext") -> object:
        from . import _trees

        return getattr(_trees, f"{self._name}_from_tree")(node, ctx.url)


class _Deferring:
    """A converter without a tag, whose result is written by another package's converter."""

    tags: list[str] = []

    def select_tag(self, obj: object, tags: Sequence[str], ctx: "SerializationContext") -> None:
        return None

    def from_yaml_tree(self, node: "Node", tag: str, ctx: "SerializationContext") -> NoReturn:
        raise TypeError("this converter has no tag to read")


class _WcsConverter(_Deferring):
    """Hands a plain gwcs to that package's converter, so the file never mentions ours."""

    types = _types("wcs._solarnet_wcs.SolarnetWCS", "spice._wcs.SpiceWCS")

    def __init__(self) -> None:
        # The models and frames that the WCSs share, for each file that is being written.
        self._parts: WeakKeyDictionary[SerializationContext, Parts] = WeakKeyDictionary()

    def to_yaml_tree(self, obj: "SolarnetWCS", tag: str, ctx: "SerializationContext") -> "gwcs.WCS":
        from ..transforms import Parts
        from ..wcs import portable

        return portable(obj, self._parts.setdefault(ctx, Parts()))


class _CubeConverter(_Deferring):
    """Hands ndcube's own classes to that package's converters, in place of our subclasses."""

    types = _types("observation._cube.ObservationCube", "observation._cube.CubeMeta")

    def to_yaml_tree(
        self, obj: "ObservationCube | CubeMeta", tag: str, ctx: "SerializationContext"
    ) -> "NDCube | NDMeta":
        from ..observation import ObservationCube, plain
        from ..observation.base import is_dask

        stock = plain(obj)
        if isinstance(obj, ObservationCube):  # ASDF holds no dask arrays
            for name in ("data", "mask"):
                if is_dask(array := getattr(obj, name)):
                    setattr(stock, name, np.asarray(array))
            if (sigma := obj.uncertainty) is not None and is_dask(sigma.array):
                stock.uncertainty = type(sigma)(
                    np.asarray(sigma.array), unit=sigma.unit, copy=False
                )
        return stock


class _LookupTableConverter(TransformConverterBase):
    tags = [f"{_TAGS}lookup_table-*"]
    types = _types("transforms._custom_models.LookupTable")

    def to_yaml_tree_transform(
        self, model: "LookupTable", tag: str, ctx: "SerializationContext"
    ) -> "Tree":
        return {"lookup_table": model.lookup_table, "hold": model.hold}

    def from_yaml_tree_transform(
        self, node: "Node", tag: str, ctx: "SerializationContext"
    ) -> "LookupTable":
        from ..transforms import LookupTable

        return LookupTable(node["lookup_table"], node["hold"])


CONVERTERS = {
    "solarnet": [
        _WcsConverter(),
        _CubeConverter(),
        _Converter("file", "io._file.SolarnetFile", "observation.operations._write.StoredFile"),
        _Converter("level_p", "levelp._result.LevelP"),
        _Converter("component", "levelp.components._component.Component"),
        _Converter("parameter", "levelp.components._parameter.Parameter"),
        _Converter("pixel_list", "pixlist._pixel_list.PixelList"),
        _Converter("pixel_lists", "pixlist._pixel_list.PixelLists"),
        _Converter("variable_keyword", "varkeys._keyword.VariableKeyword"),
        _Converter("variable_keywords", "varkeys._keywords.VariableKeywords"),
        _Converter("region", "region._region.Region"),
    ],
    "transforms": [_LookupTableConverter()],
}
