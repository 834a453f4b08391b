"""Writing results as FITS, in the layout of Appendix IX or that of the IDL pipeline."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from .._reporting import quiet
from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._external import rebased
from ..hdu._keywords import Keywords, card_name
from ..hdu._names import squeezed
from ..hdu._references import parse_reference
from ..hdu._renumbering import is_axis_keyword, moving, renumbered
from ..hdu._source import Source, is_path
from ..hdu._writing import copy_hdu, remove_cards, set_card, write_fits
from ..pixlist._pixel_list import PixelLists
from ..varkeys._association import PixelToPixel
from ..varkeys._keywords import VariableKeywords
from ._building import as_placeholder, solarnet_level
from ._cards import CHI2_NAME, COMPONENT_KEYS, describe, describes_chi2
from ._comparison import like_data
from ._parent import has_its_tables
from ._planes import IDL_TYPES, STANDARD_TYPES, plane_axis, with_planes_at

if TYPE_CHECKING:
    from ._result import LevelP

_PLANE_KEYS = ("UNCEXT", "CONSTEXT", "INCLEXT")
_LEVEL_P_KEYS = re.compile(
    rf"{COMPONENT_KEYS}|SOLARNET|OBS_HDU|(RES|DATA|RESID|CONST|INCL)EXT|PARENTXT|X(TYPE|DIMEN)\d"
)
Hdu = tuple[fits.Header, Any]


def _from_the_parent(result: "LevelP") -> list[Extension]:
    """Return what the coordinates need that is only in the parent's file: placeholder, tables."""
    source, parent = result._source, result._parent
    try:
        original = parent.with_tables
    except SolarnetError:
        return []
    if original is None or parent.described is None or original.source is source:
        return []
    needed = needed_by(original, parents=False)
    absent = [hdu for hdu in needed if not source.named(hdu.name, hdu.version)]
    if parent.described.source is source:
        return [] if has_its_tables(parent.described) else absent
    reference = parse_reference(result._extension.keywords.text("DATAEXT"))
    clashes = absent != needed or source.named(original.name)
    if clashes or not original.name or squeezed(original.name) != squeezed(reference.extension):
        return []
    shape = original.keywords.shape or ()
    header = as_placeholder(original.keywords.flattened(), shape, reference.target)
    return [Extension(source, len(source.extensions), header, Held(None)), *needed]


def folder_of(destination: Any) -> Path | None:
    return Path(destination).expanduser().absolute().parent if is_path(destination) else None


def portable_source(result: "LevelP", folder: Path | None) -> Source:
    """Return a result's HDUs for a file in a folder, with its parent's tables taken along."""
    source = result._source
    extensions = [*source.extensions, *_from_the_parent(result)]
    records = [
        (rebased(hdu.header, hdu.source, folder) if folder else hdu.header.copy(), Held(hdu.data))
        for hdu in extensions
    ]
    return Source(records, source.label, folder / "file" if folder else source.path)


def _idl_cards(header: fits.Header, result: "LevelP") -> None:
    keywords, n = Keywords(header.copy()), len(result.components) + 1
    cards: dict[str, Any] = {
        "NXDIM": sum(key.startswith("XDIMEN") for key in keywords) or 1,
        "XDIMTY1": keywords.text("XTYPE1"),
        "NWIN": 1,
        "WINNO": 0,
    }
    cards |= dict.fromkeys(("BUNIT", "XDIMXT1", "WGTEXT", "INCLEXT", "CONSTEXT", "RESIDEXT"), "")
    parent = parse_reference(keywords.text("PARENTXT", keywords.text("DATAEXT")))
    cards |= {"PGFILENA": parent.path.rpartition("/")[2], "PGEXTNAM": parent.extension}
    if not describes_chi2(keywords, n):
        cards |= {f"CMPTYP{n}": "Polynomial", f"CMPNAM{n}": CHI2_NAME}
        cards |= {f"CMP_NP{n}": 1, f"PNAME{n}A": "Chi^2"}
    for key, value in cards.items():
        if not keywords.cards(key):
            set_card(header, key, value)


