"""Following references to other files, which are only ever local, relative and read-only."""

import fnmatch
import itertools
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from astropy.io import fits

from .. import _limits
from .._reporting import printable, warn
from ..exceptions import MissingNameError, SolarnetError
from ._cards import set_card
from ._extension import Extension, Source
from ._keywords import Keywords
from ._names import squeezed
from ._open import first_bytes, open_source
from ._references import Reference, parse_reference

_SUFFIXES = ("", ".gz", ".zip", ".bz2", ".xz", ".fz")
_NOT_RELATIVE = re.compile(r"[/\\~]|[A-Za-z]:[/\\]|[A-Za-z][\w+.-]*://")
_REFERRING = re.compile(
    r"[A-Z_]{3,5}EXT|XDIM(XT|EX)\d|PARENTXT|METAFILS|VAR_KEYS|PIXLISTS|SIGMADAT"
)
_PATH_IN_TEXT = re.compile(r"((?:^|,)\s*)(\.\.?/[^;,]+|[^;,\[\]]+\.fits(?:\.\w+)?)(?=;)")
_FILE_LISTS = ("PARENTXT", "METAFILS")  # their items may be paths without an extension
_FILE_IN_LIST = re.compile(r"((?:^|,)\s*)([^;,]*[^;,\s])")
_WILDCARD = re.compile(r"[*?\[]")
# A source with only some of its file's HDUs has the labels of all under this key of its memo.
ALL_HDUS = "all HDUs"


def has_wildcard(path: str) -> bool:
    return bool(_WILDCARD.search(path))


def _uncompressed(name: str) -> str:
    return next((name.removesuffix(end) for end in _SUFFIXES[1:] if name.endswith(end)), name)


def _matching(names: list[str], pattern: str) -> list[str]:
    """Match as a shell does, which passes over hidden files."""
    found = fnmatch.filter(names, pattern.replace("[^", "[!"))
    return [name for name in found if pattern.startswith(".") or not name.startswith(".")]


def _expand(folder: Path, levels: list[list[str]], where: str) -> list[Path]:
    """Expand wildcards one folder at a time. Each level has one or more names to try."""
    paths, budget = [folder], _limits.WILDCARD_ENTRIES
    for spellings in levels:
        matches: list[Path] = []
        for parent in paths:
            with suppress(OSError, ValueError):
                found = [name for name in spellings if (parent / name).exists()]
                if not found and has_wildcard(spellings[0]):
                    names = [entry.name for entry in itertools.islice(parent.iterdir(), budget + 1)]
                    budget -= len(names)
                    found = [name for pattern in spellings for name in _matching(names, pattern)]
                matches += [parent / name for name in dict.fromkeys(found)]
            if budget < 0 or len(matches) > _limits.WILDCARD_MATCHES:
                raise SolarnetError(
                    f"{where}: the wildcards reach more than {_limits.WILDCARD_MATCHES:,} "
                    f"matches or {_limits.WILDCARD_ENTRIES:,} directory entries"
                )
        paths = matches
    return [path for path in paths if path.is_file()]


def _each_once(paths: list[Path], ending: str) -> list[Path]:
    """Sort files, keeping one of those that differ only in compression; ``ending`` is preferred."""
    forms: dict[str, list[tuple[int, Path]]] = {}
    for path in paths:
        stem = _uncompressed(str(path))
        forms.setdefault(stem, []).append(
            ((ending, *_SUFFIXES).index(str(path)[len(stem) :]), path)
        )
    return [min(forms[stem])[1] for stem in sorted(forms)]


def find_files(pattern: str, source: Source, where: str) -> list[Path]:
    """Find a reference's files at its path or beside the referring file, compressed or not."""
    if _NOT_RELATIVE.match(pattern):
        raise SolarnetError(
            f"{where}: {pattern!r} is refused: a reference must be a relative path to a local file"
        )
    *folders, name = pattern.replace("\\", "/").split("/")
    stem = _uncompressed(name)
    if source.path is None or not stem:
        return []
    spellings = [stem + suffix for suffix in _SUFFIXES]
    for parts in (folders, []):
        if found := _expand(source.path.parent, [*([part] for part in parts), spellings], where):
            return _each_once(found, name[len(stem) :])
    return []


def open_referenced(path: Path, where: str) -> Source:
    """Open a file that another refers to. Text files are refused, so their content cannot leak."""
    if first_bytes(path).isascii() and not first_bytes(path).startswith((b"SIMPLE", b"PK", b"BZh")):
        raise SolarnetError(f"{where}: {path.name!r} is not a FITS file")
    return open_source(path)


def find_placeholder(reference: Reference, source: Source) -> Extension | None:
    """Return the local stand-in for an external extension."""
    for extension in source.extensions:
        if squeezed(extension.keywords.text("EXT_EXT")) == squeezed(reference.target):
            return extension
    # The IDL pipeline writes no EXT_EXT: its placeholder has the name of the real extension.
    namesake = source.named(reference.extension) if reference.extension else None
    if namesake and (reference.is_virtual or not namesake.keywords.integer("NAXIS", 0)):
        return namesake
    return None


