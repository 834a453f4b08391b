"""An observation from an `ndcube.NDCube`, or any other `~astropy.nddata.NDData` with a WCS."""

import re
from collections.abc import Callable, Mapping

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.nddata import NDData
from astropy.time import Time

from ..._reporting import warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import STRUCTURAL, Held, Keywords, Source, is_axis_keyword, resized, set_card, unit_text
from ...transforms import latitude_name
from ...wcs import epoch
from ..base import Instrument, float_type
from ..content import BOOKKEEPING, STATISTICS, ObservationContent
from ..noise import LinearNoise
from ..revision import OTHER_POSITIONS, ForeignWCS, Revision, corrections, date_text, frame_cards
from ..revision import linear_variables, set_deviations, standard_deviations, variance_scale_image
from ..revision import write_tables, write_unfit, write_variables

_LARGEST_CORRECTION = 0.005  # of a wavelength: 1,500 km/s
# These cards of the meta are replaced by the cube's own parts, or may be out of date.
_OUTDATED = re.compile(
    rf"{BOOKKEEPING}|{STATISTICS.pattern}|{OTHER_POSITIONS}|VAR_KEYS|PIXLISTS|SIGMADAT|BUNIT|RADCAL"
    r"|[A-Z_]{3,5}EXT|PARENTXT|META.*|M?JDREF.?|DATEREF|TIMEUNIT|CROTA|L(ON|AT)POLE|CRL[NT]_OBS"
    r"|WAVEM(IN|AX)|HISTORY|COMMENT|CONTINUE|END"
)


def _header_from_meta(meta: object) -> fits.Header:
    header = fits.Header()
    for name, value in meta.items() if isinstance(meta, Mapping | fits.Header) else ():
        key, plain = str(name).upper(), value.item() if isinstance(value, np.generic) else value
        is_card = re.fullmatch(r"[A-Z0-9_-]{1,8}", key) and isinstance(plain, str | int | float)
        is_layout = key != "EXTNAME" and (STRUCTURAL.fullmatch(key) or is_axis_keyword(key))
        if is_card and plain == plain and not (is_layout or _OUTDATED.fullmatch(key)):
            set_card(header, key, plain)
    return header


class _Axes:
    """Pairs each pixel axis with a coordinate, and finds the nearest linear keywords."""

    def __init__(self, foreign: ForeignWCS) -> None:
        self.foreign, self.count = foreign, len(foreign.shape)
        self.centre = np.array(foreign.at(*foreign.middle))
        # The steps stay inside the array, as the coordinates may be undefined outside it.
        reaches = np.maximum(foreign.middle, 0.25)
        ends = [foreign.at(*(foreign.middle[:, None] + s * np.diag(reaches))) for s in (1, -1)]
        change = np.subtract(ends[0], ends[1])
        for n, name in enumerate(foreign.names):
            if latitude_name(name):
                circle = u.deg.to(foreign.units[n], 360)
                change[n] -= circle * np.round(change[n] / circle)
        self.slopes = change / (2 * reaches) * foreign.low.axis_correlation_matrix
        self.chosen = self._paired()

    def _paired(self) -> list[int | None]:
        """Choose each pixel axis's coordinate, spectral first and time last. Some may get none."""
        names, chosen = self.foreign.names, dict.fromkeys(range(self.count))
        rank = {"TIME": 3, "": 2} | dict.fromkeys(("WAVE", "FREQ", "ENER", "WAVN"), 0)
        strength = np.abs(np.nan_to_num(self.slopes))
        for n in sorted(
            range(len(names)), key=lambda n: (rank.get(names[n], 1), -strength[n].max())
        ):
            free = [j for j in chosen if chosen[j] is None and strength[n, j]]
            if free:
                chosen[max(free, key=lambda j: strength[n, j])] = n
        return list(chosen.values())

    def _ctype(self, n: int) -> str:
        names = [self.foreign.names[k] for k in self.chosen if k is not None]
        names = list(filter(None, names))  # an axis of no known kind is no latitude
        pairs = [(name, latitude_name(name)) for name in names if latitude_name(name) in names]
        name = self.foreign.names[n]
        return f"{name:-<4}-TAN" if name and any(name in pair for pair in pairs) else name

    def cards(self, keywords: Keywords) -> dict[str, CardValue]:
        foreign, cards = self.foreign, frame_cards(self.foreign.object_of(SkyCoord), keywords)
        for i, n in enumerate(self.chosen):
            if n is None:
                continue
            value, unit, slopes = self.centre[n], foreign.units[n], self.slopes[n]
            if foreign.names[n] == "TIME" and (time := foreign.object_of(Time)) is not None:
                cards["DATEREF"], value = date_text(time, keywords), 0.0
            # astropy.wcs has everything in metres and degrees.
            own = u.nm if unit == u.m else u.arcsec if foreign.names[n][:2] == "HP" else unit
            cards |= {f"CTYPE{i + 1}": self._ctype(n), f"CUNIT{i + 1}": unit_text(own)}
            if foreign.names[n] == "HPLN":
                value = u.deg.to(unit, (unit.to(u.deg, value) + 180) % 360 - 180)
            cards |= {
                f"CRVAL{i + 1}": unit.to(own, value),
                f"CDELT{i + 1}": unit.to(own, slopes[i]),
            }
            others = (j for j in range(self.count) if j != i and slopes[j])
            cards |= {f"PC{i + 1}_{j + 1}": slopes[j] / slopes[i] for j in others}
        return cards | {f"CRPIX{j + 1}": middle + 1 for j, middle in enumerate(foreign.middle)}


