"""Writing results as FITS, in the layout of Appendix IX or that of the IDL pipeline."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from astropy.io import fits

from .._reporting import quiet
from .._typing import AnyHDU, CardValue, Destination
from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, HduData, Held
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
from ._parent import has_its_tables
from ._planes import IDL_TYPES, PER_COMPONENT, STANDARD_TYPES, plane_axis, with_planes_at
from ._stored import ResultFace, StoredResult, stored_of

_PLANE_KEYS = ("UNCEXT", "CONSTEXT", *PER_COMPONENT)
_LEVEL_P_KEYS = re.compile(
    rf"{COMPONENT_KEYS}|SOLARNET|OBS_HDU|(RES|DATA|RESID|CONST|INCL)EXT|PARENTXT|X(TYPE|DIMEN)\d"
)
Hdu = tuple[fits.Header, HduData]


def _from_the_parent(result: StoredResult) -> list[Extension]:
    """Return what the coordinates need that is only in the parent's file: placeholder, tables."""
    source, parent = result.source, result.parent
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
    reference = parse_reference(result.keywords.text("DATAEXT"))
    clashes = absent != needed or source.named(original.name)
    if clashes or not original.name or squeezed(original.name) != squeezed(reference.extension):
        return []
    shape = original.keywords.shape or ()
    header = as_placeholder(original.keywords.flattened(), shape, reference.target)
    return [Extension(source, len(source.extensions), header, Held(None)), *needed]


def folder_of(destination: Destination) -> Path | None:
    return Path(destination).expanduser().absolute().parent if is_path(destination) else None


def portable_source(result: StoredResult, folder: Path | None) -> Source:
    """Return a result's HDUs for a file in a folder, with its parent's tables taken along."""
    source = result.source
    extensions = [*source.extensions, *_from_the_parent(result)]
    records = [
        (rebased(hdu.header, hdu.source, folder) if folder else hdu.header.copy(), Held(hdu.data))
        for hdu in extensions
    ]
    return Source(records, source.label, folder / "file" if folder else source.path)


