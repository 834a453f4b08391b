"""A bounded Levenberg-Marquardt that advances a whole block of spectra at once."""

from dataclasses import dataclass, fields

import numpy as np

from . import kernels
from ._constraints import LocalPriors
from ._equations import equations_for, in_lanes
from ._model import Model
from ._spectra import Spectra
from .kernels import LANES, for_kernel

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
        self.local = LocalPriors.as_stated(model.priors, spectra.count)
        self.equations = equations_for(model, spectra, included)
        self.spare_points = spectra.usable_points - (~frozen).sum(axis=0)
        self.noise = spectra.weights.max(axis=0) ** -0.5  # of a point with no signal

    def columns(self, which: np.ndarray) -> "Problem":
        included = None if self.included is None else self.included.take(which, axis=1)
        frozen = self.frozen.take(which, axis=1)
        some = Problem(self.model, self.spectra.columns(which), frozen, included)
        some.local, some.noise = self.local.columns(which), self.noise[which]
        return some

    def misses(self, parameters: np.ndarray) -> np.ndarray:
        """Return how far the parameters are from the centre of each spectrum's own priors."""
        return np.asarray(self.model.priors.misses(parameters) - self.local.centres)


class _Descent:
    """The arrays that the kernels work on, after a first step from the start.

    Only the ``free`` parameters move. Without ``weights`` it takes those of the model at the start.
    """

    def __init__(
        self,
        problem: Problem,
        free: np.ndarray,
        start: np.ndarray,
        weights: np.ndarray | None,
        strengths: np.ndarray,
        tolerance: float,
    ) -> None:
        model, spectra = problem.model, problem.spectra
        self.problem, self.free, self.tolerance = problem, free, tolerance
        self.strengths, self.frozen = for_kernel(strengths), np.ascontiguousarray(problem.frozen)
        self.centres = for_kernel(problem.local.centres)
        self.slots = model.slots_among(free)
        self.bounds = np.hstack([model.lower, model.upper])[free]
        self.trial, self.parameters = start.copy(), start.copy()
        self.lanes = in_lanes(np.arange(spectra.count))
        size = (len(free) + 1) * (len(free) + 2) // 2
        self.found = np.empty((len(self.lanes), size, LANES))
        self.products = np.empty((size, spectra.count))
        self.state = np.full((kernels.STATES, spectra.count), np.nan)
        self.state[kernels.DAMPING] = _FIRST_DAMPING
        self.state[kernels.FLOOR] = _ROUNDING * spectra.squared_signal(weights)
        if weights is None:
            weights = problem.equations.weigh_and_fill(start, self.slots, self.lanes, self.found)
        else:
            problem.equations.fill(start, weights, self.slots, self.lanes, self.found)
        self.weights = weights
        self._step(self.lanes)

    @property
    def done(self) -> np.ndarray:
        return np.asarray(self.state[kernels.DONE] == 1)

    def _step(self, which: np.ndarray) -> None:
        model, priors = self.problem.model, self.problem.model.priors
        kernels.advance(
            self.found, which, self.trial, self.parameters, self.products, self.state,
            self.frozen, self.free, self.bounds,
            priors.places, priors.slots, priors.terms, self.centres, self.strengths,
            self.tolerance,
        )  # fmt: skip
        model.ties.apply(self.trial)

    def advance(self, active: np.ndarray) -> None:
        which = in_lanes(active)
        self.problem.equations.fill(self.trial, self.weights, self.slots, which, self.found)
        self._step(which)


def with_linear_solved(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Return the best amplitudes and coefficients for the given centres and widths."""
    model, no_priors = problem.model, np.empty((0, start.shape[1]))
    linear = model.free[model.is_linear[model.free]]
    return _Descent(problem, linear, start, problem.spectra.weights, no_priors, 0.0).trial


def minimize(
    problem: Problem,
    start: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    steps: int,
    tolerance: float,
    polish: bool,
) -> Estimate:
    """Step until at most ``tolerance`` of chi-square is left to gain, and then once more.

    That last step is checked like the others only to ``polish``, and with an infinite tolerance
    it is the only one. Without ``weights`` it takes
    those of the model at the start.
    """
    free = problem.model.free
    descent = _Descent(problem, free, start, weights, strengths, tolerance)
    first = descent.state[kernels.OBJECTIVE].copy()
    for _ in range(steps):
        if not len(active := np.flatnonzero(~descent.done)):
            break
        descent.advance(active)
    done = descent.done
    if polish and done.any():
        descent.advance(np.flatnonzero(done))
    elif not polish:
        is_safe = done & (descent.state[kernels.DAMPING] <= _FIRST_DAMPING)
        np.copyto(
            descent.parameters,
            descent.trial,
            where=is_safe & ((descent.state[kernels.GAIN] < _SHORT) | (tolerance == np.inf)),
        )
    objective, chi2, gain = descent.state[[kernels.OBJECTIVE, kernels.CHI2, kernels.GAIN]]
    covariance = kernels.covariances(descent.products, descent.lanes, descent.frozen[free])
    gain = np.where(done, 0, gain / objective)
    return Estimate(descent.parameters, strengths, covariance, chi2, gain, first - objective)
