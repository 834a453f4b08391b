"""Finding the emission lines in an observation's mean spectrum."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..exceptions import SolarnetError
from ..levelp._components import Component, component_spec
from ..levelp._functions import FWHM_PER_SIGMA
from ..levelp._parameter import Parameter
from ..levelp._specs import LIGHT_SPEED, SPEED
from ..levelp._status import FitStatus
from ._model import Model
from ._reading import SpectrumReader
from ._solver import solve
from ._spectra import Spectra

MOST_LINES = 9
_MOST_BLOCKS = 6
_SMOOTHING = 1.2  # pixels
_SIGNIFICANCE = 4.0
_FAINTEST = 0.03  # of the strongest line
_FASTEST = 150  # km/s


def mean_spectrum(reader: SpectrumReader) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return x in rising order, the mean spectrum and its noise, from blocks all over the cube."""
    blocks = list(reader.blocks())
    for chosen in (blocks[:: -(-len(blocks) // _MOST_BLOCKS)], blocks):
        sums = np.zeros((4, reader.cube_shape[reader.axis]))
        for x, y, weights in map(reader.read, chosen):
            usable = weights > 0
            variance = np.divide(1, weights * weights, out=np.zeros_like(weights), where=usable)
            sums += [part.sum(axis=1, dtype=float) for part in (usable, x * usable, y, variance)]
        if sums[0].any():
            break
    # At the window's ends only a few rows may have data, and their mean is not comparable.
    count, *totals = sums[:, sums[0] >= max(sums[0].max() / 2, 1)]
    order = np.argsort(totals[0] / count)
    x, y, noise = (total[order] / count[order] for total in (*totals[:2], np.sqrt(totals[2])))
    if not reader.has_sigma and len(y) > 4:  # fourth differences hold little but noise
        noise = np.full(len(y), 1.48 * np.median(np.abs(np.diff(y, 4))) / np.sqrt(70))
    return x, y, np.maximum(noise, 1e-6 * np.abs(y).max(initial=1e-300))


def _peaks(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> list[tuple[float, float, float]]:
    """Return the height, centre and sigma of each place where the spectrum clearly bends down."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    step, peaks = np.ptp(x) / (len(x) - 1), []
    for smoothing in _SMOOTHING * 2.0 ** np.arange(3):  # wider, for a faint or broad line
        kernel = gaussian_filter1d(np.eye(len(y)), smoothing, axis=0, order=2, mode="nearest")
        bend, bend_noise = -kernel @ (y - y.min()), np.sqrt(kernel**2 @ noise**2)
        height = gaussian_filter1d(y, smoothing, mode="nearest")
        height -= height.min()
        least = np.maximum(_SIGNIFICANCE * bend_noise, _FAINTEST * bend.max())
        for n in find_peaks(bend, height=least, prominence=least)[0]:
            flat = np.concatenate([[-1], np.flatnonzero(bend <= 0), [len(y)]])
            run = flat[flat > n].min() - flat[flat < n].max() - 1
            sigma = np.sqrt(max((run / 2) ** 2 - smoothing**2, 0.5)) * step
            if height[n] >= _FAINTEST * height.max():
                peaks.append((height[n], x[n], sigma))
        if peaks:
            break
    return sorted(peaks, reverse=True)[:MOST_LINES]


def _refined(x: np.ndarray, y: np.ndarray, noise: np.ndarray, peaks: Sequence[Any]) -> list[Any]:
    """Fit the mean spectrum, for centres that are not tied to pixels."""
    step = np.ptp(x) / (len(x) - 1)
    components = [
        Component(
            "Gaussian",
            [
                Parameter("peak", minimum=0),
                Parameter(
                    "centre", initial=centre, minimum=centre - 3 * step, maximum=centre + 3 * step
                ),
                Parameter("sigma", initial=sigma, minimum=step / 3, maximum=3 * sigma),
            ],
        )
        for _, centre, sigma in peaks
    ]
    model = Model(list(map(component_spec, [*components, Component.background()])), x.mean())
    frozen = np.zeros((len(model.free), 1), bool)
    spectra = Spectra(x[:, None] - model.middle, y[:, None], 1 / noise[:, None], frozen, None)
    solution = solve(model, spectra, np.full(frozen.shape, np.nan), 200, True)
    if solution.status[0] > FitStatus.AT_LIMIT:
        return list(peaks)
    return sorted(
        (tuple(row) for row in solution.parameters[:-1].reshape(-1, 3) if row[0] > 0), reverse=True
    )


def _rest_wavelengths(
    centres: np.ndarray, given: u.Quantity | None, unit: u.UnitBase
) -> np.ndarray:
    rests = centres.copy()
    wanted: Any = (
        np.atleast_1d(u.Quantity(given).to_value(unit, u.spectral())) if given is not None else []
    )
    nearest = [int(np.argmin(np.abs(centres - rest))) for rest in wanted]
    for rest, n in zip(wanted, nearest, strict=True):
        if abs(centres[n] / rest - 1) * LIGHT_SPEED > 3 * _FASTEST or nearest.count(n) > 1:
            raise SolarnetError(
                f"rest_wavelength {rest:g} {unit} has no line of its own among those found, at "
                f"{centres.round(4).tolist()}; pass components instead"
            )
        rests[n] = rest
    return rests


def automatic_components(
    reader: SpectrumReader, rest_wavelength: u.Quantity | None
) -> list[Component]:
    """Return a Gaussian for each line, brightest first, and a constant background."""
    observation, axis = reader.observation, reader.coordinate
    x, y, noise = mean_spectrum(reader)
    peaks = _peaks(x, y, noise) if len(x) > 4 else []
    peaks = peaks and _refined(x, y, noise, peaks)
    if not peaks:
        raise NoLinesError(
            f"{observation.keywords.where}: no emission line stands out of the mean spectrum; "
            "pass components"
        )
    is_wavelength = axis.kind == "spectral" and axis.unit.is_equivalent(u.m)
    if rest_wavelength is not None and not is_wavelength:
        raise SolarnetError(f"rest_wavelength needs a wavelength axis, not {axis.ctype!r}")
    centres, step = np.array([peak[1] for peak in peaks]), np.ptp(x) / (len(x) - 1)
    components: list[Component] = []
    for (_, centre, sigma), rest in zip(
        peaks, _rest_wavelengths(centres, rest_wavelength, axis.unit), strict=True
    ):
        # A line may not move into its neighbour's place.
        low = max([x[0], *(centres[centres < centre] + centre) / 2])
        high = min([x[-1], *(centres[centres > centre] + centre) / 2])
        width = sigma * FWHM_PER_SIGMA
        limits = {
            "initial": width,
            "minimum": max(width / 3, step),
            "maximum": max(3 * width, 3 * step),
        }
        if is_wavelength:
            slowest, mean, fastest = (np.array([low, centre, high]) / rest - 1) * LIGHT_SPEED
            speeds = [max(slowest, mean - _FASTEST), min(fastest, mean + _FASTEST)] * SPEED
            name = (
                observation.instrument.line_name(centre * axis.unit)
                or f"Line {centre:.5g} {axis.unit}"
            )
            line = Component.line(rest * axis.unit, name, velocity_range=speeds)
            intensity, position, fwhm = line.parameters
            parameters = [intensity, position.replace(initial=mean), fwhm.replace(**limits)]
        else:
            name = f"Peak {centre:.5g} {axis.unit}".strip()
            parameters = [
                Parameter("intensity", minimum=0),
                Parameter("position", initial=centre, minimum=low, maximum=high),
                Parameter("width", scale=1 / FWHM_PER_SIGMA, description="FWHM", **limits),
            ]
        if name in [component.name for component in components]:
            name = f"Line {centre:.5g} {axis.unit}"
        components.append(Component("Gaussian", parameters, name=name))
    return [*components, Component.background()]


class NoLinesError(SolarnetError):
    """There is nothing to fit, which for a whole file is no failure."""
