"""Priors that follow what a spectrum's surroundings show.

The bins are fitted first, with wide priors. A spectrum then centres its adaptive
priors on the fits of the nearest bins whose lines are as bright as its own (`Surroundings`). So a
feature and the Sun around it each learn from their own kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..levelp.components import GAUSSIAN, ComponentSpec
from ._constraints import LocalPriors, following
from ._model import PRESENT, Line, Model

# At this peak signal-to-noise a bin has the stated priors. They grow with its square, up to so many
# times that a fast or broad region is not drawn to the mean.
_CLEAR, _WIDEST = 8.0, 8.0
# Bins that differ from a spectrum by this fraction of a line's height begin to count for less.
_ALIKE = 0.5
# The weight of the stated prior, which so decides only where no bin is both fitted and alike.
_WEIGHT_OF_STATED = 1e-5
# The sigma of a rider's height, as a fraction of what is expected and of its blend's whole height.
_OF_OWN_HEIGHT, _OF_THE_BLEND = 0.75, 0.03


def absent_riders(components: Sequence[ComponentSpec], model: Model) -> list[Line]:
    """Return the riders with priors that are next to nothing in the mean spectrum."""
    return [
        line
        for line in model.lines
        if line.carrier and line.size in model.priors.owners[model.priors.is_height]
        if components[line.term].kind is components[line.carrier.term].kind is GAUSSIAN
        if abs(line.height) < PRESENT / 5 * abs(line.carrier.height)
    ]


def with_shapes_tied(
    components: Sequence[ComponentSpec], riders: Sequence[Line]
) -> list[ComponentSpec]:
    """Tie the centres and widths of some riders to their carriers', which halves their cost."""
    tied = list(components)
    for line in riders:
        assert line.carrier is not None
        own = following(components[line.term], components[line.carrier.term], line.carrier.term)
        shape = [
            replace(p, tie=p.follows, minimum=None, maximum=None)
            if p.follows and not p.is_fixed
            else p
            for p in own.parameters[1:]
        ]
        tied[line.term] = replace(own, parameters=(own.parameters[0], *shape))
    return tied


def shines(line: Line, model: Model, fits: "BinFits") -> bool:
    """Tell whether a rider is clear in any bin, and more than its carrier's wings could be."""
    assert line.carrier is not None
    (row,) = np.flatnonzero(model.priors.owners == line.size)
    least = np.maximum(
        5 * np.sqrt(fits.variances[row]), PRESENT * np.abs(fits.parameters[line.carrier.size])
    )
    return bool((fits.is_fitted & (fits.parameters[line.size] > least)).any())


def changing_together(components: Sequence[ComponentSpec], model: Model) -> Model | None:
    """Return the model with all lines following the brightest, if there are several that could.

    A drift of the wavelength scale moves all lines alike, and so do most events. That is the first
    thing to try, as a blend whose lines are all free has no well-determined radiances.
    """
    lines = [
        line
        for line in model.lines
        if components[line.term].kind is GAUSSIAN
        if all(
            p.adaptive and not (p.is_fixed or p.follows)
            for p in components[line.term].parameters[1:]
        )
    ]
    if len(lines) < 2:
        return None
    top, together = max(lines, key=lambda line: abs(line.height)), list(components)
    for line in lines:
        if line is not top:
            together[line.term] = following(components[line.term], components[top.term], top.term)
    return Model(together, model.middle)


def scale_for_bins(model: Model, local: LocalPriors, start: np.ndarray, noise: np.ndarray) -> None:
    """Scale the priors of each line by how clear it is in a bin.

    A clear line may go far from the mean, unless it is a rider or follows another line. A faint one
    is held, as chasing a bin's noise would raise its radiance in all the bin's spectra.
    """
    priors = model.priors
    for line in model.lines:
        blend = [own.size for own in model.lines if line in (own, own.carrier)]
        scale = np.nan_to_num(start[blend].sum(axis=0) / noise / _CLEAR) ** 2
        for k in np.flatnonzero(
            priors.is_adaptive & np.isin(priors.owners, (line.position, line.width))
        ):
            most = 1 if line.carrier or priors.terms[k, 1] else _WIDEST
            local.variances[k] = np.clip(scale, 1 / _WIDEST, most) ** 2


