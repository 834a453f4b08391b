"""Fitting a whole cube, block by block: first its bins, and then its spectra."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Block, blocks
from .._scheduling import run
from ..exceptions import SolarnetError
from ..levelp.components import AreaCovariance, ComponentSpec, FitStatus, pair
from ._bins import SIDE, Data, binned_axes
from ._components import Choice
from ._guesses import guessed_places
from ._local_priors import BinFits, Surroundings, absent_riders, changing_together, shines
from ._local_priors import with_shapes_tied
from ._model import Model
from ._reader import POINTS_PER_BLOCK
from ._solution import Solution
from ._solver import Settings, Task, solve, solve_bins
from ._spectra import Spectra
from .finding import Excess

if TYPE_CHECKING:
    from distributed import Client

_MATRIX_ELEMENTS = 2**21  # in a block, so that many lines do not take more memory


@dataclass(frozen=True)
class Options:
    """How a fit is run, as the arguments of `fit` say."""

    steps: int
    client: "Client | None" = None
    progress: bool = False


@dataclass
class FittedCube:
    components: list[ComponentSpec]  # with their values, status and errors of the area
    planes: np.ndarray  # the same values, and then chi-square
    errors: np.ndarray
    statuses: np.ndarray  # of each component


def _blank(
    components: Sequence[ComponentSpec], shape: tuple[int, ...]
) -> tuple[FittedCube, Solution]:
    """Return a result that is yet to be filled, and its arrays by the solver's names."""
    count = sum(len(component.parameters) for component in components)
    planes, errors = np.empty((count + 1, *shape)), np.empty((count, *shape))
    statuses = np.empty((len(components), *shape), np.uint8)
    areas = np.empty((len(components), *shape), np.float32)
    lines = [n for n, c in enumerate(components) if c.kind.integral and not c.multiplicative]
    correlations = np.empty((pair(len(lines), 0), *shape), np.float32)
    places, fitted = itertools.count(), []
    for n, component in enumerate(components):
        own = zip(component.parameters, places, strict=False)
        parameters = tuple(replace(p, values=planes[m], error=errors[m]) for p, m in own)
        fitted.append(
            replace(
                component,
                parameters=parameters,
                status=statuses[n],
                area_error=areas[n] if n in lines else None,
                covariance=AreaCovariance(correlations, lines.index(n)) if n in lines else None,
            )
        )
    cube = FittedCube(fitted, planes, errors, statuses)
    return cube, Solution(planes[:-1], errors, planes[-1], statuses, areas, correlations)


def _per_point(
    arrays: Sequence[ArrayLike | None], default: float, shape: tuple[int, ...]
) -> list[np.ndarray]:
    try:
        return [np.broadcast_to(default if a is None else np.asarray(a), shape) for a in arrays]
    except ValueError:
        raise SolarnetError(
            f"first guesses and masks must fit the result's shape, {shape}. For the lines of a "
            "result of another shape, pass find_lines(result.parent)"
        ) from None


