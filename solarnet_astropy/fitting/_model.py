"""The function to fit, in the solver's terms: flat parameters, actual values, x from its middle.

Arrays here have one column per spectrum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exceptions import SolarnetError
from ..levelp._functions import POLYNOMIAL, ComponentType, WithSlopes
from ..levelp._specs import ComponentSpec


@dataclass(frozen=True)
class Term:
    kind: ComponentType
    places: range
    roles: tuple[str, ...]
    multiplicative: bool
    centred: bool  # whether it takes x from the middle, which keeps the equations well-conditioned


def _can_centre(component: ComponentSpec) -> bool:
    if component.kind is not POLYNOMIAL or len(component.parameters) == 1:
        return component.kind.built_in
    return not any(  # centring mixes the coefficients
        p.constant or p.constant_mask is not None or (p.minimum, p.maximum) != (None, None)
        for p in component.parameters
    )


class Model:
    def __init__(self, components: Sequence[ComponentSpec], middle: float) -> None:
        self.middle, self.terms, start = middle, [], 0
        for component in components:
            places = range(start, start := start + len(component.parameters))
            centred = _can_centre(component)
            self.terms.append(
                Term(component.kind, places, component.roles(), component.multiplicative, centred)
            )
        parameters = [p for component in components for p in component.parameters]
        scales, offsets = np.array([rule for c in components for rule in c.rules()]).T
        if not scales.all():
            raise SolarnetError("a parameter to fit has a scale (PTRA) of 0")
        # stored = matrix @ internal + shift
        self.matrix, self.shift = np.diag(1 / scales), -offsets / scales
        for term in self.terms:
            for n, (place, role) in enumerate(zip(term.places, term.roles, strict=True)):
                if term.centred and role == "position":
                    self.shift[place] += middle / scales[place]
                for m in (
                    range(n + 1, len(term.places)) if term.centred and role == "coefficient" else ()
                ):
                    self.matrix[place, term.places[m]] = (
                        math.comb(m, n) * (-middle) ** (m - n) / scales[place]
                    )
        limits = [
            (
                -np.inf if p.minimum is None else p.minimum,
                np.inf if p.maximum is None else p.maximum,
            )
            for p in parameters
        ]
        self.limits = np.array(limits)
        if (self.limits[:, 0] > self.limits[:, 1]).any():
            raise SolarnetError("a parameter to fit has a minimum above its maximum")
        ends = np.sort((self.limits - self.shift[:, None]) * scales[:, None], axis=1)
        self.lower, self.upper = ends[:, :1], ends[:, 1:]
        self.initial = np.array([np.nan if p.initial is None else p.initial for p in parameters])
        self.initial = np.where(
            self.limits[:, 0] == self.limits[:, 1], self.limits[:, 0], self.initial
        )
        off = [not c.included for c in components for _ in c.parameters]
        self.fixed = np.array([p.is_fixed for p in parameters]) | off
        self.free = np.flatnonzero(~self.fixed)
        self.is_centred = all(term.centred for term in self.terms)

    def internal(self, stored: np.ndarray) -> np.ndarray:
        """Convert stored values. NaN, which asks for a guess, spreads only within its term."""
        known = np.linalg.solve(self.matrix, np.nan_to_num(stored) - self.shift[:, None])
        return np.where((self.matrix != 0) @ np.isnan(stored), np.nan, known)

    def stored(self, internal: np.ndarray) -> np.ndarray:
        return np.einsum("ij,jm->im", self.matrix, internal) + self.shift[:, None]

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
