"""Finding the offset and roll at which a raster best matches what an imager saw."""

from dataclasses import dataclass

import numpy as np

from ..imaging import smoothed
from ..observation.operations import rotation
from ._views import View

BROAD = 25.0  # arcsec; larger structure, such as the limb's brightening, is left out
_LEAST_OVERLAP = 0.4


@dataclass
class MatchProblem:
    """A raster and the images to match it to. ``points`` has Solar X and Y of each pixel."""

    values: np.ndarray
    points: np.ndarray
    centre: np.ndarray  # of the roll
    steps: np.ndarray  # arcsec along each of the raster's axes; 0 if it does not move
    view_numbers: np.ndarray  # the number of the view that each pixel is compared with
    views: dict[int, View]
    drift: np.ndarray  # of the Sun at each point, from the pixel's time to its view's

    def moved(self, shift: np.ndarray) -> np.ndarray:
        """Return the points after a roll in degrees and an offset, given as (dx, dy, roll)."""
        offsets = self.points.reshape(2, -1) - self.centre[:, None]
        turned = rotation(shift[2]) @ offsets
        return np.asarray(turned + (self.centre + shift[:2])[:, None])

    def in_views(self, shift: np.ndarray) -> np.ndarray:
        return np.asarray(self.moved(shift) + self.drift.reshape(2, -1))

    def seen(self, shift: np.ndarray) -> np.ndarray:
        """Return the raster that the imager would have made."""
        points, result = self.in_views(shift), np.empty(self.values.size)
        for number, view in self.views.items():
            own = slice(None) if len(self.views) == 1 else self.view_numbers.ravel() == number
            result[own] = view.at(points[:, own])
        return result.reshape(self.values.shape)

    def detail(self, image: np.ndarray) -> np.ndarray:
        """Return an image without its broad structure."""
        sigmas = [BROAD / step if step else 0.0 for step in self.steps]
        return np.asarray(image - smoothed(image, sigmas))


def _sums(view: View, points: np.ndarray, values: np.ndarray, reach: int, every: int) -> np.ndarray:
    """Return the sums that a correlation needs, for offsets of up to ``reach`` cells."""
    from scipy import fft

    image, step = view.values[::every, ::every], view.step * every
    image = image - smoothed(image, BROAD / step)
    columns, rows = np.round((points - view.corner[:, None]) / step).astype(int)
    shape = [fft.next_fast_len(n + 1, real=True) for n in image.shape]
    cells = rows * shape[1] + columns
    ours = [np.bincount(cells, values**n, shape[0] * shape[1]).reshape(shape) for n in range(3)]
    theirs = [np.where(np.isfinite(image), image**n, 0) for n in range(3)]
    ours_f, theirs_f = fft.rfft2(ours).conj(), fft.rfft2(theirs, shape)
    products = [
        ours_f[a] * theirs_f[b] for a, b in ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    ]
    lags = np.arange(-reach, reach + 1)
    return np.asarray(fft.irfft2(products, shape)[:, lags[:, None], lags])


def correlations(problem: MatchProblem, roll: float, reach: int, every: int) -> np.ndarray:
    """Return the correlation at each (dy, dx), in cells of ``every`` pixels of the views."""
    values = problem.detail(problem.values).ravel()
    points = problem.in_views(np.array([0, 0, roll]))
    is_known, sums = np.isfinite(values), np.zeros((6, 2 * reach + 1, 2 * reach + 1))
    for number, view in problem.views.items():
        own = is_known & (problem.view_numbers.ravel() == number)
        sums += _sums(view, points[:, own], values[own], reach, every)
    count, a, b, aa, bb, ab = sums
    with np.errstate(all="ignore"):
        found = (count * ab - a * b) / np.sqrt((count * aa - a * a) * (count * bb - b * b))
    is_enough = count > max(_LEAST_OVERLAP * count.max(), 0.1 * is_known.sum())
    return np.where(is_enough & (np.abs(found) <= 1.001), found, np.nan)


def refined(
    problem: MatchProblem, start: np.ndarray, increments: np.ndarray
) -> tuple[np.ndarray, float]:
    """Climb to the best match by Gauss-Newton. Parameters with an increment of 0 stay."""
    shift, free, correlation = start.astype(float), np.flatnonzero(increments), np.nan
    for _ in range(12):
        changes = np.diag(increments)[free]
        slopes = [(problem.seen(shift + d) - problem.seen(shift - d)) / 2 for d in changes]
        images = np.array([problem.values, problem.seen(shift), *slopes])
        is_shared = np.isfinite(images).all(axis=0)
        if is_shared.sum() < 10:
            break
        # Both images are filtered over the same pixels, so that their edges are treated alike.
        ours, *theirs = (problem.detail(np.where(is_shared, a, np.nan))[is_shared] for a in images)
        design = np.array([np.ones(len(ours)), *theirs])
        _, gain, *moves = np.linalg.lstsq(design @ design.T, design @ ours)[0]
        with np.errstate(all="ignore"):
            correlation = np.corrcoef(ours, theirs[0])[0, 1]
        if not gain > 0:
            break
        move = np.clip(np.array(moves) / gain, -3, 3)
        shift[free] += move * increments[free]
        if np.abs(move).max() < 0.02:
            break
    return shift, float(correlation)


def doubt(surface: np.ndarray, cell: float) -> str:
    """Return why the highest peak of the correlation is no clear match, if it is none."""
    from scipy.ndimage import label, maximum_filter

    heights = np.arctanh(np.clip(np.nan_to_num(surface), -0.99, 0.99))
    best = np.unravel_index(heights.argmax(), heights.shape)
    if min(*best, *(np.array(heights.shape) - 1 - best)) == 0:
        return "the best offset is at the end of the range searched"
    hills = label(heights > heights[best] / 2)[0]
    is_peak = heights == maximum_filter(heights, 2 * int(8 / cell) + 3)
    is_peak[best] = False
    others = np.isfinite(surface) & (hills != hills[best])
    chance = 1.48 * np.median(np.abs(heights[others])) if others.sum() > 20 else 0.0
    if heights[best] < max(5 * chance, 0.15):
        return "the best correlation is no higher than chance allows"
    if heights[is_peak].max(initial=0) > heights[best] - max(1.5 * chance, 0.2 * heights[best]):
        return "another offset matches nearly as well"
    return ""
