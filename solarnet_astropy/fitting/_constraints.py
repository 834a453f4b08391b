"""Ties and priors in the solver's terms, where stored = gain x internal + shift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._threads import cached_property
from ..exceptions import SolarnetError
from ..levelp.components import ComponentSpec, Link, ParameterSpec, Tie, link_if_any, link_of


def _positions(components: Sequence[ComponentSpec]) -> list[tuple[int, int]]:
    return [(n, m) for n, c in enumerate(components) for m in range(len(c.parameters))]


@dataclass(frozen=True)
class Ties:
    """Each parameter is factor x its root + offset. One that is not tied is its own root."""

    roots: np.ndarray
    factors: np.ndarray
    offsets: np.ndarray

    @cached_property
    def places(self) -> np.ndarray:
        return np.flatnonzero(self.roots != np.arange(len(self.roots)))

    def apply(self, parameters: np.ndarray) -> None:
        for place in self.places:
            root = parameters[self.roots[place]]
            parameters[place] = self.factors[place] * root + self.offsets[place]

    def shared_limits(self, ends: np.ndarray) -> np.ndarray:
        """Return limits for the roots that keep the tied parameters within theirs too."""
        ends = ends.copy()
        for place in self.places[self.factors[self.places] != 0]:
            low, high = np.sort((ends[place] - self.offsets[place]) / self.factors[place])
            root = ends[self.roots[place]]
            root[:] = max(root[0], low), min(root[1], high)
            if root[0] > root[1]:
                raise SolarnetError("the limits of two tied parameters exclude each other")
        return ends


def resolve_ties(components: Sequence[ComponentSpec], gain: np.ndarray, shift: np.ndarray) -> Ties:
    positions = _positions(components)
    links = [
        link_of(tie, components, n, m) if (tie := components[n].parameters[m].tie) else None
        for n, m in positions
    ]
    ties = Ties(np.arange(len(links)), np.ones(len(links)), np.zeros(len(links)))
    for place, (n, m) in enumerate(positions):
        root, scale, offset, seen = place, 1.0, 0.0, {place}
        while (link := links[root]) is not None:
            root = positions.index((link.component, link.parameter))
            scale, offset = scale * link.scale, offset + scale * link.offset
            if root in seen:
                name = components[n].parameters[m].name
                raise SolarnetError(f"{components[n].where}, {name!r}: its ties go in a circle")
            seen.add(root)
        if root != place:
            ties.roots[place], ties.factors[place] = root, scale * gain[root] / gain[place]
            ties.offsets[place] = (scale * shift[root] + offset - shift[place]) / gain[place]
    return ties


@dataclass(frozen=True)
class Priors:
    """One row for each prior, which may involve two parameters.

    With their values p and q, the prior's miss is ``terms`` @ (p, q, 1), in units of its sigma.
    """

    owners: np.ndarray  # the parameter that has it
    places: np.ndarray  # of the two roots
    slots: np.ndarray  # of the two roots
    terms: np.ndarray
    is_adaptive: np.ndarray
    # Whether it is on a line's height. Such a prior is not stated, but comes from the surroundings
    # alone, and its miss is in the data's unit.
    is_height: np.ndarray

    def __len__(self) -> int:
        return len(self.owners)

    def misses(self, parameters: np.ndarray) -> np.ndarray:
        one, other = parameters[self.places.T]
        return self.terms[:, :1] * one + self.terms[:, 1:2] * other + self.terms[:, 2:]

    def applied_to(self, by_slot: np.ndarray) -> np.ndarray:
        """Turn the first axis, which is of slots, into one of priors: a change into its misses."""
        slopes = np.where(self.slots >= 0, self.terms[:, :2], 0)
        result = np.empty((len(self), *by_slot.shape[1:]))
        for row, (one, other), (first, second) in zip(result, self.slots, slopes, strict=True):
            np.multiply(by_slot[one], first, out=row)
            if second:
                row += second * by_slot[other]
        return result

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """Return the variance of each miss, from the covariance of the free parameters."""
        (a, b), (one, other) = (
            np.where(self.slots >= 0, self.terms[:, :2], 0).T[..., None],
            self.slots.T,
        )
        of_other = b * (2 * a * covariance[one, other] + b * covariance[other, other])
        return np.asarray(a * a * covariance[one, one] + np.where(b != 0, of_other, 0))


@dataclass
class LocalPriors:
    """The priors of each spectrum (last axis), as misses of the stated ones."""

    centres: np.ndarray
    variances: np.ndarray
    doubts: np.ndarray  # the variance of each centre, which was itself measured

    @classmethod
    def as_stated(cls, priors: Priors, count: int) -> "LocalPriors":
        variances = np.repeat(np.where(priors.is_height, np.inf, 1.0)[:, None], count, axis=1)
        return cls(np.zeros(variances.shape), variances, np.zeros(variances.shape))

    def columns(self, which: np.ndarray) -> "LocalPriors":
        return LocalPriors(*(array.take(which, axis=1) for array in vars(self).values()))

    def put(self, which: np.ndarray, other: "LocalPriors") -> None:
        for name, array in vars(self).items():
            array[:, which] = getattr(other, name)


def resolve_priors(
    components: Sequence[ComponentSpec],
    gain: np.ndarray,
    shift: np.ndarray,
    ties: Ties,
    slots: np.ndarray,
    heights: Sequence[int],
) -> Priors:
    """Return the stated priors, and one more for each of the parameters ``heights``."""
    positions, rows = _positions(components), []
    # Each stored value as a function of its root.
    slopes, levels = gain * ties.factors, gain * ties.offsets + shift
    for place, (n, m) in enumerate(positions):
        parameter = components[n].parameters[m]
        if parameter.prior is None or slots[ties.roots[place]] < 0:
            continue
        if parameter.tie is not None and parameter.adaptive:  # the tie does better
            continue
        mean, sigma = parameter.prior
        link = link_if_any(parameter.follows, components, n, m) or Link(n, m, 0.0, mean)
        other = positions.index((link.component, link.parameter))
        constant = levels[place] - link.scale * levels[other] - link.offset
        terms = np.array([slopes[place], -link.scale * slopes[other], constant]) / sigma
        rows.append((place, ties.roots[[place, other]], terms, parameter.adaptive))
    stated = len(rows)
    rows += [(place, np.array([place, place]), np.array([1, 0, 0]), True) for place in heights]
    places = np.array([row[1] for row in rows], int).reshape(-1, 2)
    return Priors(
        np.array([row[0] for row in rows], int),
        places,
        slots[places],
        np.array([row[2] for row in rows], float).reshape(-1, 3),
        np.array([row[3] for row in rows], bool),
        np.arange(len(rows)) >= stated,
    )


def following(
    line: ComponentSpec, leader: ComponentSpec, key: str | int, factor: float = 1.0
) -> ComponentSpec:
    """Centre the priors of a Gaussian's centre and width on those of another, named by ``key``.

    The two keep their stated distance and ratio. ``factor`` multiplies the priors' sigmas.
    """

    def follow(own: ParameterSpec, other: ParameterSpec, by_ratio: bool) -> ParameterSpec:
        if own.prior is None or other.prior is None or own.unit != other.unit or not own.adaptive:
            return own
        (mean, sigma), theirs = own.prior, other.prior[0]
        tie = Tie(key, other.name, *((mean / theirs, 0.0) if by_ratio else (1.0, mean - theirs)))
        return replace(own, prior=(mean, sigma * factor), follows=tie)

    (height, centre, width), (_, its_centre, its_width) = line.parameters, leader.parameters
    parameters = height, follow(centre, its_centre, False), follow(width, its_width, True)
    return replace(line, parameters=parameters)
