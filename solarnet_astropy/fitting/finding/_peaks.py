"""Fitting Gaussians to a mean spectrum, with what is known of their places and widths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...levelp.components import FWHM_PER_SIGMA
from ...observation.base import ListedLine
from ._mean import Mean

SIGNIFICANT = 4.0  # standard deviations of a height; noise hardly ever gives a listed line more
# The priors of listed lines. Those of centres are fractions of the FWHM.
_SHIFT = 0.12  # All lines move together, with the wavelength scale or with a flow.
_FLOW_OF_A_LAYER = 0.03  # Hot and cool gas move differently.
# Those of widths are in the logarithm.
_WIDTH_OF_ALL = 0.2  # The instrument's width is only roughly known, and flares broaden all lines.
_WIDTH_OF_A_LAYER = 0.03  # Thermal and turbulent widths depend on the temperature.
_WIDTH_IF_OPAQUE = 0.15  # Opacity broadens lines such as hydrogen's.
_WIDTH_OF_A_LINE = 0.01  # This keeps the covariance of two lines of one ion invertible.
_LAYER = 0.5  # Ions this close in the logarithm of the temperature are in one layer.
# No real profile is a Gaussian. The FWHM and likely height of its wings, as multiples of its own:
_WINGS = ((2.0, 0.05), (4.0, 0.01))
_UNDERSAMPLED = 1.5  # pixels of FWHM, below which height and width cannot be told apart
_MOST_STEPS = 40


@dataclass(frozen=True)
class Peak:
    """A Gaussian in the mean spectrum. ``width`` is its FWHM."""

    height: float
    centre: float
    width: float
    expected: float  # the centre, before the fit
    listed: ListedLine | None = None
    error: float = np.inf  # of the height
    freedom: float = 0.5  # the prior's sigma for the logarithm of the width, if unlisted

    @property
    def significance(self) -> float:
        return self.height / self.error

    def profile(self, x: np.ndarray | float) -> np.ndarray:
        return self.height * bell(np.subtract(x, self.centre), self.width)


def bell(distance: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * np.minimum((distance * (FWHM_PER_SIGMA / width)) ** 2, 200)))


def powers_of(x: np.ndarray, degree: int) -> np.ndarray:
    """Return a column for each term of a background."""
    return np.polynomial.legendre.legvander(2 * (x - x[0]) / np.ptp(x) - 1, degree)


@dataclass(frozen=True)
class MeanFit:
    """Gaussians and a background, fitted to a mean spectrum."""

    peaks: list[Peak]
    degree: int
    cost: float  # chi-square, priors included
    residuals: np.ndarray  # in standard deviations
    background: np.ndarray
    wings: np.ndarray
    slopes: np.ndarray  # of the residuals, by each parameter
    covariance: np.ndarray


def _prior_precision(peaks: Sequence[Peak], width: float, terms: int) -> np.ndarray:
    """Return the inverse covariance of the heights, centres, log widths and background."""
    count, lines = len(peaks), [peak.listed for peak in peaks]
    is_listed = np.array([line is not None for line in lines], bool)
    ions = np.array([line.ion if line else str(n) for n, line in enumerate(lines)], str)
    both, same = np.outer(is_listed, is_listed), ions[:, None] == ions
    own_centres = [line.uncertainty if line else width / 2 for line in lines]
    log_t = np.array([line.log_temperature if line else 0.0 for line in lines])
    layers = both * np.exp(-0.5 * ((log_t[:, None] - log_t) / _LAYER) ** 2)
    centres = width**2 * (_SHIFT**2 * both + _FLOW_OF_A_LAYER**2 * layers)
    is_opaque = np.array([line is not None and line.is_opaque for line in lines], bool)
    own_widths = [_WIDTH_OF_A_LINE if peak.listed else peak.freedom for peak in peaks]
    widths = _WIDTH_OF_ALL**2 + _WIDTH_OF_A_LAYER**2 * layers
    widths += _WIDTH_IF_OPAQUE**2 * (same & is_opaque)
    precision = np.zeros((3 * count + terms,) * 2)
    for n, shared, own in ((1, centres, own_centres), (2, widths, own_widths)):
        place = slice(n * count, (n + 1) * count)
        precision[place, place] = np.linalg.inv(shared + np.diag(np.square(own)))
    return precision


def _inverse(matrix: np.ndarray, damping: float = 1e-11) -> np.ndarray:
    scales = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    scaled = matrix * scales[:, None] * scales
    np.fill_diagonal(scaled, 1 + damping)
    return np.asarray(np.linalg.inv(scaled) * scales[:, None] * scales)


def _wings(mean: Mean, peaks: Sequence[Peak], width: float) -> np.ndarray:
    """Return columns for the wings that emission lines may have, each at its likely size."""

    def is_whole(peak: Peak) -> bool:
        """Without a line's core and both its flanks, a neighbour could pass for a wing."""
        gaps = np.abs(mean.x[:, None] - peak.centre - peak.width * np.array([-0.9, 0, 0.9]))
        return bool((gaps.min(axis=0) < mean.step).all())

    whole = [peak for peak in peaks if peak.height > 0 and is_whole(peak)]
    centres, heights = np.array([(peak.centre, peak.height) for peak in whole]).reshape(-1, 2).T
    distances = mean.x[:, None] - centres
    return np.hstack([size * heights * bell(distances, wider * width) for wider, size in _WINGS])


