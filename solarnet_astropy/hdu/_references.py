"""Parsing and formatting references to HDUs, alone or in lists such as VAR_KEYS and PIXLISTS."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..exceptions import SolarnetError

_FILE_NAME = re.compile(r"[^\[\]]*\.(fits?|fts|asdf)(\.\w+)?", re.IGNORECASE)
_PATH_START = re.compile(r"\.{0,2}[/\\]|~|[A-Za-z]:[/\\]|[A-Za-z][\w+.-]*://")


@dataclass(frozen=True)
class Reference:
    """An extension, in this file (no path) or another, and the columns named after it."""

    extension: str
    path: str = ""
    columns: tuple[str, ...] = ()

    @property
    def target(self) -> str:
        return f"{self.path};{self.extension}" if self.path else self.extension

    @property
    def is_virtual(self) -> bool:
        return self.path == "./"


def _is_path(text: str) -> bool:
    return bool(_PATH_START.match(text) or _FILE_NAME.fullmatch(text))


def split_outside_brackets(text: str, separator: str = ",") -> list[str]:
    """Split and strip. A [tag] is never split, since a window's name in it may have a comma."""
    pieces, depth, start = [], 0, 0
    for position, character in enumerate(text):
        if character in "[]":
            depth = depth + 1 if character == "[" else max(depth - 1, 0)
        elif character == separator and not depth:
            pieces.append(text[start:position])
            start = position + 1
    return [piece.strip() for piece in (*pieces, text[start:])]


def parse_reference(text: str) -> Reference:
    """Parse ``EXTNAME``, ``path;EXTNAME`` or a bare path."""
    first, _, rest = (part.strip() for part in text.partition(";"))
    return Reference(rest, first) if _is_path(first) else Reference(text.strip())


def parse_reference_list(text: str, where: str) -> list[Reference]:
    """Parse ``EXT;A,B[tag],path;EXT2;C,IMAGE;`` into one reference per extension."""
    text = text.strip().removesuffix("&")
    if text.count("[") != text.count("]"):
        raise SolarnetError(f"{where}: the square brackets in {text!r} are not balanced")
    groups: list[tuple[str, str, list[str]]] = []
    for item in filter(None, split_outside_brackets(text)):
        parts = split_outside_brackets(item, ";")
        path = parts.pop(0) if len(parts) > 1 and (len(parts) > 2 or _is_path(parts[0])) else ""
        if len(parts) > 2 or not parts[0] or (path and not _is_path(path)):
            raise SolarnetError(f"{where}: {item!r} is not of the form [path;]extension;name")
        if path or len(parts) == 2 or not groups:
            groups.append((parts.pop(0), path, []))
        groups[-1][2].extend(filter(None, parts))
    return [Reference(name, path, tuple(columns)) for name, path, columns in groups]


def format_reference_list(references: Iterable[Reference]) -> str:
    return ",".join(f"{item.target};{','.join(item.columns)}" for item in references)


def check_name(name: str, what: str) -> str:
    """Refuse a name that the grammar or a single card could not hold."""
    fits_a_card = len(name.replace("'", "''")) <= 68 and name.isascii() and name.isprintable()
    well_formed = re.fullmatch(r"[^,;\[\]]+(\[[^,;\[\]]*\])?", name) and name == name.strip()
    if not (fits_a_card and well_formed) or _is_path(name):
        raise SolarnetError(
            f"{what} {name!r} must be 1 to 68 ASCII characters, with no comma or semicolon, "
            "and brackets only around a tag at the end"
        )
    return name
