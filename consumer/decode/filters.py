"""The tests of `--where`, on a batch of rows."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from consumer.decode.columns import FAULT, Codes, Column, Mask
from consumer.decode.decoded import Collector
from consumer.decode.rows import Rows, has_lists
from consumer.decode.shapes import MISSING
from consumer.decode.where import NULL, Condition

# The bits of a result. All but the first say what the field held.
HOLDS, IS_MISSING, IS_NULL, IS_ZERO, IS_MAP = 1, 2, 4, 8, 16
OF_ENVELOPE = 32  # The row lacks the field, and the message around it has it.


class Tested(NamedTuple):
    """`codes` has the bits above, or FAULT. `values` are those that a fault is about."""

    condition: Condition
    codes: Codes
    values: Column

    def has(self, bits: Any) -> Mask:
        return (self.codes & bits != 0) & (self.codes != FAULT)


def tested(rows: Rows, condition: Condition) -> Tested:
    """On a path through a list, one item must pass; for `!=`, all must."""
    items, parents = (
        rows.expanded([condition.path]) if has_lists([condition.path]) else (rows, None)
    )
    values = items.column(condition.path)
    if condition.words == (NULL,):  # The rule is asked once for each distinct value.
        values = values.changed({int}, bool)
    codes = values.coded(partial(_code, condition))
    if parents is not None and items is not rows:
        # The item that decides is the first that matches, or else the first fault.
        is_fault = codes == FAULT
        matches = (codes & HOLDS != 0) != (condition.sign == "!=")
        order = np.lexsort((~is_fault, ~matches | is_fault, parents))
        own, first = np.unique(parents[order], return_index=True)
        deciding = np.full(len(rows), len(items))
        deciding[own] = order[first]
        values = Column([*values.values, []]).take(deciding)
        codes = np.append(codes, np.uint8(_code(condition, [])))[deciding]
    return Tested(condition, codes, values)


def _code(condition: Condition, value: Any) -> int:
    holds = condition.matches(None if value is MISSING else value) != (condition.sign == "!=")
    held = IS_MISSING * (value is MISSING) + IS_NULL * (value is None)
    return HOLDS * holds + held + IS_ZERO * (value in ("", 0)) + IS_MAP * isinstance(value, dict)


def passing(rows: Rows, tests: Sequence[Tested], waived: Any, among: Mask, out: Collector) -> Mask:
    """Those `among` the rows for which each test holds, or has one of their `waived` bits.

    A row that no test fails, and whose value cannot be compared, is rejected.
    """
    passes = among.copy()
    for test in tests:
        passes &= test.codes & (HOLDS | waived) != 0
    for test in tests:
        reason = partial(test.values.reason, rule=test.condition.matches)
        out.reject(rows.origin, passes & (test.codes == FAULT), reason)
    return passes
