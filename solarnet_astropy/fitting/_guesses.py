"""First guesses for each spectrum: a background level, then each line by a matched filter."""

import math

import numpy as np

from ..levelp.components import GAUSSIAN
from ._model import Line, Model
from ._spectra import Spectra

_TRIAL_WIDTHS = (1.0, 2.5, 6.0)  # in pixels, for a line with no initial width
_MOST_CENTRES = 64


def _level(y: np.ndarray, usable: np.ndarray, sign: int) -> np.ndarray:
    """Return the lowest (for absorption, the highest) mean of three neighbouring points."""
    if len(y) > 2:
        y, usable = y[:-2] + y[1:-1] + y[2:], usable[:-2] + usable[1:-1] + usable[2:]
    return np.nan_to_num((np.fmin if sign > 0 else np.fmax).reduce(y / usable, axis=0))


def _templates(model: Model, line: Line, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and widths to try for a line, which keep clear of the other lines."""
    gaps = [abs(other.centre - line.centre) for other in model.lines if other is not line]
    reach = 0.35 * np.fmin.reduce([np.inf, *gaps])
    low, high = (ends[line.position, 0] - line.origin for ends in (model.lower, model.upper))
    centres = x[(x >= low) & (x <= high) & ~(np.abs(x - line.centre) > reach)]
    centres = centres[:: len(centres) // _MOST_CENTRES + 1]
    nominal = np.clip(np.nan_to_num(line.centre), low, high)
    widths = np.ptp(x) / max(len(x) - 1, 1) * np.array(_TRIAL_WIDTHS)
    widths = np.unique(np.minimum(widths, max(reach, widths[0])))
    sigma = model.start[line.width, 0]
    grids = np.meshgrid(np.append(centres, nominal), widths if math.isnan(sigma) else [sigma])
    return grids[0].ravel(), grids[1].ravel()


def _sign(model: Model, line: Line) -> int:
    """Return -1 for an absorption line."""
    return -1 if model.upper[line.size] <= 0 or model.start[line.size] < 0 else 1


def guessed_places(model: Model) -> set[int]:
    """Return the parameters that need no initial value."""
    places = {place for line in model.lines for place in (line.size, line.position, line.width)}
    return places | {
        p for t in model.terms for p, r in zip(t.places, t.roles, strict=True) if r == "coefficient"
    }


def first_guesses(model: Model, spectra: Spectra) -> np.ndarray:
    """Return a value for each parameter that `guessed_places` names or that has an initial one."""
    guess, lines = np.repeat(model.start, spectra.count, axis=1), model.lines
    usable = (spectra.weights > 0).astype(spectra.y.dtype)
    level = _level(spectra.y, usable, min((_sign(model, line) for line in lines), default=1))
    background = np.zeros_like(level)
    for term in model.terms:
        if term.roles[0] == "coefficient":
            own = guess[term.places.start : term.places.stop]
            if not term.multiplicative and not model.fixed[term.places.start]:
                own[0], background, level = level, background + level, 0 * level
            own[0, np.isnan(own[0])] = term.multiplicative
            own[np.isnan(own)] = 0
    x, shifts = spectra.x.mean(axis=1), spectra.x.mean(axis=0) - spectra.x.mean()
    rest = spectra.y - background
    rest *= usable
    taken: dict[Line, np.ndarray] = {}
    # In a blend the first round takes part of a neighbour for the line; the second mends that.
    for line in lines * min(len(lines), 2):
        if line in taken:
            rest += taken[line]
        (centres, sigmas), sign = _templates(model, line, x), _sign(model, line)
        templates = np.exp(-0.5 * np.minimum(((x - centres[:, None]) / sigmas[:, None]) ** 2, 60))
        templates = templates.astype(rest.dtype)
        matches, norms = (
            np.einsum("cn,nm->cm", t, a) for t, a in ((templates, rest), (templates**2, usable))
        )
        norms += 0.1
        best = np.argmax(matches * np.abs(matches) / norms * sign, axis=0)
        peak = np.take_along_axis(matches / norms, best[None], axis=0)[0]
        peak = sign * np.maximum(sign * peak, 0.05 * np.abs(rest).max(axis=0))
        guess[line.size] = peak * sigmas[best] * math.sqrt(2 * math.pi) if line.is_area else peak
        guess[line.position], guess[line.width] = centres[best] + shifts + line.origin, sigmas[best]
        if len(lines) > 1:
            taken[line] = templates.T.take(best, axis=1) * peak * usable
            rest -= taken[line]
    return guess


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
