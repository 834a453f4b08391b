"""Writing results as FITS, in the layout of Appendix IX or that of the IDL pipeline."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.io import fits

from ..exceptions import SolarnetError
from ..hdu._dependencies import needed_by
from ..hdu._extension import Extension, Held
from ..hdu._external import rebased
from ..hdu._keywords import Keywords, card_name
from ..hdu._names import squeezed
from ..hdu._references import parse_reference
from ..hdu._renumbering import moving, renumbered
from ..hdu._source import Source, is_path
from ..hdu._writing import copy_hdu, remove_cards, set_card, write_fits
from ._cards import CHI2_NAME, COMPONENT_KEYS, describe, describes_chi2
from ._comparison import like_data
from ._planes import IDL_TYPES, STANDARD_TYPES, plane_axis, with_planes_at

if TYPE_CHECKING:
    from ._result import LevelP

_PLANE_KEYS = ("UNCEXT", "CONSTEXT", "INCLEXT")
Hdu = tuple[fits.Header, Any]


def portable_source(result: "LevelP", folder: Path | None) -> Source:
    """Return a result's HDUs for a file in a folder, with its parent's tables taken along."""
    source = result._source
    extensions = list(source.extensions)
    try:
        original = result._parent.with_tables
    except SolarnetError:
        original = None
    if original and original.source is not source and result._parent.described in extensions:
        needed = needed_by(original, parents=False)
        extensions += [hdu for hdu in needed if not source.named(hdu.name, hdu.version)]
    records = [
        (rebased(hdu.header, hdu.source, folder) if folder else hdu.header.copy(), Held(hdu.data))
        for hdu in extensions
    ]
    return Source(records, source.label, folder / "file" if folder else source.path)


def _idl_cards(header: fits.Header, result: "LevelP") -> None:
    keywords, n = Keywords(header.copy()), len(result.components) + 1
    cards: dict[str, Any] = {
        "NXDIM": 1,
        "XDIMTY1": keywords.text("XTYPE1", "WAVE"),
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
    absent: dict[str, Any] = {"SOLARNET": 0.5, "EXTNAME": name, "RESEXT": name}
    absent |= {"XTYPE1": keywords.text("XDIMTY1")} if "XDIMTY1" in keywords else {}
    absent |= {} if result._parent.axis is None else {"XDIMEN1": result._parent.axis + 1}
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


def _companion(result: "LevelP", extension: Extension, main: fits.Header, for_idl: bool) -> Hdu:
    keywords, header = result._extension.keywords, extension.header
    named = [
        k
        for k in (*_PLANE_KEYS, "XDIMXT1", "WGTEXT", "RESIDEXT")
        if squeezed(keywords.text(k)) == squeezed(extension.name)
    ]
    key = named[0] if named and extension.name else ""
    in_place = not for_idl and result._parameter_axis == len(result.shape)
    if key in _PLANE_KEYS and not (extension.is_table and in_place):
        planes = result._planes(key)
        axis = None if extension.is_table else plane_axis(extension.keywords)
        if axis is None:  # it has no WCS of its own, or is a list that becomes an image
            header, axis = main.copy(), result._parameter_axis
            set_card(header, "EXTNAME", extension.name)
        elif not for_idl and "ANA_NCMP" not in header:  # the IDL pipeline leaves these out
            header.extend([c for c in main.cards if re.fullmatch(COMPONENT_KEYS, card_name(c))])
        planes = planes.astype(np.uint8) if planes.dtype == bool else planes
        return _laid_out(header, axis, planes, key == "INCLEXT", for_idl)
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


def result_hdus(result: "LevelP", folder: Path | None, for_idl: bool) -> list[Hdu]:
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
    folder = Path(destination).expanduser().absolute().parent if is_path(destination) else None
    hdus: dict[tuple[str, float], Any] = {}
    for result in results:
        for place, (header, data) in enumerate(result_hdus(result, folder, layout == "idl")):
            for key, value in cards.items() if cards and not place else ():
                set_card(header, key, value)
            remove_cards(header, "INHERIT")
            keywords = Keywords(header)
            identity = squeezed(keywords.text("EXTNAME")), keywords.number("EXTVER", 1.0)
            if identity not in hdus:
                hdus[identity] = copy_hdu(header, data, primary=not hdus)
            elif not place:
                raise keywords.error("EXTNAME", "two results have this name")
    write_fits(list(hdus.values()), destination, overwrite)
