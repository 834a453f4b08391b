"""Checking and completing the FITS headers that gwcs fits to a WCS.

gwcs takes all sky coordinates for degrees, knows few coordinate types, and writes neither the
zero point of time nor the observer.
"""

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from .._reporting import quiet
from ..exceptions import SolarnetError
from ..hdu._writing import set_card
from ..transforms._axes import split_ctype
from ._bounds import Bounds
from ._fast import FastWCS, recipe_of
from ._fits_approximation import time_cards
from ._sky import observer_cards


def refusal(wcs: FastWCS, method: str, cause: str) -> SolarnetError:
    where = recipe_of(wcs).plan.description.keywords.where
    return SolarnetError(
        f"{where}: gwcs's {method} cannot describe these coordinates ({cause}); use to_fits_wcs"
    )


def _misses(wcs: FastWCS, fitted: WCS, box: Bounds, rows: Sequence[int]) -> float:
    """Return the largest error, in pixels, of a FITS WCS that has some of the coordinates."""
    low, high = np.array(box).reshape(-1, 2).T[:, :, None]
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
    plan = recipe_of(wcs).plan
    for key, text in time_cards(plan.description).items():
        header.remove(key.replace("DATE", "MJD"), ignore_missing=True)
        set_card(header, key, text)
    if plan.sky:
        for key, value in observer_cards(plan.description.keywords).items():
            set_card(header, key, value)


def vouch_for(
    wcs: FastWCS,
    method: str,
    header: fits.Header,
    tables: Sequence[fits.BinTableHDU],
    box: Bounds,
    allowed: float,
) -> None:
    """Complete a header in place, or refuse it if it is more than ``allowed`` pixels off."""
    plan = recipe_of(wcs).plan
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
