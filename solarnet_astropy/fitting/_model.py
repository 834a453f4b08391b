"""The function to fit, in the solver's terms: flat parameters, actual values, x from its middle.

Arrays here have one column per spectrum.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._threads import cached_property
from ..exceptions import SolarnetError
from ..levelp.components import FWHM_PER_SIGMA, GAUSSIAN, POLYNOMIAL, ComponentSpec, ComponentType
from ..levelp.components import ParameterSpec, WithSlopes, link_if_any
from ._constraints import resolve_priors, resolve_ties

# Lines that are closer than this many FWHM can take each other's light without a poor fit.
BLENDED = 1.25
# From this fraction of its carrier's height, a rider is more than that line's wings could be.
PRESENT = 0.15


@dataclass(frozen=True)
class Term:
    kind: ComponentType
    places: range
    roles: tuple[str, ...]
    multiplicative: bool
    centred: bool  # whether it takes x from the middle, which keeps the equations well-conditioned

    @property
    def has_area(self) -> bool:
        return self.kind.integral is not None and not self.multiplicative


class Line:
    """A term with a peak or an area, a position and a width: their places and initial values."""

    def __init__(self, number: int, term: Term, initial: np.ndarray, middle: float) -> None:
        place = dict(zip(term.roles[::-1], term.places[::-1], strict=True))
        self.term, self.is_area = number, "amplitude" not in place
        self.size = place["area" if self.is_area else "amplitude"]
        self.position, self.width = place["position"], place["width"]
        self.widths = [
            n for n, role in zip(term.places, term.roles, strict=True) if role == "width"
        ]
        self.origin = 0.0 if term.centred else middle
        self.height, self.centre, self.fwhm = self.shape(initial)
        # A "rider" is blended with a brighter line, which is its carrier.
        self.carrier: Line | None = None

    def shape(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the peak, the centre and the FWHM, which are rough for all but a Gaussian."""
        fwhm = FWHM_PER_SIGMA * np.abs(parameters[self.widths]).max(axis=0)
        size = parameters[self.size]
        return size / fwhm if self.is_area else size, parameters[self.position] - self.origin, fwhm


def _lines(terms: Sequence[Term], initial: np.ndarray, middle: float) -> list[Line]:
    lines = [
        Line(n, term, initial, middle)
        for n, term in enumerate(terms)
        if not term.multiplicative and {"position", "width"} <= set(term.roles)
        if {"amplitude", "area"} & set(term.roles)
    ]
    for line, other in itertools.permutations(lines, 2):
        is_near = abs(line.centre - other.centre) < BLENDED * other.fwhm
        if is_near and abs(other.height) > abs((line.carrier or line).height):
            line.carrier = other
    return lines


def _can_centre(component: ComponentSpec, is_linked: bool) -> bool:
    if component.kind is not POLYNOMIAL or len(component.parameters) == 1:
        return component.kind.built_in
    return not is_linked and not any(  # centring mixes the coefficients
        p.is_fixed
        or p.constant_mask is not None
        or p.prior
        or (p.minimum, p.maximum) != (None,) * 2
        for p in component.parameters
    )


def _terms(components: Sequence[ComponentSpec]) -> list[Term]:
    linked = {
        link.component
        for n, component in enumerate(components)
        for place, parameter in enumerate(component.parameters)
        for tie in (parameter.tie, parameter.follows)
        if (link := link_if_any(tie, components, n, place))
    }
    terms, start = [], 0
    for n, component in enumerate(components):
        places = range(start, start := start + len(component.parameters))
        centred = _can_centre(component, n in linked)
        terms.append(
            Term(component.kind, places, component.roles(), component.multiplicative, centred)
        )
    return terms


