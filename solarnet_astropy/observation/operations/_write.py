"""An observation with all that it needs, as the HDUs of a file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..._typing import CardValue, Destination
from ...exceptions import SolarnetError
from ...hdu import OF_A_RESULT, Extension, Held, Record, Source, as_path, complete_axes, copy_hdu
from ...hdu import date, declare_axes, image_hdu, is_path, label_indices, legal_name, names_asdf
from ...hdu import needed_by, protect_origin, protect_references, rebased, remove_cards, same_names
from ...hdu import set_card, sign, squeezed, write_asdf, write_fits
from ..content import ObservationContent, completed_header
from ..meta import plain_name
from ..noise import sigma_images
from ..revision import Revision, date_text, write_unfit


@dataclass
class StoredFile:
    """HDUs that ASDF stores as it does an exported file."""

    source: Source


def _with_own_flags(
    content: ObservationContent, neighbours: Sequence[Extension]
) -> ObservationContent:
    """Add UNFITEXT, since finding the slit's ends needs other windows, which are not written."""
    shape = content.unfit_shape
    if shape is None or "UNFITEXT" in content.keywords or not (bits := content.unfit_bits()).any():
        return content
    revision = Revision(content, neighbours)
    write_unfit(revision, shape, Held(bits))
    return revision.finish()


def auxiliary_hdus(content: ObservationContent) -> list[Extension]:
    """Return the HDUs that an observation names, with any image of SIGMADAT."""
    texts = {content.keywords.text(key) for key in ("SIGMADAT", "SIGMAFUN")}
    named = {squeezed(name) for text in texts for name in (text, text.partition(":")[2])}
    varies = "SIGMADAT" in content.keywords.text("VAR_KEYS")
    sigmas = [hdu for hdu in sigma_images(content.source) if varies or squeezed(hdu.name) in named]
    return list(dict.fromkeys([*needed_by(content.extension, parents=False), *sigmas]))


def own_records(content: ObservationContent, neighbours: Sequence[Extension] = ()) -> list[Record]:
    """Return the observation, first, and all that it needs to be read alone."""
    is_changed, content = content.is_derived, _with_own_flags(content, neighbours)
    header, data = completed_header(content), np.asarray(content.array)
    if is_changed:
        sign(header)
        if header.get("SOLARNET") == 1:  # full compliance would need an ORIGIN
            set_card(header, "SOLARNET", 0.5)
    remove_cards(header, r"INHERIT|EXT_EXT|XNAXIS\d*|METADIM\d?|METAFILS")
    if "RESEXT" in header:  # it was the data of a result, which stays behind
        remove_cards(header, f"{OF_A_RESULT}|ANA_NCMP")
    if content.blank is not None and "BLANK" not in header:  # BLANK was in another header
        data = content.values()
    header = image_hdu(data, header, primary=True).header
    declare_axes(header, len(content.padded_shape))
    others = [(hdu.header.copy(), Held(hdu.data)) for hdu in auxiliary_hdus(content)]
    return [(header, Held(data)), *others]


def is_findable(extension: Extension) -> bool:
    """Tell whether a reference, which has no EXTVER or position, can name an HDU."""
    if not extension.name:
        return not extension.index
    names = [hdu.name for hdu in extension.source.extensions]
    return same_names(extension.name, names) == [extension.index]


def _parent_cards(content: ObservationContent) -> dict[str, str]:
    """Name the HDU that an observation was read from, unless it was joined with others."""
    origin, source = content.origin, content.origin.source
    steps = [key for key in content.keywords if re.fullmatch(r"PRSTEP\d+", key)]
    if any(k not in origin.keywords and content.keywords.text(k) == "CONCATENATION" for k in steps):
        return {}
    name = source.path.name if source.path else ""
    cards = {"PARENT": content.keywords.text("FILENAME") or name}
    if (
        source.is_as_on_disk
        and is_findable(origin)
        and name.isascii()
        and not re.search(r"[,;]", name)
    ):
        cards["PARENTXT"] = f"./{name};{origin.name}".removesuffix(";")
    return {key: value for key, value in cards.items() if value}


