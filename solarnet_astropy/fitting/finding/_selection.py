"""Which features of a mean spectrum are lines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...observation.base import ListedLine
from ._catalogue import is_blended
from ._mean import Mean
from ._peaks import SIGNIFICANT, MeanFit, Peak, bell, fit_peaks, next_peak
from ._final_fit import most_degree, refit, refit_of_instrument

_UNLISTED = 5.5  # An unlisted line needs more than `SIGNIFICANT`: chance has many places for it.
# No real profile is a Gaussian, and the wings of a bright line must not pass for further lines.
_IN_WINGS = 0.12  # An unlisted line must exceed this fraction of the wings that could be there.
_OF_FITTED_WINGS = 0.3  # Any line must exceed this fraction of the wings that were fitted.
_IMPERFECTION = 0.004  # This fraction of the signal counts as noise, which no averaging lessens.
_FLAT_FIELD = 0.03  # Ripples below this fraction of the background are the detector's.
_NARROWEST = 0.6  # times the instrument's width; a narrower peak is a spike or a hot column
_WIDEST = 3.0  # times the instrument's width; a wider peak is part of the background
_FARTHEST = 0.25  # FWHM; a peak further from a listed wavelength is some other line
_DEEP = 0.15  # of the background and of the brightest line; a shallower dip is no absorption
_MOST_LINES = 90


def _with_imperfection(mean: Mean, width: float) -> Mean:
    from scipy.ndimage import maximum_filter1d

    signal = maximum_filter1d(np.abs(mean.y - np.median(mean.y)), int(width / mean.step / 2) | 1)
    return replace(mean, noise=np.hypot(mean.noise, _IMPERFECTION * signal))


def _wings_at(peak: Peak, peaks: Sequence[Peak]) -> float:
    """Return how high the wings of the stronger lines might be at a peak's centre."""
    stronger = [p for p in peaks if abs(p.height) > abs(peak.height) and abs(p.significance) > 1]
    heights = np.abs([other.height for other in stronger])
    distances = np.array([(other.centre - peak.centre) / other.width for other in stronger])
    return float(heights @ np.maximum(bell(distances, 2), 1 / (1 + 4 * distances**2)))


def _is_twin(peak: Peak, peaks: Sequence[Peak]) -> bool:
    """Tell whether an unlisted peak only corrects the shape of a neighbouring line."""
    for other in peaks:
        distance = abs(other.centre - peak.centre) / max(other.width, peak.width)
        is_larger = abs(other.height) * other.width > abs(peak.height) * peak.width
        # An opaque line may be self-reversed, and so have two peaks.
        reach = 0 if other.listed is None else 1 if other.listed.is_opaque else _FARTHEST / 2
        if (is_larger and distance < 0.45) or distance < reach:
            return True
    return False