def _stored_rule(
    components: Sequence[ComponentSpec], terms: Sequence[Term], middle: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix and shift for which stored values = matrix @ internal ones + shift."""
    scales, offsets = np.array([rule for c in components for rule in c.rules()]).T
    if not scales.all():
        raise SolarnetError("a parameter to fit has a scale (PTRA) of 0")
    matrix, shift = np.diag(1 / scales), -offsets / scales
    for term in terms:
        for n, (place, role) in enumerate(zip(term.places, term.roles, strict=True)):
            if term.centred and role == "position":
                shift[place] += middle / scales[place]
            if term.centred and role == "coefficient":
                for m in range(n + 1, len(term.places)):
                    share = math.comb(m, n) * (-middle) ** (m - n)
                    matrix[place, term.places[m]] = share / scales[place]
    return matrix, shift


class Model:
    """Parameters are known by their place among all; the free ones also by their slot."""

    def __init__(self, components: Sequence[ComponentSpec], middle: float) -> None:
        self.middle, self.terms = middle, _terms(components)
        self.matrix, self.shift = _stored_rule(components, self.terms, middle)
        self.owners = np.array([n for n, term in enumerate(self.terms) for _ in term.places])
        parameters = [p for component in components for p in component.parameters]
        self.ties = resolve_ties(components, np.diag(self.matrix), self.shift)
        is_off = [not components[n].included for n in self.owners]
        self.fixed = np.array([p.is_fixed for p in parameters]) | is_off
        self.free = np.flatnonzero(~self.fixed)
        self.slots = self.slots_among(self.free)
        self._set_limits(parameters)
        self.start = self.internal(self.initial[:, None])  # NaN where there is no initial value
        self.ties.apply(self.start)
        self.lines = _lines(self.terms, self.start[:, 0], middle)
        heights = [
            line.size
            for line in self.lines
            if line.carrier and parameters[line.position].adaptive and not self.fixed[line.size]
            if parameters[line.size].prior is None and np.isinf(self.limits[line.size]).all()
        ]
        gain = np.diag(self.matrix)
        self.priors = resolve_priors(components, gain, self.shift, self.ties, self.slots, heights)

    def slots_among(self, free: np.ndarray) -> np.ndarray:
        """Return the one of some free parameters on which each parameter depends, or -1."""
        slots = np.full(len(self.owners), -1)
        slots[free] = np.arange(len(free))
        return np.asarray(slots[self.ties.roots])

    def _set_limits(self, parameters: Sequence[ParameterSpec]) -> None:
        low = [-np.inf if p.minimum is None else p.minimum for p in parameters]
        high = [np.inf if p.maximum is None else p.maximum for p in parameters]
        self.limits = np.array([low, high], float).T
        if (self.limits[:, 0] > self.limits[:, 1]).any():
            raise SolarnetError("a parameter to fit has a minimum above its maximum")
        ends = np.sort((self.limits - self.shift[:, None]) / np.diag(self.matrix)[:, None], axis=1)
        ends = self.ties.shared_limits(ends)
        self.lower, self.upper = ends[:, :1], ends[:, 1:]
        known = [p.prior[0] if p.initial is None and p.prior else p.initial for p in parameters]
        self.initial = np.where(np.equal(low, high), low, np.array(known, float))

    @property
    def is_compiled(self) -> bool:
        """Whether it is a sum of Gaussians and polynomials, for which there is a kernel."""
        return all(t.kind in (GAUSSIAN, POLYNOMIAL) and not t.multiplicative for t in self.terms)

    @cached_property
    def is_linear(self) -> np.ndarray:
        """Which parameters the function is proportional to, given the others."""
        is_sum = not any(term.multiplicative for term in self.terms)
        roles = [role if t.kind.built_in else "" for t in self.terms for role in t.roles]
        return np.isin(roles, ("amplitude", "area", "coefficient")) & is_sum

    def internal(self, stored: np.ndarray) -> np.ndarray:
        """Convert stored values. NaN, which asks for a guess, spreads only within its term."""
        internal = stored - self.shift[:, None]
        for place in reversed(range(len(internal))):  # the matrix is triangular, and nearly empty
            for other in np.flatnonzero(self.matrix[place])[1:]:
                internal[place] -= self.matrix[place, other] * internal[other]
            internal[place] /= self.matrix[place, place]
        return internal

    def stored(self, internal: np.ndarray) -> np.ndarray:
        stored = np.diag(self.matrix)[:, None] * internal + self.shift[:, None]
        for place, other in np.argwhere(np.triu(self.matrix, 1)):
            stored[place] += self.matrix[place, other] * internal[other]
        return stored

    def __call__(
        self, x: np.ndarray, parameters: np.ndarray, included: np.ndarray | None
    ) -> WithSlopes:
        """Return the values, and their derivative by each parameter."""
        total: Any = None
        slopes: list[np.ndarray | float] = []
        for n, term in enumerate(self.terms):
            own = x if term.centred else x + self.middle
            values, derivatives = term.kind.with_slopes(
                own, *parameters[term.places.start : term.places.stop]
            )
            if included is not None and not included[n].all():
                values = np.where(included[n], values, int(term.multiplicative))
                derivatives = [np.where(included[n], slope, 0) for slope in derivatives]
            if term.multiplicative:
                total = 0.0 if total is None else total
                slopes = [slope * values for slope in slopes] + [d * total for d in derivatives]
                total = total * values
            else:
                slopes += derivatives
                total = values if total is None else total + values
        return total, slopes
