"""The skew of SPICE's point-spread function, after Plowman et al. (2026, A&A 706, A171)."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import astropy.units as u
import numpy as np

from .._reporting import warn
from ..exceptions import SolarnetError
from ..hdu import Keywords
from ..imaging import pixel_size, sky_axes, smoothed
from ..levelp.components import FWHM_PER_SIGMA, LIGHT_SPEED, ComponentSpec, FitStatus, actual
from ..levelp.components import has_wavelengths, typical_nm
from ..observation.operations import SKEW_STEP, unskewed
from ._reader import SpectrumReader

Skew: TypeAlias = tuple[u.Quantity, u.Quantity] | u.Quantity | Literal["auto"]
# Fits a reader's spectra, and returns the components with their values.
Fitter: TypeAlias = Callable[[SpectrumReader], Sequence[ComponentSpec]]

SKEW_UNIT = u.arcsec / u.nm
_APART = 2.2  # FWHM; closer lines are shifted as one, or their blend would be torn apart
_BROAD = 12.0  # arcsec; real flows are mostly larger than this, and false ones smaller
_SOLAR_SCATTER = 5.0  # km/s of real flows at smaller scales
_PATCH = 40.0  # arcsec, over which those flows are taken to be related
_SIGNIFICANT = 14.0  # chi-square of two parameters, which chance reaches once in a thousand
_MOST_ROUNDS = 7


def checked(skew: Skew) -> np.ndarray:
    pair = list(skew) if np.iterable(skew) and not isinstance(skew, str) else []
    if len(pair) != 2 or not all(
        isinstance(v, u.Quantity) and v.unit.is_equivalent(SKEW_UNIT) and np.isfinite(v)
        for v in pair
    ):
        raise SolarnetError(
            f"skew must be 'auto' or two angles per wavelength, such as "
            f"[30, -35] * u.arcsec / u.nm, not {skew!r}"
        )
    return np.array([u.Quantity(value).to_value(SKEW_UNIT) for value in pair])


def _is_corrected(keywords: Keywords) -> bool:
    return any(keywords.text(key) == SKEW_STEP for key in keywords if key.startswith("PRSTEP"))


def check_against_history(skew: Skew | None, data: Keywords, earlier: Keywords | None) -> None:
    """Keep a refit from doubling the correction of an earlier result, or silently dropping it."""
    if _is_corrected(data):
        if skew is not None:
            raise data.error("PRSTEPn", "the skew was corrected already; leave out skew=")
    elif skew is None and earlier is not None and _is_corrected(earlier):
        warn(
            f"{data.where}: the earlier result was corrected for skew, and this fit is not; pass "
            "skew= again, or fit that result's parent"
        )


def _anchors(components: Sequence[ComponentSpec], wavelengths: np.ndarray) -> list[float]:
    """Return a wavelength for each line or blend, at which the image stays where it is."""
    lines = [c for c in components if has_wavelengths(c) and "width" in c.roles()]
    places = [
        (typical_nm(line, "position"), FWHM_PER_SIGMA * typical_nm(line, "width"), n)
        for n, line in enumerate(lines)
    ]
    groups: list[list[tuple[float, float, int]]] = []
    for centre, width, n in sorted(place for place in places if np.isfinite(place[0])):
        if not groups or centre - groups[-1][-1][0] > _APART * width:
            groups.append([])
        groups[-1].append((centre, width, n))
    return [min(group, key=lambda line: line[2])[0] for group in groups] or [
        float(wavelengths.mean())
    ]


def _steps(reader: SpectrumReader) -> dict[int, float]:
    """Return the arcseconds of a pixel along each axis of the sky."""
    content = reader.observation
    if not reader.coordinate.unit.is_equivalent(u.m) or reader.coordinate.kind != "spectral":
        raise content.keywords.error("CTYPEi", "skew needs a fit along wavelength")
    return {n: pixel_size(content.plan, n) for n in sky_axes(content.plan)}


def corrected(
    reader: SpectrumReader, components: Sequence[ComponentSpec], skew: np.ndarray
) -> SpectrumReader:
    """Return a reader of the data with each wavelength's image shifted back."""
    steps, content = _steps(reader), reader.observation
    wavelengths = np.moveaxis(reader.x, reader.axis, 0).reshape(reader.x.shape[reader.axis], -1)
    wavelengths = wavelengths.mean(axis=1) * reader.coordinate.unit.to(u.nm)
    anchors = np.array(_anchors(components, wavelengths))
    distances = wavelengths - anchors[np.abs(wavelengths[:, None] - anchors).argmin(axis=1)]
    shifts, skew = {}, skew.copy()
    for n, (axis, step) in enumerate(steps.items()):
        if skew[n] and reader.cube_shape[-1 - axis] == 1:
            where = content.keywords.at(f"NAXIS{axis + 1}")
            warn(f"{where}: it is 1, so the skew along that axis is not corrected")
            skew[n] = 0
        if skew[n]:
            shifts[axis] = list(skew[n] * distances / step)
    if not shifts:
        return reader
    details: dict[str, object] = {
        "arcsec_per_nm": skew.round(3).tolist(),
        "centres_nm": anchors.round(5).tolist(),
    }
    content = unskewed(content, reader.pixel_axis, shifts, reader.user_mask, details)
    return SpectrumReader(content, reader.pixel_axis, reader.user_sigma, None)


