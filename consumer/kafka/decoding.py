"""Decodes a batch of Kafka messages into events with times, for the worker and the relay alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.decoder import Decoder
from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.decode.packed import MAX_TIME
from consumer.kafka.batch import Batch
from consumer.runtime.clock import CLOCK_SKEW_MS
from consumer.runtime.errors import Misread
from sketch.graph.events import HEARTBEAT, INSERT, LOG_TIME, NO_TIME


class Context(NamedTuple):
    """What a batch's meaning depends on in the batches before it.

    `table` identifies the database table that the edges came from (see `decode/tables.py`).
    `clocks_agree` says that the last insertion's time was not far behind its Kafka timestamp.
    """

    table: int
    clocks_agree: bool


def decode_batch(
    decoder: Decoder, batch: Batch, context: Context, marks_initial_load: bool
) -> tuple[Decoded, Context]:
    """Returns what the batch held, and the context for the next. Raises Misread and Retry.

    An event that has no time gets its message's timestamp. With `marks_initial_load`, the undated
    rows of a table's initial load keep the time INITIAL_LOAD_MS, since their age is unknown.
    """
    decoded, table = decoder.decode(batch.values, batch.key, batch.headers).after(context.table)
    if decoded.misread:
        index, cause = decoded.misread
        raise Misread(
            f"{cause} The message is at offset {batch.offsets[index]} of partition "
            f"{batch.partitions[index]}. It was not counted, and the next start reads it again."
        )
    if not decoded.events.size:
        return decoded, context._replace(table=table)
    if not marks_initial_load:
        decoded.events.time[decoded.events.time == INITIAL_LOAD_MS] = NO_TIME
    decoded, clocks_agree = _with_times(decoded, kafka_times(batch), context.clocks_agree)
    return decoded, Context(table, clocks_agree)


def kafka_times(batch: Batch) -> NDArray[np.int64]:
    """Each message's timestamp, or NO_TIME."""
    is_time = (batch.timestamps >= 0) & (batch.timestamps < MAX_TIME)
    return np.where(is_time, batch.timestamps, NO_TIME)


def _with_times(
    decoded: Decoded, timestamps: NDArray[np.int64], clocks_agree: bool
) -> tuple[Decoded, bool]:
    """Fill in the missing times, and return `clocks_agree` as it is after the last insertion.

    When old events are replayed, a heartbeat with Kafka's timestamp would move the window to
    today. So such a heartbeat is dropped unless the clocks agreed at the insertion before it.
    """
    events, sent = decoded.events, timestamps.take(decoded.origin)
    is_untimed, is_heartbeat = events.time == NO_TIME, events.form & HEARTBEAT != 0
    np.copyto(events.time, sent, where=is_untimed)
    events.form[:] |= is_untimed * np.uint16(LOG_TIME)
    is_insertion = (events.op == INSERT) & ~is_heartbeat
    agreed = np.append(clocks_agree, (events.time >= sent - CLOCK_SKEW_MS)[is_insertion])
    if len(untimed := np.flatnonzero(is_untimed & is_heartbeat)):
        kept = np.ones(events.size, bool)
        kept[untimed] = agreed[np.cumsum(is_insertion)[untimed]] & (sent[untimed] != NO_TIME)
        decoded = decoded.keeping(kept)
    return decoded, bool(agreed[-1])
