"""Joining the images of a wide slit, whose dispersion axis runs across the sky."""

import numpy as np
from astropy.io import fits

from ..hdu import set_card
from ..wcs import SolarnetWCS, plan_of
from ._geometry import chosen_image, plain_plan, regular_header, sky_places
from ._grid import Interpolation


def _with_step_of(header: fits.Header, wcs: SolarnetWCS, axis: int) -> fits.Header:
    """Give a header's first axis the step on the sky of another pixel axis, towards the west."""
    plan, description = plan_of(wcs), plan_of(wcs).description
    old = np.array([[header.get(f"PC{i}_{j}", float(i == j)) for j in (1, 2)] for i in (1, 2)])
    old = old * [[header["CDELT1"]], [header["CDELT2"]]]
    step = np.array(
        [description.axes[n].cdelt * description.matrix[n, axis] for n in sky_places(plan)]
    )
    old[:, 0] = step * np.sign(step @ old[:, 0])
    for i, (row, scale) in enumerate(zip(old, np.hypot(*old), strict=True), 1):
        set_card(header, f"CDELT{i}", float(scale))
        for j, value in enumerate(row / scale, 1):
            set_card(header, f"PC{i}_{j}", float(value))
    return header


def mosaic(
    wcs: SolarnetWCS,
    values: np.ndarray,
    variances: np.ndarray | None,
    correlation: list[float],
    index: int | None,
) -> tuple[np.ndarray, np.ndarray | None, fits.Header]:
    """Average the exposures of (t, dispersion, y, x) data; also return variances and a header."""
    fixed = chosen_image(plan_of(wcs), dict(enumerate(values.shape[-4::-1], 3)), index)
    chosen = tuple(fixed.values())[::-1]
    header = _with_step_of(regular_header(wcs, fixed), wcs, 2)
    depth, height, count = values.shape[-3:]
    # Over one exposure the projection is linear, so three points place it on the grid.
    x, y, across = np.arange(count)[:, None], [0, 0, 0.25], [0, 0.25, 0]
    world = wcs.pixel_to_world_values(x, y, across, *fixed.values())
    points = np.array(plain_plan(header).inverse(world[0], world[1]))
    origins = points[..., 0].T
    steps = (points[..., 1:] - points[..., :1]).transpose(1, 0, 2) / 0.25
    corners = [[0, depth - 1, 0, depth - 1], [0, 0, height - 1, height - 1]]
    reached = origins[..., None] + steps @ corners
    # Pixel centres fall on the first exposure's, so that a single one is not smoothed.
    low = origins[0] + np.floor(reached.min(axis=(0, 2)) - origins[0] + 0.5)
    size = np.floor(reached.max(axis=(0, 2)) - low + 1.5).astype(int)
    total, spread, number = np.zeros((3, size[1], size[0]))
    for n, (origin, step) in enumerate(zip(origins - low, steps, strict=True)):
        first, last = reached[n, 0].min() - low[0], reached[n, 0].max() - low[0]
        columns = np.arange(max(int(first) - 1, 0), min(int(last) + 2, size[0]))
        wanted = np.array(np.meshgrid(columns, np.arange(size[1]))) - origin[:, None, None]
        image = values[chosen][..., n].T
        positions = np.tensordot(np.linalg.inv(step), wanted, 1)[::-1]
        interpolation = Interpolation(image.shape, list(positions)).only(np.isfinite(image))
        part = interpolation.values(image)
        total[:, columns] += np.nan_to_num(part)
        number[:, columns] += np.isfinite(part)
        if variances is not None:
            own = interpolation.variances(variances[chosen][..., n].T, correlation)
            spread[:, columns] += np.nan_to_num(own)
    for n, shift in enumerate(low, 1):
        header[f"CRPIX{n}"] -= shift
    number[number == 0] = np.nan
    return total / number, None if variances is None else spread / number**2, header
