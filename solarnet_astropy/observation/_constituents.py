"""Finding the parts that a Meta-HDU stands for (SOLARNET Appendix III)."""

import re

from .. import _limits
from ..hdu._extension import Extension
from ..hdu._external import find_files, open_referenced
from ..hdu._keywords import Keywords
from ..hdu._references import split_outside_brackets

META_SUFFIX = ";METAHDU"


def is_meta(extension: Extension) -> bool:
    return extension.name.upper().endswith(META_SUFFIX) and "METAFILS" in extension.keywords


def plain_name(name: str) -> str:
    """Return the name of the whole that a Meta-HDU of any level stands for."""
    return re.sub(rf"({META_SUFFIX})+$", "", name, flags=re.IGNORECASE)


def _split_axes(keywords: Keywords) -> list[int]:
    """Return METADIM or each METADIMn: negative for the axes that are stitched already."""
    return [keywords.integer(key, 0) for key in keywords if re.fullmatch(r"METADIM\d?", key)]


def constituents(meta: Extension) -> tuple[list[Extension], int]:
    """Return the parts, in the order listed, and the axis (from 0) along which they join."""
    keywords, where = meta.keywords, meta.keywords.at("METAFILS")
    if meta.name.upper().count(META_SUFFIX) > _limits.REFERENCE_DEPTH:
        raise keywords.error("EXTNAME", f"more than {_limits.REFERENCE_DEPTH} levels of Meta-HDU")
    paths = []
    for pattern in filter(None, split_outside_brackets(keywords.text("METAFILS"))):
        found = find_files(pattern, meta.source, where)
        if not found:
            raise keywords.error("METAFILS", f"{pattern!r} was not found beside this file")
        paths += found
    name = meta.name[: -len(META_SUFFIX)]
    sources = [open_referenced(path, where) for path in dict.fromkeys(paths)]
    own = meta.source.path  # a wildcard may also match the Meta-HDU's own file
    sources = [s for s in sources if s.named(name) or not (own and own.samefile(s.path or own))]
    parts = [source.require(name, where) for source in sources]
    done = _split_axes(parts[0].keywords) if parts else []
    axes = [-axis for axis in _split_axes(keywords) if axis < 0 and axis not in done]
    if not parts or len(axes) != 1 or axes[0] > _limits.WCS_AXES:
        raise keywords.error("METADIM", "it must name, as a negative number, one axis to stitch")
    return parts, axes[0] - 1
