"""A relay's work on the partitions that it holds, from one rebalance to the next.

All that has been read and not committed is in here, so a rebalance simply drops the whole object.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from confluent_kafka import TopicPartition

from consumer.decode.decoded import Decoded
from consumer.decode.tables import NO_TABLE, UNKNOWN_TABLE
from consumer.kafka.batch import Batch, Place
from consumer.kafka.compaction import Compaction
from consumer.kafka.decoding import Context, decode_batch
from consumer.kafka.guard import FormatGuard
from consumer.kafka.pieces import in_batches
from consumer.kafka.producer import packed_bytes
from consumer.kafka.relayed import with_headers
from consumer.kafka.saved_options import to_save
from consumer.relay.job import RelayContext
from consumer.relay.member import Fetched
from consumer.relay.offsets import OPTIONS_CHARACTERS, new_note
from consumer.relay.pending import FULL_BYTES, HeldRejects, PendingTransaction
from consumer.relay.takeover import Takeover
from consumer.relay.transactions import Transactions
from consumer.relay.warnings import StandingWarnings
from consumer.runtime.errors import Misread
from consumer.runtime.warnings import CountWarning, Lasts
from sketch.graph.events import HEARTBEAT

# How often the notes of quiet partitions are brought up to date, while others have messages.
RENEW_SECONDS = 60
# How long a rejected deletion may hold up all events, and how long trailing rejects go unreported.
HOLD_SECONDS = 5
# How much may wait in memory while the guard holds back the offsets.
MAX_HELD_BYTES = 8 * FULL_BYTES


class Assignment:
    """`committed` has each partition's place, as far as it had been read at the last commit.

    `group_metadata` is Kafka's proof that this relay holds the partitions.
    """

    def __init__(
        self,
        context: RelayContext,
        takeover: Takeover,
        transactions: Transactions,
        group_metadata: Any,
    ) -> None:
        job, points = context.job, takeover.points
        self.committed = {partition: point.place for partition, point in points.items()}
        self.source, self.output = takeover.source.topic, takeover.output.topic
        self._context, self._job, self._clock = context, job, context.clock
        self._transactions, self._group_metadata = transactions, group_metadata
        self._to_partitions = {partition: point.to_partition for partition, point in points.items()}
        self._renew_at = 0.0

        # Carry on from what the partitions' earlier owners left in their notes.
        self._standing, self._held = StandingWarnings(), HeldRejects()
        notes = {partition: point.note for partition, point in points.items()}
        for partition, note in notes.items():
            self._standing.load(partition, note.get("doubts"), job.format.fields.as_options())
            if isinstance(note.get("reported"), int) and not takeover.has_new_options:
                self._held.reported[partition] = note["reported"]
        context.stats.warn(each for partition in notes for each in self._standing.of(partition))
        times = [note["at"] for note in notes.values() if isinstance(note.get("at"), int)]
        self._compaction = Compaction(context.source, context.decoder, min(times, default=0))
        has_output = any(takeover.output.ends)
        clocks_agree = any(note.get("clocks_agree") for note in notes.values())
        self._decoding = Context(UNKNOWN_TABLE if has_output else NO_TABLE, clocks_agree)
        unseen = () if has_output and not takeover.has_new_options else job.format.needed_paths()
        self.guard = FormatGuard(job.max_rejects, HOLD_SECONDS, has_output, unseen, self._clock)

        # The first transaction saves every offset, with the warnings that explain any gap.
        self._pending = self._new_transaction()
        self._include_all_partitions()
        self._warn(takeover.warnings)

    def places(self) -> dict[int, Place]:
        """The next place to read in each partition."""
        return self.committed | self._pending.places

    def offsets(self) -> dict[int, int]:
        return {partition: place.offset for partition, place in self.places().items()}

    def add(self, fetched: Fetched) -> None:
        """Put the events of a fetch into the pending transaction. Raises Misread and Retry."""
        if fetched.gap:
            self._warn([fetched.gap.warning])
        for batch in in_batches(fetched.messages):
            self._add_batch(batch)
        offsets = self.offsets()
        self._pending.advance({p: at for p, at in fetched.ends.items() if at.offset > offsets[p]})
        if fetched.gap:
            # The place jumps, even backwards, so no trailing reject can be read again.
            self._pending.report_held(self.committed)
            self.guard.trailing.runs.clear()
            self._held.reported.clear()
            self._pending.advance({fetched.gap.partition: fetched.gap.place})
        self._compaction.reached(self.offsets())

    def check_format(self, caught_up: bool, at_end: bool) -> None:
        """Raises Misread if the options are wrong, or if they are suspect and it cannot wait."""
        self.guard.check(caught_up, at_end)
        is_full = self._pending.size_bytes + self._held.size_bytes > MAX_HELD_BYTES
        if (at_end or is_full) and (warning := self.guard.warning()):
            raise Misread(
                f"{warning.text} Start again with the right --format and field options, or with "
                "--max-rejects 0 to skip those messages."
            )
        self._report_held(0 if is_full else HOLD_SECONDS)

    def commit_if_due(self) -> None:
        waited = self._clock.monotonic() - self._pending.opened_at
        size_bytes = self._pending.size_bytes
        is_due = waited >= self._job.max_delay or size_bytes >= FULL_BYTES
        if is_due and not self.guard.holds(with_deletions=size_bytes < MAX_HELD_BYTES):
            self._commit()

    def finish(self) -> None:
        """Commit all that may be committed, without waiting for more messages."""
        self._report_held(0)
        if not self.guard.holds(with_deletions=False):
            self._commit()

    def commit_stop(self) -> None:
        """After a Misread, mark the offsets to say that the options failed on what follows them."""
        if self.guard.holds():  # Drop all that was read since the last commit.
            self._pending = self._new_transaction()
            self._held.reported.clear()
            for partition, start in self.guard.trailing.starts().items():
                if start.offset > self.committed[partition].offset:
                    del self.guard.trailing.runs[partition]
        self._include_all_partitions()
        self._commit(has_stopped=True)

    def _add_batch(self, batch: Batch) -> None:
        # Events get their times here, since the output's timestamps say when they were relayed.
        decoded, self._decoding = decode_batch(
            self._context.decoder, batch, self._decoding, marks_initial_load=True
        )
        before = self.offsets()
        trailing = self.guard.observe(batch, decoded)
        self._pending.add(batch, _with_fewer_heartbeats(decoded), trailing)
        has_holes = sum(self.offsets().values()) - sum(before.values()) > len(batch)
        self._warn(self._compaction.warnings(before, has_holes, batch, decoded))

    def _warn(self, warnings: Collection[CountWarning]) -> None:
        """Add warnings about all that the input now holds, to be saved with every offset."""
        if warnings:
            ends = self._context.source.recent().written
            own_ends = {p: ends[p] for p in self.committed if p < len(ends)}
            self._context.stats.warn(self._standing.add(warnings, own_ends))
            self._include_all_partitions()

    def _include_all_partitions(self) -> None:
        """Make the pending transaction commit every offset, even one that has not moved."""
        self._pending.advance(self.places())

    def _report_held(self, quiet_seconds: float) -> None:
        """Report the trailing rejects of the partitions that have had no new one for this long."""
        before = self._clock.monotonic() - quiet_seconds
        quiet = [p for p, rejects in self._held.by_partition.items() if rejects.last_at <= before]
        if quiet and not self.guard.warning():
            self._pending.advance({partition: self.places()[partition] for partition in quiet})
            self._pending.report_held(quiet)

    def _commit(self, has_stopped: bool = False) -> None:
        context, pending = self._context, self._pending
        if not pending.places:
            return
        if self._clock.monotonic() > self._renew_at:
            self._renew_at = self._clock.monotonic() + RENEW_SECONDS
            self._include_all_partitions()
        warnings = pending.rejects.warnings.values()
        lasting = [each for each in warnings if each.code.lasts is Lasts.RESET]
        context.stats.warn(self._standing.add(lasting, {}))
        starts = self.guard.trailing.starts()
        saved = {partition: starts.get(partition, at) for partition, at in pending.places.items()}
        ends = context.source.written(context.source.recent().topic)
        offsets = list(self._with_notes(saved, has_stopped))
        self._transactions.commit(self._messages(ends), offsets, self._group_metadata)
        self.committed |= pending.places
        self.guard.saved()
        self._standing.committed({partition: at.offset for partition, at in saved.items()})
        context.stats.committed(pending)
        context.backoff.succeeded()
        self._pending = self._new_transaction()

    def _messages(self, ends: list[int]) -> Iterator[dict[str, Any]]:
        """The arguments of `Producer.produce` for each message of the pending transaction."""
        job = self._job
        for source, values in self._pending.messages().items():
            # An input partition has one output partition, which keeps its events in order.
            partition, read = self._to_partitions[source], self._pending.places[source].offset
            for value, headers in with_headers(values, job.topic, source, read, ends):
                yield {"topic": job.to, "value": value, "partition": partition, "headers": headers}
        for letter in self._pending.rejects.letters:
            yield {"topic": job.dead_letter_topic, **letter}

    def _with_notes(
        self, saved: Mapping[int, Place], has_stopped: bool
    ) -> Iterator[TopicPartition]:
        """The offsets to commit. `offsets.py` describes the keys of their notes."""
        options = to_save(self._job.format, OPTIONS_CHARACTERS)
        for partition, place in saved.items():
            has_trailing_rejects = partition in self.guard.trailing.runs
            note = new_note(self.source, self.output, self._to_partitions[partition]) | {
                "at": self._compaction.complete_at_ms,
                "options": options,
                "clocks_agree": self._decoding.clocks_agree,
                "has_stopped": has_stopped,
                "read": self._pending.places[partition].offset if has_trailing_rejects else 0,
                "reported": self._held.reported.get(partition, 0),
                "doubts": self._standing.note(partition, place.offset),
            }
            yield place.in_partition(self._job.topic, partition, json.dumps(note))

    def _new_transaction(self) -> PendingTransaction:
        keep_letters, size = bool(self._job.dead_letter_topic), packed_bytes(self._job.kafka)
        return PendingTransaction(self._standing, self._held, keep_letters, size, self._clock)


def _with_fewer_heartbeats(decoded: Decoded) -> Decoded:
    """Keep one heartbeat for each second. Every skipped row makes one, so there may be many."""
    if not decoded.events.has_any(HEARTBEAT):
        return decoded
    beats = np.flatnonzero(decoded.events.form & HEARTBEAT)
    kept = np.ones(decoded.events.size, bool)
    kept[beats[1:-1]] = np.diff(decoded.events.time[beats] // 1000)[1:] != 0
    return decoded.keeping(kept)
