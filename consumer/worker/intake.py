"""From a decoded batch to the sketch: refuse what it cannot take, record that, apply the rest."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.formats.decoder import Decoded, deletion_rejected
from consumer.formats.guard import FormatGuard
from consumer.kafka.batch import Batch
from consumer.kafka.fetching import BATCH_EVENTS
from consumer.kafka.lanes import lanes_of
from consumer.kafka.times import fill_times, kafka_times
from consumer.runtime.clock import now_ms
from consumer.runtime.warnings import Code, CountWarning
from consumer.store.publisher import Publisher
from consumer.worker.job import WorkerContext
from consumer.worker.merge import Run
from consumer.worker.state import State
from sketch.graph.events import DELETE, NO_TIME, Events

CLOCK_SKEW_MS = 3_600_000

_FUTURE = (
    "its time is over an hour ahead of its message's timestamp; "
    "check the producer's clock and --time-unit"
)
_SPLIT = (
    "Events of one edge came through different partitions, so a deletion may have been applied out "
    "of order. Key each message by its edge, with the same partitioner in every producer"
)


class Intake:
    def __init__(self, context: WorkerContext, state: State, publisher: Publisher) -> None:
        self.guard = FormatGuard(context.job.max_rejects, state.sketch.tallies()["events"] > 0)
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
        stamps = None
        if self._merges:
            stamps = kafka_times(batch.messages)
            fill_times(decoded.events, stamps[decoded.origin])
        decoded = self._screen(decoded, stamps)
        if dead_letters := self._context.dead_letters:
            for index, reason in decoded.rejects:
                dead_letters.send(batch.messages[index], reason)
        self._record(batch, decoded)

        events, origin, state = decoded.events, decoded.origin, self._state
        count = len(state.position.offsets)

        def lanes(which: Any) -> NDArray[np.int32]:
            return lanes_of(batch, origin[which], decoded.packed, count)

        if stamps is None:
            self._apply(events, lanes, merged=False, may_split=count > 1 or bool(decoded.packed))
        else:
            times = stamps[origin] if self._by_timestamp else events.time
            state.merge.add(Run(events, times, batch.partitions[origin], lanes(slice(None))))

    def release(self, behind: Collection[int]) -> None:
        """Apply the merged events that need wait no longer for other partitions."""
        state = self._state
        if state.merge.size and (run := state.merge.release(behind, len(state.position.offsets))):
            self._apply(run.events, run.lanes.__getitem__, merged=True)

    def _apply(self, events: Events, lanes: Any, merged: bool, may_split: bool = True) -> None:
        if may_split and self._state.splits.observe(events, lanes, merged):
            other_way = "" if merged else ", or reset and pass --order time"
            self._state.stats.warn(CountWarning(Code.SPLIT_EDGES, f"{_SPLIT}{other_way}."))
        self._state.apply(events)

    def _screen(self, decoded: Decoded, stamps: NDArray[np.int64] | None) -> Decoded:
        """The batch less the events that are refused."""
        if self._settings.window_ms and stamps is not None:
            # A few in a row would move the window past all real ones. The log is the judge, not
            # this machine's clock, so that a replay gives the same result.
            sent = stamps[decoded.origin]
            future = (decoded.events.time > sent + CLOCK_SKEW_MS) & (sent != NO_TIME)
            if future.any():
                decoded = _without(decoded, future, _FUTURE)
        while refusal := self._state.refusal(decoded.events):
            decoded = _without(decoded, *refusal)
        return decoded

    def _record(self, batch: Batch, decoded: Decoded) -> None:
        events, origin, rejects, _, reports = decoded
        stats = self._state.stats
        for index, reason in rejects:
            message: Any = batch.messages[index]
            self._publisher.reject(message.partition(), message.offset(), reason, message.value())
        stats.messages += len(batch.messages)
        stats.rejected += len(rejects)
        if events.size:
            stats.last_event_at_ms = now_ms()
            stats.has_deletions = stats.has_deletions or bool(events.op.min() == DELETE)
        for report in (*self._context.decoder.warnings(), *reports):
            if isinstance(report, int):
                stats.relay_rejected += report
            else:
                stats.warn(report)
        self.events += events.size
        self.guard.observe(origin, rejects)
        self._context.monitor.count(events.size, len(rejects))


def _without(decoded: Decoded, refused: np.ndarray, reason: str) -> Decoded:
    """Only the refused events go: a packed message holds thousands that have no part in it."""
    events, origin, rejects, packed, reports = decoded
    if (events.op[refused] == DELETE).any():
        reports = [*reports, deletion_rejected(reason)]
    kept = origin[~refused]
    messages, counts = np.unique(origin[refused], return_counts=True)
    partly = np.isin(messages, kept)
    reasons = dict(rejects)
    for index, count, others in zip(*(c.tolist() for c in (messages, counts, partly)), strict=True):
        note = (
            f" (this skipped {count:,} of the message's events, not the others)" if others else ""
        )
        reasons[index] = reasons.get(index) or reason + note
    return Decoded(events.take(~refused), kept, sorted(reasons.items()), packed, reports)