def hold_riders(model: Model, local: LocalPriors, expected: np.ndarray, start: np.ndarray) -> None:
    """Expect each rider to have the share of its blend's light that it has in ``expected``.

    The blend's whole light is taken from ``start``, as a wrong shape hardly changes that.
    """
    riders = {line.size: line.carrier for line in model.lines if line.carrier}
    for k in np.flatnonzero(model.priors.is_height):
        place, doubt = model.priors.owners[k], local.doubts[k]
        both = [place, riders[place].size]
        total, usual = start[both].sum(axis=0), expected[both].sum(axis=0)
        # The ratio of the two, but 1 where they are only noise.
        scale = np.maximum(np.nan_to_num((total * usual + doubt) / (usual**2 + doubt), nan=1), 0)
        local.centres[k] = scale * expected[place]
        local.doubts[k] = doubt * np.maximum(scale, 1) ** 2
        sigma = np.hypot(_OF_OWN_HEIGHT * local.centres[k], _OF_THE_BLEND * total)
        variances = sigma**2 + 2 * local.doubts[k]
        local.variances[k] = np.where(variances > 0, variances, np.inf)


@dataclass
class BinFits:
    """The fits of the bins. The last axis of each array is of bins."""

    parameters: np.ndarray
    variances: np.ndarray  # of each stated prior's miss
    is_fitted: np.ndarray

    def columns(self, which: slice) -> "BinFits":
        return BinFits(*(array[..., which] for array in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence["BinFits"]) -> "BinFits":
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass
class Surroundings:
    """The bins around each of some spectra (columns). A spectrum's own bin is in the first row."""

    fits: BinFits
    bins: np.ndarray  # columns of the fits
    closeness: np.ndarray

    @classmethod
    def among(cls, fits: BinFits, bins: np.ndarray, closeness: np.ndarray) -> "Surroundings":
        """Take only the fits that are needed, as they may have to go to a worker."""
        first, closeness = bins.min(), closeness * fits.is_fitted[bins]
        return cls(fits.columns(slice(first, bins.max() + 1)), bins - first, closeness)

    def columns(self, which: np.ndarray) -> "Surroundings":
        return Surroundings(self.fits, self.bins[:, which], self.closeness[:, which])

    def only(self, rows: np.ndarray) -> "Surroundings":
        """Keep one bin for each spectrum."""
        bins = np.take_along_axis(self.bins, rows[None], axis=0)
        return Surroundings(self.fits, bins, 1.0 * self.fits.is_fitted[bins])

    def own_parameters(self) -> np.ndarray:
        return self.fits.parameters.take(self.bins[0], axis=1)

    def _likeness(self, place: int, heights: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return a weight for each bin, which is 1 if a line is as high there as here."""
        theirs = self.fits.parameters[place].take(self.bins)
        allowed = _ALIKE**2 * (noise**2 + np.minimum(theirs**2, heights**2))
        return np.asarray((allowed / (allowed + (theirs - heights) ** 2)) ** 2)

    def _mean(self, weights: np.ndarray, by_bin: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("bs,bs->s", weights, by_bin.take(self.bins)))

    def priors(
        self, model: Model, start: np.ndarray, noise: np.ndarray
    ) -> tuple[LocalPriors, np.ndarray]:
        """Return the priors of spectra with the heights in ``start``, and the expected parameters.

        ``noise`` is that of one point in each spectrum.
        """
        priors, local = model.priors, LocalPriors.as_stated(model.priors, len(noise))
        heights, terms = {line.term: line.size for line in model.lines}, model.owners[priors.owners]
        stated, expected = np.nan_to_num(model.start), start.copy()
        changes, misses = self.fits.parameters - stated, priors.misses(self.fits.parameters)
        for term in np.unique(terms[priors.is_adaptive]):
            weights = self.closeness
            if term in heights:
                weights = weights * self._likeness(heights[term], start[heights[term]], noise)
            weights = np.nan_to_num(weights / (weights.sum(axis=0) + _WEIGHT_OF_STATED))
            for place in model.terms[term].places:
                expected[place] = stated[place] + self._mean(weights, changes[place])
            for k in np.flatnonzero(priors.is_adaptive & (terms == term)):
                local.centres[k] = self._mean(weights, misses[k])
                # A centre is in doubt where the bins disagree, and by their errors. Those count
                # for a third, as several bins are averaged and their noise was set high.
                squares = self._mean(weights, self.fits.variances[k] / 3 + misses[k] ** 2)
                local.doubts[k] = np.maximum(squares - local.centres[k] ** 2, 0)
        return local, expected
