"""The formulas of SIGMADAT. They are parsed here and never handed to Python."""

import re
from collections.abc import Callable, Container, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ... import _limits
from ..._reporting import printable, warn
from ...exceptions import SolarnetError

_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d+|D)?)"
    r"|(?P<name>!?[A-Z_][A-Z0-9_]*(?:-[A-Z0-9_]+)*)|(?P<sign>\*\*|[-+*/^<>(),])|(?P<other>\S)",
    re.ASCII | re.IGNORECASE,
)
# As in IDL, a > b is the larger value and a < b the smaller, and both bind like + and -.
_SUMS = {"+": np.add, "-": np.subtract, ">": np.maximum, "<": np.minimum}
_PRODUCTS = {"*": np.multiply, "/": np.true_divide}
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name.upper(): getattr(np, name) for name in ("sqrt", "exp", "abs", "hypot", "log10")},
    **{name.upper(): getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("LOG", "LN", "ALOG"), np.log),
    "ALOG10": np.log10,
    "ASIN": np.arcsin,
    "ACOS": np.arccos,
    "ATAN": np.arctan,
    "MAX": np.maximum,
    "MIN": np.minimum,
    "POW": np.power,
}


class Formula:
    """A parsed formula. Call it with the value of each of its `names`."""

    def __init__(self, text: str, where: str) -> None:
        self.text, self.where = text, where
        if len(text) > _limits.FORMULA_LENGTH:
            raise SolarnetError(f"{where}: the formula is over {_limits.FORMULA_LENGTH} characters")
        tokens = [(m.lastgroup, m[0].upper(), m.start()) for m in _TOKEN.finditer(text)]
        self._tokens = [("end", "", len(text)), *tokens[::-1]]
        self._program: list[np.ufunc | str | float] = []  # in postfix order
        self._sum(0)
        if self._tokens[-1][0] != "end":
            raise self._error("expected an operator", self._tokens[-1][2])
        self.names = tuple(dict.fromkeys(item for item in self._program if isinstance(item, str)))

    def _error(self, cause: str, place: int) -> SolarnetError:
        return SolarnetError(
            f"{self.where}: {cause} at character {place + 1} of the formula\n"
            f"    {printable(self.text)}\n    {' ' * len(printable(self.text[:place]))}^"
        )

    def _take(self, signs: Container[str]) -> str:
        kind, text, _ = self._tokens[-1]
        return self._tokens.pop()[1] if kind == "sign" and text in signs else ""

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take(_SUMS):
            self._product(depth)
            self._program.append(_SUMS[sign])

    def _product(self, depth: int) -> None:
        self._signed(depth, self._power)
        while sign := self._take(_PRODUCTS):
            self._signed(depth, self._power)
            self._program.append(_PRODUCTS[sign])

    def _signed(self, depth: int, operand: Callable[[int], None]) -> None:
        negative = False
        while sign := self._take(("+", "-")):
            negative ^= sign == "-"
        operand(depth)
        self._program += [np.negative] * negative

    def _power(self, depth: int) -> None:
        self._atom(depth)
        while self._take(("^", "**")):  # from left to right, as in IDL
            self._signed(depth, self._atom)
            self._program.append(np.power)

    def _bracket(self, depth: int, place: int, count: int) -> None:
        if depth >= _limits.FORMULA_DEPTH:
            raise self._error(f"brackets nest more than {_limits.FORMULA_DEPTH} deep", place)
        for n in range(count):
            if n and not self._take((",",)):
                raise self._error(f"expected {count} arguments", self._tokens[-1][2])
            self._sum(depth + 1)
        if not self._take((")",)):
            if self._tokens[-1][0] == "end":
                raise self._error("unbalanced parenthesis: nothing closes the '('", place)
            raise self._error("expected an operator or ')'", self._tokens[-1][2])

    def _atom(self, depth: int) -> None:
        kind, text, place = self._tokens[-1]
        if self._take(("(",)):
            self._bracket(depth, place, 1)
            return
        if kind not in ("number", "name"):
            raise self._error("expected a number, a name or '('", place)
        self._tokens.pop()
        opening = self._tokens[-1][2]
        if kind == "number":
            self._program.append(float(text.rstrip("D").replace("D", "E")))
        elif self._take(("(",)):
            if text not in _FUNCTIONS:
                raise self._error(f"unknown function {text.lower()!r}", place)
            if text == "LOG":
                warn(
                    f"{self.where}: log( is taken as the natural logarithm, but in FITS units it "
                    "is that to base 10; write ln( or log10("
                )
            self._bracket(depth, opening, _FUNCTIONS[text].nin)
            self._program.append(_FUNCTIONS[text])
        else:
            self._program.append(np.pi if text in ("!PI", "!DPI") else text)

    def __call__(self, values: Mapping[str, ArrayLike]) -> np.ndarray:
        stack: list[ArrayLike] = []
        with np.errstate(all="ignore"):
            for item in self._program:
                if isinstance(item, np.ufunc):
                    stack[-item.nin :] = [item(*stack[-item.nin :])]
                else:
                    stack.append(values[item] if isinstance(item, str) else item)
        return np.asanyarray(stack[0])[()]
