"""Record-valued cards such as ``DW1 = 'AXIS.1: 1'``, in all the spellings that real files have."""

import math
import re

from .._typing import CardValue
from ._keywords import Keywords, card_name, card_value, to_number

_UNDOTTED = re.compile(r"(AXIS|OFFSET|SCALE)(\d+)")
_LABELS = ("NAME",)


def _field(text: str) -> str:
    field = ".".join(text.upper().replace(".", " ").split())
    return _UNDOTTED.sub(r"\1.\2", field)


def _records(keywords: Keywords, key: str) -> list[tuple[str, CardValue]]:
    records: list[tuple[str, CardValue]] = []
    for card in keywords.cards(key):
        field, colon, value = str(card_value(card)).partition(":")
        if not colon:
            raise keywords.error(key, f"{field!r} is not a record of the form 'FIELD: number'")
        records.append((_field(field), value.strip()))
    if records:
        return records
    # Old SST files have HIERARCH cards; where both sets are present, this one is a duplicate.
    cards = [card for card in keywords.header.cards if card_name(card).startswith(f"{key} ")]
    pairs = [(_field(card_name(card)[len(key) :]), card_value(card)) for card in cards]
    return [(field, value) for field, value in pairs if value != "del"]


def record_runs(keywords: Keywords, key: str) -> list[dict[str, float]]:
    """Return one dictionary of records per correction.

    APPLY should close each run, but the earliest SST files and re-sorted headers have it
    elsewhere, so a run also ends where a field is repeated.
    """
    records = [(field, value) for field, value in _records(keywords, key) if field not in _LABELS]
    closed_by_apply = bool(records) and records[-1][0] == "APPLY"
    runs: list[dict[str, float]] = []
    for field, value in records:
        number = to_number(value)
        if not math.isfinite(number):
            raise keywords.error(key, f"the record {field!r} has {value!r}, not a finite number")
        if not runs or field in runs[-1] or (closed_by_apply and "APPLY" in runs[-1]):
            runs.append({})
        runs[-1][field] = number
    return runs