def _photon_noise(data: np.ndarray, deviations: np.ndarray, axis: int) -> LinearNoise | None:
    """Recover the model that standard deviations came from, if at each wavelength there is one.

    A fit can then take its weights from its own model, as it does for an observation.
    """
    rows = [np.moveaxis(a, axis, 0).reshape(data.shape[axis], -1) for a in (data, deviations)]
    terms = np.full((2, data.shape[axis]), np.nan)
    for n, (values, sigma) in enumerate(zip(*rows, strict=True)):
        known = np.isfinite(values) & np.isfinite(sigma)
        signal = np.maximum(values[known], 0).astype(float)
        variance = sigma[known].astype(float) ** 2
        if len(signal) < 8 or not np.ptp(signal):
            if len(signal):
                return None
            continue
        terms[:, n] = np.polyfit(signal, variance, 1)
        if not np.allclose(np.polyval(terms[:, n], signal), variance, rtol=1e-4, atol=0):
            return None
    if not (np.isfinite(terms).any() and np.nanmin(terms) > 0):
        return None
    shape = [-1 if n == axis else 1 for n in range(data.ndim)]
    return LinearNoise(terms[0].reshape(shape), terms[1].reshape(shape))


def _take_uncertainty(revision: Revision, cube: NDData) -> None:
    content, given = revision.content, cube.uncertainty
    if given is None or given.array is None:
        return
    deviations = np.broadcast_to(standard_deviations(given, content.unit), content.shape)
    # What stands under the mask is arbitrary: eispac has negative numbers there.
    deviations = np.where(np.isnan(content.array), np.nan, deviations)
    axis = content.axis_of("spectral")
    noise = None if axis is None else _photon_noise(content.array, np.asarray(deviations), axis)
    if noise is None:
        set_deviations(revision, deviations)
    else:
        write_variables(revision, {}, linear_variables(revision, noise))
        variance_scale_image(revision, 1.0, 1.0)


def _corrected_wavelengths(cube: NDData, plain: np.ndarray, unit: u.UnitBase) -> np.ndarray:
    """Return the wavelength of each pixel, if the cube has that beside its WCS.

    eispac keeps its corrections for the slit's tilt and the orbit only there, in Angstrom.
    """
    given = getattr(cube, "wavelength", None)
    if not isinstance(given, np.ndarray) or given.shape != cube.data.shape:
        return plain
    corrected = u.Quantity(given, getattr(given, "unit", u.AA)).to_value(unit, u.spectral())
    if np.allclose(corrected, plain, rtol=_LARGEST_CORRECTION, atol=0):
        return np.asarray(corrected)
    warn(f"{type(cube).__name__}: its wavelength array is far from its WCS, which is used instead")
    return plain


def from_cube(cube: NDData, instrument_of: Callable[[Keywords], Instrument]) -> ObservationContent:
    where = type(cube).__name__
    if cube.wcs is None:
        raise SolarnetError(f"{where}: it has no WCS, so no spectral axis")
    values = np.asarray(cube.data)
    values = values.astype(float_type(values))
    if cube.mask is not None:
        values[np.broadcast_to(np.asarray(cube.mask), values.shape)] = np.nan
    header, foreign = _header_from_meta(cube.meta), ForeignWCS(cube.wcs, values.shape, where)
    axes, meta = _Axes(foreign), cube.meta or {}
    cards = axes.cards(Keywords(header.copy()))
    for key, value in (cards | ({"BUNIT": unit_text(cube.unit)} if cube.unit else {})).items():
        set_card(header, key, value.item() if isinstance(value, np.generic) else value)
    extension = Source([(resized(header, values.shape), Held(values))], where).extensions[0]
    content = ObservationContent(extension, instrument_of(extension.keywords))
    revision, plan = Revision(content), content.plan
    revision.set_data(values)

    def wanted(place: int) -> np.ndarray:
        n, axis = axes.chosen[place], plan.description.axes[place]
        start = epoch(plan.description) if axis.kind == "time" else None
        found = plan.values_of(place) if n is None else foreign.in_terms_of(n, axis, start)
        return _corrected_wavelengths(cube, found, axis.unit) if axis.kind == "spectral" else found

    write_tables(revision, {"": corrections(plan, wanted)})
    _take_uncertainty(revision, cube)
    # The instrument can tell which rows are off the slit only if the cube still has them all.
    has_all_rows = (
        values.ndim > 2 and meta.get("NAXIS2") == values.shape[-2] and "UNFITEXT" not in meta
    )
    if content.unfit_shape is not None and not has_all_rows:
        write_unfit(revision, (1,) * values.ndim, Held(np.zeros((1,) * values.ndim, np.uint8)))
    return revision.finish()
