"""From a decoded batch to the sketch: refuse what it cannot take, record that, apply the rest."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from consumer.formats.decoded import Decoded
from consumer.formats.fields import FIRST_LOAD_MS
from consumer.kafka.batch import Batch
from consumer.kafka.fetching import BATCH_EVENTS
from consumer.kafka.guard import FormatGuard, stop_at_misread
from consumer.kafka.lanes import Source, lanes_of, source_of
from consumer.kafka.timestamps import kafka_times, with_times
from consumer.kafka.watcher import TopicState
from consumer.runtime.clock import CLOCK_SKEW_MS, now_ms
from consumer.runtime.errors import Misread
from consumer.runtime.warnings import IDS_MISSING, REJECTED, Code, CountWarning
from consumer.store.publisher import Publisher
from consumer.worker.doubts import Arrived
from consumer.worker.job import WorkerContext
from consumer.worker.merge import Run
from consumer.worker.order import DIRECT_SLACK_MS, OUT_OF_STEP, last_out_of_step
from consumer.worker.state import State
from sketch.graph.events import (
    DELETE,
    HAS_ID,
    HEARTBEAT,
    INSERT,
    NO_ENDS,
    NO_TIME,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)

# How long a rejected deletion may hold the checkpoint back.
HOLD_SECONDS = 300

_FUTURE = (
    "its time is over an hour ahead of its message's timestamp; "
    "check the producer's clock and --time-unit"
)
_FIRST_LOAD = (
    "The rows of a table's first load may be of any age, so a time window needs their own time. "
    "Name its column with --time-field, or pass --time-field none to take Kafka's. Behind relays, "
    "give them that option, with a new --group and --to."
)
_UNORDERED = CountWarning(
    Code.SPLIT_EDGES,
    "A deletion of a vertex or of a whole table may have been applied out of order with the events "
    "of other partitions. Use one partition, or reset and pass --order time.",
)
_SPLIT = (
    "Events of one edge came through different partitions, so a deletion may have been applied out "
    "of order. Key each message by its edge, with the same partitioner in every producer"
)


class Intake:
    def __init__(self, context: WorkerContext, state: State, publisher: Publisher) -> None:
        proven = state.sketch.tallies()["events"] > 0
        is_tried = state.stats.messages and not state.has_new_options
        unseen = () if is_tried else context.job.format.needed_paths()
        self.guard = FormatGuard(context.job.max_rejects, HOLD_SECONDS, proven, unseen)
        state.trailing = self.guard.trailing
        self.events = 0
        self._context = context
        self._state = state
        self._publisher = publisher
        self._settings = state.settings
        self._merges = context.job.merges
        self._by_timestamp = self._settings.window_events and context.job.order != "time"
        if not self._merges:
            self.release(behind=())  # What waited under --order time, at an earlier start.

    def batch_events(self) -> int:
        """The most events that the next batch may hold."""
        count = len(self._state.position.offsets)
        return self._state.merge.batch_events(count) if self._merges else BATCH_EVENTS

    def update(self, batch: Batch, decoded: Decoded) -> None:
        """If this raises Retry, the state is as it was and the batch may be given again."""
        if not batch.messages:
            return
        state, count = self._state, len(self._state.position.offsets)
        decoded, table = decoded.after(state.table)
        stop_at_misread(batch, decoded)
        stamps, source, clocks_agree = None, Source.DIRECT, state.clocks_agree
        if self._merges:
            stamps, source = kafka_times(batch.messages), source_of(batch, decoded.packed, count)
            if self._by_timestamp and source is Source.DIRECT:
                decoded.events.time[:] = NO_TIME
            decoded, clocks_agree = with_times(decoded, stamps, state.clocks_agree)
        decoded = self._screen(decoded, stamps)
        if dead_letters := self._context.dead_letters:
            for index, reason in decoded.rejects:
                dead_letters.send(batch.messages[index], reason)
        self._record(batch, decoded)
        state.table, state.clocks_agree = table, clocks_agree
        events, origin = decoded.events, decoded.origin

        def lanes(which: Any) -> NDArray[np.int32]:
            return lanes_of(batch, origin[which], decoded.packed, count)

        if stamps is None:
            if count > 1 or decoded.packed:
                self._look_for_split(events, lanes)
            state.apply(events)
        elif events.size:
            partitions = batch.partitions[origin]
            if state.doubts.wants_successors:
                offsets = np.fromiter(map(Message.offset, batch.messages), np.int64)[origin]
                arrived = Arrived(partitions, offsets, stamps[origin], events.time, source)
                state.doubts.read(arrived, state.merge.waiting)
            state.is_relayed |= source is not Source.DIRECT
            state.merge.add(Run(events, events.time, partitions, lanes(slice(None))), count)

    def passed_gap(
        self, warning: CountWarning, ends: Sequence[int], offsets: dict[int, int]
    ) -> None:
        """The position may have jumped, so the trailing rejects are no place to go back to."""
        self._state.doubts.in_log(warning, ends, offsets)
        if warning.code is not Code.NO_TOPIC_ID:
            self._state.trailing.runs.clear()
            self._state.trailing_doubts.clear()

    def release(self, behind: Collection[int]) -> None:
        """Apply the merged events that need wait no longer for other partitions."""
        state = self._state
        if not (run := state.merge.release(behind, len(state.position.offsets))):
            return

        def clock_at(index: int) -> int:
            if not self._settings.window_ms:
                return state.sketch.tallies()["events"] + index + 1
            end = state.sketch.window_ends().now
            seen = max(run.turns[index], run.events.time[: index + 1].max())
            return max(int(seen), NO_TIME if end is None else end)

        state.doubts.merged(run, clock_at, state.is_relayed)
        self._look_for_split(run.events, run.lanes.__getitem__, clock_at)
        if self._settings.window_events:
            slack_ms = 0 if state.is_relayed else DIRECT_SLACK_MS
            late, state.latest_ms = last_out_of_step(run, state.latest_ms, slack_ms)
            if late is not None:
                state.doubts.at_clock(OUT_OF_STEP, clock_at(late))
        state.apply(run.events)

    def _look_for_split(
        self, events: Events, lanes: Any, clock_at: Callable[[int], int] | None = None
    ) -> None:
        """Events that were merged come with the stream's clock at each."""
        if count := self._state.splits.observe(events, lanes, merged=bool(clock_at)):
            other_way = "" if clock_at else ", or reset and pass --order time"
            warning = CountWarning(Code.SPLIT_EDGES, f"{_SPLIT}{other_way}.")
            self._state.doubts.at_clock(warning, clock_at(count - 1) if clock_at else 0)

    def _screen(self, decoded: Decoded, stamps: NDArray[np.int64] | None) -> Decoded:
        """The batch less the events that are refused."""
        if self._settings.window_ms and stamps is not None:
            if (decoded.events.time == FIRST_LOAD_MS).any():
                raise Misread(_FIRST_LOAD)
            # The log is the judge, not this machine's clock, so that a replay gives the same.
            sent = stamps[decoded.origin]
            future = (decoded.events.time > sent + CLOCK_SKEW_MS) & (sent != NO_TIME)
            if future.any():  # A heartbeat is no loss.
                kept = ~future | decoded.events.is_counted()
                decoded = decoded.keeping(kept).without(future[kept], _FUTURE)
        if decoded.events.has_any(WHOLE_GRAPH) and not self._state.stats.last_event_at_ms:
            # A first load may begin with a drop. Every algorithm can take that of an empty graph.
            decoded = decoded.keeping(np.cumsum(decoded.events.form & WHOLE_GRAPH == 0) > 0)
        while refusal := self._state.refusal(decoded.events):
            decoded = decoded.without(*refusal)
        return decoded

    def _record(self, batch: Batch, decoded: Decoded) -> None:
        events, rejects, skipped = decoded.events, decoded.rejects, decoded.skipped
        state, stats = self._state, self._state.stats
        trail = self.guard.observe(batch, decoded)
        causes = [(index, REJECTED) for index, _ in rejects]
        for index, reason in rejects:
            message: Any = batch.messages[index]
            self._publisher.reject(message.partition(), message.offset(), reason)
        for index, report in decoded.reports:
            stats.relay_rejected += report if isinstance(report, int) else 0
            causes.append((index, REJECTED if isinstance(report, int) else report))
        if trail.ended:
            state.trailing_doubts.clear()
        for index, warning in sorted(causes):
            if index not in trail.indices:
                state.trailing_doubts.discard(warning.code)
            elif warning.code not in state.doubts.by_code:
                state.trailing_doubts.add(warning.code)
            message = batch.messages[index]
            place = {message.partition(): message.offset() + 1}
            state.doubts.in_messages(warning, place, message.timestamp()[1])
        stats.messages += len(batch.messages)
        stats.rejected += len(rejects)
        stats.skipped += skipped
        if events.size:
            stats.last_event_at_ms = now_ms()
            state.doubts.has_deletions |= bool(events.op.min() == DELETE)
            self._weigh_records(batch, decoded)
        self.events += (count := events.counted)
        self._context.monitor.count(count, len(rejects), skipped)

    def _weigh_records(self, batch: Batch, decoded: Decoded) -> None:
        """Deletions that may miss what they are meant for."""
        events, state = decoded.events, self._state
        if events.has_any(WHOLE_GRAPH):
            state.idless_ms = 0
        if events.has_any(NO_ENDS) and state.idless_ms:
            state.doubts.in_messages(IDS_MISSING, {}, state.idless_ms)
        if ((events.op == INSERT) & (events.form & (HAS_ID | HEARTBEAT) == 0)).any():
            state.idless_ms = max(state.idless_ms, batch.messages[-1].timestamp()[1], 1)
        if events.has_any(WHOLE_VERTEX | WHOLE_GRAPH) and self._is_unordered(batch, decoded):
            state.doubts.at_clock(_UNORDERED, 0)

    def _is_unordered(self, batch: Batch, decoded: Decoded) -> bool:
        """Whether several partitions have had messages, and nothing puts those in one order."""
        if self._merges:
            return False
        offsets, latest = self._state.position.offsets, self._context.watcher.latest
        ends = latest.written if isinstance(latest, TopicState) else offsets
        used = {*np.flatnonzero(offsets), *np.flatnonzero(ends), *np.unique(batch.partitions)}
        is_folded = source_of(batch, decoded.packed, len(offsets)) is Source.FOLDED
        return len(used) > 1 or is_folded
