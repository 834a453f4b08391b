"""Solving a whole cube, block by block."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._blocks import Block
from .._scheduling import run
from ..exceptions import SolarnetError
from ..levelp.components._specs import AreaCovariance, ComponentSpec, pair
from ._guesses import guessed_places
from ._model import Model
from ._reading import SpectrumReader
from ._solution import Solution
from ._solver import Settings, solve

if TYPE_CHECKING:
    from distributed import Client

# How much of a line's profile and its derivatives survives a shift by one pixel.
_SMOOTHNESS = 0.95
_MATRIX_ELEMENTS = 2**21  # in a block, so that many lines do not take more memory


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


class _Tasks:
    """Gathers what the solver needs for each block."""

    def __init__(
        self, reader: SpectrumReader, components: Sequence[ComponentSpec], steps: int
    ) -> None:
        self.reader, correlation = reader, reader.correlation
        neighbours = correlation.neighbours.get(reader.pixel_axis, 0.0)
        inflation = correlation.variance * (1 + 2 * _SMOOTHNESS * neighbours)
        self.settings = Settings(steps, reader.has_sigma, inflation)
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

    def blocks(self) -> list[Block]:
        spectra = max(_MATRIX_ELEMENTS // len(self.model.owners) ** 2, 64)
        return list(self.reader.blocks(spectra * self.reader.cube_shape[self.reader.axis]))

    def __call__(self, block: Block) -> tuple:
        model, points = self.model, self.reader.points(block)
        given, frozen, included = (
            np.array([array[points].ravel() for array in arrays])
            for arrays in (self.values, self.constants, self.includes)
        )
        is_used = included[model.owners]
        for place in model.ties.places:
            is_used[model.ties.roots[place]] |= is_used[place]
        frozen |= model.fixed[:, None] | ~is_used
        spectra = self.reader.read(block, model.middle)
        counted = None if included.all() else included
        return model, spectra, frozen, counted, given.astype(float), self.settings


@dataclass
class FittedCube:
    components: list[ComponentSpec]  # with their values, status and errors of the area
    planes: np.ndarray  # the same values, and then chi-square
    errors: np.ndarray
    status: np.ndarray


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
    cube = FittedCube(fitted, planes, errors, np.empty(shape, np.uint8))
    return cube, Solution(
        planes[:-1], errors, planes[-1], cube.status, statuses, areas, correlations
    )


def fit_cube(
    reader: SpectrumReader,
    components: Sequence[ComponentSpec],
    steps: int,
    jobs: int | None,
    client: "Client | None",
    progress: bool,
) -> FittedCube:
    tasks = _Tasks(reader, components, steps)
    (cube, whole), blocks = _blank(components, reader.shape), tasks.blocks()
    solutions = run(tasks, solve, blocks, jobs, client)
    if progress:
        from tqdm.auto import tqdm

        name = reader.observation.name
        solutions = tqdm(solutions, name, len(blocks), leave=False, unit="block")
    for solution, points in zip(solutions, map(reader.points, blocks), strict=True):
        for name, values in vars(solution).items():
            target = getattr(whole, name)[..., *points]
            target[...] = values.reshape(target.shape)
    return cube
