"""Undoing a tilted point-spread function, by shifting each wavelength's image."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._blocks import everything, part
from ..base import Correlation
from ..content import ObservationContent
from ..revision import NoiseOfMeans, Revision, Selection, write_correlation
from ..revision import write_noise_and_variables

SKEW_STEP = "SKEW-CORRECTION"


def _cubic_weights(fraction: float) -> np.ndarray:
    """Return Keys's weights of the pixels at -1, 0, 1 and 2, which blur less than linear ones."""
    powers = fraction ** np.arange(4)
    return np.asarray(powers @ [[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]] / 2)


def _sampled(image: np.ndarray, axis: int, shift: float) -> np.ndarray:
    """Return the values ``shift`` pixels further along an axis; NaN beyond its ends."""
    whole, fraction = divmod(shift, 1)
    places, length = np.arange(image.shape[axis]), image.shape[axis]
    taps = [image.take(places + int(whole) + n, axis, mode="clip") for n in range(-1, 3)]
    result = taps[1]
    if fraction:
        weights = _cubic_weights(fraction).astype(image.dtype)
        result = np.einsum("k,k...", weights, taps)
        # A masked pixel would spoil four results. Linear interpolation saves the outer two.
        gaps = np.isnan(result)
        result[gaps] = (1 - fraction) * taps[1][gaps] + fraction * taps[2][gaps]
    np.moveaxis(result, axis, 0)[np.abs(places + shift - (length - 1) / 2) > length / 2] = np.nan
    return np.asarray(result)


def _covariance(shift: float, correlation: float, lag: int) -> float:
    """Return the covariance of two interpolated values ``lag`` apart, for unit variance."""
    weights, gaps = _cubic_weights(shift % 1), np.abs(np.arange(4)[:, None] - np.arange(4) + lag)
    return float(weights @ ((gaps == 0) + correlation * (gaps == 1)) @ weights)


def unskewed(
    content: ObservationContent,
    dispersion: int,
    shifts: Mapping[int, Sequence[float]],
    left_out: np.ndarray | None,
    details: dict[str, object],
) -> ObservationContent:
    """Shift each plane along some axes by its own pixels. Axes count from 0 in FITS order."""
    values, revision = content.values(None), Revision(content)
    np.copyto(values, np.nan, where=content.unfit() | (False if left_out is None else left_out))
    planes, old = np.moveaxis(values, -1 - dispersion, 0), content.correlation or Correlation()
    scale, neighbours = np.ones(len(planes)), dict(old.neighbours)
    for axis, own in shifts.items():
        place = -1 - axis + (axis > dispersion)
        for plane, shift in zip(planes, own, strict=True):
            plane[...] = _sampled(plane, place, shift)
        variances, shared = (
            np.array([_covariance(shift, old.neighbours.get(axis, 0.0), lag) for shift in own])
            for lag in (0, 1)
        )
        scale, neighbours[axis] = scale * variances, float(shared.sum() / variances.sum())
    revision.set_data(values)
    noise, whole = NoiseOfMeans(content, 1), everything(content.shape)
    scale = scale.reshape((1,) * (values.ndim - 1 - dispersion) + (-1,) + (1,) * dispersion)
    if noise.linear is not None:
        scale = scale * part(noise.linear.scale, whole)
    elif noise.sigma is not None:
        scale = np.sqrt(scale) * noise.sigma(values, whole)
    if noise.sigma is not None:
        same = Selection.of_index((), content.shape, "")
        write_noise_and_variables(revision, same, noise, scale, float(np.nanmean(scale)))
    write_correlation(revision, Correlation(neighbours, old.variance, old.shared))
    revision.record(SKEW_STEP, "fit", details)
    return revision.finish()
