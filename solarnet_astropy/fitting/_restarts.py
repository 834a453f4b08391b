"""Other places to start from, as priors can hold a rare event in a false minimum."""

import numpy as np

from ..levelp.components._profiles import GAUSSIAN
from ._adapting import CONFLICT
from ._minimizing import Problem
from ._model import Model

_SHIFTS = np.linspace(-2, 2, 17)  # in standard deviations of the lines
# Odd ratios only settle ties: they cost less than the contradiction of one prior.
_MOST_ODDNESS = 0.7 * CONFLICT**2
ODD = 0.5 * _MOST_ODDNESS


def _gaussians(model: Model) -> np.ndarray:
    return np.array([term.places[0] for term in model.terms if term.kind == GAUSSIAN], int)


def has_collapsed(model: Model, parameters: np.ndarray) -> np.ndarray:
    """Tell where one of several lines has shrunk to nothing, or to a spike."""
    places = _gaussians(model)
    if len(places) < 2:
        return np.zeros(parameters.shape[1], bool)
    free, widths = np.intersect1d(np.r_[places, places + 2], model.free), parameters[places + 2]
    is_narrow = widths.min(axis=0) < widths.max(axis=0) / 5
    return np.asarray(is_narrow | (parameters[free] <= model.lower[free]).any(axis=0))


def like_the_strongest(model: Model, parameters: np.ndarray) -> np.ndarray:
    """Put the lines where they were expected, each as wide as the strongest was found."""
    places, start = _gaussians(model), parameters.copy()
    strongest = places[np.abs(parameters[places] * parameters[places + 2]).argmax(axis=0)]
    expected = model.start[places + 1]
    start[places + 1] = np.where(np.isnan(expected), start[places + 1], expected)
    start[places + 2] = parameters[strongest + 2, np.arange(len(strongest))]
    return start


def _peaks(model: Model) -> np.ndarray:
    """Return the places of the Gaussians' peaks, if each one's usual height is known."""
    places = _gaussians(model)
    return places if len(places) > 1 and (model.start[places] > 0).all() else places[:0]


def oddness(model: Model, parameters: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return how far a line has outgrown a neighbour that is usually the brighter."""
    total = np.zeros(parameters.shape[1])
    for strong in _peaks(model):
        height, centre, sigma = model.start[strong : strong + 3, 0]
        for weak in _peaks(model):
            usual = model.start[weak, 0] / height
            if usual < 1 and abs(model.start[weak + 1, 0] - centre) < 4 * sigma:
                floor = 4 * noise
                ratio = (parameters[weak] - floor) / np.maximum(parameters[strong], floor) / usual
                total = np.fmax(total, np.log2(np.maximum(ratio, 1)) ** 2)
    return np.minimum(total, _MOST_ODDNESS)


def moved_together(problem: Problem) -> np.ndarray | None:
    """Return the usual spectrum, moved as a whole to where it matches each spectrum best."""
    model, spectra, peaks = problem.model, problem.spectra, _peaks(problem.model)
    if not len(peaks):
        return None
    heights, centres, sigmas = (model.start[peaks + n, 0] for n in range(3))
    shifts, x = _SHIFTS * sigmas.min(), spectra.x.mean(axis=1)
    distances = (x[:, None] - centres - shifts[:, None, None]) / sigmas
    templates = np.exp(-0.5 * np.minimum(distances**2, 60)) @ heights
    usable = (spectra.weights > 0).astype(float)
    matches, norms = (
        np.einsum("cn,nm->cm", t, a) for t, a in ((templates, spectra.y), (templates**2, usable))
    )
    start = np.repeat(np.nan_to_num(model.start), spectra.count, axis=1)
    start[peaks + 1] += shifts[np.argmax(matches / np.sqrt(norms + 1e-300), axis=0)]
    return start