def fit_peaks(
    mean: Mean, peaks: Sequence[Peak], width: float, degree: int, with_wings: bool = False
) -> MeanFit:
    """Fit peaks whose FWHM is expected to be ``width``, and a polynomial.

    With ``with_wings``, each peak that already has a height may also have symmetric wings.
    """
    count, polynomial = len(peaks), powers_of(mean.x, degree)
    powers = np.hstack([polynomial, _wings(mean, peaks if with_wings else [], width)])
    precision = _prior_precision(peaks, width, powers.shape[1])
    of_wings = np.arange(3 * count + degree + 1, len(precision))
    precision[of_wings, of_wings] = 1
    expected, values = np.zeros((2, len(precision)))
    expected[count : 3 * count] = [p.expected for p in peaks] + [np.log(width)] * count
    values[count : 3 * count] = [p.centre for p in peaks] + [np.log(p.width) for p in peaks]
    log_limits = np.log([mean.step / 2, 2 * np.ptp(mean.x)])

    def evaluated(values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        heights, centres, logs = values[: 3 * count].reshape(3, count)
        sharpness = FWHM_PER_SIGMA / np.exp(logs)
        z = (mean.x[:, None] - centres) * sharpness
        bells = np.exp(-0.5 * np.minimum(z * z, 200))
        along = heights * bells * z
        rest = (mean.y - bells @ heights - powers @ values[3 * count :]) / mean.noise
        slopes = np.hstack([bells, along * sharpness, along * z, powers]) / mean.noise[:, None]
        return rest @ rest + (values - expected) @ precision @ (values - expected), rest, slopes

    linear = np.r_[:count, 3 * count : len(values)]
    _, rest, slopes = evaluated(values)
    normal = slopes[:, linear].T @ slopes[:, linear] + precision[np.ix_(linear, linear)]
    values[linear] = _inverse(normal) @ (rest @ slopes[:, linear])
    (cost, rest, slopes), damping = evaluated(values), 1e-5
    for _ in range(_MOST_STEPS):
        gradient = rest @ slopes - precision @ (values - expected)
        step = _inverse(slopes.T @ slopes + precision, damping) @ gradient
        if not step @ gradient > 0.01 + 1e-4 * cost:
            break
        trial = values + step
        trial[2 * count : 3 * count] = np.clip(trial[2 * count : 3 * count], *log_limits)
        if (found := evaluated(trial))[0] < cost:
            values, (cost, rest, slopes), damping = trial, found, damping / 5
        else:
            damping = max(10 * damping, 1e-3)
    covariance = _inverse(slopes.T @ slopes + precision)
    # Two pixels do not fix a line's height, but do show that the line is there.
    is_narrow = values[2 * count : 3 * count] < np.log(_UNDERSAMPLED * mean.step)
    is_narrow &= np.array([peak.listed is None for peak in peaks], bool)
    at_fixed_shape = 1 / np.maximum(np.sum(slopes[:, :count] ** 2, axis=0), 1e-200)
    variances = np.where(is_narrow, at_fixed_shape, np.diag(covariance)[:count])
    rows = zip(peaks, *values[: 3 * count].reshape(3, count), variances, strict=True)
    fitted = [
        replace(peak, height=height, centre=centre, width=np.exp(log), error=np.sqrt(abs(variance)))
        for peak, height, centre, log, variance in rows
    ]
    background = polynomial @ values[3 * count :][: degree + 1]
    wings = powers @ values[3 * count :] - background
    return MeanFit(fitted, degree, cost, rest, background, wings, slopes, covariance)


def next_peak(mean: Mean, fit: MeanFit, widths: Sequence[float], sign: int) -> Peak:
    """Return the further Gaussian that would lower chi-square most. A sign of 0 allows either."""
    found = []
    for width in widths:
        centres = mean.x[:: max(int(width / mean.step / 5), 1)]
        templates = bell(centres[:, None] - mean.x, width) / mean.noise
        overlaps, whole = templates @ fit.slopes, np.einsum("cn,cn->c", templates, templates)
        # Only the part of a template that the fitted parameters cannot imitate counts.
        norms = whole - np.einsum("cp,cp->c", overlaps @ fit.covariance, overlaps)
        errors = 1 / np.sqrt(np.maximum(norms, 1e-3 * whole))
        scores = templates @ fit.residuals * errors
        n = np.argmax(scores * sign if sign else np.abs(scores))
        found.append(Peak(scores[n] * errors[n], centres[n], width, centres[n], error=errors[n]))
    return max(found, key=lambda peak: peak.significance * (sign or np.sign(peak.height)))