def _remaining(line: ComponentSpec, steps: dict[int, float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the skew that false flows show, and its covariance. ``steps`` are by NumPy axis.

    To first order a skew moves a line by its variance times the slope of log(radiance).
    """
    to_nm = u.Unit(line.x_unit).to(u.nm)
    (centres, errors), area = actual(line, "position"), line.line_intensity().value
    assert errors is not None
    sigmas, is_good = np.abs(actual(line, "width")[0]), area > 3 * np.asarray(line.area_error)
    is_good &= np.isin(np.asarray(line.status), (FitStatus.CONVERGED, FitStatus.FROM_PRIOR))
    if is_good.sum() < 100:
        raise SolarnetError(
            f"{line.title!r} is too faint to show the skew; find it in a brighter window"
        )
    logs, variance = np.log(np.where(is_good, area, np.nan)), np.median(sigmas[is_good]) ** 2
    slopes = [
        -variance * to_nm * np.gradient(logs, step, axis=axis) if logs.shape[axis] > 2 else 0 * logs
        for axis, step in steps.items()
    ]
    images = np.array([centres, *slopes])
    is_good &= np.isfinite(images).all(axis=0)
    widths = [_BROAD / steps.get(axis, np.inf) for axis in range(logs.ndim)]
    y, *design = ((a - smoothed(np.where(is_good, a, np.nan), widths))[is_good] for a in images)
    noise = np.hypot(errors, centres * _SOLAR_SCATTER / LIGHT_SPEED)[is_good]
    y, matrix, solution = y / noise, np.array(design) / noise, np.zeros(2)
    for _ in range(6):  # Huber's weights, as explosive events are no skew
        misses = y - solution @ matrix
        limit = 2 * np.median(np.abs(misses)) + 1e-12
        weighted = matrix * (limit / np.maximum(np.abs(misses), limit))
        inverse = np.linalg.pinv(weighted @ matrix.T)
        solution = inverse @ weighted @ y
    places = np.nonzero(is_good)
    cells = [(places[axis] * step / _PATCH).astype(int) for axis, step in steps.items()]
    patches = cells[0] * (cells[1].max() + 1) + cells[1]
    pulls = inverse @ np.array([np.bincount(patches, row * misses) for row in weighted])
    count = len(np.unique(patches))
    return solution, pulls @ pulls.T * (count + 2) / max(count - 3, 0.1)


def estimated(
    reader: SpectrumReader, components: Sequence[ComponentSpec], fitter: Fitter
) -> np.ndarray:
    """Find the skew at which velocities no longer follow the slopes of the brightness."""
    lines = [n for n, component in enumerate(components) if has_wavelengths(component)]
    if not lines:
        raise SolarnetError(f"{reader.observation.keywords.where}: skew='auto' needs a line")
    count = len(reader.shape)
    steps = {count - 1 - n + (n > reader.pixel_axis): step for n, step in _steps(reader).items()}

    def remaining(skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        try:
            return _remaining(fitter(corrected(reader, components, skew))[lines[0]], steps)
        except SolarnetError as error:
            raise SolarnetError(f"{reader.observation.keywords.where}: {error}") from None

    skew, gains = np.zeros(2), np.ones(2)
    left, covariance = remaining(skew)
    if left @ np.linalg.pinv(covariance) @ left < _SIGNIFICANT:
        return skew
    for _ in range(_MOST_ROUNDS):
        step = gains * left
        if np.hypot(*step) < max(0.01 * np.hypot(*skew), 0.3):
            return np.asarray(skew + step)
        skew, before = skew + step, left
        left = remaining(skew)[0]
        # Noise in the slopes, and priors, make each estimate too small by a steady factor.
        is_telling = np.abs(step) > 0.2 * np.hypot(*step)
        gains = np.where(
            is_telling,
            np.clip(step / np.where(before == left, np.inf, before - left), 0.7, 8),
            gains,
        )
    warn(f"{reader.observation.keywords.where}: the search for the skew did not settle; check it")
    return np.asarray(skew)
