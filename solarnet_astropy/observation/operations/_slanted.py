"""The mean spectrum where the ends of the spectra are missing in some rows and not in others.

A plain mean there is of other rows than in the middle, and steps wherever rows drop out. So each
such wavelength is regressed on what the same rows show in the middle, and the regression is read
off at the mean of all rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_LEAST_COVER = 0.5  # of the spectra; a wavelength with fewer is undefined
_GROUPS = 16  # of neighbouring rows, whose means are far less noisy than one row's


@dataclass
class Rows:
    """Totals over all but the wavelength (first axis) and one other axis, the rows."""

    sums: np.ndarray
    counts: np.ndarray
    padded: np.ndarray  # spectra that have data, but not yet or no more at this wavelength

    @property
    def missing(self) -> np.ndarray:
        return (self.padded > 0) & (self.counts == 0)

    @property
    def slant(self) -> int:
        """How often two neighbouring rows are missing together. Scattered gaps do not count."""
        missing = self.missing & self.counts.any(axis=1, keepdims=True)
        together = int(np.count_nonzero(missing[:, 1:] & missing[:, :-1]))
        return together if 2 * together >= missing.sum() - missing.any(axis=1).sum() else 0


def _predictors(table: np.ndarray, weights: np.ndarray, at_start: bool) -> np.ndarray:
    """Return each row's background, lines and nearest end, from the common wavelengths."""
    mean = table @ weights
    order = np.argsort(mean)
    faint, bright = np.split(order, [max(len(order) // 3, 1)])
    near = table[:3] if at_start else table[-3:]
    parts = (table[faint], table[bright], near)
    return np.array([part.mean(axis=0) for part in parts if len(part)])


def _regressed(
    values: np.ndarray, counts: np.ndarray, predictors: np.ndarray, wanted: np.ndarray
) -> tuple[float, float, float]:
    """Return what to add to the rows' mean.

    Also return the variance of that mean as the rows' scatter shows it, and the factor by which
    reading the regression off elsewhere makes it grow.
    """
    rows = np.flatnonzero(counts)
    starts = np.unique(np.linspace(0, len(rows), _GROUPS, endpoint=False).astype(int))
    weights = np.add.reduceat(counts[rows], starts)
    table = np.vstack([values, predictors])[:, rows]
    groups = np.add.reduceat(table * counts[rows], starts, axis=1) / weights
    weights = weights / weights.sum()
    means = groups @ weights
    centred = (groups - means[:, None]) * np.sqrt(weights)
    directions, spreads, scores = np.linalg.svd(centred[1:], full_matrices=False)
    rank = min(int(np.count_nonzero(spreads > 1e-5 * np.abs(groups).max())), len(starts) - 2)
    if rank < 1:
        return 0.0, 0.0, 1.0
    slopes = scores[:rank] @ centred[0]
    scatter = np.sum((centred[0] - slopes @ scores[:rank]) ** 2) / (len(starts) - 1 - rank)
    distances = directions[:, :rank].T @ (wanted - means[1:]) / spreads[:rank]
    # A slope that is mostly noise is mostly left out.
    trust = np.maximum(1 - scatter / np.maximum(slopes**2, 1e-300), 0)
    return float((trust * slopes) @ distances), float(scatter), 1 + float(trust @ distances**2)


def evened(rows: Rows, noise: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean spectrum, and the factor on the variance of each plain mean.

    ``noise`` gives those variances, from the plain mean.
    """
    total, weights = rows.counts.sum(axis=1), rows.counts.max(axis=0)
    with np.errstate(invalid="ignore"):
        mean, table = rows.sums.sum(axis=1) / total, rows.sums / rows.counts
    growth = np.ones(len(mean))
    if not rows.slant:
        return mean, growth
    absent = rows.missing @ weights / weights.sum()
    mean[absent > 1 - _LEAST_COVER] = np.nan
    common = np.flatnonzero((absent <= 0.02) & (total > 0))
    if not len(common):
        return mean, growth
    variances = noise(mean)
    middle = np.where(rows.counts[common] > 0, table[common], mean[common, None])
    for n in np.setdiff1d(np.flatnonzero(np.isfinite(mean)), common):
        predictors = _predictors(middle, weights, at_start=n < common.mean())
        wanted = predictors @ weights / weights.sum()
        change, scatter, growth[n] = _regressed(table[n], rows.counts[n], predictors, wanted)
        growth[n] *= max(scatter / variances[n], 1) if variances[n] > 0 else 1
        mean[n] += change
    return mean, growth
