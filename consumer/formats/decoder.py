"""Turns a batch of message values into events, in order, and gives the reason for each reject."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats import documents, packed
from consumer.formats.debezium import DebeziumReader
from consumer.formats.fields import shown
from consumer.formats.native import NativeReader
from consumer.formats.neo4j import Neo4jReader
from consumer.formats.records import RecordReader
from consumer.formats.reports import read_report
from consumer.formats.scanner import scanner_for
from consumer.formats.settings import Fields, FormatSettings
from consumer.runtime.errors import Reject, Stop
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import Events, Row

_READERS: dict[str, Callable[[Fields], RecordReader]] = {
    "auto": NativeReader,
    "debezium": DebeziumReader,
    "neo4j": Neo4jReader,
}
_NULL = b"null"  # Kafka Connect writes a tombstone as this too.
_REGISTRY_FRAMES = (b"\x00", b"\x01")
_KEYS_CHECKED = 8

KeyOf = Callable[[int], bytes | None]
_Part = tuple[Events, NDArray[np.int32]]


class Decoded(NamedTuple):
    """`origin` is the index of each event's message. It and `rejects` are in ascending order.

    `packed` lists the packed messages. `reports` holds the warnings about single messages, and what
    relays said in them, each after its message's index.
    """

    events: Events
    origin: NDArray[np.int32]
    rejects: list[tuple[int, str]]
    packed: Sequence[int] = ()
    reports: Sequence[tuple[int, CountWarning | int]] = ()


class Decoder:
    """Reads packed messages and those of one format. Not thread-safe.

    Unless `compiled`, the plain reader reads every message, more slowly and to the same effect.
    """

    def __init__(self, settings: FormatSettings, *, compiled: bool = True) -> None:
        self.compiled = compiled
        self._reader = _READERS[settings.format](settings.fields)
        self._scanner = scanner_for(self._reader)
        self._registry = None if settings.registry is None else _open_registry(settings)
        self.tombstones_delete = settings.tombstones_delete

    def compile(self) -> None:
        """Compile the scanner, or load it from the cache, ahead of the first batch."""
        self.decode([])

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
        for row, index in zip(
            decoded.events.take(which).rows(), decoded.origin[which], strict=True
        ):
            try:
                named = self._read_key(key_of(index))
            except Reject:
                return False
            if {str(named.u), str(named.v)} != {str(row.u), str(row.v)} or named.label != row.label:
                return False
        return True

    def decode(self, values: list[bytes | None], key_of: KeyOf = lambda _: None) -> Decoded:
        """A message gives all its events or a reject. `key_of` gives the key of one, by its index.

        Raises Retry while the schema registry is unreachable: call again with the same values.
        """
        if self._registry is not None:
            self._registry.new_batch()
        parts: list[_Part] = []
        declined: Iterable[int] = range(len(values))
        if self.compiled and self._scanner is not None:
            avro = None if self._registry is None else self._registry.avro_programs()
            events, origin, declined = self._scanner.scan(values, avro)
            parts.append((events, origin))
        decoded = self._decode_each(values, key_of, declined, parts)
        if decoded.events.size and self._reader.time_field.path:
            self._check_times(values[decoded.origin[0]] or b"")
        return decoded

    def _decode_each(
        self, values: list[bytes | None], key_of: KeyOf, indices: Iterable[int], parts: list[_Part]
    ) -> Decoded:
        """The messages at `indices`, together with the `parts` that were decoded before."""
        rows: list[Row] = []
        origin: list[int] = []
        reports: list[tuple[int, CountWarning | int]] = []
        rejects, packed_indices = [], []
        for index in indices:
            value, record = values[index], None
            try:
                if value is None or value == _NULL:
                    found = self._read_tombstone(key_of(index))
                elif value.startswith(packed.PREFIX):
                    said: list[str] = []
                    events = packed.unpack(value, said.append)
                    reports += [(index, read_report(text)) for text in said]
                    parts.append((events, np.full(events.size, index, np.int32)))
                    packed_indices.append(index)
                    continue
                else:
                    found = self._read(value, record := self._parse(value))
                rows += found
                origin += [index] * len(found)
            except Reject as error:
                rejects.append((index, str(error)))
                reports += [(index, each) for each in self._about_reject(value, record, error)]
        if rows:
            parts.append((Events.from_rows(rows), np.array(origin, np.int32)))
        return Decoded(*_in_order(parts), rejects, packed_indices, reports)

    def _read(self, value: bytes, record: Any) -> list[Row]:
        try:
            return self._read_records(record)
        except Reject:
            if not documents.may_have_rounded(value):
                raise
        return self._read_records(self._parse(value, exact=True))

    def _read_records(self, record: Any) -> list[Row]:
        """An array is several events only if it cannot be read as one."""
        if not isinstance(record, documents.Lines) and record != []:
            try:
                return self._reader.read(record)
            except Reject:
                if not several(record):
                    raise
        rows = []
        for number, each in enumerate(record, 1):
            try:
                rows += self._reader.read(each)
            except Reject as error:
                raise Reject(f"in its event {number} of {len(record)}, {error}") from None
        return rows

    def _read_tombstone(self, key: bytes | None) -> list[Row]:
        if not self.tombstones_delete:
            self._reader.read_tombstone()
            return []
        try:
            return [self._read_key(key)]
        except Reject as error:
            raise Reject(f"a tombstone's key names no edge: {error}") from None

    def _read_key(self, key: bytes | None) -> Row:
        if not isinstance(self._reader, NativeReader):
            raise Reject("a change stream is keyed by its rows")
        return self._reader.read_key(self._parse_key(key or b""))

    def _parse_key(self, key: bytes) -> Any:
        text: Any = None
        with contextlib.suppress(UnicodeDecodeError):
            text = key.decode()
        is_document = text is None or key.startswith((b"{", b"[", b'"', *_REGISTRY_FRAMES))
        if is_document and not isinstance(text := self._parse(key, exact=True), str):
            return text
        if text.count("|") != 1:
            raise Reject(f"it is {shown(text)}; key each message u|v, or by a map of its two ends")
        return text.split("|")

    def _about_reject(self, value: bytes | None, record: Any, error: Reject) -> list[CountWarning]:
        """Warnings, if losing this one message can make the count wrong by a large amount."""
        if value is not None and value.startswith(packed.PREFIX):
            text = f"A packed message was rejected, so its events are missing: {error}."
            return [CountWarning(Code.PACKED_REJECTED, text)]
        if value in (None, _NULL) or any(map(self._reader.deletes, [record, *several(record)])):
            return [deletion_rejected(str(error))]
        warnings = self._reader.warnings  # Those that a window can end are about this message.
        return [CountWarning(c, warnings.pop(c)) for c in list(warnings) if c.lasts is Lasts.WINDOW]

    def _parse(self, value: bytes, exact: bool = False) -> Any:
        documents.check_size(value, documents.MAX_MESSAGE_BYTES)
        if not value.startswith(_REGISTRY_FRAMES):
            return documents.parse(value, exact)
        if self._registry is None:
            raise Reject(
                f"the message begins with the byte {value[0]}, like a Schema Registry frame; "
                "name the registry with --schema-registry-url"
            )
        return self._registry.read(value)

    def _check_times(self, value: bytes) -> None:
        """One message of each batch is enough to show how producers write their times."""
        if value and value != _NULL and not value.startswith(packed.PREFIX):
            with contextlib.suppress(Reject):
                record = self._parse(value)
                self._reader.check_time([*several(record), record][0])


def several(record: Any) -> list[Any]:
    """The items of an array of maps or arrays; otherwise none."""
    is_batch = isinstance(record, list) and all(isinstance(item, dict | list) for item in record)
    return record if is_batch else []


def deletion_rejected(reason: str) -> CountWarning:
    text = f"A deletion was rejected, so its edge may still be counted: {reason.rstrip('.')}."
    return CountWarning(Code.DELETION_REJECTED, text)


def _open_registry(settings: FormatSettings) -> Any:
    try:
        from consumer.formats.registry import Registry
    except ImportError:
        raise Stop(
            "--schema-registry-url needs the extra `registry`; "
            "install it from triest's folder with: pip install '.[registry]'"
        ) from None
    return Registry(settings.registry or {})


def _in_order(parts: list[_Part]) -> _Part:
    parts = [part for part in parts if part[0].size]
    if len(parts) <= 1:
        return parts[0] if parts else (Events.blank(0), np.empty(0, np.int32))
    events = Events.concatenate([events for events, _ in parts])
    origin = np.concatenate([origin for _, origin in parts])
    if (origin[1:] >= origin[:-1]).all():
        return events, origin
    order = np.argsort(origin, kind="stable")
    return events.take(order), origin[order]
