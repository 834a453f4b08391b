"""Checking and completing the FITS headers that gwcs fits to a WCS.

gwcs takes all sky coordinates for degrees, knows few coordinate types, and writes neither the
zero point of time nor the observer.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import TypeAlias

import astropy.units as u
import gwcs
import numpy as np
from astropy.coordinates import ICRS
from astropy.io import fits
from astropy.modeling import Model
from astropy.modeling.models import Const1D, Identity, Mapping, Scale
from astropy.wcs import WCS
from gwcs.coordinate_frames import CelestialFrame, CompositeFrame

from .._reporting import quiet
from .._threads import LIBRARY_LOCK
from ..exceptions import SolarnetError
from ..hdu import set_card
from ..transforms import split_ctype
from ._bounds import Bounds
from ._fast import FastWCS, definition_of
from ._fits_approximation import time_cards
from ._frames import plain_frame
from ._sky import observer_cards

Made: TypeAlias = fits.Header | tuple[fits.Header, fits.BinTableHDU | list[fits.BinTableHDU]]


def refusal(wcs: FastWCS, method: str, cause: str) -> SolarnetError:
    where = definition_of(wcs).plan.description.keywords.where
    return SolarnetError(
        f"{where}: gwcs's {method} cannot describe these coordinates ({cause}); use to_fits_wcs"
    )


def edges_of(box: Bounds) -> np.ndarray:
    """Return a row for each pixel axis, with its first and last value."""
    return np.reshape([u.Quantity(ends, u.pix).value for ends in box or ()], (-1, 2))


def _in_degrees(wcs: FastWCS, rows: Sequence[int]) -> Model:
    factors = [unit.to(u.deg) if n in rows else 1 for n, unit in enumerate(wcs.output_frame.unit)]
    return wcs.forward_transform | reduce(operator.and_, map(Scale, factors))


def _name_sky(wcs: FastWCS, header: fits.Header) -> None:
    """Replace RA and DEC, which gwcs was given for the fit, by the true coordinate types."""
    plan = definition_of(wcs).plan
    description = plan.description
    lon, lat = (description.axes[plan.kept[n]].name for n in plan.sky or ())
    for key, ctype in list(header["CTYPE*"].items()):
        if name := {"RA--": lon, "DEC-": lat}.get(ctype[:4]):
            header[key] = f"{name:-<4}{ctype[4:]}", ""
    header.remove("RADESYS")  # `verify_and_complete` adds the true one


def fitted_header(
    wcs: FastWCS, method: Callable[..., Made], box: Bounds, options: dict[str, object]
) -> Made:
    """Call one of gwcs's methods, on a plain WCS in degrees if it is to fit the sky."""
    rows, matrix = list(definition_of(wcs).plan.sky or ()), wcs.axis_correlation_matrix
    columns = np.flatnonzero(matrix[rows].any(axis=0)).tolist()
    is_apart = not np.delete(matrix, rows, axis=0)[:, columns].any()
    is_sip = method is gwcs.WCS.to_fits_sip
    if is_sip and len(columns) > 2:
        raise ValueError("the sky depends on more than two pixel axes; take celestial_at first")
    if len(columns) != 2 or not (is_sip or (is_apart and method is gwcs.WCS.to_fits)):
        return method(wcs, **options)
    model, ends = _in_degrees(wcs, rows), edges_of(box)
    if is_sip:  # the other axes are left out, as a raster's time would tie them to the sky
        places = [columns.index(n) if n in columns else 0 for n in range(wcs.pixel_n_dim)]
        held = [Identity(1) if n in columns else Const1D(e.mean()) for n, e in enumerate(ends)]
        model = Mapping(places) | reduce(operator.and_, held) | model
        model |= Mapping(sorted(rows), n_inputs=wcs.world_n_dim)
        ends, frames, rows = ends[columns], [], np.argsort(rows).tolist()
    else:
        frames = [f for f in getattr(wcs.output_frame, "frames", ()) if f.axes_order[0] not in rows]
    pixel = plain_frame("pixel", [f"p{n}" for n in range(len(ends))], [u.pix] * len(ends), "PIXEL")
    sky = CelestialFrame(tuple(rows), ICRS(), (u.deg, u.deg), name="sky")
    world = CompositeFrame([sky, *frames], name="world") if frames else sky
    plain = gwcs.WCS([(pixel, model), (world, None)])
    with LIBRARY_LOCK:  # gwcs swaps the warning filters meanwhile
        made = method(plain, **options | {"bounding_box": tuple(map(tuple, ends.tolist()))})
    _name_sky(wcs, made if isinstance(made, fits.Header) else made[0])
    return made


