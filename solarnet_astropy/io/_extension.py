"""The ASDF extension. asdf imports this for every file that anyone opens, so it stays light."""

from pathlib import Path

from asdf.extension import ManifestExtension
from asdf.resource import DirectoryResourceMapping

from ._converters import CONVERTERS

_URI = "asdf://solarnet_astropy"
# The newest comes first, as that is the one that gets written. Released ones are never changed.
_MANIFESTS = ("solarnet-1.1.0", "solarnet-1.0.0", "transforms-1.0.0")


def get_resource_mappings() -> list[DirectoryResourceMapping]:
    root = Path(__file__).parent / "resources"
    return [
        DirectoryResourceMapping(root / kind, f"{_URI}/{kind}/")
        for kind in ("schemas", "manifests")
    ]


def get_extensions() -> list[ManifestExtension]:
    return [
        ManifestExtension.from_uri(
            f"{_URI}/manifests/{name}", converters=CONVERTERS[name.partition("-")[0]]
        )
        for name in _MANIFESTS
    ]
