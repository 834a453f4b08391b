"""A numerical inverse, for the points that the direct ones leave unsolved."""

from collections.abc import Callable, Sequence

import numpy as np

from ._graph import Values

TOLERANCE = 1e-6  # pixels
_STEP = 1e-3
_ITERATIONS = 40
_STARTS = 12
_GRID_POINTS = 20_000

# Takes one array per pixel axis, and returns one per coordinate.
Forward = Callable[..., Sequence[Values] | np.ndarray]


class Newton:
    """Solves forward(pixels) = world. Arrays have one row per axis and one column per point."""

    def __init__(
        self,
        forward: Forward,
        middle: np.ndarray,
        lengths: Sequence[int] | None,
        turns: np.ndarray,
    ) -> None:
        """``turns`` is each world coordinate's period, or 0."""
        self._forward, self._middle, self._lengths, self._turns = forward, middle, lengths, turns
        self._scales = np.ones(len(turns))
        self._centre = self._world(middle[:, None])
        slopes = np.abs(self._jacobian(middle[:, None], self._centre)[0])
        # Misses are counted in pixels. A coordinate that never changes cannot be missed.
        per_pixel = np.where(slopes.max(axis=1) > 0, slopes.max(axis=1), np.inf)
        self._scales = 1 / per_pixel

    def _world(self, pixels: np.ndarray) -> np.ndarray:
        return np.array(np.broadcast_arrays(*self._forward(*pixels)[: len(self._turns)]))

    def _difference(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        difference = first - second
        for row in np.flatnonzero(self._turns):
            turn = self._turns[row]
            difference[row] -= turn * np.round(difference[row] / turn)
        return difference * self._scales[:, None]

    def _jacobian(self, pixels: np.ndarray, world: np.ndarray) -> np.ndarray:
        steps = np.eye(len(pixels))[:, :, None] * _STEP
        columns = [self._difference(self._world(pixels + step), world) / _STEP for step in steps]
        return np.nan_to_num(np.transpose(columns, (2, 1, 0)), posinf=0, neginf=0)

    def misses(self, pixels: np.ndarray, world: np.ndarray) -> np.ndarray:
        """Return how far, in pixels, each pixel's coordinates are from those wanted."""
        return np.abs(self._difference(self._world(pixels), world)).max(axis=0)

    def polish(self, pixels: np.ndarray, world: np.ndarray) -> np.ndarray:
        """Return the solutions that are reached from the given pixels, or NaN."""
        pixels = pixels.copy()
        active = np.arange(pixels.shape[1])
        miss, damping = self.misses(pixels, world), np.ones(len(active))
        for _ in range(_ITERATIONS):
            active = active[(miss[active] > TOLERANCE / 100) & (damping[active] > 1e-3)]
            if not len(active):
                break
            here, wanted = pixels[:, active], world[:, active]
            reached = self._world(here)
            inverse = np.linalg.pinv(self._jacobian(here, reached), rcond=1e-10)
            step = np.einsum("pij,jp->ip", inverse, self._difference(wanted, reached))
            trial = here + step * damping[active]
            trial_miss = self.misses(trial, wanted)
            better = trial_miss < miss[active]
            pixels[:, active[better]], miss[active[better]] = trial[:, better], trial_miss[better]
            damping[active] = np.where(
                better, np.minimum(damping[active] * 2, 1), damping[active] / 3
            )
        pixels[:, ~(miss <= TOLERANCE)] = np.nan
        return pixels

    def _starts(self, world: np.ndarray) -> list[np.ndarray]:
        """Return the pixels of a coarse grid whose coordinates are nearest to each point."""
        from scipy.spatial import KDTree

        if self._lengths is None:
            return [np.repeat(self._middle[:, None], world.shape[1], axis=1)]
        per_axis = int(_GRID_POINTS ** (1 / max(sum(n > 1 for n in self._lengths), 1)))
        axes = [
            np.linspace(-0.5, n - 0.5, min(6 * n, per_axis)) if n > 1 else [0]
            for n in self._lengths
        ]
        grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        places = np.nan_to_num(self._difference(self._world(grid), self._centre), nan=1e30)
        count = min(_STARTS, grid.shape[1])
        wanted = self._difference(world, self._centre).T
        nearest = KDTree(places.T).query(np.clip(wanted, -1e30, 1e30), [*range(1, count + 1)])[1]
        return [grid[:, column] for column in nearest.T]

    def solve(self, world: np.ndarray) -> np.ndarray:
        """Return a pixel for each point, or NaN."""
        pixels = np.full((len(self._middle), world.shape[1]), np.nan)
        for start in self._starts(world):
            unsolved = np.isnan(pixels[0])
            if unsolved.any():
                pixels[:, unsolved] = self.polish(start[:, unsolved], world[:, unsolved])
        return pixels
