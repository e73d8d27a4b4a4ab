"""From a decoded batch to the sketch: refuse what it cannot take, record that, apply the rest."""

from collections.abc import Collection
from typing import Any

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from consumer.formats.decoder import Decoded
from consumer.formats.guard import FormatGuard
from consumer.kafka.batch import Batch
from consumer.kafka.times import fill_times, kafka_times
from consumer.runtime.clock import now_ms
from consumer.store.publisher import Publisher
from consumer.worker.job import WorkerContext
from consumer.worker.state import State
from sketch.graph.events import DELETE, Events

CLOCK_SKEW_MS = 3_600_000


class Intake:
    def __init__(self, context: WorkerContext, state: State, publisher: Publisher) -> None:
        self.guard = FormatGuard(context.job.max_rejects, state.sketch.tallies()["events"] > 0)
        self.events = 0
        self._context = context
        self._state = state
        self._publisher = publisher
        self._settings = state.settings

    def update(self, batch: Batch, decoded: Decoded) -> None:
        """If this raises Retry, the state is as it was and the batch may be given again."""
        if not batch.messages:
            return
        decoded, refusal = self._screen(batch, decoded)
        if dead_letters := self._context.dead_letters:
            for index, reason in decoded.rejects:
                dead_letters.send(batch.messages[index], reason)
        self._record(batch, decoded, refusal)
        events, origin, _ = decoded
        if self._settings.window_ms or self._settings.window_events:
            times = events.time if self._settings.window_ms else kafka_times(batch.messages)[origin]
            partitions = np.array(list(map(Message.partition, batch.messages)), np.int32)
            self._state.merge.add(events, times, partitions[origin])
        else:
            self._state.apply(events)

    def release(self, behind: Collection[int]) -> None:
        """Under a window, apply the events that need wait no longer for other partitions."""
        state = self._state
        if state.merge.size:
            state.apply(state.merge.release(behind, len(state.position.offsets)))

    def _screen(self, batch: Batch, decoded: Decoded) -> tuple[Decoded, str]:
        """The batch less the events that are refused, and why the sketch itself refused any."""
        if self._settings.window_ms:
            fill_times(decoded.events, decoded.origin, batch.messages)
            if future := _future_refusal(decoded.events):
                decoded = _without(decoded, *future)
        reason = ""
        while refusal := self._state.refusal(decoded.events):
            decoded, reason = _without(decoded, *refusal), refusal[1]
        return decoded, reason

    def _record(self, batch: Batch, decoded: Decoded, refusal: str) -> None:
        events, origin, rejects = decoded
        stats = self._state.stats
        for index, reason in rejects:
            message: Any = batch.messages[index]
            self._publisher.reject(message.partition(), message.offset(), reason, message.value())
        stats.rejected += len(rejects)
        if events.size:
            stats.last_event_at_ms = now_ms()
            stats.has_deletions = stats.has_deletions or bool(events.op.min() == DELETE)
        if refusal:
            stats.warnings["refused"] = f"Some events were not counted: {refusal.rstrip('.')}."
        for warning in self._context.decoder.warnings():
            stats.keep_format_warning(warning)
        self.events += events.size
        self.guard.observe(origin, rejects)
        self._context.monitor.count(events.size, len(rejects))


def _future_refusal(events: Events) -> tuple[NDArray[np.bool_], str] | None:
    """Events from a wrong clock. A few in a row would move the window past all real ones."""
    future = events.time > now_ms() + CLOCK_SKEW_MS
    if not future.any():
        return None
    return future, "its time is over an hour ahead; check the producer's clock and --time-unit"


def _without(decoded: Decoded, refused: np.ndarray, reason: str) -> Decoded:
    """Only the refused events go: a packed message holds thousands that have no part in it."""
    events, origin, rejects = decoded
    kept = origin[~refused]
    messages, counts = np.unique(origin[refused], return_counts=True)
    partly = np.isin(messages, kept)
    reasons = dict(rejects)
    for index, count, others in zip(*(c.tolist() for c in (messages, counts, partly)), strict=True):
        note = (
            f" (this skipped {count:,} of the message's events, not the others)" if others else ""
        )
        reasons[index] = reasons.get(index) or reason + note
    return Decoded(events.take(~refused), kept, sorted(reasons.items()))
