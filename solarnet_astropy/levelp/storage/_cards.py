"""The keywords that describe components (SOLARNET Appendix IX), old spellings included."""

import itertools
import math
import re
from collections.abc import Sequence
from string import ascii_uppercase

import astropy.units as u
import numpy as np
from astropy.io import fits

from ..._reporting import quiet, warn
from ..._typing import CardValue
from ...exceptions import SolarnetError
from ...hdu import Keywords, card_name, header_of, mended, remove_cards, renamed, set_card
from ...hdu import to_number, unit_text
from ..components import POLYNOMIAL, ComponentSpec, ParameterSpec, Tie, find_type, link_if_any
from ..components import name_or_position

_OLD_STEMS = {
    "PARCNT": "CMP_NP", "CMPCNT": "CMP_NP", "PRNAM": "PNAME", "PRDES": "PDESC", "PRINI": "PINIT",
    "PRMAX": "PMAX", "PRMIN": "PMIN", "PRCON": "PCONS", "PRTRA": "PTRA", "PRTRB": "PTRB",
    "PTRNA": "PTRA", "PTRNB": "PTRB", "PRVAL": "PVAL",
}  # fmt: skip
_OLD_NAMES = {
    "COMPCNT": "ANA_NCMP", "ANAMISS": "ANA_MISS", "EXTNAML2": "PGEXTNAM", "L2EXTNAM": "PGEXTNAM",
    "FILENAL2": "PGFILENA", "L2FILENA": "PGFILENA", "LAMBDEXT": "XDIMXT1", "XDIMEX1": "XDIMXT1",
}  # fmt: skip
_STEMS = (
    "CMP_NP|CMP(?:TYP|NAM|DES|STR|MUL|INC)|PNAME|PDESC|PUNIT|PINIT|PMAX|PMIN|PCONS|PTR[AB]|PVAL"
    "|P(?:TIE|FOL)[AB]?|PPRI[MS]|PADAP"
)
_NUMBERED = re.compile(rf"({'|'.join(_OLD_STEMS)}|{_STEMS})(\d\d?)([A-Z]?)")
COMPONENT_KEYS = rf"ANA_NCMP|(?:{_STEMS})\d+[A-Z]?"
CHI2_NAME = "Error of fit curve (Chi^2)"
_QUALIFIERS = "(error|of|the|fit|curve|red(uced)?|goodness|value|map|dof|nu|r)*"
_NAMES_OF_CHI2 = re.compile(f"{_QUALIFIERS}chi(2|sq|squared?){_QUALIFIERS}")
MOST_COMPONENTS = 98
_NO_LIMIT = 1e38  # written for no limit, as IDL reads a missing one as 0

Repairs = dict[str, int]  # the right value of each card that is wrong


def modernized(header: fits.Header) -> fits.Header:
    """Return a copy with today's keyword names, and components counted from 1."""
    names = {card_name(card) for card in header.cards}
    first = int("CMPTYP00" in names)
    cards = []
    for card in header.cards:
        name = new = card_name(card)
        if match := _NUMBERED.fullmatch(name):
            new = f"{_OLD_STEMS.get(match[1], match[1])}{int(match[2]) + first}{match[3]}"
        elif name in _OLD_NAMES and _OLD_NAMES[name] not in names:
            new = _OLD_NAMES[name]
        cards.append(mended(card) if new == name or len(new) > 8 else renamed(card, new))
    return header_of(cards)


def _letters_described(keywords: Keywords, n: int) -> int:
    stems = ("PNAME", "PUNIT", "PINIT", "PTRA")
    return sum(any(keywords.cards(f"{stem}{n}{a}") for stem in stems) for a in ascii_uppercase)


def is_made_by_us(keywords: Keywords) -> bool:
    """Tell whether this package made a result, as opposed to only saving it again."""
    return bool(keywords.cards("XUNIT1"))


def describes_chi2(keywords: Keywords, n: int) -> bool:
    """Tell whether component n only describes the plane of chi-square, as in IDL's files."""
    if f"PNAME{n}B" in keywords or (
        is_made_by_us(keywords) and n <= keywords.integer("ANA_NCMP", 0)
    ):
        return False
    names = (keywords.text(key).lower() for key in (f"CMPNAM{n}", f"PNAME{n}A"))
    return any(_NAMES_OF_CHI2.fullmatch(re.sub(r"[^a-z0-9]", "", name)) for name in names)


