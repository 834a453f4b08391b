"""An observation with all that it needs, as the HDUs of a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.time import Time

from ..._typing import Destination
from ..._version import version
from ...exceptions import SolarnetError
from ...hdu._asdf import names_asdf, write_asdf
from ...hdu._dependencies import needed_by
from ...hdu._extension import Extension, Held
from ...hdu._external import rebased
from ...hdu._keywords import card_name
from ...hdu._names import squeezed
from ...hdu._renumbering import is_axis_keyword
from ...hdu._source import Record, Source, is_path
from ...hdu._writing import copy_hdu, image_hdu, remove_cards, set_card, write_fits
from .._content import Content
from .._sigma import sigma_images
from .._statistics import completed_header
from ._following import write_unfit
from ._revision import Revision


@dataclass
class StoredFile:
    """HDUs that ASDF stores as it does an exported file."""

    source: Source


def _with_own_flags(content: Content, neighbours: Sequence[Extension]) -> Content:
    """Store where a window is off the slit, which takes its file's other windows to tell."""
    shape = content.unfit_shape
    if shape is None or "UNFITEXT" in content.keywords or not (bits := content.unfit_bits()).any():
        return content
    revision = Revision(content, neighbours)
    write_unfit(revision, shape, Held(bits))
    return revision.finish()


def _declare_axes(header: fits.Header, count: int) -> None:
    """Keep WCSAXES before the other keywords of the WCS, as the FITS Standard asks."""
    names = [card_name(card) for card in header.cards]
    first = next((n for n, name in enumerate(names) if is_axis_keyword(name)), None)
    if (
        first is not None
        and names[first] != "WCSAXES"
        and ("WCSAXES" in names or count > header["NAXIS"])
    ):
        remove_cards(header, "WCSAXES")
        header.insert(first, ("WCSAXES", count, "Number of coordinates"), useblanks=False)


def _complete_axes(header: fits.Header) -> None:
    """Spell out an image's default keywords: validators ask for all of a WCS, or none of it."""
    matches = (re.fullmatch(r"C(TYPE|RPIX|RVAL|DELT)(\d+)", key) for key in header)
    numbers = [int(match[2]) for match in matches if match]
    defaults: dict[str, str | float] = {"CTYPE": "", "CRPIX": 0.0, "CRVAL": 0.0}
    for n in range(1, max(numbers, default=0) + 1):
        for stem, value in defaults.items():
            if f"{stem}{n}" not in header:
                set_card(header, f"{stem}{n}", value)


def auxiliary_hdus(content: Content) -> list[Extension]:
    """Return the HDUs that an observation names, with any image of SIGMADAT."""
    texts = {content.keywords.text(key) for key in ("SIGMADAT", "SIGMAFUN")}
    named = {squeezed(name) for text in texts for name in (text, text.partition(":")[2])}
    varies = "SIGMADAT" in content.keywords.text("VAR_KEYS")
    sigmas = [hdu for hdu in sigma_images(content.source) if varies or squeezed(hdu.name) in named]
    return list(dict.fromkeys([*needed_by(content.extension, parents=False), *sigmas]))


def own_records(content: Content, neighbours: Sequence[Extension] = ()) -> list[Record]:
    """Return the observation, first, and all that it needs to be read alone."""
    content = _with_own_flags(content, neighbours)
    header, data = completed_header(content), np.asarray(content.array)
    remove_cards(header, r"INHERIT|EXT_EXT|XNAXIS\d*|METADIM\d?|METAFILS")
    if content.blank is not None and "BLANK" not in header:  # as from a placeholder's target
        data = content.values()
    header = image_hdu(data, header, primary=True).header
    _declare_axes(header, len(content.padded_shape))
    others = [(hdu.header.copy(), Held(hdu.data)) for hdu in auxiliary_hdus(content)]
    return [(header, Held(data)), *others]


def _describe_file(header: fits.Header, content: Content, path: Path | None) -> None:
    keywords = content.keywords
    cards = {"DATE": Time.now().isot[:19], "CREATOR": f"solarnet_astropy {version}", "OBS_HDU": 1}
    cards["EXTNAME"] = content.name.removesuffix(";METAHDU") or "Observation"
    cards |= {} if "SOLARNET" in keywords else {"SOLARNET": 0.5}
    if parent := keywords.text("FILENAME") or (content.source.path and content.source.path.name):
        cards["PARENT"] = parent
    remove_cards(header, "FILENAME")
    cards |= {} if path is None else {"FILENAME": path.name}
    cards |= {"NWIN": 1} if "NWIN" in keywords else {}
    for key, value in cards.items():
        set_card(header, key, value)


def write(
    content: Content, destination: Destination, overwrite: bool, compression: str | None
) -> None:
    path = Path(destination).expanduser().absolute() if is_path(destination) else None
    own = content.source.path
    if path and own and path.exists() and own.exists() and path.samefile(own):
        raise SolarnetError(f"{path}: the observation comes from this file; write it to another")
    records = own_records(content)
    _describe_file(records[0][0], content, path)
    for n, (header, _) in enumerate(records):
        if not n or header.get("EXTNAME") == "WCSDVARR":
            _complete_axes(header)
    if path is not None:
        records = [(rebased(header, content.source, path.parent), load) for header, load in records]
    if path is not None and names_asdf(path):
        stored = StoredFile(Source(records, content.source.label, path))
        write_asdf({"solarnet": stored}, path, overwrite, compression)
    else:
        hdus = [copy_hdu(header, load(), primary=not n) for n, (header, load) in enumerate(records)]
        write_fits(hdus, destination, overwrite)


def in_its_file(content: Content, hdus: Sequence[Extension], old: Extension) -> list[Record]:
    """Return a file's HDUs with an edited observation in place of the one that it came from.

    The edits must have had `unrelated` as their neighbours.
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
    """Return a file's HDUs, less an observation and those that serve it alone."""
    own = {observation, *needed_by(observation, parents=False)}
    shared = needed_by(*(hdu for hdu in hdus if hdu not in own), parents=False)
    return [hdu for hdu in hdus if hdu not in own or (hdu in shared and hdu is not observation)]
