"""`EventRules` in the form that compiled code takes."""

from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from consumer.formats.fields import MAX_TIME_MS, MIN_TIME_MS, TIME_SCALES
from consumer.formats.rules import EventRules
from consumer.formats.scan import where
from consumer.formats.scan.prefixes import Prefixes
from consumer.formats.scan.rules import EdgeSlots, Rules
from consumer.formats.scan.times import TimeScale
from consumer.formats.scan.words import word_table
from consumer.formats.where import NULL, ORDERS, Condition

SlotOf = Callable[[str | None], int]

_UUID_CHARACTERS = 36
_ORDERS = {"<": where.BELOW, "=": where.EQUAL, ">": where.ABOVE}


def rules_plan(rules: EventRules, slot_of: SlotOf) -> Rules:
    digits = [rules.operations.find(n) or 0 for n in range(-1, 10)]
    return Rules(
        edge=edge_slots(rules, slot_of),
        time_scale=time_scale(rules.time_unit),
        op=slot_of(rules.op_field.path),
        operations=word_table(operation_words(rules)),
        digit_operations=np.array(digits, np.int8),
    )


def operation_words(rules: EventRules) -> dict[bytes, int]:
    """The rules take an empty text for the word null, and a UUID from Avro for no word at all."""
    words = {word.encode(errors="surrogatepass"): op for word, op in rules.operations.words.items()}
    return {word: op for word, op in words.items() if 0 < len(word) < _UUID_CHARACTERS}


def edge_slots(rules: EventRules, slot_of: SlotOf) -> EdgeSlots:
    paths = rules.u_path, rules.v_path, rules.label_field.path, rules.time_field.path
    u, v, label, time = map(slot_of, paths)
    return EdgeSlots(u, v, label, time, rules.label_field.required, rules.time_field.required)


def time_scale(unit: str | None) -> TimeScale:
    """No number is in the range of an unknown unit."""
    if (unit or "ms") not in TIME_SCALES:
        return TimeScale(1, 0, 1, 1)
    factor, divisor = TIME_SCALES[unit or "ms"]
    earliest = max(MIN_TIME_MS * divisor // factor, -(2**63))
    return TimeScale(earliest, min(MAX_TIME_MS * divisor // factor, 2**63 - 1), factor, divisor)


def where_plan(conditions: Sequence[Condition], *places: SlotOf) -> where.Where | None:
    """With None, kernels are compiled without the tests."""
    if not conditions:
        return None
    words: list[bytes] = []
    numbers: list[Decimal] = []
    clauses = []
    for each in conditions:
        is_order, is_negated = each.sign in ORDERS, each.sign == "!="
        words += (word.encode(errors="surrogatepass") for word in each.words if not is_order)
        numbers += each.numbers
        orders = sum(_ORDERS.get(char, 0) for char in each.sign)
        takes = NULL in each.words, *(each.holds([flag]) != is_negated for flag in (True, False))
        clauses.append((is_order, is_negated, orders, *takes, len(words), len(numbers)))
    return where.Where(
        clauses=np.array(clauses, where.CLAUSE),
        slots=np.array(
            [[slot_of(each.path) for each in conditions] for slot_of in places], np.int64
        ),
        words=Prefixes.of(words),
        numbers=np.array([min(max(float(n), -1e300), 1e300) for n in numbers], np.float64),
        is_exact=np.array(
            [Decimal(f"{float(n):.{where.EXACT_DIGITS}g}") == n for n in numbers], bool
        ),
    )
