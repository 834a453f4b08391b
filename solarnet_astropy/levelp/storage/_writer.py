"""Writing results as FITS, in the layout of Appendix IX or that of the IDL pipeline."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..._reporting import quiet
from ..._typing import AnyHDU, CardValue, Destination
from ...exceptions import SolarnetError
from ...hdu import DATA_CUBES, PER_COMPONENT, PLANE_KEYS, Extension, Held, Keywords, Source
from ...hdu import as_path, atomic_path, complete_axes, copy_hdu, declare_axes, existing_file
from ...hdu import is_path, label_indices, legal_name, needed_by, parse_reference
from ...hdu import protect_likely_origin, protect_origin, protect_references, rebased, remove_cards
from ...hdu import renumbered, set_card, squeezed, write_fits
from ...observation import content_of
from ...pixlist import PixelLists
from . import _idl
from ._cards import COMPONENT_KEYS, describe, is_made_by_us
from ._draft import as_placeholder, solarnet_level
from ._idl import Hdu
from ._layout import IDL_TYPES, STANDARD_TYPES, in_order, plane_axis, with_planes_at
from ._parent import has_its_tables
from ._reader import is_level_p
from ._shared_file import Identity, SharedFile, identity_of
from ._stored_result import StoredResult
from ._variables import with_keywords_moved

_EMPTY_PRIMARY = 2880  # bytes
_LEVEL_P_KEYS = re.compile(
    rf"{COMPONENT_KEYS}|SOLARNET|OBS_HDU|(RES|DATA|RESID|CONST|INCL)EXT|PARENTXT|X(TYPE|DIMEN)\d"
)


def _from_the_parent(result: StoredResult) -> list[Extension]:
    """Return the placeholder and distortion tables that only the parent's file has so far."""
    source, parent = result.source, result.parent
    try:
        original = parent.wcs_hdu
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
    return as_path(destination).absolute().parent if is_path(destination) else None


def _may_hold_its_data(result: StoredResult, hdus: Sequence[Extension]) -> bool:
    """Tell whether a file has no results, but an observation that may be this result's data."""
    data = result.parent.described
    if data is None or any(map(is_level_p, hdus)):
        return False
    names = [squeezed(legal_name(hdu.name)) for hdu in hdus if "CTYPE1" in hdu.keywords]
    return any(not name or name.startswith(squeezed(data.name)) for name in names)


def spare_files_of(result: StoredResult, destination: Destination) -> None:
    """Refuse to overwrite the data of a result, or a file that it shares with other results."""
    protect_references(destination, result.source.extensions)
    protect_origin(destination, result.source, "result", allow_rewrite=True)
    if not existing_file(result.source.path):  # it is the fit of a cube, or its file has moved
        protect_likely_origin(destination, partial(_may_hold_its_data, result), "result")
    if "observation" in vars(result):  # the user may have assigned one from another file
        data = content_of(result.observation).source
        if data.path != result.source.path:
            protect_origin(destination, data, "result's parent")


def portable_source(result: StoredResult, folder: Path | None) -> Source:
    """Return a result's HDUs as they must be in ``folder``, with its parent's WCS tables."""
    source = result.source
    extensions = [*source.extensions, *_from_the_parent(result)]
    records = [
        (rebased(hdu.header, hdu.source, folder) if folder else hdu.header.copy(), Held(hdu.data))
        for hdu in extensions
    ]
    return Source(records, source.label, folder / "file" if folder else source.path)


def _in_new_order(header: fits.Header, order: Sequence[int]) -> fits.Header:
    """Return the header of an image whose axes `in_order` has rearranged."""
    return renumbered(header, {old + 1: new + 1 for new, old in enumerate(order)})


