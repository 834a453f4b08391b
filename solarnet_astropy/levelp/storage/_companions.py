"""Reading and building the companion HDUs for correlations, weights, masks and trends."""

from collections.abc import Sequence

import numpy as np
from astropy.io import fits

from ...hdu import Extension, Held, Record, image_hdu, legal_name, set_card
from ..components import AreaCovariance, Weighting, pair
from ._layout import planes_first

_NOT_IN_A_TAG = str.maketrans(",;[]", "    ")

_MEMBERS = "ACORCMP"
_PAIRS = "PAIR"


def covariance_records(
    header: fits.Header,
    stem: str,
    covariances: Sequence[AreaCovariance | None],
    shape: tuple[int, ...],
) -> list[Record]:
    """Return the HDU of the components' correlations, and name it in the result's header."""
    members = {n: s for n, s in enumerate(covariances, 1) if s and s.planes.shape[1:] == shape}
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
    """Return the correlations of each component that has them, by its number from 1."""
    keywords, count = extension.keywords, max(len(shape) + 1, extension.image().ndim)
    axis = next((n for n in range(count) if keywords.text(f"CTYPE{n + 1}") == _PAIRS), count - 1)
    texts, planes = keywords.text(_MEMBERS).split(","), planes_first(extension.image(), axis, count)
    if not all(text.strip().isdecimal() for text in texts):
        raise keywords.error(_MEMBERS, "expected the numbers of components")
    if planes.shape != (pair(len(texts), 0), *shape):
        raise keywords.error("NAXISn", f"expected a plane of {shape} for each pair")
    return {int(text): AreaCovariance(planes, n) for n, text in enumerate(texts)}


def weighting_records(weighting: Weighting, header: fits.Header, stem: str) -> list[Record]:
    """Describe a weighting in a result's header, and return the HDUs that this names."""
    hdus = []
    if weighting.by_model:
        set_card(header, "SIGMAAT", "MODEL", "The fit took SIGMADAT at the model's values")
    if weighting.sigma is not None and not weighting.sigma.ndim:
        set_card(header, "SIGMADAT", repr(float(weighting.sigma)))
    elif weighting.sigma is not None:
        name = f"VALUES:{stem} sigma"
        set_card(header, "SIGMADAT", name, "Standard deviations of the data")
        hdus.append(image_hdu(weighting.sigma, fits.Header([("EXTNAME", name)])))
    if weighting.mask is not None:
        name = f"MASKPIXLIST[{legal_name(stem.translate(_NOT_IN_A_TAG), 18)} fit]"
        set_card(header, "MASKEXT", name, "Data left out of the fit")
        hdus.append(weighting.mask.to_hdu())
        set_card(hdus[-1].header, "EXTNAME", name)
    records: list[Record] = [(hdu.header, Held(hdu.data)) for hdu in hdus]
    return (
        records
        if weighting.trend is None
        else records + trend_records(header, stem, weighting.trend)
    )


def trend_records(header: fits.Header, stem: str, trend: np.ndarray) -> list[Record]:
    name = f"{legal_name(stem, 6)} trend"
    set_card(header, "TRNDEXT", name, "Wavelength taken off the lines' centres")
    hdu = image_hdu(trend, fits.Header([("EXTNAME", name)]))
    return [(hdu.header, Held(hdu.data))]
