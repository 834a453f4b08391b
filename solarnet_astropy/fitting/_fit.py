"""Fitting every spectrum of an observation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from numpy.typing import ArrayLike

from .._instruments import instrument_of
from .._reporting import warn
from .._typing import CardValue
from ..exceptions import SolarnetError
from ..levelp._building import Draft, Step, build
from ..levelp._components import Component, component_from, component_spec
from ..levelp._result import LevelP, result_from
from ..levelp._specs import ComponentSpec
from ..levelp._stored import stored_of
from ..levelp._weighting import Weighting
from ..observation._content import FLAGGED, Content
from ..observation._observation import Observation, content_of
from ..observation.operations._from_cube import from_cube
from ..observation.operations._padding import padded
from ..pixlist._pixel_list import PixelList
from ._doubts import warn_of_doubtful_lines, warn_of_spikes, warn_of_unseen_lines
from ._reading import SigmaLike, SpectrumReader
from .finding._automatic import automatic_components
from .finding._own_lines import open_lines, suited
from .finding._survey import Survey, survey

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
        if role in ("position", "width") and not (parameter.constant or parameter.tie) and scale:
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


def _finding_step(found: Survey, count: int) -> Step:
    details: dict[str, object] = {"lines": count}
    if found.width is not None:
        details["wavelength_shift_nm"] = round(found.shift / found.per_nm, 4)
    return "PEAK-FINDING", "fit", details


def _prepared(
    reader: SpectrumReader,
    components: Sequence[Component] | None,
    rest_wavelength: u.Quantity | None,
    jobs: int | None,
) -> tuple[list[ComponentSpec], list[Step]]:
    """Return what to fit, in the data's units and with limits, and the steps that chose it."""
    where, units = (
        reader.observation.keywords.where,
        (reader.coordinate.unit, reader.observation.unit),
    )
    found, count = None, 0
    if components is None:
        found = survey(reader, jobs)
        specs = [c.in_units(*units) for c in automatic_components(reader, found, rest_wavelength)]
        count = len(found.peaks)
    elif rest_wavelength is not None:
        raise SolarnetError("rest_wavelength is for automatic lines; components have their own")
    else:
        specs = [component_spec(component).in_units(*units) for component in _listed(components)]
        if chosen := open_lines(reader, specs):
            found, count = survey(reader, jobs), len(chosen)
            specs, unseen = suited(specs, chosen, found)
            warn_of_unseen_lines(unseen, where)
    if found is not None:
        warn_of_spikes(found.spiked, where)
    specs = [_with_limits(spec, reader.x, reader.cube_shape[reader.axis]) for spec in specs]
    return specs, [] if found is None else [_finding_step(found, count)]


def _weighting(reader: SpectrumReader) -> Weighting:
    """Return what the result must store for its chi-square to be recomputed."""
    sigma, mask = reader.user_sigma, reader.user_mask
    if sigma is not None and sigma.ndim:
        sigma = np.array(np.broadcast_to(sigma, reader.observation.shape))
    pixels = (
        None
        if mask is None
        else PixelList.from_mask(mask.reshape(reader.cube_shape), "MASKPIXLIST")
    )
    return Weighting(reader.follows_signal, sigma, pixels)


def _noise_cards(reader: SpectrumReader) -> dict[str, CardValue]:
    """Return the instrument's noise model, if that was used, as the data's header lacks it."""
    scopes = reader.observation.scopes() if reader.user_sigma is None else []
    return dict(scopes[0].keywords.header) if len(scopes) > 1 else {}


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


def _reader(
    observation: Observation | NDData,
    axis: int | None,
    sigma: SigmaLike | None,
    mask: ArrayLike | None,
) -> SpectrumReader:
    content = _content_to_fit(observation)
    reader = SpectrumReader(content, axis, sigma, mask)
    if reader.coordinate.kind == "spectral" and (
        caveat := content.instrument.caveat_on_fits(content.keywords)
    ):
        warn(f"{content.keywords.where}: {caveat}")
    return reader


def find_lines(
    observation: Observation | NDData,
    *,
    axis: int | None = None,
    rest_wavelength: u.Quantity | None = None,
    sigma: SigmaLike | None = None,
    mask: ArrayLike | None = None,
) -> list[Component]:
    """Return the components that `fit` would choose, to read, edit and pass to it.

    Parameters
    ----------
    observation, axis, rest_wavelength, sigma, mask
        As for `fit`.

    Returns
    -------
    list of Component
        A Gaussian for each line, brightest first and with its limits and priors, and then the
        background. If there is no line, that is a `SolarnetError`.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> sn.find_lines(sn.open(sn.sample.raster())["O VI 1032"])[0]
    <Component 'O VI 103.19': Gaussian(intensity, velocity, width)>
    """
    reader = _reader(observation, axis, sigma, mask)
    return list(map(component_from, _prepared(reader, None, rest_wavelength, None)[0]))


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

    Masked pixels, and for SPICE the rows off the slit, are left out. Where the noise depends on
    the signal it is taken at the model's values, and errors allow for its correlation.

    Parameters
    ----------
    observation : Observation or ndcube.NDCube
        From `open`, or any cube with a spectral axis. One spectrum gives a result of shape (1,).
    components : sequence of Component or LevelP, optional
        What to fit, or an earlier result to refine. By default what `find_lines` gives: a
        Gaussian (intensity, velocity and FWHM) for each line in the mean spectrum, and a
        background, which is a constant unless a wide window needs more.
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
        A spectrum that has not converged after this many steps has failed.
    jobs : int, optional
        The number of threads. By default one per core.
    client : distributed.Client, optional
        A dask cluster to run the blocks on, with identical results.
    progress : bool, optional
        Whether to show a progress bar.

    Returns
    -------
    LevelP
        With errors, reduced chi-square and a `FitStatus` for each spectrum and component.

    Examples
    --------
    >>> import solarnet_astropy as sn
    >>> with sn.open(sn.sample.raster()) as file:
    ...     result = sn.fit(file["O VI 1032"])
    >>> result.components[0]
    <Component 'O VI 103.19': Gaussian(intensity, velocity, width)>
    """
    # These import numba, which nothing but a fit should have to wait for.
    from ._cube import fit_cube
    from ._solver import TOLERANCE

    if jobs is not None and jobs < 1:
        raise SolarnetError(f"jobs must be 1 or more, not {jobs}")
    if isinstance(components, LevelP):
        axis = stored_of(components).parent.axis if axis is None else axis
        components = components.components
    reader = _reader(observation, axis, sigma, mask)
    specs, steps = _prepared(reader, components, rest_wavelength, jobs)
    cube = fit_cube(reader, specs, max_iterations, jobs, client, progress)
    warn_of_doubtful_lines(cube.components, reader.observation.keywords.where)
    options = {"tolerance": TOLERANCE, "max_iterations": max_iterations, "masked": list(FLAGGED)}
    weighting = _weighting(reader)
    draft = Draft(
        [replace(component, weighting=weighting) for component in cube.components],
        cube.planes[-1],
        cube.status,
        reader.observation,
        reader.pixel_axis,
        steps=[*steps, ("LINE-FITTING", "fit", options)],
        cards=_noise_cards(reader),
        cube=cube.planes,
        errors=cube.errors,
    )
    return result_from(build(draft))
