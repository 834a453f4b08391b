"""Finding the parts that a Meta-HDU stands for (SOLARNET Appendix III)."""

import re
from collections.abc import Iterable
from pathlib import Path

from ... import _limits
from ..._reporting import warn
from ...hdu import Extension, Keywords, Source, find_files, has_wildcard, open_referenced
from ...hdu import split_outside_brackets, squeezed

META_SUFFIX = ";METAHDU"


def is_meta(extension: Extension) -> bool:
    return extension.name.upper().endswith(META_SUFFIX) and "METAFILS" in extension.keywords


def plain_name(name: str) -> str:
    """Return the name of the whole that a Meta-HDU of any level stands for."""
    return re.sub(rf"({META_SUFFIX})+$", "", name, flags=re.IGNORECASE)


def split_axes(keywords: Keywords) -> dict[str, int]:
    """Return METADIM or each METADIMn: negative for the axes that are stitched already."""
    found = {key: keywords.integer(key, 0) for key in keywords if re.fullmatch(r"METADIM\d?", key)}
    return {key: number for key, number in found.items() if number}


def stitched_axes(meta: Extension) -> set[int]:
    """Return the axes, from 0, along which a Meta-HDU stands for the whole."""
    return {-number - 1 for number in split_axes(meta.keywords).values() if number < 0}


def _without_strays(found: list[Extension], meta: Extension) -> list[Extension]:
    """Drop HDUs that a wildcard matched but that are no parts, such as an export of the whole."""
    parts = [hdu for hdu in found if split_axes(hdu.keywords)]
    if not parts or not has_wildcard(meta.keywords.text("METAFILS")):
        return found
    for stray in (hdu for hdu in found if not split_axes(hdu.keywords)):
        warn(f"{meta.keywords.at('METAFILS')}: {stray.where} is left out, as it has no METADIM")
    return parts


class _Search:
    """Follows METAFILS, and opens each file once however many Meta-HDUs name it."""

    def __init__(self) -> None:
        self._sources: dict[Path, Source] = {}
        self._leaves: dict[Extension, list[Extension]] = {}

    def _files(self, meta: Extension) -> list[Source]:
        where, paths = meta.keywords.at("METAFILS"), []
        for pattern in filter(None, split_outside_brackets(meta.keywords.text("METAFILS"))):
            found = find_files(pattern, meta.source, where)
            if not found:
                raise meta.keywords.error("METAFILS", f"{pattern!r} was not found beside this file")
            paths += found
        for path in paths:
            if path.resolve() not in self._sources:
                self._sources[path.resolve()] = open_referenced(path, where)
        return list(dict.fromkeys(self._sources[path.resolve()] for path in paths))

    def listed(self, meta: Extension) -> list[Extension]:
        """Return the constituents in a Meta-HDU's files, and the partial Meta-HDUs below it."""
        name, axes, found = plain_name(meta.name), stitched_axes(meta), []
        for source in self._files(meta):
            kin = [h for h in source.extensions if squeezed(plain_name(h.name)) == squeezed(name)]
            metas = [h for h in kin if is_meta(h)]
            found += [h for h in metas if len(h.name) < len(meta.name) and stitched_axes(h) < axes]
            if source.named(name) or not metas:  # a wildcard may match files of mere Meta-HDUs
                found.append(source.require(name, meta.keywords.at("METAFILS")))
        return _without_strays(found, meta)

    def leaves(self, hdu: Extension) -> list[Extension]:
        if not is_meta(hdu):
            return [hdu]
        if hdu not in self._leaves:
            below = (leaf for item in self.listed(hdu) for leaf in self.leaves(item))
            self._leaves[hdu] = list(dict.fromkeys(below))
        return self._leaves[hdu]


def constituents(meta: Extension) -> tuple[list[Extension], list[int]]:
    """Return the parts, in the order listed, and the axes (from 0) along which they join.

    If the files hold only lower Meta-HDUs, all stitched along the same axes, those are the parts.
    """
    keywords, axes = meta.keywords, stitched_axes(meta)
    if meta.name.upper().count(META_SUFFIX) > _limits.REFERENCE_DEPTH:
        raise keywords.error("EXTNAME", f"more than {_limits.REFERENCE_DEPTH} levels of Meta-HDU")
    if not axes or max(axes) >= _limits.WCS_AXES:
        raise keywords.error("METADIM", "it must name, as a negative number, an axis to stitch")
    search = _Search()
    parts = search.listed(meta)
    kinds = {frozenset(stitched_axes(part)) if is_meta(part) else None for part in parts}
    if len(kinds) == 1 and None not in kinds:
        return parts, sorted(axes - stitched_axes(parts[0]))
    if not (parts := search.leaves(meta)):
        raise keywords.error("METAFILS", f"none of the files has an HDU {plain_name(meta.name)!r}")
    return parts, sorted(axes)


def leaves(hdu: Extension) -> list[Extension]:
    """Return the HDUs with data that an HDU stands for: itself, unless it is a Meta-HDU."""
    if not is_meta(hdu):
        return [hdu]
    return [leaf for part in constituents(hdu)[0] for leaf in leaves(part)]


def files_of(hdus: Iterable[Extension]) -> tuple[Path, ...]:
    """Return the files that some HDUs are in, or were made from."""
    paths = (path for hdu in hdus for path in (hdu.source.path, *hdu.source.other_paths))
    return tuple(dict.fromkeys(filter(None, paths)))
