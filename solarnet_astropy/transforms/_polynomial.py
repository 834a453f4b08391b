"""The 'Polynomial' distortion of FITS WCS Paper V: a sum of products of powers."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ._arithmetic import Ufunc, linear, scaled
from ._graph import Node, apply, constant

RECORD = re.compile(
    r"NTERMS|NAUX|TERM\.(\d+)\.(?:COEFF|(VAR|AUX)\.(\d+))|AUX\.(\d+)\.(COEFF|POWER)\.(\d+)"
)
MOST_TERMS = 999
Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Polynomial:
    """A polynomial's powers and auxiliary variables; the `Distortion` has its coefficients.

    An auxiliary variable is (a0 + a1 v1^b1 + a2 v2^b2 + ...)^b0, such as a radius.
    """

    powers: Rows  # for each term, of each variable and then of each auxiliary one
    weights: Rows = ()  # a, for each auxiliary variable
    exponents: Rows = ()  # b

    def node(self, coefficients: Sequence[float], variables: Sequence[Node]) -> Node:
        known: dict[tuple[Node, float], Node] = {}

        def power(base: Node, exponent: float) -> Node:
            if (base, exponent) not in known:
                known[base, exponent] = _power(base, exponent)
            return known[base, exponent]

        bases = list(variables)
        for (first, *weights), (outer, *inner) in zip(self.weights, self.exponents, strict=True):
            parts = zip(weights, map(power, variables, inner), strict=True)
            bases.append(power(linear(parts, first), outer))
        terms = []
        for row in self.powers:
            product, *factors = [
                power(base, exponent) for base, exponent in zip(bases, row, strict=True) if exponent
            ] or [constant(1)]
            for factor in factors:
                product = apply(Ufunc("multiply"), product, factor)
            terms.append(product)
        return linear(zip(coefficients, terms, strict=True))

    def records(self) -> dict[str, float]:
        """Return its records, without the terms' coefficients."""
        count = len(self.powers[0]) - len(self.weights)
        records: dict[str, float] = {"NTERMS": len(self.powers), "NAUX": len(self.weights)}
        for field, rows in (("COEFF", self.weights), ("POWER", self.exponents)):
            for k, row in enumerate(rows, 1):
                records |= {f"AUX.{k}.{field}.{j}": value for j, value in enumerate(row)}
        for m, row in enumerate(self.powers, 1):
            for j, value in enumerate(row, 1):
                if value:
                    variable = f"VAR.{j}" if j <= count else f"AUX.{j - count}"
                    records[f"TERM.{m}.{variable}"] = value
        return records


def _power(base: Node, exponent: float) -> Node:
    """A negative power of 0 counts as 0, so that x / r is 0 at the centre."""
    if exponent < 0:
        square = scaled(apply(Ufunc("multiply"), base, base), 1, 1e-300)
        base, exponent = apply(Ufunc("true_divide"), base, square), -exponent
    if exponent in (0, 1):
        return base if exponent else constant(1)
    return apply(Ufunc("power", float(exponent)), base)


def read_polynomial(records: Mapping[str, float]) -> tuple[np.ndarray, Polynomial]:
    """Return the coefficients and the `Polynomial`. A record out of range is a `ValueError`."""
    sizes = [records.get(field, 0) for field in ("NAXES", "NAUX", "NTERMS")]
    if any(size not in range(MOST_TERMS + 1) for size in sizes) or not sizes[2]:
        raise ValueError(f"NAXES, NAUX and NTERMS cannot be {sizes}")
    count, extra, terms = map(int, sizes)
    coefficients, powers = np.ones(terms), np.zeros((terms, count + extra))
    auxiliary = {"COEFF": np.zeros((extra, count + 1)), "POWER": np.ones((extra, count + 1))}
    for field, value in records.items():
        match = RECORD.fullmatch(field)
        if not match or "." not in field:
            continue
        term, kind, variable, k, part, j = match.groups()
        if k:
            fits = 1 <= int(k) <= extra and int(j) <= count
        else:
            most = count if kind == "VAR" else extra
            fits = 1 <= int(term) <= terms and (not kind or 1 <= int(variable) <= most)
        if not fits:
            raise ValueError(f"the record {field!r} is beyond NAXES, NAUX or NTERMS")
        if k:
            auxiliary[part][int(k) - 1, int(j)] = value
        elif kind:
            powers[int(term) - 1, int(variable) - 1 + count * (kind == "AUX")] = value
        else:
            coefficients[int(term) - 1] = value
    return coefficients, Polynomial(*map(as_rows, (powers, *auxiliary.values())))


def as_rows(array: np.ndarray) -> Rows:
    return tuple(map(tuple, array.tolist()))