def _laid_out(
    header: fits.Header,
    order: Sequence[int],
    planes: np.ndarray,
    per_component: bool,
    for_idl: bool,
) -> Hdu:
    """Return a header and image in the chosen layout. ``order`` is what put the planes first."""
    count = planes.ndim
    if list(order) != list(range(count)):
        header = _in_new_order(header, order)
    if not for_idl:
        return with_planes_at(
            header, count - 1, count, count - 1, STANDARD_TYPES[per_component]
        ), planes
    header = with_planes_at(header, count - 1, count, 0, IDL_TYPES[per_component])
    data = np.moveaxis(planes, 0, -1)
    while data.ndim > 1 and len(data) == 1 and header.get(f"CTYPE{data.ndim}"):  # as IDL does
        data = data[0]
    return header, data


def _result_header(result: StoredResult, header: fits.Header, for_idl: bool) -> fits.Header:
    keywords = Keywords(header.copy())
    describe(header, result.specs(), for_idl)
    set_card(header, "OBS_HDU", 2, "Level P data")
    name = legal_name(result.name) or "Fit results"
    if for_idl and not name.endswith(" results"):  # the IDL reader looks for this ending
        name = f"{legal_name(name, 8)} results"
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
        _idl.add_cards(header, result)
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
    """Copy the result's cards to a companion, as Appendix IX asks but the IDL pipeline omits."""
    own, keywords = Keywords(header), Keywords(main)
    for key in filter(_LEVEL_P_KEYS.fullmatch, keywords):
        if (value := keywords.get(key)) is not None and own.get(key) != value:
            set_card(header, key, value, keywords.comment(key))
    return header


def _axis_must_move(result: StoredResult, for_idl: bool) -> bool:
    return result.parameter_axis != (0 if for_idl else len(result.shape))


def _plane_hdu(
    result: StoredResult, key: str, extension: Extension, main: fits.Header, for_idl: bool
) -> Hdu:
    planes, header = result.planes(key), extension.header.copy()
    assert planes is not None  # the caller found the HDU by this keyword
    if extension.is_table or plane_axis(extension.keywords) is None:
        # It has no WCS of its own, or is a list that becomes an image.
        header, order = main.copy(), result.grid.order_of_planes(result.extension)
        set_card(header, "EXTNAME", extension.name)
    else:
        order = result.grid.order_of_planes(extension)
    if key == "CONSTEXT":  # the appendix gives it a plane for chi-square, but IDL does not
        depth = sum(result.parameter_counts) if for_idl else result.grid.depth
        planes = np.concatenate([planes, np.zeros_like(planes[:1])], dtype=planes.dtype)[:depth]
    planes = planes.astype(np.uint8) if planes.dtype == bool else planes
    header = _with_level_p_cards(header, main)
    return _laid_out(header, order, planes, key in PER_COMPONENT, for_idl)


def _check_movable(result: StoredResult, for_idl: bool) -> None:
    """Refuse to move the parameter axis if a pixel list or external mask relies on its place."""
    keywords, source = result.keywords, result.source
    with quiet():
        bound = ["PIXLISTS"] * len(PixelLists(keywords, source))
    for key in PLANE_KEYS:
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
    """Return one of the HDUs that go with a result, in the chosen layout."""
    keywords, header = result.keywords, extension.header
    name = squeezed(extension.name)
    named = [key for key in PLANE_KEYS + DATA_CUBES if squeezed(keywords.text(key)) == name]
    key = named[0] if named and extension.name else ""
    if key in PLANE_KEYS and (
        for_idl or _axis_must_move(result, for_idl) or not extension.is_table
    ):
        return _plane_hdu(result, key, extension, main, for_idl)
    if key == "RESIDEXT":
        header = _with_level_p_cards(header, main)
    is_checked = for_idl and not result.parent.absorbs_several  # IDL itself reads no CTYPE
    changes = for_idl != (result.parameter_axis == 0)
    if key in DATA_CUBES and (changes or is_checked):
        return _like_data(result, extension, header, for_idl)
    if extension.data is None and extension.keywords.lengths:
        return _placeholder(extension, main, for_idl), None
    return header, extension.data


