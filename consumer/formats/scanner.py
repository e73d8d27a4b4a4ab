"""The compiled path: reads the common messages of a batch, and leaves the rest to the plain reader.

A scanner accepts a message only if its reader would give the same events, with no warning and no
change to its own state.
"""

import contextlib
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from consumer.formats import operation_fields, packed
from consumer.formats.connect_schemas import ConnectSchemas
from consumer.formats.debezium import DebeziumReader
from consumer.formats.documents import MAX_MESSAGE_BYTES
from consumer.formats.fields import MAX_TIME_MS, MIN_TIME_MS, TIME_SCALES
from consumer.formats.native import NativeReader
from consumer.formats.records import RecordReader
from consumer.formats.scan import batch, debezium_events, native_events
from consumer.formats.scan.avro import AvroPrograms, rewrite_avro
from consumer.formats.scan.edges import EdgeSlots
from consumer.formats.scan.paths import NOWHERE, ROOT, PathTree, UnusualPath
from consumer.formats.scan.times import TimeScale
from consumer.formats.scan.walk import DECLINED, Found
from consumer.formats.scan.words import word_table
from sketch.graph.events import Events

_EMPTY = Events.blank(0)
_UUID_CHARACTERS = 36

Scanned = tuple[Events, NDArray[np.int32], list[int]]


class MessageScanner(ABC):
    _max_events_a_message = 1

    def __init__(self, tree: PathTree) -> None:
        self._paths = tree.paths()

    def scan(self, values: list[bytes | None], avro: AvroPrograms | None = None) -> Scanned:
        """The events it read, the index of each one's message, and the messages it declined."""
        messages = batch.join(values, MAX_MESSAGE_BYTES, packed.PREFIX)
        if avro is not None:
            messages = rewrite_avro(messages, avro)
        size = self._max_events_a_message * len(values)
        events = Events._make([*(np.empty(size, c.dtype) for c in _EMPTY.columns()), _EMPTY.text])
        counts = np.empty(len(values), np.int8)
        self._run_kernel(messages, events, counts)
        origin, declined = np.arange(len(values), dtype=np.int32), []
        if (counts != 1).any():
            declined = origin[counts == DECLINED].tolist()
            origin = origin.repeat(counts.clip(0))
        return batch.with_own_text(events.take(slice(len(origin))), messages.data), origin, declined

    @abstractmethod
    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None: ...


def scanner_for(reader: RecordReader) -> MessageScanner | None:
    """None if the plain reader must read every message."""
    with contextlib.suppress(UnusualPath):
        if isinstance(reader, NativeReader):
            return NativeScanner(reader)
        if isinstance(reader, DebeziumReader):
            return DebeziumScanner(reader)
    return None


class NativeScanner(MessageScanner):
    def __init__(self, reader: NativeReader) -> None:
        self._reader = reader
        tree, operations = PathTree(), reader.operations
        edge, op = _edge_slots(reader, tree, ROOT), tree.add(reader.op_field.path)
        first, second, third = (NOWHERE if reader.own_arrays else tree.add(n) for n in "012")
        words = {word.encode(errors="surrogatepass"): op for word, op in operations.words.items()}
        # The reader takes an empty text for the word null, and a UUID from Avro for no word at all.
        words = {word: op for word, op in words.items() if 0 < len(word) < _UUID_CHARACTERS}
        self._plan = native_events.NativePlan(
            edge=edge,
            time_scale=_time_scale(reader.time_unit),
            op=op,
            absent_operation=0 if reader.op_field.required else reader.absent_op,
            operations=word_table(words),
            digit_operations=np.array([operations.find(n) or 0 for n in range(-1, 10)], np.int8),
            items=(first, second, third),
            watching=True,
            hints=_operation_hints(reader),
        )
        super().__init__(tree)

    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None:
        plan = self._plan._replace(watching=self._reader.watching)
        native_events.scan_native(messages, self._paths, Found.allocate(), plan, events, counts)


class DebeziumScanner(MessageScanner):
    _max_events_a_message = debezium_events.MAX_EVENTS_A_MESSAGE

    def __init__(self, reader: DebeziumReader) -> None:
        self._reader = reader
        self._schemas = ConnectSchemas((reader.u_path, reader.v_path))
        tree = PathTree()
        self._plan = debezium_events.DebeziumPlan(
            before=_row_slots(reader, tree, "before"),
            after=_row_slots(reader, tree, "after"),
            op=tree.add("op"),
            source_time=tree.add("source.ts_ms" if reader.wants_time else None),
            envelope_time=tree.add("ts_ms" if reader.wants_time else None),
            cloud_event_op=tree.add("iodebeziumop"),
            needs_deleted=reader.deleted_field.required,
            row_time_scale=_time_scale(reader.time_unit),
            log_time_scale=_time_scale("ms"),
            prefixes=self._schemas.prefixes,
            trusts_old_rows=False,
            has_seen_zero=(False, False),
        )
        super().__init__(tree)

    def scan(self, values: list[bytes | None], avro: AvroPrograms | None = None) -> Scanned:
        events, origin, declined = super().scan(values, avro)
        self._schemas.learn(values[index] for index in declined)
        return events, origin, declined

    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None:
        plan = self._plan._replace(
            prefixes=self._schemas.prefixes,
            trusts_old_rows=self._reader.trusts_old_rows,
            has_seen_zero=self._reader.has_seen_zero,
        )
        debezium_events.scan_debezium(messages, self._paths, Found.allocate(), plan, events, counts)


def _edge_slots(reader: RecordReader, tree: PathTree, parent: int) -> EdgeSlots:
    return EdgeSlots(
        u=tree.add(reader.u_path, parent),
        v=tree.add(reader.v_path, parent),
        label=tree.add(reader.label_field.path, parent),
        time=tree.add(reader.time_field.path, parent),
        needs_label=reader.label_field.required,
        needs_time=reader.time_field.required,
    )


def _row_slots(reader: DebeziumReader, tree: PathTree, name: str) -> debezium_events.RowSlots:
    row = tree.add(name)
    return debezium_events.RowSlots(
        row=row,
        edge=_edge_slots(reader, tree, row),
        deleted=tree.add(reader.deleted_field.path, row),
        soft_deletes=np.array([tree.add(n, row) for n in reader.soft_delete_names], np.int64),
    )


def _time_scale(unit: str | None) -> TimeScale:
    factor, divisor = TIME_SCALES[unit or "ms"]
    earliest = max(MIN_TIME_MS * divisor // factor, -(2**63))
    return TimeScale(earliest, min(MAX_TIME_MS * divisor // factor, 2**63 - 1), factor, divisor)


def _operation_hints(reader: NativeReader) -> native_events.OperationHints:
    return native_events.OperationHints(
        names=word_table(
            dict.fromkeys(operation_fields.OPERATION_NAMES, native_events.OPERATION_NAME)
            | dict.fromkeys(operation_fields.SIGN_NAMES, native_events.SIGN_NAME)
        ),
        deletion_words=word_table(dict.fromkeys(reader.deletion_words, 1)),
        deletion_stems=word_table(dict.fromkeys(operation_fields.DELETION_STEMS, 1)),
        max_word_bytes=operation_fields.MAX_WORD_BYTES,
    )
