"""A relay with one consumer and one producer: fetch, decode, gather, commit."""

from collections.abc import Collection
from typing import Any

import numpy as np

from consumer.decode.decoded import Decoded
from consumer.decode.tables import NO_TABLE, UNKNOWN_TABLE
from consumer.kafka.compaction import Compaction
from consumer.kafka.fetching import FETCH_MEMORY_BYTES, StallDetector
from consumer.kafka.gaps import Place
from consumer.kafka.guard import FormatGuard, stop_at_misread
from consumer.kafka.producer import packed_bytes
from consumer.kafka.saved_options import to_save
from consumer.kafka.timestamps import kafka_times, with_times
from consumer.kafka.watcher import TopicState
from consumer.relay.bookmarks import OPTIONS_CHARACTERS, Bookmark, read_note, relaying_policy
from consumer.relay.doubts import RelayDoubts
from consumer.relay.job import RelayContext
from consumer.relay.member import Fetched, Member, Rebalanced
from consumer.relay.pending import FULL_BYTES, PendingTransaction, Withheld
from consumer.relay.takeover import take_over
from consumer.relay.transactions import Transactions
from consumer.runtime.errors import Misread, Retry
from consumer.runtime.logs import log
from consumer.runtime.memory import BASE_BYTES
from consumer.runtime.warnings import Code, CountWarning, Lasts
from sketch.graph.events import HEARTBEAT

# How often the notes of quiet partitions are brought up to date, while others have messages.
RENEW_SECONDS = 60
# How long a rejected deletion may hold up all events, and trailing rejects go unreported.
HOLD_SECONDS = 5
# How much may wait in memory while the format is in doubt.
DOUBTFUL_BYTES = 8 * FULL_BYTES
# The producer has a copy of what waits. docs/performance.md states this bound.
RELAY_MEMORY_BYTES = BASE_BYTES + FETCH_MEMORY_BYTES + 2 * DOUBTFUL_BYTES


