"""The cards and HDUs that the IDL pipeline's reader, fits2ana, needs for a refit."""

import re

import numpy as np
from astropy.io import fits

from ..._instruments import archive_name
from ..._reporting import warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import COMPANIONS, DISTORTION_KEYS, Extension, HduData, Keywords, Source, card_name
from ...hdu import header_of, is_axis_keyword, legal_name, moving, needed_by, parse_reference
from ...hdu import renumbered, set_card
from ...observation import content_of
from ...observation.operations import own_records
from ._cards import CHI2_NAME, describes_chi2
from ._residuals import Comparison
from ._stored_result import StoredResult

Hdu = tuple[fits.Header, HduData]


def add_cards(header: fits.Header, result: StoredResult) -> None:
    keywords, n = Keywords(header.copy()), len(result.parameter_counts) + 1
    cards: dict[str, CardValue] = {
        "NXDIM": sum(key.startswith("XDIMEN") for key in keywords) or 1,
        "XDIMTY1": keywords.text("XTYPE1"),
        "NWIN": 1,
        "WINNO": 0,
    }
    cards |= {"BUNIT": ""} | {key: "" for key, own in COMPANIONS.items() if own.in_idl}
    parent = parse_reference(keywords.text("PARENTXT", keywords.text("DATAEXT")))
    cards |= {"PGFILENA": parent.path.rpartition("/")[2], "PGEXTNAM": parent.extension}
    if not describes_chi2(keywords, n):
        cards |= {f"CMPTYP{n}": "Polynomial", f"CMPNAM{n}": CHI2_NAME}
        cards |= {f"CMP_NP{n}": 1, f"PNAME{n}A": "Chi^2"}
    for key, value in cards.items():
        if not keywords.cards(key):
            set_card(header, key, value)


def _data_hdus(result: StoredResult) -> list[Extension]:
    """Return the data and the HDUs that they need, unless one clashes with the result's."""
    hdus = Source(own_records(content_of(result.observation)), "").extensions
    for own in needed_by(result.extension, parents=False):
        for hdu in hdus[1:]:
            is_namesake = (hdu.name, hdu.version) == (own.name, own.version) and not hdu.is_table
            if is_namesake and not np.array_equal(hdu.data, own.data, equal_nan=True):
                raise SolarnetError(f"both they and the result have an HDU {hdu.label}")
    return hdus


def included_data(result: StoredResult, header: fits.Header) -> list[Hdu]:
    """Return the data to include. IDL finds another file only if it has an archive name."""
    reference = parse_reference(Keywords(header).text("DATAEXT"))
    if not reference.path or reference.is_virtual:
        return []
    name = reference.path.rpartition("/")[2]
    if name.endswith(".fits") and archive_name(name, []):
        return []
    try:
        data, *others = _data_hdus(result)
    except SolarnetError as error:
        warn(
            f"{result.keywords.at('DATAEXT')}: the IDL reader will not find the data, and they "
            f"cannot be included: {error}"
        )
        return []
    described = result.parent.described
    is_local = described is not None and described.source is result.source
    name = (described.name if described and is_local else "") or legal_name(data.name) or "Data"
    set_card(data.header, "EXTNAME", name)
    set_card(header, "DATAEXT", name)
    return [(hdu.header, hdu.data) for hdu in (data, *others)]


def weights(result: StoredResult, header: fits.Header) -> list[Hdu]:
    """Return WGTEXT, without which IDL would refit with weights of 1 and no mask."""
    keywords = result.keywords
    if "WGTEXT" in keywords or result.parent.absorbs_several:
        return []
    try:
        found = Comparison(result).weights()
    except SolarnetError as error:
        if "SIGMADAT" in result.parent.inherited:
            warn(f"{keywords.at('WGTEXT')}: left out, so IDL would use weights of 1: {error}")
        return []
    if found is None:
        return []
    data = content_of(result.observation).keywords.flattened()
    cards = [
        card
        for card in data.cards
        if (is_axis_keyword(name := card_name(card)) or name in ("DATEREF", "TIMESYS"))
        and not re.fullmatch(rf"{DISTORTION_KEYS}|C[PQW]ERR.*", name)
    ]
    own = renumbered(header_of(cards), moving(found.ndim, found.ndim - 1 - result.axis, 0))
    name = Keywords(header).text("EXTNAME").removesuffix(" results") + " weights"
    set_card(own, "EXTNAME", name)
    set_card(own, "BTYPE", "WEIGHT")
    set_card(own, "DERIVED", True, "From SIGMADAT and the masks, for the IDL reader")
    set_card(header, "WGTEXT", name)
    return [(own, np.moveaxis(found, result.axis, -1))]
