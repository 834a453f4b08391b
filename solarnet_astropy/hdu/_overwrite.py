"""Refusing to overwrite a file that the output depends on, or whose content would be lost."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from .. import _limits
from .._reporting import printable, quiet
from .._typing import Destination
from ..exceptions import SolarnetError
from ._asdf import is_asdf, read_asdf
from ._disk import as_path, existing_file, is_path
from ._extension import Extension, Source
from ._external import find_files, open_referenced, paths_in
from ._open import open_source


def _existing(destination: Destination) -> Path | None:
    name = as_path(destination) if is_path(destination) else getattr(destination, "name", None)
    return existing_file(name)


def _is_same(path: Path, other: Path | None) -> bool:
    return other is not None and other.exists() and path.samefile(other)


def _named_files(hdus: Sequence[Extension], beside: Path) -> Iterator[tuple[str, Path]]:
    """Yield each referring keyword with its files, found from its own file or from the output."""
    for hdu in hdus:
        for key, pattern in paths_in(hdu.keywords):
            with suppress(SolarnetError):
                found = find_files(pattern, hdu.source, "")
                found = found or find_files(pattern, Source([], "", beside), "")
                yield from ((hdu.keywords.at(key), file) for file in found)


def protect_references(destination: Destination, hdus: Sequence[Extension]) -> None:
    """Refuse to replace a file that some HDUs refer to, directly or through other files."""
    if (path := _existing(destination)) is None:
        return
    seen: set[Path] = set()
    for _ in range(_limits.REFERENCE_DEPTH):
        further: list[Extension] = []
        for where, file in _named_files(hdus, path):
            if _is_same(path, file):
                raise SolarnetError(
                    f"{printable(destination)}: what is written depends on this file ({where}); "
                    "write it to another"
                )
            if file.resolve() not in seen:
                seen.add(file.resolve())
                with quiet(), suppress(SolarnetError):
                    further += open_referenced(file, where).extensions
        hdus = further


def _holds(path: Path, test: Callable[[list[Extension]], bool]) -> bool:
    """Tell whether a file can be read, and its HDUs pass a test."""
    with quiet(), suppress(SolarnetError):
        files = read_asdf(path) if is_asdf(path) else [open_source(path)]
        # A primary HDU without data is left out, since the others inherit its keywords.
        return test([h for f in files for h in f.extensions if h.index or h.keywords.shape])
    return False


def _has_all_of(source: Source, hdus: Sequence[Extension]) -> bool:
    """Tell whether a source has all of these HDUs, and its first one is among them."""
    names = [h.name for h in hdus if h.keywords.get("DERIVED") is not True]  # IDL's weights
    own = [hdu.name for hdu in source.extensions]
    return own[0] in names and Counter(names) <= Counter(own)


def protect_origin(
    destination: Destination, source: Source, what: str, allow_rewrite: bool = False
) -> None:
    """Refuse to replace a file that a source was read from.

    ``allow_rewrite`` permits it if the source has all the file's HDUs, so that none is lost.
    """
    path = _existing(destination)
    if path is None or not any(_is_same(path, own) for own in (source.path, *source.other_paths)):
        return
    # A file that is one of several origins is always kept, because a Meta-HDU may list it.
    is_alone = all(_is_same(path, other) for other in source.other_paths)
    if not (allow_rewrite and is_alone and _holds(path, partial(_has_all_of, source))):
        raise SolarnetError(
            f"{printable(destination)}: the {what} comes from this file; write it to another"
        )


def protect_likely_origin(
    destination: Destination, test: Callable[[list[Extension]], bool], what: str
) -> None:
    """Refuse to replace a file whose HDUs pass a test, for an object whose origin is unknown."""
    if (path := _existing(destination)) and _holds(path, test):
        raise SolarnetError(
            f"{printable(path)}: the {what} may come from this file, whose data would be lost; "
            "write it to another, or delete this one first"
        )


def protect_host_file(
    destination: Destination, is_alike: Callable[[Extension], bool], what: str
) -> None:
    """Refuse to write a single table over a file that has such a table among other HDUs."""
    protect_likely_origin(
        destination, lambda hdus: len(hdus) > 1 and any(map(is_alike, hdus)), what
    )
