"""The linear algebra of a bounded Levenberg-Marquardt, whatever the function.

A matrix of products is the lower triangle of the normal matrix, row after row, and then one more
row: the gradient, followed by chi-square. The last axis of every array is of spectra.
"""

import numpy as np

from ._compiling import LANES, compiled
from ._lanes import at, gather, scatter

# The rows of a spectrum's state.
STATES = 6
OBJECTIVE, CHI2, DAMPING, GAIN, FLOOR, DONE = range(STATES)
_STUCK = 1e9  # a damping at which no step, however short, lowers chi-square
SINGULAR = 1e-13


@compiled
def _add_priors(
    matrix: np.ndarray,
    last: int,
    trial: np.ndarray,
    places: np.ndarray,
    slots: np.ndarray,
    terms: np.ndarray,
    centres: np.ndarray,
    strengths: np.ndarray,
) -> None:
    """Add each prior as one more point, of the weight that ``strengths`` gives it."""
    miss = np.empty(LANES)
    for k in range(len(strengths)):
        one, other, constant = terms[k, 0], terms[k, 1], terms[k, 2]
        first, second = places[k, 0], places[k, 1]
        for s in range(LANES):
            miss[s] = one * trial[first, s] + other * trial[second, s] + constant - centres[k, s]
        for s in range(LANES):
            matrix[at(last, last), s] += strengths[k, s] * miss[s] * miss[s]
        for a in range(2):
            slot, slope = slots[k, a], terms[k, a]
            if slot < 0 or slope == 0:
                continue
            for s in range(LANES):
                matrix[at(last, slot), s] -= strengths[k, s] * miss[s] * slope
            for b in range(2):
                if 0 <= slots[k, b] <= slot:
                    place, product = at(slot, slots[k, b]), slope * terms[k, b]
                    for s in range(LANES):
                        matrix[place, s] += strengths[k, s] * product


@compiled
def _solve(matrix: np.ndarray, damping: np.ndarray, is_free: np.ndarray, step: np.ndarray) -> None:
    """Solve by LDL', in place. The last row of ``step`` gets the expected fall of chi-square."""
    last = len(step) - 1
    inverse, ratio = np.empty((last, LANES)), np.empty(LANES)
    for j in range(last):  # for now, `inverse` has the least that each pivot may be
        for s in range(LANES):
            diagonal = matrix[at(j, j), s]
            inverse[j, s] = SINGULAR * diagonal if is_free[j, s] else np.inf
            matrix[at(j, j), s] = diagonal * (1 + damping[s])
    for s in range(LANES):
        matrix[at(last, last), s] = 0
    for j in range(last):
        for s in range(LANES):
            pivot = matrix[at(j, j), s]
            inverse[j, s] = 1 / pivot if pivot > inverse[j, s] else 0.0
        for i in range(j + 1, last + 1):
            for s in range(LANES):
                ratio[s] = matrix[at(i, j), s] * inverse[j, s]
            for k in range(j + 1, i + 1):
                for s in range(LANES):
                    matrix[at(i, k), s] -= ratio[s] * matrix[at(k, j), s]
    for s in range(LANES):
        step[last, s] = -matrix[at(last, last), s]
    for j in range(last - 1, -1, -1):
        for s in range(LANES):
            ratio[s] = matrix[at(last, j), s]
        for i in range(j + 1, last):
            for s in range(LANES):
                ratio[s] -= matrix[at(i, j), s] * step[i, s]
        for s in range(LANES):
            step[j, s] = ratio[s] * inverse[j, s]


@compiled
def _judge(state: np.ndarray, objective: np.ndarray, chi2: np.ndarray, worse: np.ndarray) -> None:
    """Tell which trials are no better, and suit the damping to what each one achieved."""
    for s in range(LANES):
        is_first = np.isnan(state[OBJECTIVE, s])
        achieved = 0.5 if is_first else (state[OBJECTIVE, s] - objective[s]) / state[GAIN, s]
        worse[s] = not achieved > 0
        if worse[s]:
            state[DAMPING, s] = max(state[DAMPING, s] * 6, 0.02)
        else:
            state[OBJECTIVE, s], state[CHI2, s] = objective[s], chi2[s]
            change = 0.15 if achieved > 0.6 else 1.0 if achieved > 0.3 else 3.0
            state[DAMPING, s] = max(state[DAMPING, s] * change, 1e-9)


@compiled
def _keep(lanes: np.ndarray, worse: np.ndarray, columns: np.ndarray, kept: np.ndarray) -> None:
    """Keep the trials' values, but where a trial is worse go back to those that were kept."""
    for s in range(LANES):
        if worse[s]:
            for n in range(len(kept)):
                lanes[n, s] = kept[n, columns[s]]
    scatter(lanes, columns, kept, 0)


