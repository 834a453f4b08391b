"""Fitting every spectrum of an observation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from .._blocks import Block
from .._instruments import instrument_of
from .._reporting import warn
from ..exceptions import SolarnetError
from ..levelp._building import Draft, Step, build
from ..levelp._components import Component, component_spec
from ..levelp._result import LevelP, result_from
from ..levelp._specs import ComponentSpec
from ..levelp._status import FitStatus
from ..levelp._stored import stored_of
from ..observation._content import FLAGGED, Content
from ..observation._observation import Observation, content_of
from ..observation.operations._from_cube import from_cube
from ..observation.operations._padding import padded
from ._guesses import guessed_places
from ._lines import automatic_components
from ._model import Model
from ._reading import SigmaLike, SpectrumReader
from ._scheduling import run
from ._solver import TOLERANCE, solve
from ._spectra import Spectra

if TYPE_CHECKING:
    from distributed import Client


def _with_limits(component: ComponentSpec, x: np.ndarray, points: int) -> ComponentSpec:
    """Keep a line within the data, and wider than nothing, where no limit is given."""
    if not component.kind.built_in:  # all that is known of it is that widths are not negative
        return replace(
            component,
            parameters=tuple(
                replace(p, minimum=-offset / scale)
                if role == "width" and p.minimum is None and scale > 0
                else p
                for p, role, (scale, offset) in zip(
                    component.parameters, component.roles(), component.rules(), strict=True
                )
            ),
        )
    span, roles = float(np.ptp(x)), component.roles()
    parameters = list(component.parameters)
    for n, (role, (scale, offset)) in enumerate(zip(roles, component.rules(), strict=True)):
        parameter = parameters[n]
        if role in ("position", "width") and not parameter.constant and scale:
            narrowest = span / points / 10 * (roles.index(role) == n)  # a Lorentz width may be 0
            ends = (x.min(), x.max()) if role == "position" else (narrowest, span)
            low, high = sorted((end - offset) / scale for end in ends)
            minimum, maximum = parameter.minimum, parameter.maximum
            minimum = min(low, high if maximum is None else maximum) if minimum is None else minimum
            parameters[n] = replace(
                parameter,
                minimum=float(minimum),
                maximum=float(max(high, minimum) if maximum is None else maximum),
            )
    return replace(component, parameters=tuple(parameters))


def _listed(components: Sequence[Component] | Iterator[Component] | Component) -> list[Component]:
    listed = list(components) if isinstance(components, Sequence | Iterator) else [components]
    if not listed:
        raise SolarnetError("there are no components to fit")
    if not all(isinstance(component, Component) for component in listed):
        raise TypeError(
            "components must be Component objects, such as Component.line(wavelength); to set "
            "the zero of an automatic line's velocity, use rest_wavelength="
        )
    return listed


def _warn_if_doubtful(status: np.ndarray, where: str) -> None:
    converged, at_limit, failed = (
        np.count_nonzero(status == value)
        for value in (FitStatus.CONVERGED, FitStatus.AT_LIMIT, FitStatus.FAILED)
    )
    if at_limit + failed > 3 * converged:
        warn(
            f"{where}: only {converged:,} spectra converged, while {at_limit:,} ended at a limit "
            f"and {failed:,} failed. A line may be absent, faint or outside the window; check "
            "with plot_spectrum, and select by status."
        )


def _per_point(
    arrays: Sequence[ArrayLike | None], default: float, shape: tuple[int, ...]
) -> list[np.ndarray]:
    try:
        return [np.broadcast_to(default if a is None else np.asarray(a), shape) for a in arrays]
    except ValueError:
        raise SolarnetError(
            f"first guesses and masks must fit the result's shape, {shape}"
        ) from None


class _Tasks:
    """Gathers what the solver needs for each block."""

    def __init__(
        self, reader: SpectrumReader, components: Sequence[ComponentSpec], steps: int
    ) -> None:
        self.reader, self.steps = reader, steps
        self.model = Model(components, float(np.mean(reader.x)))
        parameters = [p for component in components for p in component.parameters]
        guessed = guessed_places(self.model)
        for place, parameter in enumerate(parameters):
            unknown = parameter.values is None and np.isnan(self.model.initial[place])
            if unknown and (place not in guessed or parameter.constant):
                raise SolarnetError(f"parameter {parameter.name!r} needs an initial value")
        self.owners = [n for n, component in enumerate(components) for _ in component.parameters]
        self.values = _per_point([p.values for p in parameters], np.nan, reader.shape)
        self.constants = _per_point([p.constant_mask for p in parameters], False, reader.shape)
        self.includes = _per_point([c.counts for c in components], True, reader.shape)

    def __call__(self, block: Block) -> tuple:
        x, y, weights = self.reader.read(block)
        points = self.reader.points(block)
        given, frozen, included = (
            np.array([array[points].ravel() for array in arrays])
            for arrays in (self.values, self.constants, self.includes)
        )
        frozen |= self.model.fixed[:, None] | ~included[self.owners]
        spectra = Spectra(
            x - self.model.middle, y, weights, frozen, None if included.all() else included
        )
        return self.model, spectra, given.astype(float), self.steps, self.reader.has_sigma


def _weighting(reader: SpectrumReader) -> dict[str, Any]:
    """Return what the result must store for its chi-square to be recomputed."""
    observation, sigma = reader.observation, reader.user_sigma
    stored: dict[str, Any] = {}
    if reader.user_mask is not None:
        stored["mask"] = reader.user_mask.reshape(reader.cube_shape)
    if sigma is None:
        scopes = observation.scopes()
        return stored | {"cards": dict(scopes[0].keywords.header) if len(scopes) > 1 else {}}
    if not sigma.ndim:
        return stored | {"cards": {"SIGMADAT": repr(float(sigma))}}
    return stored | {"sigma": np.array(np.broadcast_to(sigma, observation.shape))}


def _content_to_fit(observation: Observation | NDData) -> Content:
    if isinstance(observation, Observation):
        content = content_of(observation)
    elif isinstance(observation, NDData):
        content = from_cube(observation, instrument_of)
    else:
        raise TypeError(
            "expected an Observation, such as open(path)[0], or an NDCube, not "
            f"{type(observation).__name__}"
        )
    if len(content.padded_shape) == 1:  # a result needs an axis besides that of its parameters
        return padded(content, 2, {"CRPIX2": 1.0})
    return content


def fit(
    observation: Observation | NDData,
    components: Sequence[Component] | LevelP | None = None,
    *,
    axis: int | None = None,
    rest_wavelength: u.Quantity | None = None,
    sigma: SigmaLike | None = None,
    mask: ArrayLike | None = None,
    max_iterations: int = 100,
    jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool = False,
) -> LevelP:
    """Fit every spectrum of an observation by bounded least squares.

    Masked pixels, and for SPICE the rows off the slit, are left out.

    Parameters
    ----------
    observation : Observation or ndcube.NDCube
        From `open`, or any cube with a spectral axis. One spectrum gives a result of shape (1,).
    components : sequence of Component or LevelP, optional
        What to fit, or an earlier result to refine. By default a Gaussian (intensity, velocity
        and FWHM) for each emission line in the mean spectrum, and a constant background.
    axis : int, optional
        The pixel axis to fit along, from 0 in FITS order. By default the spectral one.
    rest_wavelength : astropy.units.Quantity, optional
        The zero of velocity of the automatic lines nearest to it; one or several. By default
        **velocities are relative to each line's centre in the mean spectrum**.
    sigma : float, array-like, astropy.units.Quantity or uncertainty, optional
        The standard deviations of the data. By default the observation's. If it has none, all
        points weigh the same and the errors are scaled by each spectrum's scatter.
    mask : array-like of bool, optional
        True for further data to leave out.
    max_iterations : int, optional
        A spectrum that has not converged after this many full-precision steps has failed.
    jobs : int, optional
        The number of threads. By default one per core.
    client : distributed.Client, optional
        A dask cluster to run the blocks on, with identical results.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    LevelP
        With errors, reduced chi-square and a `FitStatus` for each spectrum.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> with sn.open(sn.sample.raster()) as file:
    ...     result = sn.fit(file["O VI 1032"])
    >>> result.components[0]
    <Component 'O VI 103.19': Gaussian(intensity, velocity, width)>
    """
    from tqdm.auto import tqdm

    content = _content_to_fit(observation)
    if jobs is not None and jobs < 1:
        raise SolarnetError(f"jobs must be 1 or more, not {jobs}")
    if isinstance(components, LevelP):
        axis = stored_of(components).parent.axis if axis is None else axis
        components = components.components
    reader = SpectrumReader(content, axis, sigma, mask)
    steps: list[Step] = []
    if components is None:
        components = automatic_components(reader, rest_wavelength)
        steps.append(("PEAK-FINDING", "fit", {"lines": len(components) - 1}))
    elif rest_wavelength is not None:
        raise SolarnetError("rest_wavelength is for automatic lines; components have their own")
    specs = [component_spec(component) for component in _listed(components)]
    specs = [spec.in_units(reader.coordinate.unit, content.unit) for spec in specs]
    specs = [_with_limits(spec, reader.x, reader.cube_shape[reader.axis]) for spec in specs]
    tasks = _Tasks(reader, specs, max_iterations)
    count = len(tasks.owners)
    cube, errors = np.empty((count + 1, *reader.shape)), np.empty((count, *reader.shape))
    status, blocks = np.empty(reader.shape, np.uint8), list(reader.blocks())
    solutions = run(tasks, solve, blocks, jobs, client)
    bar = (
        tqdm(solutions, content.name, len(blocks), leave=False, unit="block")
        if progress
        else solutions
    )
    for solution, points in zip(bar, map(reader.points, blocks), strict=True):
        shape = status[points].shape
        cube[:-1, *points] = solution.parameters.reshape(count, *shape)
        errors[:, *points] = solution.errors.reshape(count, *shape)
        cube[-1][points] = solution.chi2.reshape(shape)
        status[points] = solution.status.reshape(shape)
    _warn_if_doubtful(status, content.keywords.where)
    planes, fitted = iter(cube), []
    for spec in specs:
        parameters = tuple(replace(p, values=next(planes)) for p in spec.parameters)
        fitted.append(replace(spec, parameters=parameters))
    options = {
        "tolerance": TOLERANCE,
        "max_iterations": max_iterations,
        "masked": list(FLAGGED),
    }
    steps.append(("LINE-FITTING", "fit", options))
    draft = Draft(
        fitted,
        cube[-1],
        status,
        content,
        reader.pixel_axis,
        steps=steps,
        cube=cube,
        errors=errors,
        **_weighting(reader),
    )
    return result_from(build(draft))