class _Search:
    """Adds peaks while the residuals need them, and then drops those that are no lines.

    ``is_known`` says whether ``width`` is the instrument's, or just the strongest line's.
    ``sign`` is 1 to look for emission, and -1 for absorption.
    """

    def __init__(self, mean: Mean, width: float, is_known: bool, sign: int) -> None:
        self.mean, self.width = _with_imperfection(mean, width), width
        self.stated_noise = mean.noise
        self.is_known, self.sign, self.degree = is_known, sign, most_degree(mean, width)

    def fit(self, peaks: Sequence[Peak], degree: int | None = None) -> MeanFit:
        degree = self.degree if degree is None else degree
        return fit_peaks(self.mean, peaks, self.width, degree, with_wings=self.is_known)

    def is_artefact(self, peak: Peak) -> bool:
        """Tell whether a peak is too narrow for a line, as a spike or a hot column is."""
        if peak.listed is not None:
            return False
        if self.is_known and peak.width < _NARROWEST * self.width:
            return True
        # However narrow an instrument's lines are, their light reaches a second pixel.
        second = np.sort(np.abs(peak.profile(self.mean.x)) / self.mean.noise)[-2]
        return bool(peak.width < 1.2 * self.mean.step and second < SIGNIFICANT)

    def _splits(self, fit: MeanFit) -> list[MeanFit]:
        """Return the fits in which one of the broadest peaks is two, as in a close blend."""
        fits = []
        for peak in sorted(fit.peaks, key=lambda peak: -peak.width)[:2]:
            halves = [
                replace(peak, centre=x, expected=x, width=0.7 * peak.width)
                for x in peak.centre + peak.width * np.array([-0.25, 0.25])
            ]
            fits.append(self.fit([other for other in fit.peaks if other is not peak] + halves))
        return fits

    def _with_more(self, fit: MeanFit, sign: int) -> MeanFit:
        """Add unlisted peaks for as long as they are needed."""
        widths = [max(self.width * f, self.mean.step) for f in (0.15, 0.4, 1, 2)]
        while len(fit.peaks) < min(_MOST_LINES, max(len(self.mean.x) // 4, 1)):
            peak = next_peak(self.mean, fit, widths, sign)
            if not (peak.significance * sign if sign else abs(peak.significance)) > _UNLISTED - 1:
                break
            added = self.fit([*fit.peaks, replace(peak, freedom=1.0)])
            better = min(
                [added, *([] if self.is_known else self._splits(fit))], key=lambda f: f.cost
            )
            if not better.cost < fit.cost - 9:
                break
            fit = better
        return fit

    def _merit(self, peak: Peak, fit: MeanFit) -> float:
        """Return a peak's height over the least height that a line needs there."""
        x, line = self.mean.x, peak.listed
        may_be_dip = not self.is_known or self._is_absorption(peak, fit)
        height = abs(peak.height) if may_be_dip else peak.height
        if self.is_artefact(peak):  # It stays in the fit, so that it does not disturb the lines.
            return abs(peak.significance) / SIGNIFICANT
        others = [other for other in fit.peaks if not self.is_artefact(other)]
        inside = min(peak.centre - x[0], x[-1] - peak.centre) / peak.width
        least = SIGNIFICANT if line and inside > 0 else _UNLISTED
        level = abs(np.interp(peak.centre, x, fit.background))
        wings = 0.0 if line else _IN_WINGS * _wings_at(peak, others)
        wings = max(wings, _OF_FITTED_WINGS * np.interp(peak.centre, x, fit.wings))
        merit = height / max(least * peak.error, wings, _FLAT_FIELD * level * self.is_known)
        if line is None:
            is_wide = peak.width > (_WIDEST * self.width if self.is_known else np.ptp(x))
            if _is_twin(peak, others) or is_wide or inside < -0.5:
                return min(merit, 0.5)
        return float(merit)

    def _is_absorption(self, peak: Peak, fit: MeanFit) -> bool:
        """Tell whether a dip is a listed line's, and too deep to be a fault of the background."""
        highest = max((p.height for p in fit.peaks if p.significance > SIGNIFICANT), default=0.0)
        level = np.interp(peak.centre, self.mean.x, fit.background)
        is_inside = self.mean.x[0] + peak.width < peak.centre < self.mean.x[-1] - peak.width
        is_clear = peak.significance < -3 * SIGNIFICANT and -peak.height > _DEEP * max(
            highest, level
        )
        return bool(peak.listed and is_inside and is_clear and peak.width < 2 * self.width)

    def _pruned(self, fit: MeanFit) -> MeanFit:
        """Drop the peaks that are no lines.

        Of close neighbours only the weakest goes at a time, as the others may then pass.
        """
        while True:
            merits = [self._merit(peak, fit) for peak in fit.peaks]
            failing = [n for n, merit in enumerate(merits) if not merit >= 1]
            if not failing:
                return fit

            def rank(n: int, fit: MeanFit = fit, merits: list[float] = merits) -> tuple:
                line = fit.peaks[n].listed
                return (
                    line is not None,
                    merits[n] + (0.25 * np.log10(line.strength) if line else 0),
                )

            dropped: list[Peak] = []
            for n in sorted(failing, key=rank):
                if all(abs(fit.peaks[n].centre - p.centre) > 2.5 * self.width for p in dropped):
                    dropped.append(fit.peaks[n])
            fit = self.fit([peak for peak in fit.peaks if not any(peak is p for p in dropped)])

    def _with_strays_unlisted(self, fit: MeanFit) -> MeanFit:
        """Take the name from a line that the fit dragged far from where it is listed."""
        listed = [peak for peak in fit.peaks if peak.listed and peak.significance > SIGNIFICANT]
        if not listed:
            return fit
        offsets = np.array([peak.centre - peak.expected for peak in listed])
        shift = offsets[np.abs(offsets[:, None] - np.append(offsets, 0)).sum(axis=1).argmin()]
        shift = np.clip(shift, -_FARTHEST * self.width, _FARTHEST * self.width)

        def is_stray(peak: Peak) -> bool:
            reach = _FARTHEST * self.width + (peak.listed.uncertainty if peak.listed else np.inf)
            is_narrow = peak.listed is not None and peak.width < _NARROWEST * self.width
            return bool(abs(peak.centre - peak.expected - shift) > reach or is_narrow)

        if not any(map(is_stray, fit.peaks)):
            return fit
        return self.fit(
            [replace(p, listed=None, expected=p.centre) if is_stray(p) else p for p in fit.peaks]
        )

    def _without_slopes(self, fit: MeanFit) -> MeanFit:
        """Drop unlisted lines that a sloping background explains, or that only an edge shows."""
        lines = [peak for peak in fit.peaks if not self.is_artefact(peak)]
        if all(peak.listed for peak in lines):
            return fit
        x, sloped = self.mean.x, self.fit(fit.peaks, max(self.degree, 1))
        kept = [
            peak
            for peak, again in zip(fit.peaks, sloped.peaks, strict=True)
            if peak.listed or self.is_artefact(peak) or abs(again.significance) > SIGNIFICANT
        ]
        margin = 0.3 * self.width * self.is_known
        if not any(p.listed or x[0] + margin < p.centre < x[-1] - margin for p in kept):
            kept = []
        return fit if len(kept) == len(fit.peaks) else self._pruned(self.fit(kept))

    def result(self, candidates: Sequence[Peak]) -> MeanFit:
        """Return the lines and artefacts, starting from the listed ``candidates``."""
        fit = self.fit(candidates)
        if self.is_known:  # again from the listed places, with wings for the heights found
            pairs = zip(candidates, fit.peaks, strict=True)
            fit = self.fit([replace(was, height=p.height, error=p.error) for was, p in pairs])
        fit = self._with_more(self._with_strays_unlisted(fit), self.sign)
        if not self.is_known:
            fit = self._with_more(fit, 0)
        return self._without_slopes(self._pruned(self._with_strays_unlisted(fit)))

    def final(self, fit: MeanFit, candidates: Sequence[Peak] = ()) -> MeanFit:
        """Subtract the artefacts, and refit the lines with the model that each spectrum gets.

        A candidate that blends with one of them joins them, even if the mean does not show it.
        Wherever it does shine, its neighbour would otherwise take its light unnoticed.
        """
        x = self.mean.x
        artefacts = [peak.profile(x) for peak in fit.peaks if self.is_artefact(peak)]
        lines = [peak for peak in fit.peaks if not self.is_artefact(peak)]
        mean = replace(self.mean, y=self.mean.y - sum(artefacts))
        if not self.is_known:
            return refit(mean, lines, self.width)
        names, places = [peak.listed for peak in lines], [peak.expected for peak in lines]
        unseen = [
            peak
            for peak in candidates
            if peak.listed not in names and x[0] < peak.centre < x[-1]
            if is_blended(peak.expected, places, [], self.width)
        ]
        return refit_of_instrument(mean, [*lines, *unseen], self.width, self.stated_noise)


def lines_of_instrument(
    mean: Mean, width: float, listed: Sequence[ListedLine], shift: float
) -> MeanFit:
    """Find emission lines of a known width, starting from those that are listed."""
    search = _Search(mean, width, is_known=True, sign=1)
    places = [line.wavelength + shift for line in listed]
    candidates = [Peak(0.0, x, width, x, line) for x, line in zip(places, listed, strict=True)]
    return search.final(search.result(candidates), candidates)


def lines_of_any_kind(mean: Mean) -> MeanFit:
    """Find lines in emission or absorption, whichever describes the spectrum more simply."""
    widths = list(mean.step * np.geomspace(2, max(len(mean.x) / 2.5, 2.5), 10))
    flat, trials = fit_peaks(mean, [], mean.step, 0), []
    for sign in (1, -1):
        first = next_peak(mean, flat, widths, sign)
        search = _Search(mean, first.width, is_known=False, sign=sign)
        fit = search.result([])
        misfit = np.mean((fit.residuals * search.mean.noise) ** 2 + mean.noise**2)
        # A misfit below 1% of the signal is no reason for more Gaussians, however low the noise.
        misfit += (0.01 * np.ptp(mean.y)) ** 2
        # Each line must halve the misfit, and emission wins a tie.
        cost = np.log(misfit) + 0.7 * len(fit.peaks) + 0.1 * (sign < 0)
        trials.append(((not fit.peaks, cost), search, fit))
    _, search, fit = min(trials, key=lambda trial: trial[0])
    return search.final(fit)
