"""Taking a result out of a file: its HDUs, with their faults mended."""

import re
from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from .. import _limits
from .._reporting import warn
from .._typing import FileLike
from ..exceptions import SolarnetError
from ..hdu._asdf import is_asdf, read_asdf
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held, native
from ..hdu._keywords import Keywords, to_number
from ..hdu._names import only, squeezed
from ..hdu._renumbering import resized
from ..hdu._source import HduKey, Record, Source, open_source
from ..hdu._writing import remove_cards, set_card
from ..observation._constituents import META_SUFFIX, constituents, is_meta
from ..observation._stitching import stitched
from ._cards import modernized, parameter_counts
from ._planes import (
    FOREIGN_TYPES,
    all_lengths,
    first_plane,
    plane_axis,
    planes_first,
    with_planes_at,
)


def is_level_p(extension: Extension) -> bool:
    """Tell whether an HDU is a result, or one of the masks and such that belong to one."""
    keywords = extension.keywords
    return (
        "ANA_NCMP" in keywords or "COMPCNT" in keywords or keywords.text("OBS_HDU") in ("2", "2.0")
    )


def _names_itself(extension: Extension) -> bool:
    name = squeezed(extension.name).replace(META_SUFFIX, "")
    return "RESEXT" in extension.keywords and squeezed(extension.keywords.text("RESEXT")) == name


def results_in(source: Source) -> list[Extension]:
    """Return the HDUs that hold results. A Meta-HDU stands for its parts."""
    candidates = [hdu for hdu in source.extensions if not hdu.is_table and is_level_p(hdu)]
    # A primary HDU with no image may hold keywords for the others to inherit.
    candidates = [
        h for h in candidates if h.index or "NAXIS1" in h.keywords or is_meta(h)
    ] or candidates
    names = {squeezed(hdu.name) for hdu in candidates}

    def is_result(hdu: Extension) -> bool:
        if squeezed(hdu.name + META_SUFFIX) in names or "EXT_EXT" in hdu.keywords:
            return False
        if _names_itself(hdu):
            return True
        if "RESEXT" in hdu.keywords and squeezed(hdu.keywords.text("RESEXT")) in names:
            return False
        return not any(hdu in needed_by(owner) for owner in candidates if owner is not hdu)

    return list(filter(is_result, candidates))


def find_result(source: FileLike, hdu: HduKey | None) -> Extension:
    sources = read_asdf(source) if is_asdf(source) else [open_source(source)]
    results = [result for item in sources for result in results_in(item)]
    label, labels = sources[0].label, [result.label for result in results]
    if not results:
        raise SolarnetError(f"{label}, ANA_NCMP: no HDU holds a Level P result")
    if hdu is None:
        return results[only(range(len(results)), "hdu=None", labels, label, "Level P result")]
    if isinstance(hdu, str):  # the window's name will do
        named = [item for item in results if squeezed(item.name) == squeezed(f"{hdu} results")]
        if len(named) == 1:
            return named[0]
    if len(sources) > 1:
        return results[Source([(r.header, r.load) for r in results], label).find(hdu).index]
    extension = sources[0].find(hdu)
    if extension not in results and not _names_itself(extension):
        raise extension.keywords.error("OBS_HDU", f"not a result; those are {', '.join(labels)}")
    return extension


def _axis_by_length(keywords: Keywords) -> int:
    total = sum(parameter_counts(keywords, None)[0])
    found = [n for n, length in enumerate(keywords.lengths or ()) if length - total in (0, 1)]
    found = [n for n in found if f"CTYPE{n + 1}" not in keywords]
    if len(found) != 1:
        raise keywords.error("CTYPEi", "no axis is of type PARAMETER, and the lengths do not tell")
    return found[0]


def _repaired(extension: Extension, whole: bool) -> fits.Header:
    """Return the header in today's keywords, and say what had to be put right."""
    header = modernized(extension.keywords.flattened())
    keywords, notes = Keywords(header.copy(), extension.where), []
    axis = plane_axis(keywords)
    if axis is None:
        axis = _axis_by_length(keywords)
        notes.append(f"axis {axis + 1} has no CTYPE, but it alone has one plane per parameter")
    elif (ctype := keywords.text(f"CTYPE{axis + 1}")).upper() in FOREIGN_TYPES:
        notes.append(f"CTYPE{axis + 1} is 'PARAMETER', not {ctype!r}")
    if notes:
        set_card(header, f"CTYPE{axis + 1}", "PARAMETER")
    planes = all_lengths(keywords)[axis] if whole else None
    for key, value in parameter_counts(keywords, planes)[1].items():
        reason = "which counts chi-square" if key == "ANA_NCMP" else "by its type and its cards"
        notes.append(f"{key} is {value}, not {keywords.get(key)}, {reason}")
        set_card(header, key, value)
    if notes:
        warn(f"{extension.where}: repaired, as only one reading is consistent: {'; '.join(notes)}")
    return header