def resolve_all(reference: Reference, source: Source, where: str) -> list[Extension]:
    """Return the real extensions that a reference names; none if their files are absent."""
    if not reference.path:
        if ALL_HDUS in source.memo and source.named(reference.extension) is None:
            raise MissingNameError(
                f"{where}: {source.label} has no HDU {reference.extension!r}, only "
                + ", ".join(source.memo[ALL_HDUS])
            )
        return [source.require(reference.extension, where)]
    found = []
    for path in find_files(reference.path, source, where):
        other = open_referenced(path, where)
        if reference.extension:
            found.append(other.require(reference.extension, where))
        else:
            found.append(other.extensions[0])
    return found


def resolve(reference: Reference, source: Source, where: str) -> Extension:
    """Return the extension with the data, through any placeholders on the way.

    Of several files that match a wildcard the last is used, which is the newest version.
    """
    for _ in range(_limits.REFERENCE_DEPTH):
        found = resolve_all(reference, source, where)
        if not found:
            cause = (
                "is virtual: it has no data"
                if reference.is_virtual
                else "is in a file that was not found; put that file beside this one"
                if source.path
                else "is in another file; open this one by its path so that it can be found"
            )
            raise MissingNameError(f"{where}: {reference.target!r} {cause}")
        extension = found[-1]
        onward = extension.keywords.text("EXT_EXT")
        if not onward or extension.keywords.integer("NAXIS", 0) != 0:
            return extension
        reference, source = parse_reference(onward), extension.source
    raise SolarnetError(
        f"{where}: the references are circular, or more than {_limits.REFERENCE_DEPTH} deep"
    )


def relative_path(target: Path, folder: Path) -> str:
    """Spell a path as a reference must: relative, and starting with ./ or ../."""
    try:
        path = Path(
            os.path.relpath(target.parent.resolve() / target.name, folder.resolve())
        ).as_posix()
    except ValueError:  # on another drive
        path = target.name
    if not path.isascii() or re.search(
        "[,;]", path
    ):  # a card cannot hold it, so give the name only
        path = target.name
    return path if path.startswith("../") else f"./{path}"


def _moved(path: str, source: Source, folder: Path) -> str:
    """Return a path that leads from ``folder`` to the files that ``path`` leads to now."""
    moved = Source([], "", folder / "file")
    found, there = (find_files(path, origin, "") for origin in (source, moved))
    if not (found and source.path) or [f.resolve() for f in found] == [f.resolve() for f in there]:
        return path
    if len(found) == 1:
        return relative_path(found[0], folder)
    name = path.rpartition("/")[2]
    if len({file.parent for file in found}) == 1:
        return relative_path(found[0].with_name(name), folder)
    parts = path.split("/")  # the folders have wildcards too, and those stay
    fixed = next(n for n, part in enumerate(parts) if has_wildcard(part))
    start = relative_path(source.path.parent.joinpath(*parts[: fixed + 1]), folder)
    return "/".join([start, *parts[fixed + 1 :]])


def _path_pattern(key: str) -> re.Pattern[str]:
    return _FILE_IN_LIST if key in _FILE_LISTS else _PATH_IN_TEXT


def paths_in(keywords: Keywords) -> Iterator[tuple[str, str]]:
    """Yield each keyword that names other files, with each path in it."""
    for key in keywords:
        if _REFERRING.fullmatch(key):
            yield from (
                (key, match[2]) for match in _path_pattern(key).finditer(keywords.text(key))
            )
        elif key == "PGFILENA":
            yield key, keywords.text(key)


def _warn_if_lost(old: str, new: str, source: Source, folder: Path) -> None:
    found, there = find_files(old, source, ""), find_files(new, Source([], "", folder / "file"), "")
    lost = [file for file in found if not any(file.samefile(other) for other in there)]
    if lost and folder.is_dir():  # else the write itself will fail
        warn(
            f"a FITS header cannot spell the way from {printable(folder)} to {printable(lost[0])}, "
            "as it has only ASCII and no commas or semicolons in paths; for the output to find "
            "that file, keep the two in one folder"
        )


def rebased(header: fits.Header, source: Source, folder: Path) -> fits.Header:
    """Return a header whose references still find their files from another folder."""
    header, keywords = header.copy(), Keywords(header)

    def move(match: re.Match[str]) -> str:
        with suppress(SolarnetError):
            new = _moved(match[2], source, folder)
            _warn_if_lost(match[2], new, source, folder)
            return match[1] + new
        return match[0]

    for key in filter(_REFERRING.fullmatch, keywords if source.path else ()):
        text = _path_pattern(key).sub(move, keywords.text(key))
        if text != keywords.text(key):
            set_card(header, key, text)
    # The IDL software expects a bare name here, so it stays one if another keyword leads there.
    if source.path and dict(paths_in(keywords)).keys() == {"PGFILENA"}:
        set_card(header, "PGFILENA", _FILE_IN_LIST.sub(move, keywords.text("PGFILENA")))
    return header
