"""Checking the jitter tables against the shifts that the data themselves show."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np

from ..imaging import arcsec, brightness, flattened, smoothed, step_on_sky
from ..observation.content import ObservationContent
from ..transforms import Plan

_FINE, _BROAD = 1.5, 15.0  # arcsec: what is smaller is noise, and what is larger shows no shift
_STRETCH = 4.0  # arcsec
_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class JitterCheck:
    """How well a file's table predicts the shifts along the slit between neighbouring exposures.

    Attributes
    ----------
    slope : float
        Of the measured shifts against the predicted: +1 confirms the table, -1 means that it
        has the opposite sign, and 0 that the data do not move with it.
    error : float
        The standard deviation of the slope.
    correlation : float
        Between the two.
    predicted, measured : astropy.units.Quantity
        How far the pointing moved up the slit from each exposure to the next; NaN if unmeasured.
    """

    slope: float
    error: float
    correlation: float
    predicted: u.Quantity
    measured: u.Quantity

    @property
    def verdict(self) -> str:
        """``"confirmed"``, ``"opposite sign"``, ``"no effect"`` or ``"inconclusive"``."""
        names = {1: "confirmed", -1: "opposite sign", 0: "no effect"}
        nearest = int(np.clip(np.round(np.nan_to_num(self.slope)), -1, 1))
        distances = {n: abs(self.slope - n) for n in names}
        is_alone = all(distances[n] > 3 * self.error for n in names if n != nearest)
        is_near = distances[nearest] < 0.25 + 2 * self.error
        is_sharp = nearest != 0 or self.error < 0.1  # a weak test sees no effect anywhere
        return names[nearest] if is_alone and is_near and is_sharp else "inconclusive"

    def __repr__(self) -> str:
        return f"<JitterCheck: {self.verdict}, slope {self.slope:+.2f} +/- {self.error:.2f}>"


def _shifts(profiles: np.ndarray, reach: int) -> np.ndarray:
    """Return the pixels by which the pointing moved from each row to the next."""
    is_known, values = 1.0 * np.isfinite(profiles), np.nan_to_num(profiles)
    lags, length = np.arange(-reach, reach + 1), profiles.shape[1]
    found = np.zeros((len(lags), len(profiles) - 1))
    for row, lag in zip(found, lags, strict=True):
        early = np.s_[:-1, max(lag, 0) : length + min(lag, 0)]
        late = np.s_[1:, max(-lag, 0) : length + min(-lag, 0)]
        powers = [
            (values[a] ** 2 * is_known[b]).sum(axis=1) for a, b in ((early, late), (late, early))
        ]
        row[:] = (values[early] * values[late]).sum(axis=1) / np.sqrt(np.prod(powers, 0) + 1e-300)
    best, pairs = found.argmax(axis=0), np.arange(found.shape[1])
    before, top, after = (found[np.clip(best + n, 0, len(lags) - 1), pairs] for n in (-1, 0, 1))
    vertex = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-12)
    is_inside = (best > 0) & (best < len(lags) - 1) & (top > 0.3)
    return np.where(is_inside, lags[best] + vertex, np.nan)


def _refined(profiles: np.ndarray, shifts: np.ndarray, scale: float) -> np.ndarray:
    """Refine each shift, with most weight where along the slit the two exposures are alike.

    Elsewhere a feature lies aslant, and seems to move along the slit as the slit crosses it.
    """
    from scipy.ndimage import map_coordinates

    pairs, rows = np.indices((len(shifts), profiles.shape[1]), float)
    is_known = 1.0 * np.isfinite(profiles)
    filled = np.nan_to_num(profiles)
    found = np.nan_to_num(shifts)
    for _ in range(8):
        places = [(pairs + n, rows + (0.5 - n) * found[:, None]) for n in (0, 1)]
        early, late = (map_coordinates(filled, at, order=3, mode="nearest") for at in places)
        is_shared = np.prod([map_coordinates(is_known, at, order=1) > 0.99 for at in places], 0)
        residuals, slopes = (late - early) * is_shared, np.gradient(early + late, axis=1) / 2
        local = smoothed(residuals**2, [0, _STRETCH / scale])
        weights = is_shared * slopes / (local + 0.5 * np.median(local[is_shared > 0]) + 1e-300)
        step = (weights * residuals).sum(axis=1) / ((weights * slopes).sum(axis=1) + 1e-300)
        found = found + np.clip(1.3 * step, -1, 1)
    return np.where(np.isfinite(shifts), found, np.nan)


def _predicted(content: ObservationContent, up: np.ndarray) -> np.ndarray:
    """Return the table's offset along the slit for each exposure, as (t, x)."""
    plan, plain = content.plan, Plan(content.plan.description)
    pixels = list(plan.middle())
    pixels[0] = np.arange(content.padded_shape[-1])
    pixels[3:] = [np.arange(n)[:, None] for n in content.padded_shape[-4::-1]]
    with_table, without = (arcsec(p, p.forward(*pixels)) for p in (plan, plain))
    return np.atleast_2d(np.tensordot(up, with_table - without, 1))