def _misses(wcs: FastWCS, fitted: WCS, box: Bounds, rows: Sequence[int]) -> float:
    """Return the largest error, in pixels, of a FITS WCS that has some of the coordinates."""
    low, high = edges_of(box).T[:, :, None]
    pixels = low + (high - low) * np.random.default_rng(0).random((wcs.pixel_n_dim, 500))
    columns = np.flatnonzero(wcs.axis_correlation_matrix[list(rows)].any(axis=0))
    spare = np.zeros((fitted.naxis - len(columns), pixels.shape[1]))
    found = fitted.all_pix2world(*pixels[columns], *spare, 0)
    true = np.atleast_2d(wcs(*pixels, with_bounding_box=False))
    steps = np.eye(len(pixels))[:, :, None]
    beside = np.array([np.atleast_2d(wcs(*(pixels + s), with_bounding_box=False)) for s in steps])
    worst = 0.0
    for values, stated, row in zip(found, fitted.wcs.cunit, rows, strict=True):
        unit = wcs.output_frame.unit[row]
        error = (stated.to(unit, values) if stated.is_equivalent(unit) else values) - true[row]
        if unit.is_equivalent(u.deg):
            turn = u.deg.to(unit, 360)
            error = (error + turn / 2) % turn - turn / 2
        per_pixel = np.linalg.norm(np.nanmedian(np.abs(beside[:, row] - true[row]), axis=1))
        if per_pixel:
            error = np.where(np.isnan(true[row]), 0, np.nan_to_num(error, nan=np.inf))
            worst = max(worst, np.abs(error).max() / per_pixel)
    return worst


def _add_context(wcs: FastWCS, header: fits.Header) -> None:
    plan = definition_of(wcs).plan
    for key, text in time_cards(plan.description).items():
        header.remove(key.replace("DATE", "MJD"), ignore_missing=True)
        set_card(header, key, text)
    if plan.sky:
        keywords, letter = plan.description.keywords, plan.description.key
        for key in ("RSUN_REF", "RADECSYS", "RADESYS", "EQUINOX"):
            if stated := keywords.get(key + letter) or keywords.get(key):
                set_card(header, key.replace("DECSYS", "DESYS"), stated)
        for key, value in observer_cards(keywords).items():
            set_card(header, key, value)


def verify_and_complete(
    wcs: FastWCS,
    method: str,
    header: fits.Header,
    tables: Sequence[fits.BinTableHDU],
    box: Bounds,
    allowed: float,
) -> None:
    """Complete a header in place, or refuse it if it is more than ``allowed`` pixels off."""
    plan = definition_of(wcs).plan
    with quiet():
        fitted = WCS(header, fits.HDUList([fits.PrimaryHDU(), *tables]))
        is_whole = fitted.naxis == wcs.world_n_dim
        rows = list(range(fitted.naxis)) if is_whole else sorted(plan.sky or ())
        miss = _misses(wcs, fitted, box, rows)
    if not miss <= allowed:
        raise refusal(wcs, method, f"its header is {miss:.3g} pixels off")
    for row, ctype in zip(rows[: plan.count], fitted.wcs.ctype, strict=False):
        axis = plan.description.axes[plan.kept[row]]
        if axis.kind not in ("time", "other") and split_ctype(ctype)[0] != axis.name:
            raise refusal(wcs, method, f"it writes {axis.name} as {ctype!r}")
    _add_context(wcs, header)
