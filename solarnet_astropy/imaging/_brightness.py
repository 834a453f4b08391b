"""An observation as a picture of the Sun, for comparing with other pictures."""

import numpy as np

from .._blocks import blocks, part
from ..observation.base import SpectralRange, crop_slices
from ..observation.content import ObservationContent
from ._geometry import sky_places


def dispersion_axis(content: ObservationContent) -> int | None:
    """Return the spectral axis in NumPy's order, unless it also runs across the sky."""
    plan = content.plan
    kinds = [axis.kind for axis in plan.description.axes]
    if "spectral" not in kinds:
        return None
    axis = plan.own_axis(kinds.index("spectral"))
    is_spatial = plan.description.matrix[list(sky_places(plan)), axis].any()
    return None if is_spatial else plan.count - 1 - axis


def _without_spikes(values: np.ndarray, axis: int) -> np.ndarray:
    """Take the median of each three neighbours along an axis, which shortens it by two."""
    if values.shape[axis] < 12:
        return values
    a, b, c = (values.take(range(n, values.shape[axis] - 2 + n), axis) for n in range(3))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def brightness(content: ObservationContent, wavelength: SpectralRange | None) -> np.ndarray:
    """Return the sum over wavelength, with length 1 on that axis. It is NaN off the slit."""
    shape, axis, stored = content.padded_shape, dispersion_axis(content), len(content.shape)
    unfit = content.unfit()
    if axis is None:
        return np.where(unfit, np.nan, content.values(None)).reshape(shape)
    band = crop_slices(content.wcs, None, wavelength, None)[axis]
    image = np.empty((*shape[:axis], 1, *shape[axis + 1 :]))
    for block in blocks(shape, 2**20, whole=axis):
        values = content.values(None, block[-stored:])
        np.copyto(values, np.nan, where=part(unfit, block[-stored:]))
        values = values[(np.newaxis,) * (len(shape) - stored)][(*[slice(None)] * axis, band)]
        values = _without_spikes(values, axis)
        is_known = np.isfinite(values)
        # A sum, as the slanted ends hold only background, and a mean would change with them.
        total = np.where(is_known, values, 0).sum(axis, keepdims=True)
        target = (*block[:axis], slice(None), *block[axis + 1 :])
        image[target] = np.where(is_known.mean(axis, keepdims=True) > 0.3, total, np.nan)
    return image


def flattened(image: np.ndarray) -> np.ndarray:
    """Compress the bright features, which would otherwise decide every comparison."""
    finite = image[np.isfinite(image)]
    if not finite.size:
        return image
    low, middle, high = np.percentile(finite, [2, 50, 90])
    return np.asarray(np.arcsinh((image - low) / (max(middle - low, (high - low) / 4) or 1)))


def smoothed(image: np.ndarray, sigmas: list[float] | float) -> np.ndarray:
    """Apply a Gaussian that passes over NaN."""
    from scipy.ndimage import gaussian_filter

    is_known = np.isfinite(image)
    total, weight = (
        gaussian_filter(values, sigmas, mode="constant", truncate=3)
        for values in (np.where(is_known, image, 0), is_known.astype(float))
    )
    return np.where(is_known, total / np.maximum(weight, 1e-9), np.nan)
