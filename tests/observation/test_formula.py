"""The parser of SIGMADAT's formulas."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

import solarnet_astropy as sn
from solarnet_astropy import _limits
from solarnet_astropy.observation.noise._formula import Formula


def value(text, **names):
    return Formula(text, "here")(names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7),
        ("8/4/2 - 1 - 1", -1),
        ("1/2", 0.5),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 64),
        ("2**3*2", 16),
        ("--+3", 3),
        ("-3 > 0", 0),
        ("5 < 2", 2),
        ("1 > 2 + 3", 5),
        ("1 + 2 > 4*2", 8),
        ("7 > 0 < 5", 5),
        ("1.5D2 + 1e-1 + .5 + 2. + 3d", 155.6),
        ("SqRt(16) + ABS(-1)", 5),
        ("alog(2) + ln(2)", math.log(4)),
        ("alog10(100) + log10(10)", 3),
        ("exp(1) + hypot(3, 4) + pow(2, 3)", math.e + 13),
        ("max(1, 2) - 3*min(1, 2)", -1),
        ("sin(!pi/6) + cos(!DPI) + tan(atan(3))", 2.5),
        ("asin(1) - 3*acos(0)", -math.pi),
        ("sinh(1) + 2*cosh(1) + 3*tanh(1)", math.sinh(1) + 2 * math.cosh(1) + 3 * math.tanh(1)),
        ("1/0", math.inf),
        ("sqrt(-1) > 0", math.nan),
    ],
)
def test_values(text, expected):
    close(value(text), expected, rtol=1e-12)


def test_a_bare_logarithm_is_ambiguous():
    with pytest.warns(sn.SolarnetWarning, match=r"natural.*write ln\( or log10\("):
        close(value("log(2)"), math.log(2), rtol=1e-12)


def test_a_hyphen_without_spaces_belongs_to_the_name():
    assert Formula("dark-lvl - Data*data", "").names == ("DARK-LVL", "DATA")


# Each sign's rank, and what it does.
SIGNS = {
    "+": (1, lambda a, b: a + b),
    "-": (1, lambda a, b: a - b),
    ">": (1, np.maximum),
    "<": (1, np.minimum),
    "*": (2, lambda a, b: a * b),
    "/": (2, lambda a, b: a / b),
    "^": (3, lambda a, b: a**b),
}


def joined(sign, left, right):
    """Write two (text, rank, value) with the fewest brackets that keep their meaning."""
    rank, operation = SIGNS[sign]
    first = left[0] if left[1] >= rank else f"({left[0]})"
    second = right[0] if right[1] > rank else f"({right[0]})"
    with np.errstate(all="ignore"):
        return f"{first} {sign} {second}", rank, operation(left[2], right[2])


LEAVES = st.sampled_from([("data", 1.7), ("2", 2), ("0.3", 0.3), ("GAIN", 3.1)]).map(
    lambda leaf: (leaf[0], 4, np.float64(leaf[1]))
)
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(joined, st.sampled_from(list(SIGNS)), inner, inner)
        | inner.map(lambda item: (f"(-abs({item[0]}))", 4, -abs(item[2])))
    ),
    max_leaves=10,
)


@settings(max_examples=120)
@given(TREES)
def test_against_the_tree_that_the_text_was_written_from(tree):
    close(value(tree[0], DATA=1.7, GAIN=3.1), tree[2], rtol=1e-9)


@settings(max_examples=150)
@given(st.text("12.de+-*/^<>(), a!\x00é", max_size=12))
def test_any_text_is_a_number_or_our_error(text):
    try:
        formula = Formula(text, "here")
    except sn.SolarnetError:
        return
    assert isinstance(formula(dict.fromkeys(formula.names, 2.0)), float)


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("2*sqrt(data + (1)", "nothing closes", 6),
        ("data)", "expected an operator", 4),
        ("(1 2)", r"operator or '\)'", 3),
        ("1 +", "expected a number", 3),
        ("", "expected a number", 0),
        ("1 + gamma(2)", "unknown function 'gamma'", 4),
        ("max(data)", "expected 2 arguments", 8),
        ("__import__('os')", "unknown function", 0),
        ("data.real", "expected an operator", 4),
    ],
)
def test_an_error_shows_the_place(text, cause, place):
    with pytest.raises(sn.SolarnetError, match=f"here: .*{cause}") as caught:
        Formula(text, "here")
    first, line, pointer = str(caught.value).split("\n")
    assert f"character {place + 1} " in first
    assert (line, pointer) == (f"    {text}", " " * (4 + place) + "^")


def test_control_characters_are_escaped():
    with pytest.raises(sn.SolarnetError) as caught:
        Formula("1\x1b[2J", "here")
    assert "\x1b" not in str(caught.value)


def test_limits():
    depth, terms = _limits.FORMULA_DEPTH, _limits.FORMULA_LENGTH // 2
    assert value("(" * depth + "3" + ")" * depth) == 3
    assert value("+".join("1" * terms)) == terms
    assert value("-" * terms + "1") == 1
    with pytest.raises(sn.SolarnetError, match="nest more than"):
        value("abs(" * (depth + 1) + "3" + ")" * (depth + 1))
    with pytest.raises(sn.SolarnetError, match="characters"):
        value("1+" * terms + "1")
