"""Which other HDUs of its file an HDU needs."""

import re
from collections.abc import Iterator
from contextlib import suppress

from ..exceptions import SolarnetError
from ._extension import Extension
from ._external import find_placeholder
from ._names import same_names
from ._records import record_runs
from ._references import Reference, parse_reference, parse_reference_list, split_outside_brackets
from ._result_companions import OF_A_RESULT

_PARENT_KEYS = ("DATAEXT", "PARENTXT")
_ONE_NAME = r"(?!RESEXT)[A-Z]{3,5}EXT|XDIMXT\d|XDIMEX\d|SIGMADAT|PS\d+_0[A-Z]?|\dP?S\d+_0"
_DISTORTION = re.compile(r"D[PQW]\d+[A-Z]?")
_ANY = re.compile(rf"VAR_KEYS|PIXLISTS|PARENTXT|PRPARA\d+|{_DISTORTION.pattern}|{_ONE_NAME}")


def _references(extension: Extension, key: str) -> Iterator[tuple[Reference, float | None]]:
    keywords = extension.keywords
    text = keywords.text(key)
    if key in ("VAR_KEYS", "PIXLISTS"):
        yield from ((r, None) for r in parse_reference_list(text, keywords.at(key)))
    elif _DISTORTION.fullmatch(key):
        yield from ((Reference("WCSDVARR"), r.get("EXTVER", 1)) for r in record_runs(keywords, key))
    elif key == "PARENTXT":
        yield from ((parse_reference(item), None) for item in split_outside_brackets(text))
    elif not key.startswith("PRPARA"):
        yield parse_reference(text), None
    elif text.startswith("["):
        yield Reference(text[1:].removesuffix("]")), None


def referred_to(extension: Extension, parents: bool = True) -> list[Extension]:
    """Return the HDUs that an HDU names, placeholders included. Broken references are skipped."""
    source, every = extension.source, extension.source.extensions
    found: list[Extension] = []
    names = [hdu.name for hdu in every]
    results = (
        same_names(extension.keywords.text("RESEXT"), names)
        if "RESEXT" in extension.keywords
        else []
    )
    serves_a_result = bool(results) and extension.index not in results and ";" not in extension.name
    for key in dict.fromkeys(name.partition(" ")[0] for name in extension.keywords):
        if serves_a_result and re.fullmatch(OF_A_RESULT, key):
            continue
        if not _ANY.fullmatch(key) or (key in _PARENT_KEYS and not parents):
            continue
        with suppress(SolarnetError):
            for reference, version in _references(extension, key):
                if reference.path:
                    found += filter(None, [find_placeholder(reference, source)])
                elif reference.extension:
                    hdus = [every[n] for n in same_names(reference.extension, names)]
                    found += [hdu for hdu in hdus if version in (None, hdu.version)]
    return [hdu for hdu in dict.fromkeys(found) if hdu.index != extension.index]


def needed_by(*extensions: Extension, parents: bool = True) -> list[Extension]:
    """Return the other HDUs that these refer to, directly or not, in the file's order."""
    found, waiting = set(extensions), list(extensions)
    while waiting:
        new = set(referred_to(waiting.pop(), parents)) - found
        found |= new
        waiting += new
    given = {hdu.index for hdu in extensions}
    return sorted((hdu for hdu in found if hdu.index not in given), key=lambda hdu: hdu.index)
