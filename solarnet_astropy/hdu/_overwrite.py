"""Refusing a write that would replace a file which the output depends on."""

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
    """Yield each reference's place and files; those beside the output if it now finds none."""
    for hdu in hdus:
        for key, pattern in paths_in(hdu.keywords):
            with suppress(SolarnetError):
                found = find_files(pattern, hdu.source, "")
                found = found or find_files(pattern, Source([], "", beside), "")
                yield from ((hdu.keywords.at(key), file) for file in found)


def spare_references(destination: Destination, hdus: Sequence[Extension]) -> None:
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
        # A primary HDU with no image has only keywords, which the others take along.
        return test([h for f in files for h in f.extensions if h.index or h.keywords.shape])
    return False


def _has_all_of(source: Source, hdus: Sequence[Extension]) -> bool:
    """Tell whether a source's first HDU is among some, and it lacks none of them."""
    names = [h.name for h in hdus if h.keywords.get("DERIVED") is not True]  # weights for IDL
    own = [hdu.name for hdu in source.extensions]
    return own[0] in names and Counter(names) <= Counter(own)


def spare_origin(destination: Destination, source: Source, what: str, or_all: bool = False) -> None:
    """Refuse to replace a file that a source comes from, unless ``or_all`` of it is in that."""
    path = _existing(destination)
    if path is None or not any(_is_same(path, own) for own in (source.path, *source.other_paths)):
        return
    # A part of a whole stays, as a Meta-HDU may list it.
    is_alone = all(_is_same(path, other) for other in source.other_paths)
    if not (or_all and is_alone and _holds(path, partial(_has_all_of, source))):
        raise SolarnetError(
            f"{printable(destination)}: the {what} comes from this file; write it to another"
        )


def spare_likely_origin(
    destination: Destination, test: Callable[[list[Extension]], bool], what: str
) -> None:
    """For what does not know its file: refuse to replace one whose HDUs pass a test."""
    if (path := _existing(destination)) and _holds(path, test):
        raise SolarnetError(
            f"{printable(path)}: the {what} may come from this file, whose data would be lost; "
            "write it to another, or delete this one first"
        )


def spare_host(destination: Destination, is_alike: Callable[[Extension], bool], what: str) -> None:
    """Refuse to write a lone table over a file in which one of its kind is among other HDUs."""
    spare_likely_origin(destination, lambda hdus: len(hdus) > 1 and any(map(is_alike, hdus)), what)
