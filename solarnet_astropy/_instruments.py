"""Which instrument an HDU is from, and so which class its observation has."""

from collections.abc import Sequence

from ._typing import PathLike
from .hdu import Extension, Keywords
from .imaging import Image
from .observation import Observation, content_of
from .observation.base import ArchiveName, Chunks, Instrument
from .observation.content import ObservationContent
from .spice import Spice, SpiceWindow
from .spice import image_of as spice_image


class Iris(Instrument):
    missing_value = -200.0


# By INSTRUME or, failing that, by TELESCOP.
_KNOWN: dict[str, tuple[Instrument, type[Observation]]] = {
    "SPICE": (Spice(), SpiceWindow),
    "IRIS": (Iris(), Observation),
}
_GENERIC = (Instrument(), Observation)


def _entry(keywords: Keywords) -> tuple[Instrument, type[Observation]]:
    names = (keywords.text(key).upper() for key in ("INSTRUME", "TELESCOP"))
    return next((_KNOWN[name] for name in names if name in _KNOWN), _GENERIC)


def instrument_of(keywords: Keywords) -> Instrument:
    return _entry(keywords)[0]


def content_in(extension: Extension, chunks: Chunks | None = None) -> ObservationContent:
    return ObservationContent(extension, instrument_of(extension.keywords), chunks)


def observation_in(extension: Extension, chunks: Chunks | None = None) -> Observation:
    instrument, kind = _entry(extension.keywords)
    return kind(ObservationContent(extension, instrument, chunks))


def image_of(observation: Observation) -> Image | None:
    """Return the picture of a window that holds an image and no line profiles."""
    content = content_of(observation)
    if not isinstance(observation, SpiceWindow) or content.instrument.is_spectral(content.keywords):
        return None
    return spice_image(content)


def archive_name(path: PathLike, headers: Sequence[Keywords]) -> ArchiveName | None:
    """Decode a file's name by the first instrument's convention that it follows."""
    names = (instrument.archive_name(path, headers) for instrument, _ in _KNOWN.values())
    return next(filter(None, names), None)
