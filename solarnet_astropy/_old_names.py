"""Lets the pickles of release 0.2.0 find the classes that have moved since."""

import importlib
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each old module, and the one that has its contents now.
_MODULES = {
    "io._contents": "io._file_contents",
    "levelp._components": "levelp.components._component",
    "levelp._covariance": "levelp.components._specs",
    "levelp._model_ties": "levelp.components._astropy_models",
    "levelp._parameter": "levelp.components._parameter",
    "levelp._specs": "levelp.components._specs",
    "levelp._status": "levelp.components._status",
    "levelp._ties": "levelp.components._specs",
    "levelp._weighting": "levelp.components._specs",
    "observation._content": "observation.content._content",
    "observation._formula": "observation.noise._formula",
    "observation._instrument": "observation.base._instrument",
    "observation._lazy": "observation.base._lazy_images",
    "observation._noise": "observation.noise._sigma",
    "observation._sigma": "observation.noise._sigma",
    "observation.operations._binning": "observation.revision._noise",
    "observation.operations._despiking": "observation.operations._despike",
    "observation.operations._joining": "observation.operations._concatenate",
    "observation.operations._padding": "observation.operations._pad",
    "observation.operations._revision": "observation.revision._revision",
    "observation.operations._selection": "observation.revision._selection",
    "observation.operations._slicing": "observation.revision._noise",
    "region._contents": "region._rows",
    "region._world": "region._sky",
    "spice._naming": "spice._file_names",
    "transforms._lookup_model": "transforms._custom_models",
    "transforms._wcslib_model": "transforms._custom_models",
    "transforms._zenithal": "transforms._projections",
    "wcs._recipe": "wcs._definition",
}
# The names that were changed, or did not go with the rest of their module.
_NAMES = {
    "io._contents.Contents": "io._file_contents.FileContents",
    "observation._content.Content": "observation.content._content.ObservationContent",
    "observation.operations._binning._Binned": "observation.operations._rebin._Binned",
    "observation.operations._slicing._Picked": "observation.operations._slice._Picked",
    "region._contents.Contents": "region._rows.ParsedRegion",
    "wcs._recipe.Recipe": "wcs._definition.WcsDefinition",
}


class OldModuleImporter(Loader):
    """An entry for `sys.meta_path` that makes an old module when a pickle imports it."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        return ModuleSpec(name, self) if package == __package__ and old in _MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.partition(".")[2]

        def find(name: str) -> object:
            if name.startswith("__"):  # the import system asks for these
                raise AttributeError(name)
            new, _, name = _NAMES.get(f"{old}.{name}", f"{_MODULES[old]}.{name}").rpartition(".")
            return getattr(importlib.import_module(f".{new}", __package__), name)

        vars(module)["__getattr__"] = find
