"""Event times: Kafka's timestamps stand in where events have none."""

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.packed import MAX_TIME
from consumer.kafka.batch import Batch
from consumer.runtime.clock import CLOCK_SKEW_MS
from sketch.graph.events import HEARTBEAT, INSERT, LOG_TIME, NO_TIME


def kafka_times(batch: Batch) -> NDArray[np.int64]:
    """Each message's timestamp, or NO_TIME."""
    is_time = (batch.timestamps >= 0) & (batch.timestamps < MAX_TIME)
    return np.where(is_time, batch.timestamps, NO_TIME)


def with_times(
    decoded: Decoded, stamps: NDArray[np.int64], clocks_agree: bool
) -> tuple[Decoded, bool]:
    """Gives each event that has no time that of its message, from `stamps`.

    In a replay of old events, a heartbeat would then take the window to today. So it is dropped
    unless the clocks agreed at the last insertion, which is returned too.
    """
    events, sent = decoded.events, stamps.take(decoded.origin)
    is_untimed, is_beat = events.time == NO_TIME, events.form & HEARTBEAT != 0
    np.copyto(events.time, sent, where=is_untimed)
    events.form[:] |= is_untimed * np.uint16(LOG_TIME)
    is_insertion = (events.op == INSERT) & ~is_beat
    agreed = np.append(clocks_agree, (events.time >= sent - CLOCK_SKEW_MS)[is_insertion])
    if len(unsure := np.flatnonzero(is_untimed & is_beat)):
        kept = np.ones(events.size, bool)
        kept[unsure] = agreed[np.cumsum(is_insertion)[unsure]] & (sent[unsure] != NO_TIME)
        decoded = decoded.keeping(kept)
    return decoded, bool(agreed[-1])