def _is_whole(extension: Extension) -> bool:
    keywords = extension.keywords
    axis = plane_axis(keywords)
    return axis is None or not (
        keywords.integer("METADIM", 0) == axis + 1 or first_plane(keywords, axis)
    )


def _first_plane(part: Extension) -> int:
    axis = plane_axis(part.keywords)
    if axis is None:
        raise part.keywords.error("CTYPEi", "each part of a result needs a PARAMETER axis")
    return first_plane(part.keywords, axis)


def _check_same_fit(part: Extension, keywords: Keywords) -> None:
    own = part.keywords
    for key in own:
        matters = re.fullmatch(r"(CMPTYP|CMPNAM|PTRA|PTRB|PUNIT|CTYPE)\d+[A-Z]?", key)
        pair = own.get(key), keywords.get(key)
        if (
            matters
            and None not in pair
            and pair[0] != pair[1]
            and to_number(pair[0]) != to_number(pair[1])
        ):
            raise own.error(key, f"{pair[0]!r}, but {pair[1]!r} in {keywords.where}: another fit?")


def _assembled(parts: Sequence[Extension], header: fits.Header) -> tuple[fits.Header, np.ndarray]:
    """Put each part's planes where their PARAMETER coordinate says."""
    keywords = Keywords(header, parts[0].where)
    axis, count = plane_axis(keywords), len(all_lengths(keywords))
    assert axis is not None
    total = sum(parameter_counts(keywords, None)[0])
    planes: dict[int, np.ndarray] = {}
    for part in parts:
        _check_same_fit(part, parts[0].keywords)
        cube = planes_first(part.image(), axis, count)
        for number, plane in enumerate(cube, _first_plane(part)):
            if (
                number > total
                or number in planes
                or plane.shape != next(iter(planes.values()), plane).shape
            ):
                raise part.keywords.error(
                    f"CRPIX{axis + 1}", f"plane {number + 1} fits no free place"
                )
            planes[number] = plane
    shape = (max(total, max(planes) + 1), *cube.shape[1:])
    _limits.check_size(shape, keywords.where)
    cube = np.full(shape, np.nan, np.result_type(np.float32, *planes.values()))
    for number, plane in planes.items():
        cube[number] = plane
    if missing := [n + 1 for n in range(total) if n not in planes]:
        warn(
            f"{keywords.where}: parameters {missing} are in other files, so NaN; pass all the files"
        )
    header = with_planes_at(header, axis, count, axis, keywords.text(f"CTYPE{axis + 1}"))
    remove_cards(header, r"METADIM\d?|METAFILS")
    cube = np.ascontiguousarray(np.moveaxis(cube, 0, -1 - axis))
    return resized(header, cube.shape), cube


def _parts(extension: Extension) -> list[Extension]:
    if not is_meta(extension):
        return [extension]
    parts, axis = constituents(extension)
    return parts if axis == plane_axis(parts[0].keywords) else [stitched(extension)]


def _record(extension: Extension) -> Record:
    """Take an HDU's data now, so that its file may be replaced. Damage shows when it is used."""
    header = (
        extension.keywords.flattened() if extension.keywords.parents else extension.header.copy()
    )
    if extension.keywords.parents:  # here the first HDU is the result
        remove_cards(header, "INHERIT")
    try:
        return header, Held(extension.data)
    except SolarnetError:
        return header, extension.load


def bundle(extensions: Sequence[Extension], copy: bool = True) -> Source:
    """Return a source with just one result, first, and the HDUs that it needs."""
    parts = [part for extension in extensions for part in _parts(extension)]
    if not parts:
        raise SolarnetError("the list of files is empty")
    first = parts[0] if len(parts) == 1 else min(parts, key=_first_plane)
    parts.sort(key=lambda part: part is not first)
    whole = len(parts) == 1 and _is_whole(first)
    header = _repaired(first, whole)
    if whole:
        cube = first.image()  # an ASDF file's read-only map needs no copy
        cube = (
            cube if not copy or (cube.dtype.isnative and not cube.flags.writeable) else native(cube)
        )
    else:
        header, cube = _assembled(parts, header)
    unnamed = first.name.endswith(" results") and "DATAEXT" not in Keywords(header)
    if unnamed and (namesake := first.source.named(first.name.removesuffix(" results"))):
        set_card(header, "DATAEXT", namesake.name, "The data that were fitted")
    others = needed_by(Extension(first.source, first.index, header, Held(cube)))
    return Source(
        [(header, Held(cube)), *map(_record, others)], first.source.label, first.source.path
    )
