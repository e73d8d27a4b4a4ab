"""From a decoded batch to events that the sketch can take, each with a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.fields import FIRST_LOAD_MS
from consumer.kafka.batch import Batch
from consumer.kafka.guard import stop_at_misread
from consumer.kafka.timestamps import kafka_times, with_times
from consumer.runtime.clock import CLOCK_SKEW_MS
from consumer.runtime.errors import Misread
from sketch.base import Sketch
from sketch.graph.events import NO_TIME, WHOLE_GRAPH

_FUTURE = (
    "its time is over an hour ahead of its message's timestamp; "
    "check the producer's clock and --time-unit"
)
_FIRST_LOAD = (
    "The rows of a table's initial load may be of any age, so a time window needs their own time. "
    "Name its column with --time-field, or pass --time-field none to take Kafka's. Behind relays, "
    "give them that option, with a new --group and --to."
)


class Context(NamedTuple):
    """What one batch's meaning takes from those before it, as `About` describes it."""

    table: int
    clocks_agree: bool


def screen(
    batch: Batch, decoded: Decoded, context: Context, sketch: Sketch, is_first: bool
) -> tuple[Decoded, Context]:
    """The batch less the events that are refused, and the context of the next. Raises Misread."""
    decoded, table = decoded.after(context.table)
    stop_at_misread(batch, decoded)
    if (is_undated := decoded.events.time == FIRST_LOAD_MS).any():
        if sketch.settings.window_ms:
            raise Misread(_FIRST_LOAD)
        decoded.events.time[is_undated] = NO_TIME
    stamps = kafka_times(batch)
    decoded, clocks_agree = with_times(decoded, stamps, context.clocks_agree)
    if sketch.settings.window_ms:
        decoded = _without_future(decoded, stamps[decoded.origin])
    if is_first and decoded.events.has_any(WHOLE_GRAPH):
        # An initial load may begin with a drop. Every algorithm can take that of an empty graph.
        decoded = decoded.keeping(np.cumsum(decoded.events.form & WHOLE_GRAPH == 0) > 0)
    while refusal := sketch.refusal(decoded.events):  # It follows from the settings alone.
        decoded = decoded.without(*refusal)
    return decoded, Context(table, clocks_agree)


def _without_future(decoded: Decoded, sent: NDArray[np.int64]) -> Decoded:
    """The log is the judge, not this machine's clock, so that a replay gives the same."""
    future = (decoded.events.time > sent + CLOCK_SKEW_MS) & (sent != NO_TIME)
    if not future.any():
        return decoded
    kept = ~future | decoded.events.is_counted()  # A heartbeat is no loss.
    return decoded.keeping(kept).without(future[kept], _FUTURE)
