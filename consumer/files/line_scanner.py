"""Sets the compiled reader up for one table."""

import numpy as np
from numpy.typing import NDArray

from consumer.files.cell_rules import CellRules
from consumer.files.cells import MISSING_NAMES, MISSING_NUMBERS
from consumer.files.columns import Columns
from consumer.files.head import Head
from consumer.files.settings import SPACE, FileSettings
from consumer.files.source import MAX_LINE_BYTES
from consumer.formats.plans import rules_plan, where_plan
from consumer.formats.scan.batch import PADDING_BYTES
from consumer.formats.scan.table_events import Lines, TablePlan, scan_table
from consumer.formats.scan.walk import DECLINED, Found
from consumer.formats.scan.words import word_table
from consumer.formats.scanner import room_for
from sketch.graph.events import Events


class LineScanner:
    def __init__(
        self, head: Head, columns: Columns, settings: FileSettings, rules: CellRules
    ) -> None:
        def slot_of(path: str | None) -> int:
            return rules.positions.get(path or "", -1) + 1

        self._rules, self._is_usable = rules, head.delimiter.isascii()
        self._bounds = np.empty((columns.width + 1, 2), np.int64)
        self._found = Found.allocate(max(rules.positions.values()) + 2)
        self._where = where_plan(rules.conditions, slot_of)
        u_name = head.header[columns.u].encode(errors="surrogateescape") if head.header else b""
        missing = MISSING_NUMBERS if columns.numeric else set(map(str.lower, MISSING_NAMES))
        self._plan = TablePlan(
            rules=rules_plan(rules, slot_of),
            delimiter=ord(head.delimiter),
            fewest=max(columns.needed, columns.width * (head.delimiter == SPACE)),
            most=columns.width,
            max_line=MAX_LINE_BYTES,
            columns=np.array(sorted({*rules.positions.values()}), np.int64),
            tested=np.array(list(map(slot_of, columns.tested)), np.int64),
            missing=word_table({word.encode(): 1 for word in missing if not settings.verbatim}),
            u_name=np.frombuffer(u_name + bytes(PADDING_BYTES), np.uint8),
            u_name_bytes=len(u_name),
            is_numeric=columns.numeric and not settings.verbatim,
            has_comments=settings.comments is not False,
            is_unicode=False,
            watched=0,
        )

    def scan(self, block: bytes, watched: int, compiled: bool) -> tuple[Events, Lines]:
        """An event for each line whose count is 1. Unless `compiled`, it declines every line."""
        data = np.frombuffer(bytearray(block + bytes(PADDING_BYTES)), np.uint8)
        size = block.count(b"\n")
        lines = Lines(
            np.empty(size, np.int64), np.full(size, DECLINED, np.int8), np.zeros(size, np.int64)
        )
        events = room_for(size)
        if compiled and self._is_usable:
            plan = self._plan._replace(is_unicode=self._rules.western is False, watched=watched)
            scan_table(data, self._bounds, self._found, plan, self._where, events, lines)
        else:
            lines.starts[:] = _line_starts(data)[:size]
        count = np.count_nonzero(lines.counts == 1)
        return events.take(slice(count))._replace(text=Events.blank(0, data).text), lines


def _line_starts(data: NDArray[np.uint8]) -> NDArray[np.intp]:
    return np.append(0, np.flatnonzero(data == ord("\n")) + 1)
