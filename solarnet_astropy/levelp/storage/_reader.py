"""Finding a result in a file, and taking its HDUs out with their faults repaired."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from astropy.io import fits

from ..._reporting import warn
from ..._typing import FileLike
from ...exceptions import SolarnetError
from ...hdu import ALL_HDUS, Extension, HduKey, Held, Keywords, Record, Source, defined_image
from ...hdu import is_asdf, native, needed_by, only, open_source, read_asdf, remove_cards, set_card
from ...hdu import squeezed
from ...observation.meta import META_SUFFIX, files_of, is_meta, plain_name
from ._cards import describes_chi2, modernized, parameter_counts
from ._layout import FOREIGN_TYPES, all_lengths, first_plane, plane_axis
from ._parts import ParameterJoin, first_parameter_of, with_all_points


def is_level_p(extension: Extension) -> bool:
    """Tell whether an HDU is a result, or a companion such as its errors or a mask."""
    has_components = "ANA_NCMP" in extension.keywords or "COMPCNT" in extension.keywords
    return has_components or extension.keywords.text("OBS_HDU") in ("2", "2.0")


def _names_itself(extension: Extension) -> bool:
    name = squeezed(plain_name(extension.name))
    return "RESEXT" in extension.keywords and squeezed(extension.keywords.text("RESEXT")) == name


def results_in(source: Source) -> list[Extension]:
    """Return the HDUs that hold results. A Meta-HDU stands for its parts."""
    candidates = [hdu for hdu in source.extensions if not hdu.is_table and is_level_p(hdu)]
    # A primary HDU with no image may hold keywords for the others to inherit.
    with_images = [h for h in candidates if h.index or "NAXIS1" in h.keywords or is_meta(h)]
    candidates = with_images or candidates
    names = {squeezed(hdu.name) for hdu in candidates}

    def is_result(hdu: Extension) -> bool:
        above = squeezed(hdu.name + META_SUFFIX)
        if any(name.startswith(above) for name in names) or "EXT_EXT" in hdu.keywords:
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
        wanted = squeezed(f"{hdu} results")
        named = [item for item in results if squeezed(plain_name(item.name)) == wanted]
        if len(named) == 1:
            return named[0]
    if len(sources) > 1:
        return results[Source([(r.header, r.load) for r in results], label).find(hdu).index]
    extension = sources[0].find(hdu)
    if extension not in results and not _names_itself(extension):
        raise extension.keywords.error("OBS_HDU", f"not a result; those are {', '.join(labels)}")
    return extension


def _axis_by_length(keywords: Keywords) -> int:
    """Return the only axis without a CTYPE whose length suits the number of parameters."""
    found = []
    for axis, length in enumerate(keywords.lengths or ()):
        if f"CTYPE{axis + 1}" not in keywords:
            with suppress(SolarnetError):
                parameter_counts(keywords, length)
                found.append(axis)
    if len(found) != 1:
        parameter_counts(keywords, None)  # a faulty count is the better message, if there is one
        raise keywords.error("CTYPEi", "no axis is of type PARAMETER, and the lengths do not tell")
    return found[0]


def _repaired(extension: Extension, whole: bool) -> fits.Header:
    """Return the header in today's keywords, with a warning for whatever had to be repaired."""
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
        counts_chi2 = key == "ANA_NCMP" and describes_chi2(keywords, value + 1)
        is_one_more = counts_chi2 and keywords.text(key) == str(value + 1)
        reason = "which counts chi-square" if is_one_more else "by CMPTYPn and PNAMEna"
        notes.append(f"{key} is {value}, not {keywords.get(key)}, {reason}")
        set_card(header, key, value)
    if notes:
        warn(f"{extension.where}: repaired, as only one reading is consistent: {'; '.join(notes)}")
    return header


def _is_whole(extension: Extension) -> bool:
    """Tell whether an HDU has all the result's parameters, as far as its header shows."""
    keywords = extension.keywords
    if (axis := plane_axis(keywords)) is None:
        return True
    return keywords.integer("METADIM", 0) != axis + 1 and not first_plane(keywords, axis)


def _record(extension: Extension) -> Record:
    """Load an HDU now, so that its file may be replaced. Damaged data raise an error when used."""
    header = extension.header.copy()
    if extension.keywords.parents:  # it must not inherit from the result, which will be first
        header = extension.keywords.flattened()
        remove_cards(header, "INHERIT")
    try:
        return header, Held(extension.data)
    except SolarnetError:
        return header, extension.load


def _without_derived_weights(header: fits.Header, source: Source) -> None:
    """Ignore weights that we wrote for IDL, as SIGMADAT and the masks are more exact."""
    name = Keywords(header).text("WGTEXT")
    if name and (weights := source.named(name)) and weights.keywords.flag("DERIVED"):
        set_card(header, "WGTEXT", "")


def _needed(parts: Sequence[Extension], header: fits.Header, taken: set[str]) -> list[Extension]:
    """Return the HDUs that a header names, each from the first part's file that has it."""
    found: dict[tuple[str, float], list[Extension]] = {}
    for part in parts:
        own = needed_by(Extension(part.source, part.index, header, part.load))
        for hdu in own:
            if squeezed(hdu.name) not in taken:
                namesakes = [h for h in own if (h.name, h.version) == (hdu.name, hdu.version)]
                found.setdefault((squeezed(hdu.name), hdu.version), namesakes)
    return [hdu for namesakes in found.values() for hdu in namesakes]


def bundle(
    extensions: Sequence[Extension], copy: bool = True, if_incomplete: Callable[[str], None] = warn
) -> Source:
    """Return a source that holds one result, as its first HDU, and the HDUs that the result needs.

    ``if_incomplete`` gets the message if some of the parameters are in files that were not given.
    """
    if not extensions:
        raise SolarnetError("the list of files is empty")
    parts = with_all_points(extensions)
    parts = parts if len(parts) == 1 else sorted(parts, key=first_parameter_of)
    first = parts[0]
    whole = len(parts) == 1 and _is_whole(first)
    header, joined = _repaired(first, whole), []
    if whole:
        cube = defined_image(first)  # an ASDF file's read-only map needs no copy
        if copy and (cube.flags.writeable or not cube.dtype.isnative):
            cube = native(cube)
    else:
        join = ParameterJoin(parts, header)
        cube = join.cube(if_incomplete)
        joined, header = list(join.companions()), join.header
    unnamed = first.name.endswith(" results") and "DATAEXT" not in Keywords(header)
    if unnamed and (namesake := first.source.named(first.name.removesuffix(" results"))):
        set_card(header, "DATAEXT", namesake.name, "The data that were fitted")
    _without_derived_weights(header, first.source)
    others = _needed(parts, header, {squeezed(own["EXTNAME"]) for own, _ in joined})
    records: list[Record] = [(header, Held(cube)), *map(_record, others), *joined]
    source = Source(records, first.source.label, first.source.path)
    source.other_paths = files_of([*extensions, *parts])
    # Messages should number and list the HDUs as the user's file does.
    source.memo[ALL_HDUS] = [hdu.label for hdu in first.source.extensions]
    for taken, original in zip(source.extensions, [first, *others], strict=False):
        taken.keywords.where = original.where
    return source
