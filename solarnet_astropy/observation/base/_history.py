"""The processing history: PRSTEPn and its companions."""

import json
import platform
import re
from collections.abc import Iterable, Mapping
from string import ascii_uppercase
from typing import Any, TypeAlias
from xml.etree import ElementTree

import astropy
import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..._version import version
from ...hdu import Keywords, Source, set_card

_STEP = re.compile(r"PR(?:STEP|PROC)(\d{1,3})")
_PIECE = re.compile(r"""("[^"]*"|'[^']*'|[\[\](),])""")
_NAME, _SWITCH = re.compile(r"[A-Za-z_$][\w$. -]*"), re.compile(r"/?[A-Za-z_$][\w$]*")
_TEXTS = {
    "type": "PRSTEP",
    "procedure": "PRPROC",
    "version": "PRPVER",
    "mode": "PRMODE",
    "log": "PRLOG",
}
_LIBRARY = {"name": "PRLIB", "version": "PRVER", "hash": "PRHSH", "branch": "PRBRA"}
_DEEPEST = 20
Value: TypeAlias = "str | float | list[Value] | dict[str, Value]"


def _split(text: str) -> list[str]:
    """Split at the commas that are outside quotes and brackets."""
    items, depth = [""], 0
    for piece in _PIECE.split(text):
        depth += (piece in ("[", "(")) - (piece in ("]", ")"))
        if piece == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items if item.strip()]


def _idl_value(text: str, depth: int = 0) -> Value:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1].replace(text[0] * 2, text[0])
    if text[:1] + text[-1:] == "[]" and depth < _DEEPEST:
        return [_idl_value(item, depth + 1) for item in _split(text[1:-1])]
    if whole := re.fullmatch(r"([+-]?\d{1,30})(?:U?L{0,2}|B|U?S)", text, re.IGNORECASE | re.ASCII):
        return int(whole[1])
    if re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)([ED][+-]?\d+|D)?", text, re.IGNORECASE | re.ASCII):
        return float(text.upper().rstrip("D").replace("D", "E"))
    return text


def _idl_list(text: str) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for item in _split(text):
        name, equals, value = (piece.strip() for piece in item.partition("="))
        if not (_NAME if equals else _SWITCH).fullmatch(name):
            return {"text": text}
        # A bare name, or IDL's /NAME, is a switch that is on.
        parameters[name.lstrip("/")] = _idl_value(value) if equals else True
    return parameters


def _references(texts: Iterable[str]) -> dict[str, Any]:
    """Merge a step's PRREF cards. SPICE writes pairs of names and values; others write prose."""
    pairs: dict[str, Any] = {}
    prose = []
    for text in filter(None, texts):
        parsed = _idl_list(text) if "=" in text else {"text": text}
        prose += [str(parsed.pop("text"))] if "text" in parsed else []
        pairs |= parsed
    return pairs | ({"text": "\n".join(prose)} if prose else {})


def _xml(element: ElementTree.Element, depth: int = 0) -> Value:
    if depth > _DEEPEST:
        raise ValueError("too deep")
    content: dict[str, Value] = {name: _idl_value(value) for name, value in element.attrib.items()}
    for tag in dict.fromkeys(child.tag for child in element):
        values = [_xml(child, depth + 1) for child in element if child.tag == tag]
        content[tag] = values[0] if len(values) == 1 else values
    text = (element.text or "").strip()
    return content | ({"text": _idl_value(text)} if text else {}) if content else _idl_value(text)


def parse_parameters(text: str, source: Source | None = None) -> dict[str, Any]:
    """Parse PRPARAn in the format that its first character gives.

    What cannot be parsed is kept whole, under ``"text"``.
    """
    text = text.strip()
    try:
        if text.startswith("{"):
            return dict(json.loads(text))
        if text.startswith("<"):
            body = re.sub(r"^<\?xml[^>]*>", "", text)  # so that no entity can be declared
            content = _xml(ElementTree.fromstring(f"<root>{body}</root>"))
            return content if isinstance(content, dict) else {"text": text}
        if text.startswith("["):
            table = source and (source.named(text[1:].removesuffix("]")) or source.named(text))
            if not table:
                raise ValueError("no such table")
            pairs = zip(table.column(1), table.column(2), strict=True)
            return {str(name).strip(): _idl_value(str(value).strip()) for name, value in pairs}
    except (ValueError, RecursionError, ElementTree.ParseError):
        return {"text": text}
    return _idl_list(text)


def _step_numbers(keywords: Keywords) -> list[int]:
    return sorted({int(match[1]) for key in keywords if (match := _STEP.fullmatch(key))})


def history_table(keywords: Keywords, source: Source | None) -> Table:
    steps, letters = _step_numbers(keywords), ("", *ascii_uppercase)
    table = Table({"step": np.array(steps, int)})
    for name, stem in _TEXTS.items():
        table[name] = np.array([keywords.text(f"{stem}{n}") for n in steps], str)
    environments = ([keywords.text(f"PRENV{m}") for m in range(n, 0, -1)] for n in steps)
    table["environment"] = np.array([next(filter(None, texts), "") for texts in environments], str)
    for name in ("parameters", "references", "libraries"):
        table[name] = np.empty(len(steps), object)
    for row, n in enumerate(steps):
        table["parameters"][row] = parse_parameters(keywords.text(f"PRPARA{n}"), source)
        keys = (f"PRPREF{n}", *(f"PRREF{n}{letter}" for letter in letters))
        table["references"][row] = _references(map(keywords.text, keys))
        table["libraries"][row] = [
            {name: keywords.text(f"{stem}{n}{letter}") for name, stem in _LIBRARY.items()}
            for letter in letters
            if f"PRLIB{n}{letter}" in keywords
        ]
    return table


def _environment() -> str:
    python = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
    return f"{python}, NumPy {np.__version__}, astropy {astropy.__version__}"


def step_cards(
    keywords: Keywords, kind: str, procedure: str, parameters: Mapping[str, object]
) -> list[tuple[str, str, str]]:
    """Return the keyword, value and comment of each card of one more step, by this package."""
    n = max(_step_numbers(keywords), default=0) + 1
    # A step without PRENVn ran where the one before it did.
    before = next(filter(None, (keywords.text(f"PRENV{m}") for m in range(n, 0, -1))), "")
    return [
        (f"PRSTEP{n}", kind, "Type of processing"),
        (f"PRPROC{n}", f"solarnet_astropy.{procedure}", "Procedure"),
        (f"PRPVER{n}", version, "Version of the procedure"),
        *([(f"PRPARA{n}", json.dumps(parameters), "")] if parameters else []),
        *([(f"PRENV{n}", _environment(), "")] if before != _environment() else []),
        (f"PRLIB{n}A", "solarnet_astropy", "Library"),
        (f"PRVER{n}A", version, "Version of the library"),
    ]


def add_step(
    header: fits.Header, kind: str, procedure: str, parameters: Mapping[str, object]
) -> None:
    """Record one more step, by this package."""
    for card in step_cards(Keywords(header), kind, procedure, parameters):
        set_card(header, *card)