def _laid_out(header: fits.Header, axis: int, planes: np.ndarray, kind: int, for_idl: bool) -> Hdu:
    """Return a header and its planes, which come first, with the plane axis where it belongs."""
    count = planes.ndim
    if not for_idl:
        return with_planes_at(header, axis, count, count - 1, STANDARD_TYPES[kind]), planes
    header, data = (
        with_planes_at(header, axis, count, 0, IDL_TYPES[kind]),
        np.moveaxis(planes, 0, -1),
    )
    while data.ndim > 1 and len(data) == 1 and f"CTYPE{data.ndim}" in header:  # as IDL does
        data = data[0]
    return header, data


def _result_header(result: "LevelP", header: fits.Header, for_idl: bool) -> fits.Header:
    keywords = Keywords(header.copy())
    describe(header, list(result.components), for_idl)
    set_card(header, "OBS_HDU", 2, "Level P data")
    name = result.name or "Fit results"
    if for_idl and not name.endswith(" results"):  # by which the IDL reader finds it
        name = f"{name[:60].strip()} results"
    for key, value in (("SOLARNET", solarnet_level(header)), ("EXTNAME", name), ("RESEXT", name)):
        set_card(header, key, value)
    absent: dict[str, Any] = {"XTYPE1": keywords.text("XDIMTY1")} if "XDIMTY1" in keywords else {}
    if "XDIMEN1" not in keywords and result._parent.axis is not None:
        absent["XDIMEN1"] = result._parent.axis + 1
    for key, value in absent.items():
        if key not in keywords:
            set_card(header, key, value)
    reference = parse_reference(keywords.text("DATAEXT"))
    if for_idl:
        _idl_cards(header, result)
    elif re.match(r"\w[^:]*$", reference.path):
        set_card(header, "DATAEXT", f"./{reference.target}")
    return header


def _placeholder(extension: Extension, main: fits.Header, for_idl: bool) -> fits.Header:
    header, lengths = extension.header, extension.keywords.lengths or ()
    for stem in ("XNAXIS", *["XDIMNA"] * for_idl):
        for n, length in (("", len(lengths)), *enumerate(lengths, 1)):
            set_card(header, f"{stem}{n}", length)
    reference = parse_reference(Keywords(main).text("DATAEXT"))
    if reference.path and squeezed(reference.extension) == squeezed(extension.name):
        set_card(header, "EXT_EXT", reference.target, "Where the data are")
    return header


def _with_level_p_cards(header: fits.Header, main: fits.Header) -> fits.Header:
    """Give a mask or the like the result's description, which the IDL pipeline leaves out."""
    own, keywords = Keywords(header.copy()), Keywords(main)
    for key in filter(_LEVEL_P_KEYS.fullmatch, keywords):
        if key in keywords and own.get(key) != keywords.get(key):
            set_card(header, key, keywords.get(key), keywords.comment(key))
    return header


def _moves(result: "LevelP", for_idl: bool) -> bool:
    return result._parameter_axis != (0 if for_idl else len(result.shape))


def _plane_hdu(
    result: "LevelP", key: str, extension: Extension, main: fits.Header, for_idl: bool
) -> Hdu:
    planes, header = result._planes(key), extension.header.copy()
    axis = None if extension.is_table else plane_axis(extension.keywords)
    if axis is None:  # it has no WCS of its own, or is a list that becomes an image
        header, axis = main.copy(), result._parameter_axis
        set_card(header, "EXTNAME", extension.name)
    if for_idl and key == "CONSTEXT":  # it has no plane for chi-square there
        planes = planes[: sum(result._counts)]
    planes = planes.astype(np.uint8) if planes.dtype == bool else planes
    return _laid_out(_with_level_p_cards(header, main), axis, planes, key == "INCLEXT", for_idl)