def _at(array: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return an array's values at some points, each of which is a column of ``places``.

    An array that was broadcast from a single value is not indexed, which saves time.
    """
    return array[*places] if any(array.strides) else np.full(places.shape[1], array.flat[0])


class CubeFit:
    """One fit of some components. Run `stages` to its end to fill in ``cube``."""

    def __init__(self, data: Data, components: Sequence[ComponentSpec], options: Options) -> None:
        self.data, self.reader, self.options = data, data.reader, options
        reader = data.reader
        self.settings = Settings(
            options.steps, reader.has_sigma, reader.inflation, reader.line_pixels
        )
        self.model = Model(components, float(np.mean(reader.x)))
        parameters = [p for component in components for p in component.parameters]
        guessed = guessed_places(self.model)
        for place, parameter in enumerate(parameters):
            unknown = parameter.values is None and np.isnan(self.model.initial[place])
            if unknown and not parameter.tie and (place not in guessed or parameter.constant):
                raise SolarnetError(f"parameter {parameter.name!r} needs an initial value")
        self.values = _per_point([p.values for p in parameters], np.nan, reader.shape)
        self.constants = _per_point([p.constant_mask for p in parameters], False, reader.shape)
        self.includes = _per_point([c.counts for c in components], True, reader.shape)
        self.cube, self._whole = _blank(components, reader.shape)
        by_points = POINTS_PER_BLOCK // reader.cube_shape[reader.axis]
        by_lines = max(_MATRIX_ELEMENTS // len(self.model.owners) ** 2, 64)
        self._block_size = max(min(by_points, by_lines), 1)
        self._fits: BinFits | None = None
        self.components, self._stated_free = components, len(self.model.free)

    def _task(self, spectra: Spectra, places: np.ndarray) -> Task:
        """Return what the solver needs, with the guesses and masks at some points of the result."""
        model = self.model
        given, frozen, included = (
            np.array([_at(array, places) for array in own])
            for own in (self.values, self.constants, self.includes)
        )
        is_used = included[model.owners]
        for place in model.ties.places:
            is_used[model.ties.roots[place]] |= is_used[place]
        frozen |= model.fixed[:, None] | ~is_used
        counted, around = None if included.all() else included, None
        if self._fits is not None:
            around = Surroundings.among(self._fits, *self.data.bins.near(places))
        also_free = self._stated_free - len(model.free)
        return Task(
            model, self.settings, spectra, frozen, counted, given.astype(float), around, also_free
        )

    def _task_of_spectra(self, points: Block) -> tuple[Task]:
        places = np.mgrid[points].reshape(len(points), -1)
        return (self._task(self.reader.read(points, self.model.middle), places),)

    def _task_of_bins(self, together: Model | None, start: int) -> tuple[Task, Model | None]:
        """Return what the solver needs for the block of bins that begins at ``start``.

        A bin has the light of all its spectra, so their masks do not apply to it. It takes the
        values of constant parameters from its first spectrum.
        """
        bins = self.data.bins
        which = slice(start, min(start + self._block_size, math.prod(bins.shape)))
        places = np.array(np.unravel_index(np.r_[which], bins.shape))
        places[binned_axes(self.reader)] *= SIDE
        task = self._task(bins.smoothed(which, self.model.middle), places)
        task.frozen[:] = self.model.fixed[:, None]
        task.given[~task.frozen] = np.nan
        is_on = np.array([[component.included] for component in self.components])
        task.included = None if is_on.all() else is_on.repeat(places.shape[1], axis=1)
        return task, together

    def _fit_bins(self, components: Sequence[ComponentSpec]) -> Excess:
        bins, self._fits = self.data.bins, None
        self.model = Model(components, self.model.middle)
        tasks = partial(self._task_of_bins, changing_together(components, self.model))
        starts = range(0, math.prod(bins.shape), self._block_size)
        fits, excesses = zip(*run(tasks, solve_bins, starts, self.data.jobs, None), strict=True)
        self._fits, (sizes, places) = BinFits.joined(fits), np.hstack(excesses)
        return Excess(
            sizes, places + self.model.middle, lambda n: bins.smoothed(np.s_[n : n + 1], 0)
        )

    def _fit_spectra(self) -> Excess:
        reader, options = self.reader, self.options
        chosen, excess = list(blocks(reader.shape, self._block_size)), np.empty((2, *reader.shape))
        found = run(self._task_of_spectra, solve, chosen, self.data.jobs, options.client)
        if options.progress:
            from tqdm.auto import tqdm

            found = tqdm(found, reader.observation.name, len(chosen), leave=False, unit="block")
        for (solution, own), points in zip(found, chosen, strict=True):
            arrays = zip(vars(self._whole).values(), vars(solution).values(), strict=True)
            for whole, values in (*arrays, (excess, own)):
                target = whole[(slice(None),) * (whole.ndim - len(points)) + points]
                target[...] = values.reshape(target.shape)

        def read(n: int) -> Spectra:
            return reader.read(tuple(slice(k, k + 1) for k in np.unravel_index(n, reader.shape)))

        return Excess(excess[0].ravel(), excess[1].ravel() + self.model.middle, read)

    def stages(self) -> Iterator[Excess]:
        """Fit the bins, which only adaptive priors need, and then the spectra.

        A rider, the fainter line of a blend, gets a centre and a width of its own only if some
        bins show it clearly.
        """
        absent = absent_riders(self.components, self.model)
        while self.model.priors.is_adaptive.any():
            yield self._fit_bins(with_shapes_tied(self.components, absent))
            assert self._fits is not None
            before, absent = (
                absent,
                [own for own in absent if not shines(own, self.model, self._fits)],
            )
            if absent == before:
                break
        excess = self._fit_spectra()
        for status in (self.cube.statuses[line.term] for line in absent):
            status[(status == FitStatus.CONVERGED) | (status == FitStatus.AT_LIMIT)] = (
                FitStatus.FROM_PRIOR
            )
        yield excess

    def finished(self) -> FittedCube:
        for _ in self.stages():
            pass
        return self.cube


def fit_choice(choice: Choice, options: Options) -> tuple[Choice, FittedCube]:
    """Fit, and begin again whenever the bins or the spectra show a line that is missing."""
    while True:
        fit = CubeFit(choice.data, choice.specs, options)
        more = next(filter(None, map(choice.extended, fit.stages())), None)
        if more is None:
            choice.check()
            choice.mark(fit.cube.components)
            return choice, fit.cube
        choice = more
