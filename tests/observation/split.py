"""A cube in two parts, and the Meta-HDU that names them."""

import numpy as np
from astropy.io import fits
from support import (
    cells,
    file_of,
    header,
    sky,
)

WHOLE = np.arange(60.0).reshape(5, 3, 4)
CUTS = (slice(0, 2), slice(2, 5))
BY_PIXEL = {"WCSN1": "PIXEL-TO-PIXEL"}


def head(lengths, crpix=1, **cards):
    return header(lengths, *sky(), ("UTC", "s", 0, 10, crpix), OBS_HDU=1, **cards)


def meta(files="*.fits", name="A;METAHDU", **cards):
    cards = {"METADIM": -3, "WCSAXES": 3} | cards
    return file_of(None, head((), EXTNAME=name, METAFILS=files, **cards))


def give(parts, extensions=(None, None), **cards):
    """Give each part an extension, and cards: a tuple has one value for each."""
    for n, (part, extension) in enumerate(zip(parts, extensions, strict=True)):
        part[0].header.update({k: v[n] if isinstance(v, tuple) else v for k, v in cards.items()})
        if extension is not None:
            part.append(extension)


def column(values, **cards):
    return cells("V", {"K": values}, **cards)


def plain_meta():
    return file_of(None, fits.Header({"EXTNAME": "A;METAHDU", "METADIM": -3, "METAFILS": "?.fits"}))
