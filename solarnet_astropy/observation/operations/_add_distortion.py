"""Adding a distortion to an HDU (SOLARNET Appendix VI)."""

import itertools
import re

from astropy.io import fits

from ..._typing import FileLike
from ...hdu import HduKey, Keywords, card_name, copy_file, open_source, remove_cards, set_card
from ...transforms import Description, Distortion, Plan, largest_corrections, prepare_distortions
from ...transforms import read_distortions
from ..revision import declared_tables, kind_of, record_cards, stored_form, table_hdu

_BETWEEN = "The next correction of this coordinate"


def add_distortion(
    source: FileLike, distortion: Distortion, *, referrer: HduKey = 0, key: str = " "
) -> fits.HDUList:
    """Return a copy of a file in which an HDU's coordinates have one more correction.

    It is declared by ``CWDISi``, ``DWi`` and ``CWERRi``. A table goes to a ``WCSDVARR`` extension.

    Parameters
    ----------
    source : path, binary file or astropy.io.fits.HDUList
        The file, which is not changed.
    distortion : Distortion
        A table or a polynomial.
    referrer : int, str or (str, int), optional
        The HDU whose coordinates are corrected.
    key : str, optional
        The letter of an alternate WCS.

    Returns
    -------
    astropy.io.fits.HDUList

    Examples
    --------
    >>> import astropy.units as u
    >>> import solarnet_astropy as sn
    >>> drift = sn.Distortion([0.001] * u.nm, coordinate=2, axes=0, powers=[[1]])
    >>> hdul = sn.add_distortion(sn.sample.raster(), drift)
    >>> print(f"{hdul[0].header['CWERR3']:.3f}")
    0.048
    """
    opened, key = open_source(source), key.strip().upper()
    target = opened.find(referrer)
    new = stored_form(*prepare_distortions([distortion], Description(target.keywords, opened, key)))
    hdul, number = copy_file(opened), f"{new.coordinate + 1}{key}"
    old = declared_tables(target.keywords, opened, key, with_sip=False)
    if not new.is_polynomial:
        # The new EXTVER must also differ from those that a header names and the file lacks.
        texts = [str(hdu.header.tostring()) for hdu in hdul]
        taken = {float(n) for text in texts for n in re.findall(r"EXTVER\W+(\d+)", text)} | (
            {1} if opened.named("WCSDVARR", 1) or any(not t.is_polynomial for t in old) else set()
        )
        new.records["EXTVER"] = next(n for n in itertools.count(1) if n not in taken)
        assert new.values is not None
        hdul.append(table_hdu(new, new.values))
    runs = [table for table in old if (table.coordinate, table.family) == (new.coordinate, "W")]
    runs = sorted([*runs, new], key=lambda table: table.records["APPLY"])
    header = hdul[target.index].header
    _remove_runs(header, f"DW{number}")
    set_card(header, f"CWDIS{number}", kind_of(runs), "Type of distortion")
    for n, run in enumerate(runs):
        for card in [fits.Card("COMMENT", _BETWEEN)] * (n > 0) + record_cards(run, f"DW{number}"):
            header.append(card, useblanks=False, end=True)
    written = open_source(hdul)
    _state_error(header, written.extensions[target.index].keywords, hdul, new.coordinate, key)
    return hdul


def _remove_runs(header: fits.Header, keyword: str) -> None:
    for place in reversed(range(1, len(header))):
        if card_name(header.cards[place]) == keyword and header.cards[place - 1].value == _BETWEEN:
            del header[place - 1]
    remove_cards(header, rf"{keyword}( .*)?")


def _state_error(
    header: fits.Header, keywords: Keywords, hdul: fits.HDUList, coordinate: int, key: str
) -> None:
    """Set CWERRi, which also shows that what was written can be read."""
    source = open_source(hdul)
    description = Description(keywords, source, key)
    plan = Plan(description, read_distortions(description, source))
    sizes = zip(plan.distortions, largest_corrections(plan), strict=True)
    own = [(item, size) for item, size in sizes if item.coordinate == coordinate]
    name = f"CWERR{coordinate + 1}{key}"
    if len({item.apply >= 4 for item, _ in own}) > 1:  # pixels and world units do not add up
        remove_cards(header, name)
    else:
        set_card(header, name, sum(size for _, size in own), "Largest distortion")
