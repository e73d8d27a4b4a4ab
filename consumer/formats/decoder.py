"""Turns a batch of message values into events, in order, and gives the reason for each reject."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from consumer.formats import documents, packed
from consumer.formats.changes import ChangeReader, DebeziumReader
from consumer.formats.decoded import Decoded, deletion_rejected
from consumer.formats.fields import shown
from consumer.formats.native import NativeReader
from consumer.formats.neo4j import Neo4jReader
from consumer.formats.reader import Part, Read, Reader, edge_of, in_order
from consumer.formats.records import MAX_ROWS, Bound, several, without_schema
from consumer.formats.reports import Skipped, read_report
from consumer.formats.scan.paths import UnusualPath
from consumer.formats.settings import KAFKA, Fields, FormatSettings
from consumer.formats.spelling import BLANK, normalized
from consumer.runtime.errors import Reject
from consumer.runtime.extras import needs_extra
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import INSERT, NO_TIME, Events, Row

_READERS: dict[str, Callable[[Fields], Reader]] = {
    "auto": NativeReader,
    "cdc": ChangeReader,
    "debezium": DebeziumReader,
    "neo4j": Neo4jReader,
}
_NULL = b"null"  # Kafka Connect writes a tombstone as this too.
_REGISTRY_FRAMES = (b"\x00", b"\x01")
_KEYS_CHECKED = 8
_ITEMS_CHECKED = 1000  # Of a rejected message, for a deletion.
_KEY, _HEADERS = f"{KAFKA}key", f"{KAFKA}headers"
_EARLY = (
    "Event times fall in 1970, so they are probably in another unit. If so, reset and give it, "
    "as in --time-unit s; if not, pass --time-unit ms."
)

KeyOf = Callable[[int], bytes | None]
HeadersOf = Callable[[int], Sequence[tuple[str, bytes | None]]]


class Decoder:
    """Reads packed messages and those of one format. Not thread-safe.

    Unless `compiled`, the plain reader reads every message, more slowly and to the same effect.
    """

    def __init__(self, settings: FormatSettings, *, compiled: bool = True) -> None:
        self.compiled = compiled
        self._reader = _READERS[settings.format](settings.fields)
        self._scanner = None
        with contextlib.suppress(UnusualPath):
            self._scanner = self._reader.scanner()
        self._fields = settings.fields
        self._kafka = {path.partition(".")[0] for path in self._fields.paths()} & {_KEY, _HEADERS}
        self._registry = None if settings.registry is None else _open_registry(settings)
        self.tombstones_delete = settings.tombstones_delete

    def compile(self) -> None:
        """Compile the scanner, or load it from the cache, ahead of the first batch."""
        self.decode([])
        normalized(Events.from_rows([Row(INSERT, "a", "b")]), self._fields.normalize)

    def warnings(self) -> list[CountWarning]:
        """Each reason why the events so far may not be what their producer meant."""
        return [CountWarning(*each) for each in self._reader.warnings.items()]

    def evidence(self) -> list[str]:
        """What the messages so far have shown, and later ones are judged by."""
        return sorted(self._reader.evidence)

    def recall(self, evidence: Iterable[str]) -> None:
        self._reader.evidence.update(evidence)

    def keys_fit(self, key_of: KeyOf, decoded: Decoded) -> bool:
        """Whether some events, spread over a batch, each have a key that names their edge."""
        which = np.linspace(0, decoded.events.size - 1, _KEYS_CHECKED, dtype=np.intp)
        try:
            keys = [self._read_key(key_of(index)) for index in decoded.origin[which].tolist()]
        except Reject:
            return False
        named = normalized(Events.from_rows(filter(None, keys)), self._fields.normalize)[0]
        return list(map(edge_of, named.rows())) == [
            *map(edge_of, decoded.events.take(which).rows())
        ]

    def decode(
        self,
        values: list[bytes | None],
        key_of: KeyOf = lambda _: None,
        headers_of: HeadersOf = lambda _: (),
    ) -> Decoded:
        """`key_of` and `headers_of` give those of a message, by its index.

        Raises Retry while the schema registry is unreachable: call again with the same values.
        """
        if self._registry is not None:
            self._registry.new_batch()
        parts: list[Part] = []
        declined: Iterable[int] = range(len(values))
        skipped = 0
        if self.compiled and self._scanner is not None:
            avro = None if self._registry is None else self._registry.avro_programs()
            events, origin, declined, skipped = self._scanner.scan(values, avro)
            parts.append((events, origin))

        def kafka(index: int) -> Bound:
            key = [(_KEY, self.parse_key(key_of(index)))] if _KEY in self._kafka else []
            return (*key, (_HEADERS, header_texts(headers_of(index)))) if self._kafka else ()

        decoded = self._decode_each(values, key_of, kafka, declined, parts)
        if decoded.events.size and self._reader.rules.time_field.path:
            self._check_times(values, decoded)
        events, is_blank = normalized(decoded.events, self._fields.normalize)
        decoded = decoded._replace(events=events, skipped=decoded.skipped + skipped)
        return decoded if is_blank is None else decoded.without(is_blank, BLANK)

    def parse(self, value: bytes, exact: bool = False) -> Any:
        """The document in a message that is not packed. Raises Reject, or Retry."""
        documents.check_size(value, documents.MAX_MESSAGE_BYTES)
        if not value.startswith(_REGISTRY_FRAMES):
            return documents.parse(value, exact)
        if self._registry is None:
            raise Reject(
                f"the message begins with the byte {value[0]}, like a Schema Registry frame; "
                "name the registry with --schema-registry-url"
            )
        return self._registry.read(value)

    def parse_key(self, key: bytes | None) -> Any:
        """Its text, its document, or the number that Java writes. Raises as `parse` does."""
        if not key:
            return None
        if not key[0] and (len(key) == 4 or (len(key) == 8 and self._registry is None)):
            return int.from_bytes(key)
        with contextlib.suppress(UnicodeDecodeError):
            if not key.startswith((b"{", b"[", b'"', *_REGISTRY_FRAMES)):
                return key.decode()
        return without_schema(self.parse(key, exact=True))

    def _decode_each(
        self,
        values: list[bytes | None],
        key_of: KeyOf,
        kafka_of: Callable[[int], Bound],
        indices: Iterable[int],
        parts: list[Part],
    ) -> Decoded:
        """The messages at `indices`, together with the `parts` that were decoded before."""
        rows: list[Row] = []
        origin: list[int] = []
        reports: list[tuple[int, CountWarning | int]] = []
        rejects, packed_indices, skipped = [], [], 0
        for index in indices:
            value, record = values[index], None
            kafka: Bound = ()
            try:
                if value and value.startswith(packed.PREFIX):
                    said: list[str] = []
                    events = packed.unpack(value, said.append)
                    for report in map(read_report, said):
                        if isinstance(report, Skipped):
                            skipped += report.rows
                        else:
                            reports.append((index, report))
                    parts.append((events, np.full(events.size, index, np.int32)))
                    packed_indices.append(index)
                    continue
                if value is None or value == _NULL:
                    found = self._read_tombstone(key_of(index), kafka_of(index))
                else:
                    record, kafka = self.parse(value), kafka_of(index)
                    found = self._read(value, record, kafka)
                rows += filter(None, found)
                skipped += len(found) - (len(rows) - len(origin))
                origin += [index] * (len(rows) - len(origin))
                if len(rows) > MAX_ROWS:  # Columns take a fraction of the memory.
                    parts.append((Events.from_rows(rows), np.array(origin, np.int32)))
                    rows, origin = [], []
            except Reject as error:
                rejects.append((index, str(error)))
                reports += [(index, each) for each in self._about(error, value, record, kafka)]
        if rows:
            parts.append((Events.from_rows(rows), np.array(origin, np.int32)))
        return Decoded(*in_order(parts), rejects, packed_indices, reports, skipped)

    def _read(self, value: bytes, record: Any, kafka: Bound) -> Read:
        try:
            return self._read_records(record, kafka, len(value))
        except Reject:
            if not documents.may_have_rounded(value):
                raise
        return self._read_records(self.parse(value, exact=True), kafka, len(value))

    def _read_records(self, record: Any, kafka: Bound, size: int) -> Read:
        self._reader.rules.allow_rows(size)
        is_lines = isinstance(record, documents.OnLines)
        if not (isinstance(record, list) and (is_lines or self._reader.is_several(record))):
            return self._reader.read(record, kafka)
        rows: Read = []
        for number, each in enumerate(record, 1):
            try:
                rows += self._reader.read(each, kafka)
            except Reject as error:
                raise Reject(f"in its event {number} of {len(record)}, {error}") from None
        return rows

    def _read_tombstone(self, key: bytes | None, kafka: Bound) -> Read:
        if not self.tombstones_delete:
            self._reader.read_tombstone()
            return []
        try:
            return [self._read_key(key, kafka)]
        except Reject as error:
            raise Reject(f"a tombstone's key names no edge: {error}") from None

    def _read_key(self, key: bytes | None, kafka: Bound = ()) -> Row | None:
        parsed = self.parse_key(key) or ""
        if isinstance(parsed, str) and parsed.count("|") != 1:
            raise Reject(
                f"it is {shown(parsed)}; key each message u|v, or by a map of its two ends"
            )
        named = parsed.split("|") if isinstance(parsed, str) else parsed
        return self._reader.read_key(named, (*kafka, (_KEY, parsed)))

    def _about(
        self, error: Reject, value: bytes | None, record: Any, kafka: Bound
    ) -> list[CountWarning]:
        """Warnings, if losing this one message can make the count wrong by a large amount."""
        if value is not None and value.startswith(packed.PREFIX):
            text = f"A packed message was rejected, so its events are missing: {error}."
            return [CountWarning(Code.PACKED_REJECTED, text)]
        records = itertools.islice([record, *several(record)], _ITEMS_CHECKED)
        with contextlib.suppress(Reject):
            if value in (None, _NULL) or any(self._reader.deletes(each, kafka) for each in records):
                return [deletion_rejected(str(error))]
        warnings = self._reader.warnings  # Those that a window can end are about this message.
        return [CountWarning(c, warnings.pop(c)) for c in list(warnings) if c.lasts is Lasts.WINDOW]

    def _check_times(self, values: list[bytes | None], decoded: Decoded) -> None:
        """One message of each batch is enough to show a time under another name."""
        events, reader, first = decoded.events, self._reader, values[decoded.origin[0]]
        early_times = reader.early_times
        is_early = (events.time >= early_times.start) & (events.time < early_times.stop)
        if is_early.any() and self._fields.time_unit != "ms":
            early = decoded.origin[is_early & (events.op == INSERT)]
            if not np.isin(early, decoded.packed).all():
                reader.warnings[Code.TIME_UNIT] = _EARLY
        if events.time[0] == NO_TIME and first and first != _NULL and not decoded.packed:
            with contextlib.suppress(Reject):
                record = self.parse(first)
                reader.look_for_time([*several(record), record][0])


def header_texts(headers: Sequence[tuple[str, bytes | None]]) -> dict[str, str | None]:
    """Of several with one name, the last. Bytes that are not UTF-8 can be no vertex."""
    return {k: None if v is None else v.decode(errors="surrogateescape") for k, v in headers}


def _open_registry(settings: FormatSettings) -> Any:
    with needs_extra("registry", "--schema-registry-url"):
        from consumer.formats.registry import Registry
    return Registry(settings.registry or {}, settings.fields.paths())
