"""The error of a wavelength scale, from the pattern that a catalogue's lines make."""

from collections.abc import Sequence

import numpy as np

from ...observation.base import Spectrometer
from ._catalogue import lines_near
from ._mean import Mean
from ._peaks import SIGNIFICANT, Peak, bell, powers_of
from ._final_fit import most_degree

_STEP = 0.005  # nm
# A cost is minus the logarithm of a probability.
_LOOSENESS = 0.08  # of a line's height counts as noise, as widths and places are not yet fitted
_SCATTER = np.log(3)  # Lines are within about this factor of their usual relative strengths.
_CORONAL = 5.55  # the logarithm of the temperature above which a line stays bright off the limb
_OFF_THE_LIMB = 2.0  # the cost of letting coronal lines outshine the others by any factor
_BROAD = 1.35  # times the instrument's width; for a broader feature, a flare's widths are tried
_IF_BROAD = 3.0  # the cost of those widths, as a blend is the more likely cause
_BONUS_IF_NAMED = 4.0  # A window usually shows the line that its title names.
_USUAL_SHIFT = 0.06  # nm; of two shifts that fit equally well, the smaller is more likely
_OTHERS_AT_MOST = 8.0  # the cost of contradicting the other windows, which a clear pattern may pay
_AS_GOOD = 2.0  # Costs that differ by less, or odds below 7 to 1, leave the names in doubt.


def trial_shifts(spectrometer: Spectrometer) -> np.ndarray:
    count = round(spectrometer.largest_shift / _STEP)
    return _STEP * np.arange(-count, count + 1)


def _oddness(heights: np.ndarray, floors: np.ndarray, usual: np.ndarray) -> float:
    """Return the cost of the lines' ratios, given the usual. Below ``floors`` a line is unseen."""
    is_seen = heights > floors
    if not is_seen.any():
        return 0.0
    ratios = np.log(np.maximum(heights, floors) / usual)
    misses = (ratios - ratios[is_seen, None]) / _SCATTER  # for each choice of the common scale
    misses = np.where(is_seen, misses, np.minimum(misses, 0))
    return float(1.5 * np.log1p(misses**2 / 2).sum(axis=1).min())


def _brightest_width(mean: Mean, level: np.ndarray) -> float:
    """Return the FWHM of the highest feature."""
    y = mean.y - level
    top, low = np.argmax(y), np.flatnonzero(y < y.max() / 2)
    before, after = low[low < top].max(initial=-1), low[low > top].min(initial=len(y))
    return float(after - before - 1) * mean.step


def shift_costs(mean: Mean, spectrometer: Spectrometer, width: float) -> np.ndarray:
    """Return minus the log likelihood, roughly, of each trial shift.

    A line that is left unexplained costs about ten, however bright it is.
    """
    from scipy.ndimage import grey_opening, maximum_filter1d
    from scipy.optimize import nnls

    shifts = trial_shifts(spectrometer)
    lines = lines_near(spectrometer, mean, 0, spectrometer.largest_shift + width)
    if not lines or len(mean.x) < 5:
        return np.zeros(len(shifts))
    pixels = max(width / mean.step, 1)
    level = grey_opening(mean.y, size=int(8 * pixels), mode="nearest")
    noise = np.hypot(mean.noise, _LOOSENESS * maximum_filter1d(mean.y - level, int(pixels) | 1))
    basis = np.linalg.qr(powers_of(mean.x, most_degree(mean, width)) / noise[:, None])[0]

    def less_background(values: np.ndarray) -> np.ndarray:
        return np.asarray(values - basis @ (basis.T @ values))

    data = less_background(mean.y / noise)
    rests, usual = np.array([(line.wavelength, line.strength) for line in lines]).T
    is_named = np.array([line.name in spectrometer.named for line in lines])
    is_hot = np.array([line.log_temperature > _CORONAL for line in lines])
    is_close = np.abs(rests - rests[:, None]) < width / 2

    def cost_of(shift: float, own_width: float) -> float:
        bells = bell(mean.x[:, None] - rests - shift, own_width)
        design = less_background(bells / noise[:, None]) * (bells.max(axis=0) > 0.05)
        gram = design.T @ design
        sizes = np.sqrt(np.maximum(np.diag(gram), 1e-200))
        root = np.linalg.cholesky(gram / sizes / sizes[:, None] + 1e-6 * np.eye(len(gram)))
        heights = nnls(root.T, np.linalg.solve(root, data @ design / sizes))[0] / sizes
        cost = 2 / pixels * np.log1p((data - design @ heights) ** 2 / 2).sum()
        table = np.array([heights, SIGNIFICANT / sizes, usual])
        apart = _oddness(*table[:, is_hot]) + _oddness(*table[:, ~is_hot]) + _OFF_THE_LIMB
        cost += min(_oddness(*table), apart)
        # A line that a window is named after should be in it, and be one of its brighter.
        shown = heights * bells.max(axis=0)
        is_bright = shown > np.clip(0.3 * usual / usual[shown.argmax()], 0.03, 0.3) * shown.max()
        is_bright &= bells.max(axis=0) > 0.8
        is_bright &= heights > 0.5 * (is_close * heights).max(axis=1)  # not a neighbour's light
        return float(
            cost - _BONUS_IF_NAMED * (is_named & is_bright & (heights > SIGNIFICANT / sizes)).any()
        )

    costs = np.array([cost_of(shift, width) for shift in shifts])
    if (broad := _brightest_width(mean, level)) > _BROAD * width:  # a blend, or else a flare
        costs = np.minimum(costs, [cost_of(shift, broad) + _IF_BROAD for shift in shifts])
    return np.asarray(costs - costs.min())


def likely_shifts(spectrometer: Spectrometer, own: np.ndarray, others: np.ndarray) -> list[float]:
    """Return the shift of a window's detector, and then any other that is about as likely.

    ``own`` and ``others`` are the costs of this window and of the file's other windows.
    """
    shifts = trial_shifts(spectrometer)
    usual = (shifts / _USUAL_SHIFT) ** 2 / 2
    total = own + others + usual
    alone = own + np.minimum(others - others.min(), _OTHERS_AT_MOST) + usual
    if abs(shifts[total.argmin()] - shifts[alone.argmin()]) > 3 * _STEP:
        total = alone
    padded = np.pad(total, 1, constant_values=np.inf)
    is_likely = (total <= padded[:-2]) & (total < padded[2:]) & (total < total.min() + _AS_GOOD)
    return [float(shifts[n]) for n in sorted(np.flatnonzero(is_likely), key=total.__getitem__)]


def refined_shift(peaks: Sequence[Peak], shift: float) -> float:
    """Return the shift that the fitted places of the clear, listed lines give, if there are any."""
    clear = [(peak, peak.listed) for peak in peaks if peak.listed and abs(peak.significance) > 20]
    if not clear:
        return shift
    offsets = [peak.centre - line.wavelength for peak, line in clear]
    weights = [abs(peak.height) / np.hypot(line.uncertainty, 0.002) for peak, line in clear]
    return float(np.average(offsets, weights=weights))
