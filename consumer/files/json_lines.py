"""Reads JSON Lines with the decoder that reads a topic, so that both take the same events."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from consumer.decode import documents
from consumer.decode.columns import field_at
from consumer.decode.decoder import Decoder
from consumer.decode.settings import UNUSED, Fields
from consumer.decode.shapes import MISSING
from consumer.decode.tables import NO_TABLE
from consumer.files import cells, headings
from consumer.files.end_doubts import EndsCheck
from consumer.files.ends import ends_by_header
from consumer.files.parsed import Parsed
from consumer.files.settings import FEW_EVENTS, FileSettings
from consumer.files.times import find_converter
from consumer.runtime.errors import Reject
from sketch.compiled.jit import interpreting
from sketch.graph.events import Events

_COMMENT_MARKS = tuple(mark.encode() for mark in cells.COMMENT_MARKS)
_MOST_KEYS = 1000
_NOT_JSON = 'it is not a JSON object or array; write events such as {"u": 1, "v": 2}'


class JsonParser:
    def __init__(
        self, lines: Sequence[str], blocks: Iterable[bytes], settings: FileSettings
    ) -> None:
        """`lines` are the first that have content. Raises Reject for the whole file."""
        records = list(map(record_in, lines))
        first = records[0]
        if first is None and 2 * records.count(None) > len(records):
            raise Reject(
                "it does not have one complete JSON event on each line; "
                "turn an array of events into JSON Lines with jq -c '.[]'"
            )
        is_native = settings.format == "auto"
        events = [event for each in records if each and is_native for event in _events(each)]
        record: Any = events[0] if events else {}
        keys = []
        if isinstance(record, dict):  # The first may lack a field that the others have.
            for each in events[1:]:
                for key, value in each.items() if isinstance(each, dict) else ():
                    record.setdefault(key, value)
            keys = list(record)[:_MOST_KEYS]
        fields = _find_fields(record, keys, settings)
        self.columns = _columns(record, fields) if settings.format != "neo4j" else {}
        # An array and a change stream have no columns to mistake for each other.
        ends = [keys.index(key) for key in map(self.columns.get, "uv") if key in keys]
        are_named = settings.names_ends or len(ends) < 2
        self._ends = EndsCheck(
            keys, keys, None if are_named else (ends[0], ends[1]), range(len(keys))
        )
        self._keys, self._blocks = keys, blocks
        trim = ("trim",) if is_native and not settings.verbatim else ()  # As a table's cells are.
        try:
            formats = settings.for_fields(dataclasses.replace(fields, normalize=trim))
        except ValueError as error:
            raise Reject(str(error)) from None
        self._decoder = Decoder(formats)
        self._rows, self._table, self._lacking = 0, NO_TABLE, formats.needed_paths()
        self._starts = (b"{", b"[") if is_native else (b"{", b"[", b"null")

    def __iter__(self) -> Iterator[Parsed]:
        line = 1
        for block in self._blocks:
            yield self._read(block, line)
            line += block.count(b"\n")
        if self._rows and self._lacking:
            raise Reject(
                f"no row has the field {min(self._lacking)!r}; correct the option that names it "
                "(`triest preview` shows the fields)"
            )

    def watch(self, events: Events) -> None:
        self._ends.watch(events)

    def doubt(self) -> str:
        return self._ends.doubt()

    def _read(self, block: bytes, first_line: int) -> Parsed:
        numbers, values, bad = self._values(block, first_line)
        with interpreting(first_line + len(values) <= FEW_EVENTS):
            decoded, self._table = self._decoder.decode(list(values)).after(self._table)
        bad += ((numbers[index], reason) for index, reason in decoded.rejects)
        self._ends.add_rows(len(values), partial(self._texts_at, cache(_first_event), values))
        lines = np.array(numbers, np.int64)[decoded.origin]
        self._rows += decoded.rows
        self._lacking -= decoded.found
        misread = decoded.misread and (numbers[decoded.misread[0]], decoded.misread[1])
        return Parsed(decoded.events, lines, bad, decoded.skipped, misread)

    def _values(
        self, block: bytes, first_line: int
    ) -> tuple[Sequence[int], list[bytes], list[tuple[int, str]]]:
        """The lines that may be JSON, with their numbers; and those that should be, and are not."""
        lines = block.split(b"\n")[:-1]
        if block.startswith(b"{") and block.count(b"\n{") == len(lines) - 1:
            return range(first_line, first_line + len(lines)), lines, []
        numbers, values, bad = [], [], []
        for number, line in enumerate(lines, first_line):
            value = line.removeprefix(b"\xef\xbb\xbf").strip()
            if value.startswith(self._starts):
                numbers.append(number)
                values.append(value)
            elif value and not value.startswith(_COMMENT_MARKS):
                bad.append((number, _NOT_JSON))
        return numbers, values, bad

    def _texts_at(
        self, parse: Callable[[bytes], Any], lines: list[bytes], at: int, rows: int
    ) -> list[str]:
        values = (parse(line).get(self._keys[at]) for line in lines[:rows])
        return [
            "" if each is None or isinstance(each, dict | list) else str(each) for each in values
        ]


def record_in(text: str) -> Any:
    text = text.strip(cells.BLANKS)
    try:
        return documents.parse(text.encode()) if text.startswith(("{", "[")) else None
    except Reject:
        return None


def _events(record: Any) -> list[Any]:
    return documents.several(record) or [record]


def _first_event(line: bytes) -> dict[str, Any]:
    record = _events(record_in(line.decode()))[0]
    return record if isinstance(record, dict) else {}


def _find_fields(record: Any, keys: list[str], settings: FileSettings) -> Fields:
    """The user's fields, completed from the first record's names as they would be from a header."""
    fields = settings.fields
    u, v, time = fields.u, fields.v, fields.time
    if keys:
        is_named = headings.pairs_of_ends(keys) or settings.header
        if not (u or v or {"u", "v"} <= {*keys}) and is_named:
            u, v = (keys[at] for at in ends_by_header(keys, list(range(len(keys)))))
        timed = [key for key in keys if headings.is_time(key)]
        if settings.needs_times and time is None and len(timed) == 1:
            time = timed[0]
    moment = field_at(record, time or "ts") if time != UNUSED else None
    if type(moment) in (int, float) and find_converter(
        time or "ts", [str(moment)], fields.time_unit
    ):
        raise Reject(f"its time {moment} may be a date; write it as text, or pass --time-unit")
    return dataclasses.replace(fields, u=u, v=v, time=time)


def _columns(record: Any, fields: Fields) -> dict[str, str]:
    if isinstance(record, list) and not fields.u:
        parts = ("op", "u", "v")[-len(record) :]
        return {part: str(at) for at, part in enumerate(parts)}
    paths = {"u": fields.u or "u", "v": fields.v or "v"}
    optional = {
        "op": fields.op or "op",
        "label": fields.label or "label",
        "time": fields.time or "ts",
    }
    present = (part for part, path in optional.items() if field_at(record, path) is not MISSING)
    named = {"deleted": fields.deleted, "id": ",".join(fields.id)}
    paths |= {part: optional[part] for part in present}
    return paths | {part: path for part, path in named.items() if path and path != UNUSED}
