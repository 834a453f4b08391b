"""Sums of Gaussians and polynomials, and their normal equations.

``lines`` has the place of each Gaussian's first parameter. ``powers`` has a row for each
coefficient of a polynomial: its place and its power. ``origins`` has what to add to x for it.
"""

import numpy as np

from ._compiling import LANES, compiled
from ._lanes import at, gather, scatter

_REACH = 6.0  # standard deviations, beyond which a Gaussian is under 2e-8 and is taken as 0
_GROUP = 4  # points whose products are added at once
_LENGTH = _GROUP * LANES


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
def _add_line(
    x: np.ndarray, own: np.ndarray, place: int, model: np.ndarray, slopes: np.ndarray
) -> None:
    """Add a Gaussian to the model, and give its three derivatives."""
    for g in range(_GROUP):
        for s in range(LANES):
            k, sharpness = g * LANES + s, own[place + 2, s]
            z = (x[g, s] - own[place + 1, s]) * sharpness
            bell = _bell(z)
            value = own[place, s] * bell
            model[g, s] += value
            slopes[k] = bell
            slopes[k + _LENGTH] = value * z * sharpness
            slopes[k + 2 * _LENGTH] = value * z * sharpness * z


@compiled
def _add_power(
    x: np.ndarray,
    origin: float,
    power: int,
    own: np.ndarray,
    place: int,
    model: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Add one term of a polynomial to the model, and give its derivative."""
    for k in range(_LENGTH):
        slopes[k] = 1
    for g in range(_GROUP):
        for _ in range(power):
            for s in range(LANES):
                slopes[g * LANES + s] *= x[g, s] + origin
        for s in range(LANES):
            model[g, s] += own[place, s] * slopes[g * LANES + s]


@compiled
def _add_slopes(
    slopes: np.ndarray,
    first: int,
    count: int,
    slots: np.ndarray,
    factors: np.ndarray,
    rows: np.ndarray,
    is_used: np.ndarray,
) -> None:
    """Add some parameters' derivatives to those of the free parameters on which they depend."""
    for n in range(count):
        slot, factor = slots[first + n], factors[first + n]
        if slot < 0:
            continue
        if is_used[slot]:
            for k in range(_LENGTH):
                rows[slot, k] += factor * slopes[np.uint64(n * _LENGTH + k)]
        else:
            for k in range(_LENGTH):
                rows[slot, k] = factor * slopes[np.uint64(n * _LENGTH + k)]
        is_used[slot] = True


@compiled
def _add_products(
    rows: np.ndarray, is_used: np.ndarray, weights: np.ndarray, spare: np.ndarray, total: np.ndarray
) -> None:
    for a in range(len(rows)):
        if is_used[a]:
            for g in range(_GROUP):
                for s in range(LANES):
                    spare[g * LANES + s] = rows[a, g * LANES + s] * weights[g, s]
            for b in range(a + 1):
                if is_used[b]:
                    place = at(a, b)
                    for s in range(LANES):
                        value = total[place, s]
                        for g in range(_GROUP):
                            value += spare[g * LANES + s] * rows[b, g * LANES + s]
                        total[place, s] = value


@compiled
def _find_reach(own: np.ndarray, lines: np.ndarray, ends: np.ndarray) -> None:
    """Note how far each line reaches in any lane, and replace its width by the inverse."""
    for n in range(len(lines)):
        p, low, high = lines[n], np.inf, -np.inf
        for s in range(LANES):
            reach = _REACH * abs(own[p + 2, s])
            low, high = min(low, own[p + 1, s] - reach), max(high, own[p + 1, s] + reach)
        for s in range(LANES):
            own[p + 2, s] = 1 / own[p + 2, s]
        ends[n, 0], ends[n, 1] = low, high


@compiled
def extents(x: np.ndarray) -> np.ndarray:
    """Return the least and greatest x of each group of points."""
    spans = np.empty(((len(x) - 1) // _GROUP + 1, 2))
    for n in range(len(spans)):
        low, high = np.inf, -np.inf
        for i in range(n * _GROUP, min((n + 1) * _GROUP, len(x))):
            for s in range(x.shape[1]):
                low, high = min(low, x[i, s]), max(high, x[i, s])
        spans[n, 0], spans[n, 1] = low, high
    return spans


@compiled
def _has_weight(weight: np.ndarray, points: int) -> bool:
    """Give no weight to what is past the last of the ``points``, and tell if any is left."""
    count = 0
    for g in range(_GROUP):
        for s in range(LANES):
            weight[g, s] = weight[g, s] if g < points else 0.0
            count += weight[g, s] > 0
    return count > 0


@compiled
def normal_equations(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    growth: np.ndarray,
    renewed: np.ndarray,
    parameters: np.ndarray,
    lines: np.ndarray,
    powers: np.ndarray,
    origins: np.ndarray,
    slots: np.ndarray,
    factors: np.ndarray,
    which: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill in the products of the derivatives and the residual, as `Equations` describes them.

    Unless ``growth`` is empty, the weights are first taken at the model, and put in ``renewed``.
    """
    last, group, spans = max(slots) + 1, (_GROUP, LANES), extents(x)
    rows, is_used = np.empty((last + 1, _LENGTH)), np.empty(last + 1, np.bool_)
    here, weight, model, spare = np.empty(group), np.empty(group), np.empty(group), np.empty(group)
    own, ends = np.empty((len(parameters), LANES)), np.empty((len(lines), 2))
    slopes = np.empty(3 * _LENGTH)
    for chunk in range(len(which)):
        columns, total = which[chunk], products[chunk]
        total.fill(0)
        gather(parameters, columns, own, 0)
        _find_reach(own, lines, ends)
        for start in range(0, len(x), _GROUP):
            gather(weights, columns, weight, start)
            if not _has_weight(weight, len(x) - start):  # as at the slanted edges
                scatter(weight, columns, renewed, start)
                continue
            gather(x, columns, here, start)
            for g in range(_GROUP):
                for s in range(LANES):
                    model[g, s] = 0
            for n in range(last + 1):
                is_used[n] = n == last
            low, high = spans[start // _GROUP, 0], spans[start // _GROUP, 1]
            for n in range(len(lines)):
                if not (high < ends[n, 0] or low > ends[n, 1]):
                    _add_line(here, own, lines[n], model, slopes)
                    _add_slopes(slopes, lines[n], 3, slots, factors, rows, is_used)
            for n in range(len(powers)):
                _add_power(here, origins[n], powers[n, 1], own, powers[n, 0], model, slopes)
                _add_slopes(slopes, powers[n, 0], 1, slots, factors, rows, is_used)
            if len(growth):
                gather(growth, columns, spare, start)
                for g in range(_GROUP):
                    for s in range(LANES):
                        weight[g, s] /= 1 + spare[g, s] * max(model[g, s], 0.0)
                scatter(weight, columns, renewed, start)
            gather(y, columns, spare, start)
            for g in range(_GROUP):
                for s in range(LANES):
                    rows[last, g * LANES + s] = spare[g, s] - model[g, s]
            _add_products(rows, is_used, weight, slopes, total)


def load_kernels() -> None:
    """Have numba do now what it does when a first kernel is called."""
    extents(np.zeros((1, 1)))