def _counts_by_names(keywords: Keywords) -> list[int]:
    """Count the parameters by CMPTYPn and PNAMEna alone; return [] if those disagree."""
    count = next(n for n in itertools.count() if f"CMPTYP{n + 1}" not in keywords)
    counts = []
    for n in range(1, count + 1 - describes_chi2(keywords, count)):
        named = [bool(keywords.cards(f"PNAME{n}{letter}")) for letter in ascii_uppercase]
        kind, number = find_type(keywords.text(f"CMPTYP{n}")), sum(named)
        if not number or not all(named[:number]) or (kind and len(kind.roles_of(number)) != number):
            return []
        counts.append(number)
    return counts if len(counts) <= MOST_COMPONENTS else []


def parameter_counts(keywords: Keywords, planes: int | None) -> tuple[list[int], Repairs]:
    """Return each component's number of parameters, and the repairs that the header needs.

    A count is repaired only if the type and the parameters' own cards agree on another, and the
    file has that many planes.
    """
    try:
        (counts, repairs, doubtful), problem = _declared_counts(keywords, planes), None
    except SolarnetError as error:
        counts, repairs, doubtful, problem = [], {}, 0, error
    if doubtful and planes == sum(counts):
        cause = "its last parameter has no cards, so the last plane may be chi-square instead"
        raise keywords.error(f"CMP_NP{doubtful}", cause)
    if problem is None and f"PNAME{len(counts) + 1}A" not in keywords:
        return counts, repairs
    named = _counts_by_names(keywords)
    if len(named) > len(counts) and planes is not None and planes - sum(named) in (0, 1):
        cards = {"ANA_NCMP": len(named)} | {f"CMP_NP{n}": own for n, own in enumerate(named, 1)}
        return named, {k: own for k, own in cards.items() if to_number(keywords.get(k)) != own}
    if problem is not None:
        raise problem
    return counts, repairs


def _declared_counts(keywords: Keywords, planes: int | None) -> tuple[list[int], Repairs, int]:
    """Go by ANA_NCMP and CMP_NPn. Also return any component whose last parameter has no cards."""
    count = keywords.integer("ANA_NCMP", 0)
    if not 0 < count <= MOST_COMPONENTS:
        raise keywords.error("ANA_NCMP", f"{count} is not 1 to {MOST_COMPONENTS} components")
    repairs = {}
    if count > 1 and describes_chi2(keywords, count):
        count = repairs["ANA_NCMP"] = count - 1
    counts, doubtful = [], 0
    for n in range(1, count + 1):
        if f"CMPTYP{n}" not in keywords:
            raise keywords.error(f"CMPTYP{n}", f"missing, although there are {count} components")
        kind, declared = find_type(keywords.text(f"CMPTYP{n}")), keywords.integer(f"CMP_NP{n}", 0)
        described = _letters_described(keywords, n)
        needed = len(kind.roles) if kind and kind.built_in and kind.roles else declared or described
        if described > needed or (needed != declared and described not in (0, needed)):
            raise keywords.error(f"CMP_NP{n}", f"{declared} contradicts the {described} described")
        if not 0 < needed <= len(ascii_uppercase):
            raise keywords.error(f"CMP_NP{n}", f"{declared} is not 1 to 26 parameters")
        if needed != declared:
            repairs[f"CMP_NP{n}"] = needed
        if 0 < described == needed - 1 and not (kind and kind.roles and not kind.further):
            doubtful = n
        counts.append(needed)
    if planes is not None and planes - sum(counts) not in (0, 1):
        raise keywords.error(
            "CMP_NPn", f"the components have {counts} parameters, but the cube has {planes} planes"
        )
    return counts, repairs, doubtful


def _optional_number(keywords: Keywords, key: str) -> float | None:
    """Read a limit or guess, for which IDL writes text such as 'NaN' or 'Inf' if there is none."""
    if re.fullmatch(r"[+-]?(NAN|INF|INFINITY)", keywords.text(key).upper()):
        return None
    try:
        number = keywords.number(key, None)
    except SolarnetError as error:  # the model needs no limits or guesses
        warn(f"{error}; the result is read without it")
        return None
    return None if number is None or abs(number) == _NO_LIMIT else number