class Relay:
    """Raises Retry on a transient failure. A new Relay then resumes from the group's offsets."""

    _assigned: bool
    _bookmarks: dict[int, Bookmark]
    _pending: PendingTransaction
    _guard: FormatGuard
    _withheld: Withheld
    _doubts: RelayDoubts
    _compaction: Compaction
    _table: int

    def __init__(self, context: RelayContext) -> None:
        self._context = context
        self._job, self._clock = context.job, context.clock
        self._transactions = Transactions(context.job, context.transactional_id)
        self._member = Member(context.job, context.first.topic, context.clock)
        self._stalls = StallDetector(context.clock)
        self._topic_ids = "", ""
        self._next_end_check = self._renew_at = 0.0
        self._clocks_agree = False
        self._drop()

    def run(self) -> None:
        self.start()
        try:
            while not (self._context.stop.is_set or self._group_at_end()):
                self.step()
        except Misread:
            self._commit_stop()
            raise
        self.finish()

    def start(self) -> None:
        self._transactions.start(self._context.keep_waiting)
        self._member.join()

    def finish(self) -> None:
        self._commit(is_last=True)

    def close(self) -> None:
        self._transactions.close()
        self._member.close()

    def step(self) -> None:
        """One turn of the loop."""
        self._report()
        try:
            self._gather(self._member.fetch(self._job.max_delay))
        except Rebalanced as change:
            self._drop()
            if change.partitions is not None:
                self._take(change.partitions)
        self._check_format()
        if not self._guard.warning():
            self._release(self._clock.monotonic() - HOLD_SECONDS)
        if self._due():
            self._commit()

    def _gather(self, fetched: Fetched) -> None:
        pending, decoder = self._pending, self._context.decoder
        if fetched.gap:
            self._doubt([relaying_policy(self._job.accept_gap).warning(fetched.gap)])
        for batch in fetched.batches():
            decoded = decoder.decode(batch.values, batch.key, batch.headers)
            decoded, self._table = decoded.after(self._table)
            stop_at_misread(batch, decoded)
            before = self._offsets()
            # The output's own timestamps say when it was relayed, not when its events happened.
            stamps = kafka_times(batch)
            decoded, self._clocks_agree = with_times(decoded, stamps, self._clocks_agree)
            trail = self._guard.observe(batch, decoded)
            pending.add(batch, _with_fewer_heartbeats(decoded), trail, self._withheld)
            skips = sum(self._offsets().values()) - sum(before.values()) > len(batch)
            self._doubt(self._compaction.warnings(before, skips, batch, decoded))
        places = self._places()
        pending.advance({p: at for p, at in fetched.ends.items() if at.offset > places[p].offset})
        if fetched.gap:
            pending.release(self._bookmarks, self._withheld)
            self._guard.trailing.runs.clear()
            self._withheld.reported.clear()
            pending.advance(fetched.past_gap)  # After a truncation, this moves back.
            self._member.start_at(self._places())
        self._compaction.reached(self._offsets())
        self._stalls.fetched(self._offsets(), self._context.source.latest, fetched.full)

    def _doubt(self, warnings: Collection[CountWarning]) -> None:
        """About all that the input now holds. The next transaction saves them with every offset."""
        if warnings:
            ends = self._context.source.recent().written
            new = self._doubts.add(warnings, {p: ends[p] for p in self._bookmarks if p < len(ends)})
            self._context.stats.warn(new)
            self._pending.advance(self._places())

    def _offsets(self) -> dict[int, int]:
        return {partition: place.offset for partition, place in self._places().items()}

    def _places(self) -> dict[int, Place]:
        """The next to read in each of this relay's partitions."""
        return self._committed_places() | self._pending.places

    def _committed_places(self) -> dict[int, Place]:
        return {partition: mark.place for partition, mark in self._bookmarks.items()}

    def _release(self, before: float) -> None:
        """Report the trailing rejects that stopped coming before that time."""
        if quiet := [p for p, faults in self._withheld.faults.items() if faults.at <= before]:
            self._pending.advance({partition: self._places()[partition] for partition in quiet})
            self._pending.release(quiet, self._withheld)

    def _due(self) -> bool:
        waited = self._clock.monotonic() - self._pending.opened_at
        return waited >= self._job.max_delay or self._pending.size_bytes >= FULL_BYTES

    def _commit(self, is_last: bool = False) -> None:
        if is_last and not self._guard.warning():
            self._release(self._clock.monotonic())
        may_hold = not is_last and self._pending.size_bytes < DOUBTFUL_BYTES
        if not self._guard.holds(with_deletions=may_hold):
            self._send()

    def _commit_stop(self) -> None:
        """The offsets then say that the options failed on what follows them."""
        if self._guard.holds():
            self._open_transaction()
            self._withheld.reported.clear()
            starts = self._guard.trailing.starts()
            for partition, place in self._committed_places().items():
                if starts.get(partition, place).offset > place.offset:
                    del self._guard.trailing.runs[partition]
        self._pending.advance(self._places())
        self._send(has_stopped=True)

    def _send(self, has_stopped: bool = False) -> None:
        context, pending = self._context, self._pending
        if not pending.places:
            return
        if self._clock.monotonic() > self._renew_at:
            self._renew_at = self._clock.monotonic() + RENEW_SECONDS
            pending.advance(self._places())
        lasting = [each for each in pending.warnings.values() if each.code.lasts is Lasts.RESET]
        context.stats.warn(self._doubts.add(lasting, {}))
        noted = {
            "at": self._compaction.complete_at_ms,
            "options": to_save(self._job.format, OPTIONS_CHARACTERS),
            "clocks_agree": self._clocks_agree,
        }
        starts = self._guard.trailing.starts()
        for partition, place in pending.places.items():
            mark, unread = self._bookmarks[partition], partition in starts
            self._bookmarks[partition] = mark._replace(place=place)
            mark.note.update(noted, has_stopped=has_stopped, read=place.offset * unread)
            mark.note["reported"] = self._withheld.reported.get(partition, 0)
        pending.places |= {p: start for p, start in starts.items() if p in pending.places}
        ends = context.source.written(context.source.recent().topic)
        self._transactions.commit(pending, self._bookmarks, ends, self._member.group_metadata)
        self._guard.saved()
        self._doubts.committed({p: place.offset for p, place in pending.places.items()})
        context.stats.committed(pending)
        context.backoff.succeeded()
        self._open_transaction()

    def _open_transaction(self) -> None:
        job = self._job
        self._pending = PendingTransaction(
            self._doubts, bool(job.dead_letter_topic), packed_bytes(job.kafka), self._clock
        )

    def _drop(self) -> None:
        self._assigned = False
        self._bookmarks, self._doubts = {}, RelayDoubts()
        self._compaction = Compaction(self._context.source, self._context.decoder)
        self._open_transaction()
        self._guard, self._withheld = (
            FormatGuard(self._job.max_rejects, HOLD_SECONDS, clock=self._clock),
            Withheld(),
        )

    def _take(self, partitions: list[int]) -> None:
        """Start on the partitions that the group has given this relay."""
        resumption = take_over(self._context, self._member, partitions)
        self._recall(resumption.notes, resumption.has_new_options)
        self._assigned, self._bookmarks = True, resumption.bookmarks
        self._topic_ids = resumption.source.topic.id, resumption.output.topic.id
        proven = any(resumption.output.ends)
        unseen = (
            () if proven and not resumption.has_new_options else self._job.format.needed_paths()
        )
        self._guard = FormatGuard(self._job.max_rejects, HOLD_SECONDS, proven, unseen, self._clock)
        self._table = UNKNOWN_TABLE if proven else NO_TABLE
        # The first transaction saves every bookmark, with the warnings that explain them.
        self._pending.advance(self._places())
        self._doubt(resumption.warnings)
        self._member.start_at(self._places())
        log.info("Relaying %s.", _listed(sorted(partitions)))

    def _recall(self, notes: dict[int, dict[str, Any]], has_new_options: bool) -> None:
        """What earlier relays knew."""
        context, options = self._context, self._job.format.fields.as_options()
        for partition, note in notes.items():
            self._doubts.load(partition, note.get("doubts"), options)
            if isinstance(reported := note.get("reported"), int) and not has_new_options:
                self._withheld.reported[partition] = reported
        self._clocks_agree = any(note.get("clocks_agree") for note in notes.values())
        context.stats.warn(each for p in notes for each in self._doubts.of(p))
        times = [note["at"] for note in notes.values() if isinstance(note.get("at"), int)]
        self._compaction = Compaction(context.source, context.decoder, min(times, default=0))

    def _unread(self, state: TopicState) -> int:
        return _messages_after(self._places(), state)

    def _caught_up(self) -> bool:
        latest = self._context.source.latest
        return isinstance(latest, TopicState) and not self._unread(latest)

    def _check_format(self) -> None:
        at_end = self._job.exit_at_end and not self._unread(self._context.first)
        self._guard.check(self._caught_up(), at_end)
        is_full = self._pending.size_bytes + self._withheld.size_bytes > DOUBTFUL_BYTES
        if (at_end or is_full) and (warning := self._guard.warning()):
            raise Misread(
                f"{warning.text} Start again with the right --format and field options, or with "
                "--max-rejects 0 to skip those messages."
            )
        if is_full:
            self._release(self._clock.monotonic())

    def _group_at_end(self) -> bool:
        """Whether, with --exit-at-end, this relay and all others have committed up to the ends."""
        first, now = self._context.first, self._clock.monotonic()
        if not (self._job.exit_at_end and self._assigned) or self._unread(first):
            return False
        if now < self._next_end_check:
            return False
        self._next_end_check = now + 0.2
        self._commit(is_last=True)
        others = [
            partition
            for partition in range(first.topic.partitions)
            if partition not in self._bookmarks and first.starts[partition] < first.ends[partition]
        ]
        places = self._member.committed(others)
        return places is not None and all(
            max(at.offset, read_note(at.metadata).get("read", 0)) >= first.ends[at.partition]
            for at in places
        )

    def _report(self) -> None:
        context = self._context
        source, output = context.source.latest, context.output.latest
        trouble = context.source.trouble() or context.output.trouble() or self._stalls.trouble
        if isinstance(source, TopicState) and isinstance(output, TopicState):
            if self._assigned and (source.topic.id, output.topic.id) != self._topic_ids:
                raise Retry("The input or the output topic was deleted and made again.")
            lag = _messages_after(self._committed_places(), source)
            context.monitor.values["lag_messages"] = lag
        context.stats.note(
            CountWarning(Code.READING_FAILS, error=trouble)
            if trouble
            else self._guard.warning(self._caught_up())
        )
        context.monitor.values["active"] = bool(self._bookmarks)
        context.monitor.report(ready=self._assigned and not trouble)


def _with_fewer_heartbeats(decoded: Decoded) -> Decoded:
    """One for each second is enough, and most of a topic's rows may be skipped."""
    if not decoded.events.has_any(HEARTBEAT):
        return decoded
    beats = np.flatnonzero(decoded.events.form & HEARTBEAT)
    kept = np.ones(decoded.events.size, bool)
    kept[beats[1:-1]] = np.diff(decoded.events.time[beats] // 1000)[1:] != 0
    return decoded.keeping(kept)


def _messages_after(places: dict[int, Place], state: TopicState) -> int:
    ends = dict(enumerate(state.ends))
    return sum(max(0, ends.get(partition, 0) - at.offset) for partition, at in places.items())


def _listed(partitions: list[int]) -> str:
    if not partitions:
        return "no partition: the group has more relays than the topic has partitions"
    return f"partition{'s' * (len(partitions) > 1)} {', '.join(map(str, partitions))}"