def _robust_line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return the slope, its error, and the weighted residuals."""
    design, weights = np.array([np.ones(len(x)), x - x.mean()]), np.ones(len(x))
    for _ in range(10):
        inverse = np.linalg.pinv((design * weights) @ design.T)
        solution = inverse @ (design * weights) @ y
        residuals = y - solution @ design
        limit = 2 * np.median(np.abs(residuals)) + 1e-12
        weights = limit / np.maximum(np.abs(residuals), limit)
    scatter = np.sum((weights * residuals) ** 2) / (len(x) - 2)
    variance = inverse[1, 1] * scatter / np.mean(weights == 1) ** 2
    return float(solution[1]), float(np.sqrt(variance)), weights * residuals


def _regression(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """Return slope and error, allowing for residuals that are correlated between exposures."""
    residuals = _robust_line(x, y)[2]
    correlation = np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 0.9)
    return _robust_line(x[1:] - correlation * x[:-1], y[1:] - correlation * y[:-1])[:2]


def check_jitter(content: ObservationContent) -> JitterCheck:
    keywords, step = content.keywords, step_on_sky(content.plan, 1)
    if not content.wcs.distortions:
        raise keywords.error("CWDISi", "there is no jitter table to check")
    image, scale = flattened(brightness(content, None)), float(np.hypot(*step))
    if image.shape[-3] > 1:
        raise keywords.error("PC1_3", "the check needs a narrow slit")
    offsets = _predicted(content, step / scale)
    profiles = np.moveaxis(image, -2, -1).reshape(-1, image.shape[-2])
    profiles = smoothed(profiles, [0, _FINE / scale]) - smoothed(profiles, [0, _BROAD / scale])
    predicted = np.diff(offsets.ravel())
    reach = min(int((np.abs(predicted).max(initial=0) + 6) / scale) + 1, profiles.shape[1] // 3)
    measured = _refined(profiles, _shifts(profiles, reach), scale) * scale
    if (positions := offsets.shape[1]) > 1:  # one raster's end does not border on the next's start
        measured[positions - 1 :: positions] = np.nan
    known = np.isfinite(measured)
    if known.sum() < _FEWEST_PAIRS:
        raise keywords.error("NAXISn", f"only {known.sum()} pairs of exposures look alike")
    if np.ptp(predicted[known]) < 1e-6:
        raise keywords.error("CWDISi", "the table predicts no varying shift along the slit")
    slope, error = _regression(predicted[known], measured[known])
    with np.errstate(all="ignore"):
        correlation = float(np.corrcoef(predicted[known], measured[known])[0, 1])
    return JitterCheck(slope, error, correlation, predicted * u.arcsec, measured * u.arcsec)