def records_apart(content: ObservationContent, filename: str = "") -> list[Record]:
    """Return `own_records` for another file. Changed data get PARENT cards for their origin."""
    records = own_records(content)
    if content.is_derived:
        remove_cards(header := records[0][0], "PARENT|PARENTXT|FILENAME")
        for key, value in (_parent_cards(content) | {"FILENAME": filename}).items():
            if value:
                set_card(header, key, value)
    return records


def _describe_file(header: fits.Header, content: ObservationContent, path: Path | None) -> None:
    """Give an observation the mandatory keywords, and this package's provenance."""
    keywords = content.keywords
    cards: dict[str, CardValue] = {"EXTNAME": legal_name(plain_name(content.name)) or "Observation"}
    cards |= {"OBS_HDU": 1} | _parent_cards(content)
    if "DATE-BEG" not in keywords:
        with suppress(SolarnetError):
            if (begin := date(keywords, "DATE-OBS")) is not None:
                cards["DATE-BEG"] = date_text(begin, keywords)
    # Full compliance needs an ORIGIN, which only the user knows; partial compliance needs a date.
    cards["SOLARNET"] = 0.5 if "DATE-BEG" in keywords or "DATE-BEG" in cards else -1
    cards |= {} if path is None else {"FILENAME": path.name}
    cards |= {"NWIN": 1} if "NWIN" in keywords else {}
    remove_cards(header, "PARENT|PARENTXT|FILENAME")
    sign(header)
    for key, value in cards.items():
        set_card(header, key, value)


def spare_files_of(content: ObservationContent, destination: Destination) -> None:
    """Refuse to write an observation over a file that it is made from."""
    protect_origin(destination, content.source, "observation")
    for hdu in (content.listed, content.origin):
        protect_references(destination, [hdu, *needed_by(hdu)])


def write(
    content: ObservationContent, destination: Destination, overwrite: bool, compression: str | None
) -> None:
    path = as_path(destination).absolute() if is_path(destination) else None
    spare_files_of(content, destination)
    records = own_records(content)
    _describe_file(records[0][0], content, path)
    for n, (header, _) in enumerate(records):
        if not n or header.get("EXTNAME") == "WCSDVARR":
            complete_axes(header)
    if path is not None:
        records = [(rebased(header, content.source, path.parent), load) for header, load in records]
    if path is not None and names_asdf(path):
        stored = StoredFile(Source(records, content.source.label, path))
        write_asdf({"solarnet": stored}, path, overwrite, compression)
    else:
        hdus = [copy_hdu(header, load(), primary=not n) for n, (header, load) in enumerate(records)]
        write_fits(list(map(label_indices, hdus)), destination, overwrite)


def in_its_file(
    content: ObservationContent, hdus: Sequence[Extension], old: Extension
) -> list[Record]:
    """Return a file's HDUs with an edited observation in place of the one that it came from.

    ``content`` must come from `content_of` with ``unrelated(hdus, old)`` as its neighbours.
    """
    (header, load), *needed = own_records(content, unrelated(hdus, old))
    kept = set(unrelated(hdus, old))
    records = [
        (image_hdu(load(), header, primary=not hdu.index).header, load)
        if hdu is old
        else (hdu.header, hdu.load)
        for hdu in hdus
        if hdu is old or hdu in kept
    ]
    present = {(hdu.name, hdu.version) for hdu in kept}
    added = Source(needed, "").extensions
    return records + [(h.header, h.load) for h in added if (h.name, h.version) not in present]


def unrelated(hdus: Sequence[Extension], observation: Extension) -> list[Extension]:
    """Return a file's HDUs, without an observation and the HDUs that only it needs."""
    own = {observation, *needed_by(observation, parents=False)}
    shared = needed_by(*(hdu for hdu in hdus if hdu not in own), parents=False)
    return [hdu for hdu in hdus if hdu not in own or (hdu in shared and hdu is not observation)]
