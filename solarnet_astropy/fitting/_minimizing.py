"""A bounded Levenberg-Marquardt that advances a whole block of spectra at once."""

from dataclasses import dataclass, fields

import numpy as np

from ._equations import equations_for
from ._model import Model
from ._spectra import Spectra
from .kernels import _steps
from .kernels._compiling import LANES

_FIRST_DAMPING = 1e-4
_SHORT = 0.5  # in chi-square: a step that promises less than this is too short to go wrong
_ROUNDING = 1e-16  # of the squared signal: a chi-square this small is the kernel's own error


@dataclass
class Estimate:
    """Where each spectrum's fit stands. The last axis of every array is of spectra."""

    parameters: np.ndarray
    strengths: np.ndarray  # of each prior, as a multiple of its stated weight
    covariance: np.ndarray  # of the free parameters, priors included
    chi2: np.ndarray  # of the data alone, with the weights that were used
    gain: np.ndarray  # what another step would take off chi-square, as a fraction of it
    fall: np.ndarray  # what the last minimization took off

    def columns(self, which: np.ndarray) -> "Estimate":
        return Estimate(*(getattr(self, f.name).take(which, axis=-1) for f in fields(self)))

    def put(self, which: np.ndarray, other: "Estimate") -> None:
        for field in fields(self):
            getattr(self, field.name)[..., which] = getattr(other, field.name)


class Problem:
    """A model and its spectra, with the parameters that are held and the components that count."""

    def __init__(
        self, model: Model, spectra: Spectra, frozen: np.ndarray, included: np.ndarray | None
    ) -> None:
        self.model, self.spectra, self.frozen, self.included = model, spectra, frozen, included
        self.equations = equations_for(model, spectra, included)

    def columns(self, which: np.ndarray) -> "Problem":
        included = None if self.included is None else self.included.take(which, axis=1)
        frozen = self.frozen.take(which, axis=1)
        return Problem(self.model, self.spectra.columns(which), frozen, included)


class _Descent:
    """The arrays that the kernels work on."""

    def __init__(
        self, problem: Problem, start: np.ndarray, weights: np.ndarray, strengths: np.ndarray
    ) -> None:
        self.problem, self.weights, self.strengths = problem, weights, strengths
        model, y = problem.model, problem.spectra.y
        count, size = y.shape[1], len(model.free) + 1
        self.trial, self.parameters = start.copy(), start.copy()
        self.found = np.empty((-(-count // LANES), size, size, LANES))
        self.products = np.empty((count, size * (size + 1) // 2))
        self.state, self.done = np.full((5, count), np.nan), np.zeros(count, bool)
        self.state[_steps.DAMPING] = _FIRST_DAMPING
        self.state[_steps.FLOOR] = _ROUNDING * np.einsum("nm,nm,nm->m", y, y, weights)
        self.bounds = np.hstack([model.lower, model.upper])[model.free]

    def advance(self, active: np.ndarray, frozen: np.ndarray, tolerance: float) -> None:
        model, priors = self.problem.model, self.problem.model.priors
        which = np.full((-(-len(active) // LANES), LANES), active[-1])
        which.ravel()[: len(active)] = active
        self.problem.equations.fill(self.trial, self.weights, which, self.found)
        _steps.advance(
            self.found, which, len(active),
            self.trial, self.parameters, self.products, self.state, self.done,
            frozen, model.free, self.bounds,
            priors.places, priors.slots, priors.terms, self.strengths,
            tolerance,
        )  # fmt: skip
        model.ties.apply(self.trial)


def with_linear_solved(problem: Problem, start: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the best amplitudes and coefficients for the given centres and widths."""
    model, count = problem.model, start.shape[1]
    descent = _Descent(problem, start, weights, np.zeros((len(model.priors), count)))
    descent.advance(np.arange(count), problem.frozen | ~model.is_linear[:, None], 0.0)
    return descent.trial


def minimize(
    problem: Problem,
    start: np.ndarray,
    weights: np.ndarray,
    strengths: np.ndarray,
    steps: int,
    tolerance: float,
    polish: bool,
) -> Estimate:
    """Step until at most ``tolerance`` of chi-square is left to gain, and then once more.

    That last step is checked like the others only to ``polish``.
    """
    descent, active = _Descent(problem, start, weights, strengths), np.arange(start.shape[1])
    descent.advance(active, problem.frozen, tolerance)
    first = descent.state[_steps.OBJECTIVE].copy()
    for _ in range(steps):
        active = active[~descent.done[active]]
        if not len(active):
            break
        descent.advance(active, problem.frozen, tolerance)
    done = descent.done.copy()
    if polish and done.any():
        descent.advance(np.flatnonzero(done), problem.frozen, tolerance)
    elif not polish:
        is_safe = done & (descent.state[_steps.DAMPING] <= _FIRST_DAMPING)
        np.copyto(
            descent.parameters, descent.trial, where=is_safe & (descent.state[_steps.GAIN] < _SHORT)
        )
    objective, chi2, _, gain, _ = descent.state
    covariance = _steps.covariances(descent.products, problem.frozen, problem.model.free)
    slots = np.arange(len(covariance))
    # How much the other parameters inflate each variance; huge if they can stand in for it.
    inflation = covariance[slots, slots] * descent.products[:, slots * (slots + 3) // 2].T
    covariance[slots, slots] *= np.where(inflation < 0.01 / _steps.SINGULAR, 1, np.inf)
    gain = np.where(done, 0, gain / objective)
    return Estimate(descent.parameters, strengths, covariance, chi2, gain, first - objective)
