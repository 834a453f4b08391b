"""What the residuals say: where a line is not described or not seen, and where one is missing."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ._model import Model
from ._spectra import columns_of, in_boxes

# No real profile is a Gaussian. Wings of a tenth of the peak leave residuals of less than this
# fraction of it, which are tolerated however well they are measured.
_TOLERATED = 0.04
_BY_CHANCE = 1e-4  # the share of right fits that noise alone makes look poor
_STANDS_OUT = 2.5  # standard deviations; a poor fit has a box beyond them, and few others do
_OWN_PART = 1.5  # FWHM to each side, which takes in a second component that hardly overlaps
# FWHM to each side. Beyond them a Gaussian is under 6% of its peak, and wings can be as high.
_CORE = 1.0


@dataclass
class Misfit:
    """The last axis of each array is of spectra."""

    is_poor: np.ndarray  # for each line
    is_lost: np.ndarray  # for each line: whether its core has no usable point
    excess: np.ndarray  # the most light that the model lacks, in standard deviations
    excess_at: np.ndarray  # where that is, from the model's middle


def _scores(sums: np.ndarray, weights: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    """Return each box's mean residual in standard deviations, with a tolerance added to those."""
    return np.asarray(sums / np.sqrt(weights + (weights * tolerance) ** 2 + 1e-300))


def _pairs(scores: np.ndarray) -> np.ndarray:
    """Return the scores of two boxes together, which is what a missing line covers."""
    pairs = scores.copy()
    pairs[:-1] += scores[1:]
    return pairs / math.sqrt(2)


def misfit_of(
    model: Model,
    x: np.ndarray,
    parameters: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
    line_pixels: float,
) -> Misfit:
    """Judge residuals in boxes of half a line's width.

    A wrong model is smooth over such a box and noise is not, so this tells them apart far better
    than chi-square does.
    """
    count, step = parameters.shape[1], np.ptp(x[:, 0]) / (len(x) - 1)
    shapes = np.array([line.shape(parameters) for line in model.lines]).reshape(-1, 3, count)
    if not line_pixels and len(shapes):
        line_pixels = np.nan_to_num(np.median(shapes[:, 2], axis=1).min() / step)
    size = int(np.clip(round(line_pixels / 2), 1, len(x)))
    x = in_boxes(x, size) / in_boxes(np.ones((len(x), 1)), size)
    sums, weights = in_boxes(weights * residuals, size), in_boxes(weights, size)
    limits = np.append(np.inf, chdtri(np.arange(1, len(x) + 1), _BY_CHANCE))
    misfit = Misfit(*np.zeros((2, len(shapes), count), bool), *np.zeros((2, count)))

    # Most spectra have no box that stands out, and data in the middle of each line.
    usual = np.array([(line.centre, line.fwhm) for line in model.lines]).reshape(-1, 2, 1)
    middles = np.vstack([shapes[:, 1], np.where(np.isnan(usual[:, 0]), shapes[:, 1], usual[:, 0])])
    nearest = np.rint((middles - x[0]) * (len(x) - 1) / (x[-1] - x[0] + 1e-300))
    nearest = np.fmax(np.minimum(nearest, len(x)), -1).astype(int)
    is_seen = np.take_along_axis(np.pad(weights > 0, [(0, 1), (0, 0)]), nearest, axis=0).all(axis=0)
    which = np.flatnonzero(~is_seen | (sums**2 > _STANDS_OUT**2 * weights).any(axis=0))
    x, sums, weights = (columns_of(own, which, count) for own in (x, sums, weights))

    heights, centres, widths = shapes[..., which].swapaxes(0, 1)[:, :, None]
    distances = np.abs(x - centres) / np.maximum(widths, size * step)
    # Wings reach far, as a background that takes them up is wrong everywhere.
    tolerance = _TOLERATED * np.sum(np.abs(heights) / np.maximum(distances, 1), axis=0)
    is_own = (weights > 0) & (distances < _OWN_PART)
    chi2 = np.sum(_scores(sums, weights, tolerance) ** 2 * is_own, axis=1)
    misfit.is_poor[:, which] = chi2 > limits[is_own.sum(axis=1)]
    # Without its core a line can go anywhere, so its usual place counts too, if that is known.
    is_beyond = np.abs(x - usual[:, :1]) > _CORE * np.maximum(usual[:, 1:], size * step)
    for is_core in (distances < _CORE, ~is_beyond):
        misfit.is_lost[:, which] |= ~(is_core & (weights > 0)).any(axis=1)

    # The search for missing lines knows wings from lines itself, so it may be given fainter ones.
    pairs = _pairs(_scores(sums, weights, tolerance / 4))
    between = np.broadcast_to(x + size * step / 2 * np.sign(x[-1] - x[0]), pairs.shape)
    for line in model.lines:  # Under a fitted line an excess is that line's own affair.
        pairs[np.abs(between - line.centre) < _CORE * line.fwhm] = 0
    best = pairs.argmax(axis=0), np.arange(len(which))
    misfit.excess[which], misfit.excess_at[which] = pairs[best], between[best]
    return misfit
