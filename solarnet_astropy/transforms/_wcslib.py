"""The algorithms that astropy has no model for, such as TPV and grisms, computed by WCSLIB."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._reporting import printable, quiet
from .._threads import LIBRARY_LOCK
from ..hdu import Keywords, card_value, set_card
from ._algorithms import Algorithm, longitude_wrap
from ._arithmetic import scaled
from ._axes import SPECTRAL_TYPES, Axis
from ._graph import Node, Operation, Values, apply, apply_many

if TYPE_CHECKING:
    from astropy.modeling import Model

PROJECTIONS = ("NCP", "GLS", "TPV", "TNX", "ZPX")
SPECTRAL = re.compile(r"[FWAV]2[FWAV]|GR[IA]")
_CARD = 68  # characters of text


def _iraf_terms(keywords: Keywords, axis: int) -> list[str]:
    """Return the text of the WATi_nnn cards, split into cards that WCSLIB can read.

    IRAF splits it anywhere. WCSLIB stops at a card that ends in a blank, and needs exactly one
    blank after each number.
    """
    names = sorted(name for name in keywords if re.fullmatch(rf"WAT{axis}_\d{{3}}", name))
    text = "".join(str(card_value(keywords.cards(name)[0])).ljust(_CARD) for name in names)
    kind, _, rest = re.sub(r'"\s*([^"]*?)\s*"', r'"\1 "', " ".join(text.split())).partition(" ")
    for shift in range(1, _CARD - len(kind)):
        text = kind + " " * shift + rest
        pieces = [text[n : n + _CARD] for n in range(0, len(text), _CARD)]
        if rest and not any(piece.endswith(" ") for piece in pieces):
            return pieces
    raise keywords.error(f"WAT{axis}_001", "missing or unreadable, but the projection needs it")


class _Call(Operation):
    """One direction of a WCS whose pixels, counted from 1, are intermediate coordinates."""

    def __init__(self, header: fits.Header, backward: bool) -> None:
        from astropy.wcs import WCS

        self.header, self.backward = header, backward
        with LIBRARY_LOCK, quiet():
            self._wcs = WCS(header, fix=False)
            self._wcs.wcs.set()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.header, self.backward)  # astropy's pickles round the numbers

    def __call__(self, *values: Values) -> Sequence[Values]:
        convert = self._wcs.wcs_world2pix if self.backward else self._wcs.wcs_pix2world
        given = np.stack(np.broadcast_arrays(*values), axis=-1).astype(float)
        results, valid = np.full(given.shape, np.nan), np.isfinite(given).all(axis=-1)
        if valid.any():
            with LIBRARY_LOCK:
                results[valid] = convert(given[valid], 1)
        return [results[..., n][()] for n in range(len(values))]

    def model(self) -> "Model":
        from ._custom_models import WcslibModel

        return WcslibModel(self, self.header["WCSAXES"])


class ThroughWcslib(Algorithm):
    """A pair of sky coordinates, longitude first, or one spectral coordinate."""

    def __init__(
        self, places: Sequence[int], axes: Sequence[Axis], keywords: Keywords, key: str
    ) -> None:
        self.places = tuple(places)
        own = [axes[place] for place in places]
        if own[0].algorithm in ("TPV", "TNX", "ZPX") and self.places != (0, 1):
            raise keywords.error(
                f"CTYPE{places[0] + 1}{key}",
                f"{own[0].algorithm} is defined only with longitude and latitude as axes 1 and 2",
            )
        header, self._factors = fits.Header([("WCSAXES", len(own))]), []
        for n, (place, axis) in enumerate(zip(places, own, strict=True), 1):
            # These are the units that WCSLIB answers in.
            unit = u.deg if len(own) == 2 else SPECTRAL_TYPES.get(axis.name, (u.one,))[0]
            self._factors.append(axis.unit.to(unit) if axis.kind != "other" else 1.0)
            set_card(header, f"CTYPE{n}", f"{axis.name:-<4}-{axis.algorithm}")
            set_card(header, f"CRVAL{n}", axis.crval * self._factors[-1])
            for name in keywords:
                if match := re.fullmatch(rf"PV{place + 1}(_\d+){key}", name):
                    set_card(header, f"PV{n}{match[1]}", keywords.number(name, 0.0))
            if axis.algorithm in ("TNX", "ZPX"):
                for m, piece in enumerate(_iraf_terms(keywords, n), 1):
                    header[f"WAT{n}_{m:03}"] = piece
        for name in ("LONPOLE", "LATPOLE", "RESTFRQ", "RESTWAV"):
            if (value := keywords.number(name + key, None)) is not None:
                set_card(header, name, value)
        if "RESTFRQ" not in header and "RESTFREQ" in keywords:
            set_card(header, "RESTFRQ", keywords.number("RESTFREQ", 0.0))
        try:
            self._forward, self._backward = _Call(header, False), _Call(header, True)
            if np.isnan(self._forward(*np.zeros(len(own)))).any():
                raise ValueError("its parameters give no coordinate at the reference pixel")
        except ValueError as error:
            cause = printable(str(error).strip().splitlines()[-1])
            raise keywords.error(
                f"CTYPE{places[0] + 1}{key}", f"WCSLIB cannot compute {own[0].ctype!r}: {cause}"
            ) from None
        self.wrap = longitude_wrap(own[0]) if len(own) == 2 else None

    def forward(self, values: Sequence[Node]) -> list[Node]:
        first, *others = self._through(self._forward, values)
        return [apply(self.wrap, first) if self.wrap else first, *others]

    def backward(self, world: Sequence[Node], *_: object) -> list[Node]:
        return self._through(self._backward, world)

    def _through(self, call: _Call, values: Sequence[Node]) -> list[Node]:
        given = [scaled(*pair) for pair in zip(values, self._factors, strict=True)]
        results = apply_many(call, given, len(given))
        pairs = zip(results, self._factors, strict=True)
        return [scaled(result, 1 / factor) for result, factor in pairs]