def _like_data(
    result: StoredResult, extension: Extension, header: fits.Header, for_idl: bool
) -> Hdu:
    """Move the fitted axis of weights or residuals, which the IDL pipeline has first."""
    order = result.order_like_data(extension)
    if for_idl:
        order.insert(0, order.pop(len(result.shape) - result.axis))
    if order == sorted(order):
        return header, extension.data
    return _in_new_order(header, order), in_order(extension.image(), order)


def _result_hdus(result: StoredResult, folder: Path | None, for_idl: bool) -> list[Hdu]:
    source = portable_source(result, folder)
    if _axis_must_move(result, for_idl):
        _check_movable(result, for_idl)
        source = with_keywords_moved(source, result.grid, 0 if for_idl else len(result.shape))
    own, *others = source.extensions
    header = _result_header(result, own.header, for_idl)
    # Only the IDL pipeline knows that -100 stands for no fit.
    planes = result.cube if for_idl or "ANA_MISS" in result.keywords else result.values
    added: list[Hdu] = []
    if for_idl:
        if result.chi2 is None:  # the IDL reader counts on that plane
            planes = np.concatenate([planes, np.full_like(planes[:1], np.nan)])
        added, weights = _idl.included_data(result, header), _idl.weights(result, header)
        added += [(_with_level_p_cards(cards, header), data) for cards, data in weights]
    replaced = {identity_of(cards) for cards, _ in added}
    others = [hdu for hdu in others if identity_of(hdu.header) not in replaced]
    main = _laid_out(header, result.grid.order_of_planes(result.extension), planes, False, for_idl)
    return [main, *(_companion(result, hdu, header, for_idl) for hdu in others), *added]


def new_hdus(
    result: StoredResult,
    destination: Destination,
    layout: str,
    cards: Mapping[str, CardValue],
    is_first: bool = True,
) -> list[AnyHDU]:
    """Return a result's HDUs, its own first. That is a primary HDU if ``is_first``."""
    if layout not in ("solarnet", "idl"):
        raise SolarnetError(f"layout must be 'solarnet' or 'idl', not {layout!r}")
    hdus: dict[Identity, AnyHDU] = {}
    spare_files_of(result, destination)
    laid_out = _result_hdus(result, folder_of(destination), layout == "idl")
    main = laid_out[0][0]
    if is_path(destination) and ("FILENAME" in main or is_made_by_us(result.keywords)):
        set_card(main, "FILENAME", Path(destination).name)
    for key, value in cards.items():
        set_card(main, key, value)
    for place, (header, data) in enumerate(laid_out):
        remove_cards(header, "INHERIT")
        if (identity := identity_of(header)) not in hdus:
            hdus[identity] = hdu = copy_hdu(header, data, primary=is_first and not place)
            if not isinstance(data, fits.FITS_rec):
                complete_axes(hdu.header)
                declare_axes(hdu.header)
    return list(map(label_indices, hdus.values()))


def _set_count(path: Path, places: list[int]) -> None:
    with fits.open(path, mode="update") as hdul:
        for place in places:
            hdul[place].header["NWIN"] = len(places)
            hdul[place].add_checksum("HDU checksum", override_datasum=True)


def write_to_one_file(
    results: Iterable[StoredResult],
    target: Path,
    overwrite: bool,
    layout: str,
    cards: Mapping[str, CardValue],
) -> None:
    """Write results one at a time, sharing equal HDUs. NWIN is corrected if fewer arrive."""
    written, places = SharedFile(), []
    with atomic_path(target, overwrite) as draft:
        with draft.open("wb") as file:
            for result in results:
                places.append(len(written))
                is_first, buffer = len(places) == 1, io.BytesIO()
                hdus = written.add(new_hdus(result, target, layout, cards, is_first))
                write_fits(hdus if is_first else [fits.PrimaryHDU(), *hdus], buffer, False)
                file.write(buffer.getbuffer()[0 if is_first else _EMPTY_PRIMARY :])
                del result, hdus, buffer  # free their memory before the next result is fitted
        if cards.get("NWIN", len(places)) != len(places):
            _set_count(draft, places)
