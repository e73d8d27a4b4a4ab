"""Event times: Kafka's timestamps stand in where events have none."""

from collections.abc import Sequence

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from consumer.formats.decoded import Decoded
from consumer.runtime.clock import CLOCK_SKEW_MS
from sketch.graph.events import HEARTBEAT, INSERT, NO_TIME


def kafka_times(messages: Sequence[Message]) -> NDArray[np.int64]:
    """Each message's timestamp, or NO_TIME."""
    times = np.array([stamp for _, stamp in map(Message.timestamp, messages)], np.int64)
    times[times < 0] = NO_TIME
    return times


def with_times(
    decoded: Decoded, stamps: NDArray[np.int64], clocks_agree: bool
) -> tuple[Decoded, bool]:
    """Gives each event that has no time that of its message, from `stamps`.

    In a replay of old events, a heartbeat would then take the window to today. So it is dropped
    unless the clocks agreed at the last insertion, which is returned too.
    """
    events, sent = decoded.events, stamps[decoded.origin]
    is_untimed, is_beat = events.time == NO_TIME, events.form & HEARTBEAT != 0
    np.copyto(events.time, sent, where=is_untimed)
    insertions = np.flatnonzero((events.op == INSERT) & ~is_beat)
    agreed = np.append(clocks_agree, events.time[insertions] >= sent[insertions] - CLOCK_SKEW_MS)
    if len(unsure := np.flatnonzero(is_untimed & is_beat)):
        kept = np.ones(events.size, bool)
        kept[unsure] = agreed[insertions.searchsorted(unsure)] & (sent[unsure] != NO_TIME)
        decoded = decoded.keeping(kept)
    return decoded, bool(agreed[-1])