@compiled
def advance(
    found: np.ndarray,
    which: np.ndarray,
    trials: np.ndarray,
    parameters: np.ndarray,
    products: np.ndarray,
    states: np.ndarray,
    frozen: np.ndarray,
    free: np.ndarray,
    bounds: np.ndarray,
    prior_places: np.ndarray,
    prior_slots: np.ndarray,
    prior_terms: np.ndarray,
    prior_centres: np.ndarray,
    strengths: np.ndarray,
    tolerance: float,
) -> None:
    """Keep each trial that is better, judge convergence, and replace it by the next one.

    ``found`` has the trials' products for the spectra of ``which``.
    """
    last = len(free)
    own, state = np.empty((len(trials), LANES)), np.empty((len(states), LANES))
    centre, strength = np.empty((len(strengths), LANES)), np.empty((len(strengths), LANES))
    is_frozen = np.empty((len(frozen), LANES), np.bool_)
    is_free, step = np.empty((last, LANES), np.bool_), np.empty((last + 1, LANES))
    chi2, worse = np.empty(LANES), np.empty(LANES, np.bool_)
    for chunk in range(len(which)):
        matrix, columns = found[chunk], which[chunk]
        gather(trials, columns, own, 0)
        gather(states, columns, state, 0)
        gather(prior_centres, columns, centre, 0)
        gather(strengths, columns, strength, 0)
        gather(frozen, columns, is_frozen, 0)
        for s in range(LANES):
            chi2[s] = matrix[at(last, last), s]
        _add_priors(matrix, last, own, prior_places, prior_slots, prior_terms, centre, strength)
        _judge(state, matrix[at(last, last)], chi2, worse)
        _keep(matrix, worse, columns, products)
        _keep(own, worse, columns, parameters)
        for j in range(last):
            place, low, high = free[j], bounds[j, 0], bounds[j, 1]
            for s in range(LANES):
                here, slope = own[place, s], matrix[at(last, j), s]
                is_pressed = ((here <= low) & (slope < 0)) | ((here >= high) & (slope > 0))
                is_free[j, s] = not (is_frozen[place, s] | is_pressed)
        _solve(matrix, state[DAMPING], is_free, step)
        for s in range(LANES):
            objective, damping = state[OBJECTIVE, s], state[DAMPING, s]
            state[GAIN, s] = step[last, s]
            left = step[last, s] * max(1, 100 * damping)  # damping hides part of what is left
            is_settled = left <= tolerance * objective + state[FLOOR, s]
            state[DONE, s] = is_settled or damping > _STUCK or not np.isfinite(objective)
        for j in range(last):
            place, low, high = free[j], bounds[j, 0], bounds[j, 1]
            for s in range(LANES):
                moved = min(max(own[place, s] + step[j, s], low), high)
                own[place, s] = moved if is_free[j, s] else own[place, s]
        scatter(own, columns, trials, 0)
        scatter(state, columns, states, 0)


@compiled
def _sweep(matrix: np.ndarray, least: np.ndarray) -> None:
    """Turn a matrix into minus its inverse, by the symmetric form of Gauss-Jordan."""
    size = len(least)
    inverse, ratio, pivot = np.empty(LANES), np.empty(LANES), np.empty((size, LANES))
    for j in range(size):
        for s in range(LANES):
            inverse[s] = 1 / max(matrix[at(j, j), s], least[j, s]) if least[j, s] > 0 else 0.0
        for i in range(size):
            for s in range(LANES):
                pivot[i, s] = matrix[at(max(i, j), min(i, j)), s]
        for i in range(size):
            for s in range(LANES):
                ratio[s] = pivot[i, s] * inverse[s]
            for k in range(i + 1):
                for s in range(LANES):
                    matrix[at(i, k), s] -= ratio[s] * pivot[k, s]
        for i in range(size):
            for s in range(LANES):
                matrix[at(max(i, j), min(i, j)), s] = inverse[s] * (pivot[i, s] if i != j else -1)


@compiled
def covariances(products: np.ndarray, which: np.ndarray, frozen: np.ndarray) -> np.ndarray:
    """Invert each normal matrix. A parameter that is ``frozen`` or has no effect gets zeros.

    Parameters that cannot be told apart get infinite variances, and leave the others alone.
    """
    size, count = frozen.shape
    result, square = np.empty((size * size, count)), np.empty((size * size, LANES))
    matrix, least = np.empty((len(products), LANES)), np.empty((size, LANES))
    is_frozen = np.empty((size, LANES), np.bool_)
    for columns in which:
        gather(products, columns, matrix, 0)
        gather(frozen, columns, is_frozen, 0)
        for j in range(size):
            for s in range(LANES):
                least[j, s] = 0.0 if is_frozen[j, s] else SINGULAR * matrix[at(j, j), s]
        _sweep(matrix, least)
        for i in range(size):
            for k in range(size):
                for s in range(LANES):
                    square[i * size + k, s] = -matrix[at(max(i, k), min(i, k)), s]
            for s in range(LANES):  # the variance is huge if others can stand in for it
                variance = square[i * size + i, s]
                square[i * size + i, s] = variance if variance * least[i, s] < 0.01 else np.inf
        scatter(square, columns, result, 0)
    return result.reshape(size, size, count)
