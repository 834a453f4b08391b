"""First guesses for each spectrum: a background level, then each line by a matched filter."""

import math

import numpy as np

from ._model import Model, Term
from ._spectra import Spectra

_TRIAL_WIDTHS = (1.0, 2.5, 6.0)  # in pixels, for a line with no initial width
_MOST_CENTRES = 64


def _level(y: np.ndarray, usable: np.ndarray, sign: int) -> np.ndarray:
    """Return the lowest (for absorption, the highest) mean of three neighbouring points."""
    if len(y) > 2:
        y, usable = y[:-2] + y[1:-1] + y[2:], usable[:-2] + usable[1:-1] + usable[2:]
    return np.nan_to_num((np.fmin if sign > 0 else np.fmax).reduce(y / usable, axis=0))


class _Line:
    """A term with an amplitude or area, a position and a width."""

    def __init__(self, model: Model, term: Term, initial: np.ndarray) -> None:
        place = dict(zip(term.roles[::-1], term.places[::-1], strict=True))
        self.is_area = "amplitude" not in place
        self.size = place["area" if self.is_area else "amplitude"]
        self.position, self.width = place["position"], place["width"]
        self.origin = 0.0 if term.centred else model.middle
        self.nominal, self.sigma = initial[self.position] - self.origin, initial[self.width]
        self.range = [ends[self.position, 0] - self.origin for ends in (model.lower, model.upper)]
        self.sign = -1 if model.upper[self.size] <= 0 or initial[self.size] < 0 else 1

    def templates(self, x: np.ndarray, others: list["_Line"]) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and widths to try, which keep clear of the other lines."""
        gaps = [abs(other.nominal - self.nominal) for other in others if other is not self]
        reach = 0.35 * np.fmin.reduce([np.inf, *gaps])
        centres = x[
            (x >= self.range[0]) & (x <= self.range[1]) & ~(np.abs(x - self.nominal) > reach)
        ]
        centres = centres[:: len(centres) // _MOST_CENTRES + 1]
        nominal = np.clip(0 if math.isnan(self.nominal) else self.nominal, *self.range)
        widths = np.ptp(x) / max(len(x) - 1, 1) * np.array(_TRIAL_WIDTHS)
        widths = np.unique(np.minimum(widths, max(reach, widths[0])))
        grids = np.meshgrid(
            np.append(centres, nominal), widths if math.isnan(self.sigma) else [self.sigma]
        )
        return grids[0].ravel(), grids[1].ravel()


def _is_line(term: Term) -> bool:
    roles = set(term.roles)
    return (
        not term.multiplicative
        and {"position", "width"} <= roles
        and bool({"amplitude", "area"} & roles)
    )


def guessed_places(model: Model) -> set[int]:
    """Return the parameters that need no initial value."""
    initial = model.start[:, 0]
    lines = [_Line(model, term, initial) for term in model.terms if _is_line(term)]
    places = {place for line in lines for place in (line.size, line.position, line.width)}
    return places | {
        p for t in model.terms for p, r in zip(t.places, t.roles, strict=True) if r == "coefficient"
    }


def first_guesses(model: Model, spectra: Spectra) -> np.ndarray:
    """Return a value for each parameter that `guessed_places` names or that has an initial one."""
    initial = model.start
    guess = np.repeat(initial, spectra.count, axis=1)
    lines = [_Line(model, term, initial[:, 0]) for term in model.terms if _is_line(term)]
    usable = (spectra.weights > 0).astype(spectra.y.dtype)
    level = _level(spectra.y, usable, min((line.sign for line in lines), default=1))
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
    taken: dict[_Line, np.ndarray] = {}
    # In a blend the first round takes part of a neighbour for the line; the second mends that.
    for line in lines * min(len(lines), 2):
        if line in taken:
            rest += taken[line]
        centres, sigmas = line.templates(x, lines)
        templates = np.exp(-0.5 * np.minimum(((x - centres[:, None]) / sigmas[:, None]) ** 2, 60))
        templates = templates.astype(rest.dtype)
        matches, norms = (
            np.einsum("cn,nm->cm", t, a) for t, a in ((templates, rest), (templates**2, usable))
        )
        norms += 0.1
        best = np.argmax(matches * np.abs(matches) / norms * line.sign, axis=0)
        peak = np.take_along_axis(matches / norms, best[None], axis=0)[0]
        peak = line.sign * np.maximum(line.sign * peak, 0.05 * np.abs(rest).max(axis=0))
        guess[line.size] = peak * sigmas[best] * math.sqrt(2 * math.pi) if line.is_area else peak
        guess[line.position], guess[line.width] = centres[best] + shifts + line.origin, sigmas[best]
        if len(lines) > 1:
            taken[line] = templates.T.take(best, axis=1) * peak * usable
            rest -= taken[line]
    return guess
