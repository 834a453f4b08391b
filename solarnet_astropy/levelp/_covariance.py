"""How the errors of a fit's radiances go together, which a ratio of blended lines needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from ..hdu._extension import Extension, Held
from ..hdu._source import Record
from ..hdu._writing import image_hdu, set_card
from ._planes import planes_first

_MEMBERS = "ACORCMP"
_PAIRS = "PAIR"


def pair(one: int, other: int) -> int:
    """Return the plane of two lines: (0, 1), (0, 2), (1, 2), (0, 3) and so on."""
    return max(one, other) * (max(one, other) - 1) // 2 + min(one, other)


@dataclass(frozen=True, eq=False)
class AreaCovariance:
    """One line's share in the planes that all the lines of a fit have together."""

    planes: np.ndarray  # of correlation coefficients
    member: int

    def correlation_with(self, other: "AreaCovariance") -> np.ndarray | float:
        if other.planes is not self.planes:
            return 0.0
        return 1.0 if other.member == self.member else self.planes[pair(self.member, other.member)]


def covariance_records(
    header: fits.Header, stem: str, shares: Sequence[AreaCovariance | None], shape: tuple[int, ...]
) -> list[Record]:
    """Name the HDU in a result's header, and return it. ``shares`` are the components'."""
    members = {n: s for n, s in enumerate(shares, 1) if s and s.planes.shape[1:] == shape}
    if len(members) < 2:
        return []
    own = list(members.values())
    planes = np.empty((pair(len(own), 0), *shape), np.float32)
    for later, share in enumerate(own):
        for earlier in range(later):
            planes[pair(earlier, later)] = share.correlation_with(own[earlier])
    hdu = image_hdu(planes, fits.Header([("EXTNAME", f"{stem} correlations")]))
    set_card(hdu.header, f"CTYPE{planes.ndim}", _PAIRS)
    set_card(hdu.header, _MEMBERS, ",".join(map(str, members)), "The components, taken in pairs")
    set_card(header, "ACOREXT", hdu.header["EXTNAME"], "Correlations of the areas' errors")
    return [(hdu.header, Held(planes))]


def read_covariance(extension: Extension, shape: tuple[int, ...]) -> dict[int, AreaCovariance]:
    """Return the share of each component that has one, by its number from 1."""
    keywords, count = extension.keywords, max(len(shape) + 1, extension.image().ndim)
    axis = next((n for n in range(count) if keywords.text(f"CTYPE{n + 1}") == _PAIRS), count - 1)
    texts, planes = keywords.text(_MEMBERS).split(","), planes_first(extension.image(), axis, count)
    if not all(text.strip().isdecimal() for text in texts):
        raise keywords.error(_MEMBERS, "expected the numbers of components")
    if planes.shape != (pair(len(texts), 0), *shape):
        raise keywords.error("NAXISn", f"expected a plane of {shape} for each pair")
    return {int(text): AreaCovariance(planes, n) for n, text in enumerate(texts)}
