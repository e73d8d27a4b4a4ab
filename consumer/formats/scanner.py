"""The compiled path: reads the common messages of a batch, and leaves the rest to the plain reader.

A scanner accepts a message only if its reader would give the same events, with no warning and no
change to its own state.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.formats import operation_fields, packed
from consumer.formats.connect_schemas import ConnectSchemas
from consumer.formats.documents import MAX_MESSAGE_BYTES
from consumer.formats.plans import edge_slots, rules_plan, time_scale, where_plan
from consumer.formats.rules import UNSET_WORDS
from consumer.formats.scan import batch, debezium_events, native_events
from consumer.formats.scan.avro import AvroPrograms, rewrite_avro
from consumer.formats.scan.paths import NOWHERE, PathTree
from consumer.formats.scan.rules import SKIPPED
from consumer.formats.scan.walk import DECLINED, Found
from consumer.formats.scan.words import word_table
from sketch.graph.events import INSERT, Events

if TYPE_CHECKING:
    from consumer.formats.changes import DebeziumReader
    from consumer.formats.native import NativeReader

_EMPTY = Events.blank(0)


class Scanned(NamedTuple):
    """`origin` has the index of each event's message or line, and `declined` those left unread."""

    events: Events
    origin: NDArray[np.int32]
    declined: list[int]
    skipped: int

    @classmethod
    def of(cls, events: Events, counts: NDArray[np.int8]) -> "Scanned":
        """From what a kernel has written."""
        origin, declined, skipped = np.arange(len(counts), dtype=np.int32), [], 0
        if (counts != 1).any():
            declined, skipped = origin[counts == DECLINED].tolist(), int((counts == SKIPPED).sum())
            origin = origin.repeat(counts.clip(0))
        return cls(events.take(slice(len(origin))), origin, declined, skipped)


def room_for(size: int) -> Events:
    return Events._make([*(np.empty(size, c.dtype) for c in _EMPTY.columns()), _EMPTY.text])


class MessageScanner(ABC):
    _max_events_a_message = 1

    def __init__(self, tree: PathTree) -> None:
        self._paths = tree.paths()

    def scan(self, values: list[bytes | None], avro: AvroPrograms | None = None) -> Scanned:
        messages = batch.join(values, MAX_MESSAGE_BYTES, packed.PREFIX)
        if avro is not None:
            messages = rewrite_avro(messages, avro)
        events = room_for(self._max_events_a_message * len(values))
        self._run_kernel(messages, events, counts := np.empty(len(values), np.int8))
        scanned = Scanned.of(events, counts)
        return scanned._replace(events=batch.with_own_text(scanned.events, messages.data))

    @abstractmethod
    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None: ...


class NativeScanner(MessageScanner):
    def __init__(self, reader: "NativeReader") -> None:
        self._reader, rules, tree = reader, reader.rules, PathTree()
        plan = rules_plan(rules, tree.add)
        first, second, third = (NOWHERE if reader.own_arrays else tree.add(n) for n in "012")
        names = dict.fromkeys(operation_fields.OPERATION_NAMES, native_events.OPERATION_NAME)
        names |= dict.fromkeys(operation_fields.SIGN_NAMES, native_events.SIGN_NAME)
        self._plan = native_events.NativePlan(
            rules=plan,
            absent_operation=0 if rules.op_field.required else rules.null_op or INSERT,
            items=(first, second, third),
            watching=True,
            hints=native_events.OperationHints(
                names=word_table(names),
                deletion_words=word_table(dict.fromkeys(reader.deletion_words, 1)),
                deletion_stems=word_table(dict.fromkeys(operation_fields.DELETION_STEMS, 1)),
                max_word_bytes=operation_fields.MAX_WORD_BYTES,
            ),
        )
        self._where = where_plan(rules.conditions, tree.add)
        super().__init__(tree)

    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None:
        plan, found = self._plan._replace(watching=self._reader.watching), Found.allocate()
        native_events.scan_native(messages, self._paths, found, plan, self._where, events, counts)


class DebeziumScanner(MessageScanner):
    _max_events_a_message = debezium_events.MAX_EVENTS_A_MESSAGE

    def __init__(self, reader: "DebeziumReader") -> None:
        self._reader, rules, tree = reader, reader.rules, PathTree()
        self._schemas = ConnectSchemas(
            [*rules.paths, *reader.soft_delete_names], rules.time_field.path
        )
        rows = [tree.add(name) for name in ("before", "after")]
        places = [partial(tree.add, parent=row) for row in rows]
        before, after = (
            debezium_events.RowSlots(
                row=row,
                edge=edge_slots(rules, slot_of),
                deleted=slot_of(rules.deleted_field.path),
                soft_deletes=np.array(list(map(slot_of, reader.soft_delete_names)), np.int64),
            )
            for row, slot_of in zip(rows, places, strict=True)
        )
        self._plan = debezium_events.DebeziumPlan(
            before=before,
            after=after,
            op=tree.add("op"),
            source_time=tree.add("source.ts_ms" if reader.wants_time else None),
            envelope_time=tree.add("ts_ms" if reader.wants_time else None),
            strangers=(tree.add("iodebeziumop"), tree.add("txId")),
            needs_deleted=rules.deleted_field.required,
            unset_words=word_table({word.encode(): 1 for word in UNSET_WORDS}),
            log_time_scale=time_scale("ms"),
        )
        self._where = where_plan(rules.conditions, *places, tree.add)
        super().__init__(tree)

    def scan(self, values: list[bytes | None], avro: AvroPrograms | None = None) -> Scanned:
        scanned = super().scan(values, avro)
        self._schemas.learn(values[index] for index in scanned.declined)
        return scanned

    def _run_kernel(
        self, messages: batch.Messages, events: Events, counts: NDArray[np.int8]
    ) -> None:
        reader, units = self._reader, [None, *self._schemas.time_units]
        known = debezium_events.Known(
            prefixes=self._schemas.prefixes,
            time_scales=np.array(
                [time_scale(u or reader.rules.time_unit) for u in units], np.int64
            ),
            has_seen_rows=reader.has_seen_rows,
            trusts_old_rows=reader.trusts_old_rows,
            has_seen_zero=reader.has_seen_zero,
            namesakes=np.array(reader.namesakes, np.bool_),
        )
        debezium_events.scan_debezium(
            messages, self._paths, Found.allocate(), self._plan, known, self._where, events, counts
        )
