"""Fitting every spectrum of an observation."""

from collections.abc import Sequence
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
from ..levelp import LevelP, result_from, stored_of
from ..levelp.components import Component, ComponentSpec, Weighting, component_from, overall_status
from ..levelp.storage import Draft, build
from ..observation import Observation, content_of
from ..observation.content import FLAGGED, ObservationContent
from ..observation.operations import from_cube, padded
from ..pixlist import PixelList
from ._bins import Data
from ._components import Choice, first_choice
from ._reader import SigmaLike, SpectrumReader
from ._skew import SKEW_UNIT, Skew, check_against_history, checked, corrected, estimated
from ._warnings import warn_of_doubtful_lines, warn_of_poor_fits
from .finding import RestWavelength

if TYPE_CHECKING:
    from distributed import Client

_STEPS = 100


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


def _neighbours(reader: SpectrumReader) -> list[float]:
    """Return the correlation of the noise along each axis of the result, in FITS order."""
    axes = [n for n in range(len(reader.cube_shape)) if n != reader.pixel_axis]
    return [round(float(reader.correlation.neighbours.get(n, 0.0)), 3) for n in axes]


def _content_to_fit(observation: Observation | NDData) -> ObservationContent:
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
    rest_wavelength: RestWavelength | None = None,
    sigma: SigmaLike | None = None,
    mask: ArrayLike | None = None,
) -> list[Component]:
    """Return the components that `fit` would choose, to read, edit and pass to it.

    It takes as long as `fit`, as a line that shines in few spectra shows only in their residuals.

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
    from ._cube import Options, fit_choice

    data = Data(_reader(observation, axis, sigma, mask), None)
    choice = fit_choice(first_choice(data, None, rest_wavelength), Options(_STEPS))[0]
    return list(map(component_from, choice.specs))


def _estimated_skew(choice: Choice, client: "Client | None") -> np.ndarray:
    from ._cube import CubeFit, Options

    def fitted(reader: SpectrumReader) -> list[ComponentSpec]:
        data = choice.data if reader is choice.data.reader else Data(reader, choice.data.jobs)
        return CubeFit(data, choice.specs, Options(_STEPS, client)).finished().components

    return estimated(choice.data.reader, choice.specs, fitted)


def find_skew(observation: Observation, *, jobs: int | None = None) -> u.Quantity:
    """Measure the tilt of the point-spread function from the false flows that it makes.

    In SPICE rasters a feature appears at x + a (l - l0), y + b (l - l0) at a wavelength l beside
    its line's centre l0, along the raster's own pixel axes. One side of every bright feature then
    seems to rise and the other to fall (Plowman et al. 2026, A&A 706, A171). This finds the a and
    b at which the brightest line's velocity no longer follows the slope of its radiance.

    Parameters
    ----------
    observation : Observation
        A raster with a bright line. The other windows of its detector can use the same values.
    jobs : int, optional
        The number of threads.

    Returns
    -------
    astropy.units.Quantity
        (a, b) in arcsec / nm, for the ``skew`` of `fit`. Both are 0 if the data show no skew.
    """
    choice = first_choice(Data(_reader(observation, None, None, None), jobs), None, None)
    choice.check()
    return _estimated_skew(choice, None) * SKEW_UNIT


def fit(
    observation: Observation | NDData,
    components: Sequence[Component] | LevelP | None = None,
    *,
    axis: int | None = None,
    rest_wavelength: RestWavelength | None = None,
    sigma: SigmaLike | None = None,
    mask: ArrayLike | None = None,
    skew: Skew | None = None,
    max_iterations: int = _STEPS,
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
        Gaussian (intensity, velocity and FWHM) for each line that the data show anywhere or that
        blends with one, and a background, which is a constant unless a wide window needs more.
    axis : int, optional
        The pixel axis to fit along, from 0 in FITS order. By default the spectral one.
    rest_wavelength : astropy.units.Quantity or "catalogue", optional
        The zero of velocity of the automatic lines nearest to it; one or several. By default
        **velocities are relative to each line's centre in the mean spectrum**.
    sigma : float, array-like, astropy.units.Quantity or uncertainty, optional
        The standard deviations of the data. By default the observation's. If it has none, all
        points weigh the same and the errors are scaled by each spectrum's scatter.
    mask : array-like of bool, optional
        True for further data to leave out.
    skew : pair of astropy.units.Quantity or "auto", optional
        Corrects the false flows of a tilted point-spread function: see `find_skew`, which is
        what ``"auto"`` calls. The result's parent is then the corrected observation.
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
    from ._cube import Options, fit_choice
    from ._solver import TOLERANCE

    if jobs is not None and jobs < 1:
        raise SolarnetError(f"jobs must be 1 or more, not {jobs}")
    earlier = None
    if isinstance(components, LevelP):
        parent, components = stored_of(components).parent, components.components
        axis, earlier = parent.axis if axis is None else axis, parent.inherited
    reader = _reader(observation, axis, sigma, mask)
    check_against_history(skew, reader.observation.keywords, earlier)
    choice = first_choice(Data(reader, jobs), components, rest_wavelength)
    if skew is not None:
        is_auto = isinstance(skew, str) and skew == "auto"
        tilt = _estimated_skew(choice, client) if is_auto else checked(skew)
        choice.data = Data(corrected(choice.data.reader, choice.specs, tilt), jobs)
    choice, cube = fit_choice(choice, Options(max_iterations, client, progress))
    reader = choice.data.reader
    status = overall_status(cube.statuses)
    warn_of_doubtful_lines(cube.components, status, reader.observation.keywords.where)
    warn_of_poor_fits(cube.components, status, reader.observation.keywords.where)
    options = {"tolerance": TOLERANCE, "max_iterations": max_iterations, "masked": list(FLAGGED)}
    if any(neighbours := _neighbours(reader)):  # for the errors of maps, which interpolate
        options["noise_correlation"] = neighbours
    weighting = _weighting(reader)
    draft = Draft(
        [replace(component, weighting=weighting) for component in cube.components],
        cube.planes[-1],
        status,
        reader.observation,
        reader.pixel_axis,
        steps=[*choice.steps, ("LINE-FITTING", "fit", options)],
        cards=_noise_cards(reader),
        cube=cube.planes,
        errors=cube.errors,
    )
    return result_from(build(draft))