def _read_tie(keywords: Keywords, stem: str, code: str) -> Tie | None:
    """Read a tie, whose card gives the other parameter's code, such as ``1A``."""
    key = f"{stem}{code}"
    if not keywords.text(key):
        return None
    match = re.fullmatch(r"(\d\d?)([A-Z])", keywords.text(key))
    if match is None or f"CMPTYP{match[1]}" not in keywords:
        warn(f"{keywords.at(key)}: it names no parameter; the result is read without this tie")
        return None

    components = [keywords.text(f"CMPNAM{n}") for n in range(1, 100)]
    parameters = [keywords.text(f"PNAME{match[1]}{letter}") for letter in ascii_uppercase]
    return Tie(
        name_or_position(components, int(match[1]) - 1),
        name_or_position(parameters, ascii_uppercase.index(match[2])),
        keywords.number(f"{stem}A{code}", 1.0),
        keywords.number(f"{stem}B{code}", 0.0),
    )


def _read_prior(keywords: Keywords, code: str) -> tuple[float, float] | None:
    mean, sigma = (_optional_number(keywords, f"PPRI{letter}{code}") for letter in "MS")
    return None if mean is None or sigma is None or sigma <= 0 else (mean, sigma)


def read_parameter(keywords: Keywords, code: str) -> ParameterSpec:
    """Read the cards of one parameter. They end in its code, such as ``1A``."""
    return ParameterSpec(
        keywords.text(f"PNAME{code}", code[-1]),
        unit=keywords.unit(f"PUNIT{code}"),
        initial=_optional_number(keywords, f"PINIT{code}"),
        minimum=_optional_number(keywords, f"PMIN{code}"),
        maximum=_optional_number(keywords, f"PMAX{code}"),
        constant=keywords.flag(f"PCONS{code}"),
        scale=keywords.number(f"PTRA{code}", 1.0),
        offset=keywords.number(f"PTRB{code}", 0.0),
        description=keywords.text(f"PDESC{code}"),
        tie=_read_tie(keywords, "PTIE", code),
        prior=_read_prior(keywords, code),
        follows=_read_tie(keywords, "PFOL", code),
        adaptive=keywords.flag(f"PADAP{code}"),
    )


def read_component(
    keywords: Keywords, n: int, parameters: Sequence[ParameterSpec], mask: np.ndarray | None
) -> ComponentSpec:
    name = keywords.text(f"CMPTYP{n}")
    kind = find_type(name)
    component = ComponentSpec(
        kind.name if kind and kind.built_in else name,
        tuple(parameters),
        name=keywords.text(f"CMPNAM{n}"),
        description=keywords.text(f"CMPDES{n}"),
        label=keywords.text(f"CMPSTR{n}"),
        multiplicative=keywords.flag(f"CMPMUL{n}"),
        included=keywords.flag(f"CMPINC{n}", True),
        inclusion_mask=mask,
    )
    try:
        component.check()
    except SolarnetError as error:
        raise keywords.error(f"CMP_NP{n}", str(error)) from None
    return component


class _CardWriter:
    """Sets cards in a header, but does not touch those that already have the right value."""

    def __init__(self, header: fits.Header) -> None:
        self._header, self._before = header, Keywords(header.copy())

    def put(self, key: str, value: CardValue, comment: str) -> None:
        if value is None or (isinstance(value, float) and not math.isfinite(value)):
            return
        old = self._before.get(key)
        if not self._before.cards(key) or value not in ("" if old is None else old, to_number(old)):
            set_card(self._header, key, value, comment)

    def put_unless(self, default: CardValue, key: str, value: CardValue, comment: str) -> None:
        """Set a card, unless the value is the default and the header has no such card."""
        if value != default or key in self._before:
            self.put(key, value, comment)

    def remove(self, *keys: str) -> None:
        for key in filter(self._before.cards, keys):
            remove_cards(self._header, key)

    def put_unit(self, key: str, unit: u.UnitBase) -> None:
        with quiet():  # an unknown unit was reported when it was read
            is_right = self._before.cards(key) and (self._before.unit(key) or u.one) == unit
        if not is_right:
            set_card(self._header, key, unit_text(unit), "Unit")


