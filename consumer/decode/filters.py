"""Applies the tests of `--where` and `--delete-vertex-where` to a batch of rows."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from consumer.decode.columns import FAULT, Codes, Column, Mask
from consumer.decode.rows import Rows, has_lists
from consumer.decode.shapes import MISSING
from consumer.decode.where import NULL, Condition

# The bits of a row's result: whether the test holds, and what the tested field held.
HOLDS, IS_MISSING, IS_NULL, IS_ZERO, IS_MAP = 1, 2, 4, 8, 16
OF_ENVELOPE = 32  # The field is not a column of the row, but part of the change around it.


class Tested(NamedTuple):
    """One test's results. Each code has the bits above, or is FAULT if the test rejects the value.

    `values` are kept to give the reason for such a reject.
    """

    condition: Condition
    codes: Codes
    values: Column

    def has(self, bits: Any) -> Mask:
        return (self.codes & bits != 0) & (self.codes != FAULT)

    def reason(self, row: int) -> str:
        return self.values.reason(row, self.condition.holds)


def tested(rows: Rows, condition: Condition) -> Tested:
    """If the path goes through a list, one item must pass. For `!=`, all the items must."""
    items, parents = rows, None
    if has_lists([condition.path]):
        items, parents = rows.expanded([condition.path])
    values = items.column(condition.path)
    if condition.words == (NULL,):  # Only zero matters here, and fewer distinct values are quicker.
        values = values.changed({int}, bool)
    codes = values.coded(partial(_code, condition))
    if parents is not None and items is not rows:
        # A row takes the result of its first item that matches, or else of its first fault, or
        # else of its first item. A row with no items takes the result of an empty list.
        is_fault = codes == FAULT
        matches = (codes & HOLDS != 0) != (condition.sign == "!=")
        order = np.lexsort((~is_fault, ~matches | is_fault, parents))
        with_items, first = np.unique(parents[order], return_index=True)
        deciding = np.full(len(rows), len(items))
        deciding[with_items] = order[first]
        values = Column([*values.values, []]).take(deciding)
        codes = np.append(codes, np.uint8(_code(condition, [])))[deciding]
    return Tested(condition, codes, values)


def _code(condition: Condition, value: Any) -> int:
    code = HOLDS if condition.holds(None if value is MISSING else value) else 0
    if value is MISSING:
        return code | IS_MISSING
    if value is None:
        return code | IS_NULL
    if value in ("", 0):
        return code | IS_ZERO
    return code | IS_MAP if isinstance(value, dict) else code
