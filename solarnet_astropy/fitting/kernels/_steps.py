"""The linear algebra of a bounded Levenberg-Marquardt, whatever the function.

A matrix of products has the lower triangle of the normal matrix. Its last row is the gradient,
and the last element of that is chi-square.
"""

import numpy as np

from ._compiling import LANES, compiled

# The rows of a spectrum's state.
OBJECTIVE, CHI2, DAMPING, GAIN, FLOOR = range(5)
_STUCK = 1e9  # a damping at which no step, however short, lowers chi-square
SINGULAR = 1e-13


@compiled
def _add_priors(
    matrix: np.ndarray,
    columns: np.ndarray,
    trial: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    terms: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Add each prior as one more point, of the weight that ``strengths`` gives it."""
    last, weight, miss = len(matrix) - 1, np.empty(LANES), np.empty(LANES)
    for k in range(len(places)):
        one, other = trial[places[k, 0]], trial[places[k, 1]]
        for s in range(LANES):
            weight[s] = strengths[k, columns[s]]
            miss[s] = terms[k, 0] * one[columns[s]] + terms[k, 1] * other[columns[s]] + terms[k, 2]
        for s in range(LANES):
            matrix[last, last, s] += weight[s] * miss[s] * miss[s]
        for a in range(2):
            if slots[k, a] < 0:
                continue
            for s in range(LANES):
                matrix[last, slots[k, a], s] -= weight[s] * miss[s] * terms[k, a]
            for b in range(2):
                if 0 <= slots[k, b] <= slots[k, a]:
                    for s in range(LANES):
                        matrix[slots[k, a], slots[k, b], s] += weight[s] * terms[k, a] * terms[k, b]


@compiled
def _solve(matrix: np.ndarray, damping: np.ndarray, is_free: np.ndarray, step: np.ndarray) -> None:
    """Solve by LDL', in place. The last row of ``step`` gets the expected fall of chi-square."""
    last = len(matrix) - 1
    inverse, least, ratio = np.empty((last, LANES)), np.empty((last, LANES)), np.empty(LANES)
    for j in range(last):
        for s in range(LANES):
            least[j, s] = SINGULAR * matrix[j, j, s] if is_free[j, s] else np.inf
            matrix[j, j, s] *= 1 + damping[s]
    matrix[last, last] = 0
    for j in range(last):
        for s in range(LANES):
            inverse[j, s] = 1 / matrix[j, j, s] if matrix[j, j, s] > least[j, s] else 0.0
        for i in range(j + 1, last + 1):
            for s in range(LANES):
                ratio[s] = matrix[i, j, s] * inverse[j, s]
            for k in range(j + 1, i + 1):
                for s in range(LANES):
                    matrix[i, k, s] -= ratio[s] * matrix[k, j, s]
    for s in range(LANES):
        step[last, s] = -matrix[last, last, s]
    for j in range(last - 1, -1, -1):
        for s in range(LANES):
            ratio[s] = matrix[last, j, s]
        for i in range(j + 1, last):
            for s in range(LANES):
                ratio[s] -= matrix[i, j, s] * step[i, s]
        for s in range(LANES):
            step[j, s] = ratio[s] * inverse[j, s]


@compiled
def _exchange(matrix: np.ndarray, lane: int, kept: np.ndarray, column: int, keep: bool) -> None:
    """Keep one spectrum's products, or else take back those that were kept."""
    n = 0
    for a in range(len(matrix)):
        for b in range(a + 1):
            if keep:
                kept[column, n] = matrix[a, b, lane]
            else:
                matrix[a, b, lane] = kept[column, n]
            n += 1


@compiled
def advance(
    found: np.ndarray,
    which: np.ndarray,
    count: int,
    trial: np.ndarray,
    parameters: np.ndarray,
    products: np.ndarray,
    state: np.ndarray,
    done: np.ndarray,
    frozen: np.ndarray,
    free: np.ndarray,
    bounds: np.ndarray,
    prior_places: np.ndarray,
    prior_slots: np.ndarray,
    prior_terms: np.ndarray,
    strengths: np.ndarray,
    tolerance: float,
) -> None:
    """Keep each trial that is better, judge convergence, and replace it by the next one.

    ``found`` has the trials' products for the first ``count`` spectra of ``which``.
    """
    last = len(free)
    is_free, step = np.zeros((last, LANES), np.bool_), np.empty((last + 1, LANES))
    damping, chi2 = np.zeros(LANES), np.empty(LANES)
    for chunk in range(len(which)):
        matrix, columns, lanes = found[chunk], which[chunk], min(LANES, count - chunk * LANES)
        for s in range(LANES):
            chi2[s] = matrix[last, last, s]
        _add_priors(matrix, columns, trial, prior_places, prior_slots, prior_terms, strengths)
        for s in range(lanes):
            n, objective = columns[s], matrix[last, last, s]
            is_first = np.isnan(state[OBJECTIVE, n])
            achieved = 0.5 if is_first else (state[OBJECTIVE, n] - objective) / state[GAIN, n]
            _exchange(matrix, s, products, n, achieved > 0)
            if achieved > 0:
                state[OBJECTIVE, n], state[CHI2, n] = objective, chi2[s]
                for p in range(len(trial)):
                    parameters[p, n] = trial[p, n]
                change = 0.15 if achieved > 0.6 else 1.0 if achieved > 0.3 else 3.0
                state[DAMPING, n] = max(state[DAMPING, n] * change, 1e-9)
            else:
                state[DAMPING, n] = max(state[DAMPING, n] * 6, 0.02)
            damping[s] = state[DAMPING, n]
            for j in range(last):
                here, slope = parameters[free[j], n], matrix[last, j, s]
                is_low, is_high = here <= bounds[j, 0], here >= bounds[j, 1]
                is_pressed = (is_low and slope < 0) or (is_high and slope > 0)
                is_free[j, s] = not (frozen[free[j], n] or is_pressed)
        _solve(matrix, damping, is_free, step)
        for s in range(lanes):
            n = columns[s]
            state[GAIN, n] = step[last, s]
            # Damping hides part of what could still be gained.
            left = step[last, s] * max(1, 100 * damping[s])
            is_settled = left <= tolerance * state[OBJECTIVE, n] + state[FLOOR, n]
            done[n] = is_settled or damping[s] > _STUCK or not np.isfinite(state[OBJECTIVE, n])
            for j in range(last):
                here = parameters[free[j], n]
                moved = min(max(here + step[j, s], bounds[j, 0]), bounds[j, 1])
                trial[free[j], n] = moved if is_free[j, s] else here


@compiled
def covariances(products: np.ndarray, frozen: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert each normal matrix, by Gauss-Jordan. A parameter with no effect gets zeros.

    Parameters that cannot be told apart get huge variances, and leave the others alone.
    """
    count, size = len(products), len(free)
    result, matrix = np.empty((size, size, count)), np.zeros((size, size, LANES))
    least, inverse, pivot = np.zeros((size, LANES)), np.empty(LANES), np.empty((size, LANES))
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for s in range(lanes):
            _exchange(matrix, s, products, start + s, False)
            for j in range(size):
                least[j, s] = 0.0 if frozen[free[j], start + s] else SINGULAR * matrix[j, j, s]
        for j in range(size):  # the symmetric sweep, which leaves minus the inverse
            for s in range(LANES):
                inverse[s] = 1 / max(matrix[j, j, s], least[j, s]) if least[j, s] > 0 else 0.0
            for i in range(size):
                for s in range(LANES):
                    pivot[i, s] = matrix[max(i, j), min(i, j), s]
            for i in range(size):
                for k in range(i + 1):
                    for s in range(LANES):
                        matrix[i, k, s] -= pivot[i, s] * inverse[s] * pivot[k, s]
            for i in range(size):
                for s in range(LANES):
                    matrix[max(i, j), min(i, j), s] = inverse[s] * (pivot[i, s] if i != j else -1)
        for i in range(size):
            for k in range(size):
                for s in range(lanes):
                    result[i, k, start + s] = -matrix[max(i, k), min(i, k), s]
    return result
