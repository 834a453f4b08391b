"""The mean spectrum where the ends of the spectra are missing in some rows and not in others.

A plain mean there is of other rows than in the middle, and steps wherever rows drop out. So each
such wavelength is regressed on what the same rows show in the middle, and the regression is read
off at the mean of all rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_LEAST_COVER = 0.5  # of the spectra; a wavelength with fewer is undefined
_GROUPS = 16  # of neighbouring rows, whose means are far less noisy than one row's
_DOUBT_BEYOND = 0.5  # of an extrapolation; line ratios differ as much between solar features


@dataclass
class Rows:
    """Sums and counts of pixels, as tables of (wavelength, row along the slit)."""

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
    """Return three means of each row: of its faint, its bright and its outermost pixels."""
    mean = table @ weights
    order = np.argsort(mean)
    faint, bright = np.split(order, [max(len(order) // 3, 1)])
    near = table[:3] if at_start else table[-3:]
    parts = (table[faint], table[bright], near)
    return np.array([part.mean(axis=0) for part in parts if len(part)])


def _grouped(table: np.ndarray, counts: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of some groups of the rows that count, and each group's share."""
    rows = np.flatnonzero(counts)
    starts = np.unique(np.linspace(0, len(rows), number, endpoint=False).astype(int))
    weights = np.add.reduceat(counts[rows], starts)
    means = np.add.reduceat(table[:, rows] * counts[rows], starts, axis=1) / weights
    return means, weights / weights.sum()


class _Regression:
    """One wavelength against the predictors, over groups of the rows that have it."""

    def __init__(self, values: np.ndarray, counts: np.ndarray, predictors: np.ndarray) -> None:
        groups, self.weights = _grouped(np.vstack([values, predictors]), counts, _GROUPS)
        self.levels, self.means = groups[0], groups @ self.weights
        centred = (groups - self.means[:, None]) * np.sqrt(self.weights)
        directions, spreads, scores = np.linalg.svd(centred[1:], full_matrices=False)
        rank = int(np.count_nonzero(spreads > 1e-5 * np.abs(groups).max()))
        self.rank = rank = max(min(rank, len(self.weights) - 2), 0)
        self.scores, self.whitening = scores[:rank], directions[:, :rank].T / spreads[:rank, None]
        slopes = self.scores @ centred[0]
        residuals = centred[0] - slopes @ self.scores
        # The variance of the rows' mean, as their scatter shows it.
        self.scatter = float(residuals @ residuals) / max(len(self.weights) - 1 - rank, 1)
        # A slope that is mostly noise is mostly left out.
        self.trust = np.maximum(1 - self.scatter / np.maximum(slopes**2, 1e-300), 0)
        self.slopes = self.trust * slopes

    def distances(self, predictors: np.ndarray) -> np.ndarray:
        """Return how far some predictors are from the fitted rows' mean, in standard deviations."""
        return np.asarray(self.whitening @ (predictors - self.means[1:, None]))

    def _predicted(self, predictors: np.ndarray) -> np.ndarray:
        return np.asarray(self.means[0] + self.slopes @ self.distances(predictors))

    def solar_variance(
        self, noise: float, distances: np.ndarray, predictors: np.ndarray, missing: np.ndarray
    ) -> float:
        """Return what the Sun's departures from the regression add to the variance.

        Unlike noise they grow with the signal, so a few bright rows, present or missing, can make
        most of it. ``missing`` is each absent row's share of all the spectra.
        """
        weights, share = self.weights, float(missing.sum())
        free = 1 - weights - np.sum(self.scores**2, axis=0)  # what the fit leaves of a departure
        power = float(free * weights @ self.levels**2)
        if not power > 0:
            return 0.0
        relative = max(self.scatter - noise, 0) * free.sum() / power
        others, own = _grouped(predictors, missing, math.ceil(len(weights) * share / (1 - share)))
        # Absent rows may be as bright as predicted, or brighter in proportion to their lines.
        expected = np.abs(self._predicted(others))
        if (lines := self.means[1:].max()) > 0:
            expected = np.maximum(expected, abs(self.means[0]) * others.max(axis=0) / lines)
        leverage = share * weights + np.sqrt(weights) * ((self.trust * distances) @ self.scores)
        terms = np.concatenate([leverage * self.levels, share * own * expected])
        # However well the regression holds, nothing shows that it does in far brighter rows.
        beyond = share * own @ np.maximum(self._predicted(others) - self.levels.max(), 0)
        return float(relative * terms @ terms + (_DOUBT_BEYOND * beyond) ** 2)


def _corrected(
    values: np.ndarray, counts: np.ndarray, predictors: np.ndarray, shares: np.ndarray, noise: float
) -> tuple[float, float]:
    """Return what to add to the mean of the rows that have a wavelength, and the sum's variance.

    ``shares`` is each row's part of all the spectra, and ``noise`` the plain mean's variance.
    """
    fit = _Regression(values, counts, predictors)
    if not fit.rank:
        return 0.0, noise
    distances = fit.distances(predictors @ shares[:, None])[:, 0]
    growth = 1 + float(distances @ distances)  # a slope that was left out is no better known
    solar = fit.solar_variance(noise, distances, predictors, np.where(counts > 0, 0, shares))
    return float(fit.slopes @ distances), max(fit.scatter * growth, noise * growth + solar)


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
    variances, shares = noise(mean), weights / weights.sum()
    middle = np.where(rows.counts[common] > 0, table[common], mean[common, None])
    for n in np.setdiff1d(np.flatnonzero(np.isfinite(mean)), common):
        predictors = _predictors(middle, weights, at_start=n < common.mean())
        change, variance = _corrected(table[n], rows.counts[n], predictors, shares, variances[n])
        growth[n] = variance / variances[n] if variances[n] > 0 else 1
        mean[n] += change
    return mean, growth
