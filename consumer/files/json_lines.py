"""Reads JSON Lines with the decoder that reads a topic, so that both take the same events."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from consumer.files import cells, headings
from consumer.files.end_check import EndsCheck
from consumer.files.ends import ends_by_header
from consumer.files.head import Line
from consumer.files.parsed import Parsed
from consumer.files.sample import ColumnSample
from consumer.files.settings import FileSettings
from consumer.files.time_column import DIGIT_DATES, find_unit
from consumer.formats import documents
from consumer.formats.columns import field_at
from consumer.formats.decoder import Decoder
from consumer.formats.settings import UNUSED, Fields
from consumer.formats.shapes import MISSING
from consumer.formats.tables import NO_TABLE
from consumer.runtime.errors import Reject
from sketch.graph.events import Events

_COMMENT_MARKS = tuple(mark.encode() for mark in cells.COMMENT_MARKS)
_NOT_JSON = 'it is not a JSON object or array; write events such as {"u": 1, "v": 2}'


class JsonParser:
    def __init__(
        self,
        lines: Sequence[Line],
        blocks: Iterator[bytes],
        settings: FileSettings,
        note: Callable[[str], None],
    ) -> None:
        """Raises Reject for the whole file."""
        records = [record_in(line.text) for line in lines]
        first = records[0]
        if first is None and 2 * records.count(None) > len(records):
            raise Reject(
                "it does not have one complete JSON event on each line; "
                "turn an array of events into JSON Lines with jq -c '.[]'"
            )
        is_native = settings.format == "auto"
        record: Any = next((e for each in records if each and is_native for e in _events(each)), {})
        keys = list(record) if isinstance(record, dict) else []
        sample = ColumnSample(keys, lambda line: _cells(line, keys), blocks)
        fields = _find_fields(record, sample, settings, note)
        self.columns = _columns(record, fields) if settings.format != "neo4j" else {}
        u, v = (keys.index(key) if key in keys else None for key in map(self.columns.get, "uv"))
        pair = None if u is None or v is None else (u, v)
        given = bool(settings.fields.u and settings.fields.v)
        self.ends = EndsCheck(sample, pair, list(range(len(keys))), given)
        try:
            formats = settings.for_fields(dataclasses.replace(fields, normalize=()))
        except ValueError as error:
            raise Reject(str(error)) from None
        self._decoder = Decoder(formats)
        self._rows, self._table, self._lacking = 0, NO_TABLE, formats.needed_paths()
        self._starts = (b"{", b"[") if is_native else (b"{", b"[", b"null")

    def read(self, block: bytes, first_line: int) -> Parsed:
        numbers, values, bad = [], [], []
        for number, line in enumerate(block.split(b"\n"), first_line):
            value = line.removeprefix(b"\xef\xbb\xbf").strip()
            if value.startswith(self._starts):
                numbers.append(number)
                values.append(value)
            elif value and not value.startswith(_COMMENT_MARKS):
                bad.append((number, _NOT_JSON))
        decoded, self._table = self._decoder.decode(list(values)).after(self._table)
        for index, reason in decoded.rejects:
            remedy = "; or give the file's encoding with --encoding" * ("UTF-8" in reason)
            bad.append((numbers[index], reason.replace("the message", "it") + remedy))
        lines = np.array(numbers, np.int64)[decoded.origin]
        self._rows += decoded.rows
        self._lacking -= decoded.found
        misread = decoded.misread and (numbers[decoded.misread[0]], decoded.misread[1])
        return Parsed(decoded.events, lines, bad, decoded.skipped, misread)

    def finish(self) -> Parsed:
        if self._rows and self._lacking:
            raise Reject(
                f"no row has the field {min(self._lacking)!r}; correct the option that names it "
                "(`triest preview` shows the fields)"
            )
        return Parsed(Events.blank(0), np.empty(0, np.int64), [])


def record_in(text: str) -> Any:
    text = text.strip(cells.BLANKS)
    try:
        return (
            documents.parse(text.encode(errors="replace")) if text.startswith(("{", "[")) else None
        )
    except Reject:
        return None


def _events(record: Any) -> list[Any]:
    return documents.several(record) or [record]


def _cells(line: str, keys: list[str]) -> list[str]:
    record = _events(record_in(line))[0]
    return [_cell(record.get(key)) for key in keys] if isinstance(record, dict) else []


def _find_fields(
    record: Any, sample: ColumnSample, settings: FileSettings, note: Callable[[str], None]
) -> Fields:
    """The user's fields, completed from the first record's names as they would be from a header."""
    fields = settings.fields
    u, v, time, unit = fields.u, fields.v, fields.time, fields.time_unit
    if keys := sample.header:
        is_named = headings.pairs_of_ends(keys) or settings.header
        if not (u or v or {"u", "v"} <= {*keys}) and is_named:
            u, v = (keys[at] for at in ends_by_header(sample, list(range(len(keys))), note))
        timed = [key for key in keys if headings.is_time(key)]
        if settings.needs_times and time is None and len(timed) == 1:
            time = timed[0]
    moment = str(field_at(record, time or "ts")) if time != UNUSED else ""
    if unit is None and cells.is_plain_number(moment):
        unit = find_unit(time or "ts", [moment], note)
    if unit == DIGIT_DATES:
        if not isinstance(field_at(record, time or "ts"), str):
            raise Reject(f"its time {moment} may be a date; put it in quotes, or pass --time-unit")
        unit = None
    return dataclasses.replace(fields, u=u, v=v, time=time, time_unit=unit)


def _cell(value: Any) -> str:
    return "" if value is None or isinstance(value, dict | list) else str(value)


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
