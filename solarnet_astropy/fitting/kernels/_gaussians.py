"""Sums of Gaussians and polynomials, and their normal equations.

``lines`` has the place of each Gaussian's first parameter. ``powers`` has a row for each
coefficient of a polynomial: its place and its power. ``origins`` has what to add to x for it.
"""

import numpy as np

from ._compiling import LANES, compiled

_REACH = 6.0  # standard deviations, beyond which a Gaussian is under 2e-8 and is taken as 0
_GROUP = 4  # points whose products are added at once


@compiled
def _bell(z: float) -> float:
    """Return exp(-z^2 / 2) to 1e-13, by a series and six squarings, which vectorize."""
    t = z * z * (-0.5 / 64)
    series = 1 / 120 + t * (1 / 720 + t * (1 / 5040))
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * series))))
    for _ in range(6):
        value *= value
    return 0.0 if abs(z) > _REACH else value


@compiled
def values(
    x: np.ndarray,
    parameters: np.ndarray,
    lines: np.ndarray,
    powers: np.ndarray,
    origins: np.ndarray,
) -> np.ndarray:
    """Return the model, with a column for each spectrum."""
    count = parameters.shape[1]
    total, here, sharpness = np.zeros((len(x), count)), np.empty(count), 1 / parameters[lines + 2]
    for i in range(len(x)):
        row, is_shared = total[i], x.shape[1] == 1
        for s in range(count):
            here[s] = x[i, 0] if is_shared else x[i, s]
        for n in range(len(lines)):
            peak, centre, sharp = parameters[lines[n]], parameters[lines[n] + 1], sharpness[n]
            for s in range(count):
                row[s] += peak[s] * _bell((here[s] - centre[s]) * sharp[s])
        for n in range(len(powers)):
            coefficient, power = parameters[powers[n, 0]], powers[n, 1]
            for s in range(count):
                row[s] += coefficient[s] * ((here[s] + origins[n]) ** power if power else 1.0)
    return total


@compiled
def _add_slope(
    slope: np.ndarray, factor: float, slot: int, rows: np.ndarray, is_used: np.ndarray
) -> None:
    """Add a parameter's derivative to that of the free parameter on which it depends."""
    if slot < 0:
        return
    if is_used[slot]:
        for k in range(_GROUP * LANES):
            rows[slot, k] += factor * slope[k]
    else:
        for k in range(_GROUP * LANES):
            rows[slot, k] = factor * slope[k]
    is_used[slot] = True


@compiled
def _add_products(
    rows: np.ndarray, is_used: np.ndarray, weights: np.ndarray, spare: np.ndarray, total: np.ndarray
) -> None:
    for a in range(len(rows)):
        if is_used[a]:
            for k in range(_GROUP * LANES):
                spare[k] = rows[a, k] * weights[k]
            for b in range(a + 1):
                if is_used[b]:
                    for s in range(LANES):
                        value = total[a, b, s]
                        for g in range(_GROUP):
                            value += spare[g * LANES + s] * rows[b, g * LANES + s]
                        total[a, b, s] = value


@compiled
def _gather(source: np.ndarray, start: int, columns: np.ndarray, target: np.ndarray) -> None:
    """Copy a group of points of some spectra. Past the end, the last point is repeated."""
    first, is_run = columns[0], columns[LANES - 1] - columns[0] == LANES - 1
    for g in range(_GROUP):
        i = min(start + g, len(source) - 1)
        if source.shape[1] == 1:
            for s in range(LANES):
                target[g * LANES + s] = source[i, 0]
        elif is_run and columns[LANES - 2] < columns[LANES - 1]:
            for s in range(LANES):
                target[g * LANES + s] = source[i, np.uint64(first + s)]
        else:
            for s in range(LANES):
                target[g * LANES + s] = source[i, np.uint64(columns[s])]


@compiled
def normal_equations(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    parameters: np.ndarray,
    lines: np.ndarray,
    powers: np.ndarray,
    origins: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    which: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill in the products of the derivatives and the residual, as `Equations` describes them."""
    size, length = products.shape[1], _GROUP * LANES
    rows, is_used = np.empty((size, length)), np.empty(size, np.bool_)
    here, weight, spare = np.empty(length), np.empty(length), np.empty(length)
    by_peak, by_centre, by_width = np.empty(length), np.empty(length), np.empty(length)
    own, ends, rest = np.empty((len(parameters), LANES)), np.empty((len(lines), 2)), rows[size - 1]
    lowest, highest = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        lowest[i], highest[i] = x[i].min(), x[i].max()
    for chunk in range(len(which)):
        columns, total = which[chunk], products[chunk]
        total[...] = 0
        for p in range(len(parameters)):
            for s in range(LANES):
                own[p, s] = parameters[p, columns[s]]
        for n in range(len(lines)):
            p, low, high = lines[n], np.inf, -np.inf
            for s in range(LANES):
                reach = _REACH * abs(own[p + 2, s])
                low, high = min(low, own[p + 1, s] - reach), max(high, own[p + 1, s] + reach)
                own[p + 2, s] = 1 / own[p + 2, s]
            ends[n, 0], ends[n, 1] = low, high
        for start in range(0, len(x), _GROUP):
            _gather(x, start, columns, here)
            _gather(y, start, columns, rest)
            _gather(weights, start, columns, weight)
            weight[(len(x) - start) * LANES :] = 0
            is_used[:], is_used[size - 1] = False, True
            low, high = lowest[start : start + _GROUP].min(), highest[start : start + _GROUP].max()
            for n in range(len(lines)):
                if high < ends[n, 0] or low > ends[n, 1]:
                    continue
                p = lines[n]
                for g in range(_GROUP):
                    for s in range(LANES):
                        k = g * LANES + s
                        z = (here[k] - own[p + 1, s]) * own[p + 2, s]
                        by_peak[k] = _bell(z)
                        value = own[p, s] * by_peak[k]
                        rest[k] -= value
                        by_centre[k] = value * z * own[p + 2, s]
                        by_width[k] = by_centre[k] * z
                _add_slope(by_peak, factors[p], slots[p], rows, is_used)
                _add_slope(by_centre, factors[p + 1], slots[p + 1], rows, is_used)
                _add_slope(by_width, factors[p + 2], slots[p + 2], rows, is_used)
            for n in range(len(powers)):
                p = powers[n, 0]
                spare[:] = 1
                for _ in range(powers[n, 1]):
                    for k in range(length):
                        spare[k] *= here[k] + origins[n]
                for g in range(_GROUP):
                    for s in range(LANES):
                        rest[g * LANES + s] -= own[p, s] * spare[g * LANES + s]
                _add_slope(spare, factors[p], slots[p], rows, is_used)
            _add_products(rows, is_used, weight, spare, total)