def _describe_component(cards: _CardWriter, n: int, component: ComponentSpec) -> None:
    kind, count = find_type(component.type), len(component.parameters)
    label = f"p{count - 1}" if kind is POLYNOMIAL else kind.letter if kind else ""
    cards.put(f"CMPTYP{n}", component.type, "Type of component")
    cards.put(f"CMP_NP{n}", count, "Number of parameters")
    cards.put(f"CMPNAM{n}", component.name, "Name of component")
    cards.put_unless("", f"CMPDES{n}", component.description, "Description")
    cards.put(f"CMPSTR{n}", component.label or label or None, "Its part of cfit's function name")
    cards.put(f"CMPMUL{n}", int(component.multiplicative), "1 if multiplicative")
    cards.put(f"CMPINC{n}", int(component.included), "1 if included")


def _median(parameter: ParameterSpec) -> float:
    values = np.asarray(parameter.values)
    values = np.sort(values[np.isfinite(values)])
    return parameter.within_limits(float(values[len(values) // 2]) if values.size else 0.0)


def _describe_parameter(
    cards: _CardWriter, code: str, parameter: ParameterSpec, for_idl: bool
) -> None:
    cards.put(f"PNAME{code}", parameter.name, "Name of parameter")
    cards.put_unless("", f"PDESC{code}", parameter.description, "Description")
    cards.put_unit(f"PUNIT{code}", parameter.unit or u.one)
    needs_start = for_idl and parameter.initial is None  # or IDL would start a refit at 0
    cards.put(
        f"PINIT{code}", _median(parameter) if needs_start else parameter.initial, "Initial value"
    )
    for stem, limit, sign in (("PMIN", parameter.minimum, -1), ("PMAX", parameter.maximum, 1)):
        unlimited = limit is None or math.isinf(limit)
        cards.put(f"{stem}{code}", sign * _NO_LIMIT if for_idl and unlimited else limit, "Limit")
    cards.put(f"PCONS{code}", int(parameter.constant), "1 if kept constant")
    cards.put(f"PTRA{code}", parameter.scale, "actual = PTRA * stored + PTRB")
    cards.put(f"PTRB{code}", parameter.offset, "actual = PTRA * stored + PTRB")


def _describe_constraints(
    cards: _CardWriter, components: Sequence[ComponentSpec], n: int, place: int
) -> None:
    """Write a parameter's ties and prior. A tie to a component that is not there is dropped."""
    parameter, code = components[n].parameters[place], f"{n + 1}{ascii_uppercase[place]}"
    for stem, tie, meaning in (
        ("PTIE", parameter.tie, "The parameter that it is tied to"),
        ("PFOL", parameter.follows, "The parameter that its prior follows"),
    ):
        if tie is not None and (link := link_if_any(tie, components, n, place)):
            other = f"{link.component + 1}{ascii_uppercase[link.parameter]}"
            cards.put(f"{stem}{code}", other, meaning)
            for letter, number, default in (("A", tie.scale, 1), ("B", tie.offset, 0)):
                key = f"{stem}{letter}{code}"
                cards.put_unless(default, key, float(number), "A * the other + B")
        else:
            cards.remove(*(f"{stem}{letter}{code}" for letter in ("", "A", "B")))
    if parameter.prior is not None:
        cards.put(f"PPRIM{code}", parameter.prior[0], "Mean of the Gaussian prior")
        cards.put(f"PPRIS{code}", parameter.prior[1], "Its standard deviation")
        cards.put(f"PADAP{code}", int(parameter.adaptive), "1 if used only as far as needed")


def describe(
    header: fits.Header, components: Sequence[ComponentSpec], for_idl: bool = False
) -> None:
    """Write the components' cards into a header, defaults included."""
    cards = _CardWriter(header)
    cards.put("ANA_NCMP", len(components), "Number of components")
    for n, component in enumerate(components, 1):
        _describe_component(cards, n, component)
        for place, parameter in enumerate(component.parameters):
            _describe_parameter(cards, f"{n}{ascii_uppercase[place]}", parameter, for_idl)
            _describe_constraints(cards, components, n - 1, place)
