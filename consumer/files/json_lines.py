"""Reads JSON Lines with the decoder that reads a topic, so that both give the same events."""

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
from consumer.decode.time_fields import is_time_name
from consumer.files import cells, headings
from consumer.files.ends import ends_by_header
from consumer.files.ends_check import EndsCheck
from consumer.files.interfaces import Parsed
from consumer.files.settings import FEW_EVENTS, FileSettings
from consumer.files.times import find_converter
from consumer.runtime.errors import Reject
from sketch.compiled.jit import interpreting

_COMMENT_MARKS = tuple(mark.encode() for mark in cells.COMMENT_MARKS)
_MOST_KEYS = 1000
_NOT_JSON = 'it is not a JSON object or array; write events such as {"u": 1, "v": 2}'


class JsonParser:
    def __init__(
        self, lines: Sequence[str], blocks: Iterable[bytes], settings: FileSettings
    ) -> None:
        """`lines` are the file's first lines, without blanks and comments. Raises Reject."""
        records = list(map(record_in, lines))
        if records[0] is None and 2 * records.count(None) > len(records):
            raise Reject(
                "it does not have one complete JSON event on each line; "
                "turn an array of events into JSON Lines with jq -c '.[]'"
            )
        is_native = settings.format == "auto"
        record = _example_event(records) if is_native else {}
        keys = list(record)[:_MOST_KEYS] if isinstance(record, dict) else []
        fields = _find_fields(record, keys, settings)
        self.columns = _columns(record, fields) if settings.format != "neo4j" else {}
        # The ends of an array or a change stream are not guessed, so they need no check.
        ends = [keys.index(key) for key in map(self.columns.get, "uv") if key in keys]
        are_named = settings.names_ends or len(ends) < 2
        self.ends_check = EndsCheck(
            keys, keys, None if are_named else (ends[0], ends[1]), range(len(keys))
        )
        self._keys, self._blocks = keys, blocks
        # Names are trimmed, as the cells of a table are.
        trim = ("trim",) if is_native and not settings.verbatim else ()
        try:
            formats = settings.for_fields(dataclasses.replace(fields, normalize=trim))
        except ValueError as error:
            raise Reject(str(error)) from None
        self._decoder = Decoder(formats)
        self._rows, self._table = 0, NO_TABLE
        self._unseen_paths = formats.needed_paths()
        self._starts = (b"{", b"[") if is_native else (b"{", b"[", b"null")

    def __iter__(self) -> Iterator[Parsed]:
        line = 1
        for block in self._blocks:
            yield self._read(block, line)
            line += block.count(b"\n")
        if self._rows and self._unseen_paths:
            raise Reject(
                f"no row has the field {min(self._unseen_paths)!r}; correct the option that "
                "names it (`triest preview` shows the fields)"
            )

    def ambiguity(self) -> str:
        return self.ends_check.ambiguity()

    def _read(self, block: bytes, first_line: int) -> Parsed:
        numbers, values, bad = self._values(block, first_line)
        with interpreting(first_line + len(values) <= FEW_EVENTS):
            decoded, self._table = self._decoder.decode(list(values)).after(self._table)
        bad += ((numbers[index], reason) for index, reason in decoded.rejects)
        self.ends_check.add_rows(len(values), partial(self._texts_at, cache(_first_event), values))
        lines = np.array(numbers, np.int64)[decoded.origin]
        self._rows += decoded.rows
        self._unseen_paths -= decoded.found
        misread = decoded.misread and (numbers[decoded.misread[0]], decoded.misread[1])
        return Parsed(decoded.events, lines, bad, decoded.skipped, misread)

    def _values(
        self, block: bytes, first_line: int
    ) -> tuple[Sequence[int], list[bytes], list[tuple[int, str]]]:
        """The numbers and the text of the lines that may be JSON, and then the bad lines."""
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
    """The JSON object or array in a line, or None if it holds neither."""
    text = text.strip(cells.BLANKS)
    try:
        return documents.parse(text.encode()) if text.startswith(("{", "[")) else None
    except Reject:
        return None


def _events(record: Any) -> list[Any]:
    return documents.several(record) or [record]


def _example_event(records: list[Any]) -> Any:
    """The first event, together with any fields that only the following events have."""
    first, *others = [event for each in records if each for event in _events(each)] or [{}]
    for other in others:
        if isinstance(first, dict) and isinstance(other, dict):
            first |= {key: value for key, value in other.items() if key not in first}
    return first


def _first_event(line: bytes) -> dict[str, Any]:
    record = _events(record_in(line.decode()))[0]
    return record if isinstance(record, dict) else {}


def _find_fields(record: Any, keys: list[str], settings: FileSettings) -> Fields:
    """Complete the user's fields from the record's keys, as if those were a table's header."""
    fields = settings.fields
    u, v, time = fields.u, fields.v, fields.time
    if keys:
        is_named = headings.pairs_of_ends(keys) or settings.header
        if not (u or v or {"u", "v"} <= {*keys}) and is_named:
            u, v = (keys[at] for at in ends_by_header(keys, list(range(len(keys)))))
        timed = [key for key in keys if is_time_name(key)]
        if settings.needs_times and time is None and len(timed) == 1:
            time = timed[0]
    time_path = time or "ts"
    moment = field_at(record, time_path) if time != UNUSED else None
    # The decoder cannot convert numbers such as 20240131, as a table's reader does.
    if type(moment) in (int, float) and find_converter(time_path, [str(moment)], fields.time_unit):
        raise Reject(f"its time {moment} may be a date; write it as text, or pass --time-unit")
    return dataclasses.replace(fields, u=u, v=v, time=time)


def _columns(record: Any, fields: Fields) -> dict[str, str]:
    """The field that holds each part of an event, to report to the user."""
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