def _idl_cards(header: fits.Header, result: StoredResult) -> None:
    keywords, n = Keywords(header.copy()), len(result.parameter_counts) + 1
    cards: dict[str, CardValue] = {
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


def _result_header(result: StoredResult, header: fits.Header, for_idl: bool) -> fits.Header:
    keywords = Keywords(header.copy())
    describe(header, result.specs(), for_idl)
    set_card(header, "OBS_HDU", 2, "Level P data")
    name = result.name or "Fit results"
    if for_idl and not name.endswith(" results"):  # by which the IDL reader finds it
        name = f"{name[:60].strip()} results"
    cards: dict[str, CardValue] = {
        "SOLARNET": solarnet_level(header),
        "EXTNAME": name,
        "RESEXT": name,
    }
    if "XTYPE1" not in keywords and "XDIMTY1" in keywords:
        cards["XTYPE1"] = keywords.text("XDIMTY1")
    if "XDIMEN1" not in keywords and result.parent.axis is not None:
        cards["XDIMEN1"] = result.parent.axis + 1
    for key, value in cards.items():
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


def _moves(result: StoredResult, for_idl: bool) -> bool:
    return result.parameter_axis != (0 if for_idl else len(result.shape))


def _plane_hdu(
    result: StoredResult, key: str, extension: Extension, main: fits.Header, for_idl: bool
) -> Hdu:
    planes, header = result.planes(key), extension.header.copy()
    assert planes is not None  # as the key names this HDU
    axis = None if extension.is_table else plane_axis(extension.keywords)
    if axis is None:  # it has no WCS of its own, or is a list that becomes an image
        header, axis = main.copy(), result.parameter_axis
        set_card(header, "EXTNAME", extension.name)
    if for_idl and key == "CONSTEXT":  # it has no plane for chi-square there
        planes = planes[: sum(result.parameter_counts)]
    planes = planes.astype(np.uint8) if planes.dtype == bool else planes
    return _laid_out(_with_level_p_cards(header, main), axis, planes, key in PER_COMPONENT, for_idl)


def _check_movable(result: StoredResult, for_idl: bool) -> None:
    """Refuse to move the parameter axis under what counts on the order of the axes."""
    keywords, source = result.keywords, result.source
    with quiet():
        variables = VariableKeywords(keywords, source).values()
        bound = ["VAR_KEYS" for item in variables if item.association == PixelToPixel.name]
        bound += ["PIXLISTS"] * len(PixelLists(keywords, source))
    for key in _PLANE_KEYS:
        is_elsewhere = parse_reference(keywords.text(key)).path
        extension = result.companion(key) if is_elsewhere else None
        if extension and (extension.is_table or plane_axis(extension.keywords) is None):
            bound.append(key)
    if bound:
        other = "solarnet" if for_idl else "idl"
        raise keywords.error(
            bound[0], f"it needs the axes in their present order; use layout={other!r} or ASDF"
        )


def _companion(result: StoredResult, extension: Extension, main: fits.Header, for_idl: bool) -> Hdu:
    keywords, header = result.keywords, extension.header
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
    if key and key not in _PLANE_KEYS and for_idl != (result.parameter_axis == 0):
        return _like_data(result, key, header, for_idl)
    if extension.data is None and extension.keywords.lengths:
        return _placeholder(extension, main, for_idl), None
    return header, extension.data


def _like_data(result: StoredResult, key: str, header: fits.Header, for_idl: bool) -> Hdu:
    """Move the fitted axis of weights and the like, which the IDL pipeline has first."""
    data = result.like_data(key)
    assert data is not None  # as the key names this HDU
    own = data.ndim - 1 - result.axis
    header = renumbered(header, moving(data.ndim, *((own, 0) if for_idl else (0, own))))
    return header, np.moveaxis(data, result.axis, -1) if for_idl else data


def _declare_axes(header: fits.Header, data: HduData) -> None:
    """Add WCSAXES where there are more coordinates than axes, as the FITS Standard asks."""
    names = [card_name(card) for card in header.cards]
    count = max((int(name[5:]) for name in names if re.fullmatch(r"CTYPE\d+", name)), default=0)
    if count > (0 if data is None else data.ndim) and "WCSAXES" not in names:
        first = next(n for n, name in enumerate(names) if is_axis_keyword(name))
        header.insert(first, ("WCSAXES", count, "Number of coordinates"), useblanks=False)


def result_hdus(result: StoredResult, folder: Path | None, for_idl: bool) -> list[Hdu]:
    if _moves(result, for_idl):
        _check_movable(result, for_idl)
    source = portable_source(result, folder)
    header, planes = _result_header(result, source.extensions[0].header, for_idl), result.cube
    if for_idl and result.chi2 is None:  # the IDL reader counts on that plane
        planes = np.concatenate([planes, np.full_like(planes[:1], np.nan)])
    main = _laid_out(header, result.parameter_axis, planes, 0, for_idl)
    return [main, *(_companion(result, hdu, header, for_idl) for hdu in source.extensions[1:])]


def write_results(
    results: Sequence[ResultFace],
    destination: Destination,
    overwrite: bool,
    layout: str,
    cards: Mapping[str, CardValue] | None = None,
) -> None:
    """Write results of one file's windows to one file. What they share is written once."""
    if layout not in ("solarnet", "idl"):
        raise SolarnetError(f"layout must be 'solarnet' or 'idl', not {layout!r}")
    folder = folder_of(destination)
    hdus: dict[tuple[str, float], AnyHDU] = {}
    for result in map(stored_of, results):
        for place, (header, data) in enumerate(result_hdus(result, folder, layout == "idl")):
            if cards and place == 0:  # the result itself, not its companions
                for key, value in cards.items():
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