def _check_movable(result: "LevelP", for_idl: bool) -> None:
    """Refuse to move the parameter axis under what counts on the order of the axes."""
    keywords, source = result._extension.keywords, result._source
    with quiet():
        variables = VariableKeywords(keywords, source).values()
        bound = ["VAR_KEYS" for item in variables if item.association == PixelToPixel.name]
        bound += ["PIXLISTS"] * len(PixelLists(keywords, source))
    for key in _PLANE_KEYS:
        if parse_reference(keywords.text(key)).path:
            extension: Any = result._companion(key)
            bound += [key] * (extension.is_table or plane_axis(extension.keywords) is None)
    if bound:
        other = "solarnet" if for_idl else "idl"
        raise keywords.error(
            bound[0], f"it needs the axes in their present order; use layout={other!r} or ASDF"
        )


def _companion(result: "LevelP", extension: Extension, main: fits.Header, for_idl: bool) -> Hdu:
    keywords, header = result._extension.keywords, extension.header
    named = [
        k
        for k in (*_PLANE_KEYS, "XDIMXT1", "WGTEXT", "RESIDEXT")
        if squeezed(keywords.text(k)) == squeezed(extension.name)
    ]
    key = named[0] if named and extension.name else ""
    if key in _PLANE_KEYS and (for_idl or _moves(result, for_idl) or not extension.is_table):
        return _plane_hdu(result, key, extension, main, for_idl)
    if key == "RESIDEXT":
        header = _with_level_p_cards(header, main)
    if key and key not in _PLANE_KEYS and for_idl != (result._parameter_axis == 0):
        return _like_data(result, key, header, for_idl)
    if extension.data is None and extension.keywords.lengths:
        return _placeholder(extension, main, for_idl), None
    return header, extension.data


def _like_data(result: "LevelP", key: str, header: fits.Header, for_idl: bool) -> Hdu:
    """Move the fitted axis of weights and the like, which the IDL pipeline has first."""
    data: Any = like_data(result, key)
    own = data.ndim - 1 - result._axis
    header = renumbered(header, moving(data.ndim, *((own, 0) if for_idl else (0, own))))
    return header, np.moveaxis(data, result._axis, -1) if for_idl else data


def _declare_axes(header: fits.Header, data: Any) -> None:
    """Add WCSAXES where there are more coordinates than axes, as the FITS Standard asks."""
    names = [card_name(card) for card in header.cards]
    count = max((int(name[5:]) for name in names if re.fullmatch(r"CTYPE\d+", name)), default=0)
    if count > np.ndim(data) and "WCSAXES" not in names:
        first = next(n for n, name in enumerate(names) if is_axis_keyword(name))
        header.insert(first, ("WCSAXES", count, "Number of coordinates"), useblanks=False)


def result_hdus(result: "LevelP", folder: Path | None, for_idl: bool) -> list[Hdu]:
    if _moves(result, for_idl):
        _check_movable(result, for_idl)
    source = portable_source(result, folder)
    header, planes = _result_header(result, source.extensions[0].header, for_idl), result._cube
    if for_idl and result.chi2 is None:  # the IDL reader counts on that plane
        planes = np.concatenate([planes, np.full_like(planes[:1], np.nan)])
    main = _laid_out(header, result._parameter_axis, planes, 0, for_idl)
    return [main, *(_companion(result, hdu, header, for_idl) for hdu in source.extensions[1:])]


def write_results(
    results: Sequence["LevelP"],
    destination: Any,
    overwrite: bool,
    layout: str,
    cards: Mapping[str, Any] | None = None,
) -> None:
    """Write results of one file's windows to one file. What they share is written once."""
    if layout not in ("solarnet", "idl"):
        raise SolarnetError(f"layout must be 'solarnet' or 'idl', not {layout!r}")
    folder = folder_of(destination)
    hdus: dict[tuple[str, float], Any] = {}
    for result in results:
        for place, (header, data) in enumerate(result_hdus(result, folder, layout == "idl")):
            for key, value in cards.items() if cards and not place else ():
                set_card(header, key, value)
            remove_cards(header, "INHERIT")
            _declare_axes(header, data)
            keywords = Keywords(header)
            identity = squeezed(keywords.text("EXTNAME")), keywords.number("EXTVER", 1.0)
            if identity not in hdus:
                hdus[identity] = copy_hdu(header, data, primary=not hdus)
            elif not place:
                raise keywords.error("EXTNAME", "two results have this name")
    write_fits(list(hdus.values()), destination, overwrite)
