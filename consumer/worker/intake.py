"""Keeps only those events of a decoded batch that the sketch can take."""

import numpy as np
from numpy.typing import NDArray

from consumer.decode.decoded import Decoded
from consumer.decode.fields import INITIAL_LOAD_MS
from consumer.kafka.batch import Batch
from consumer.kafka.decoding import kafka_times
from consumer.runtime.clock import CLOCK_SKEW_MS
from consumer.runtime.errors import Misread
from sketch.base import Sketch
from sketch.graph.events import NO_TIME, WHOLE_GRAPH

_FUTURE = (
    "its time is over an hour ahead of its message's timestamp; "
    "check the producer's clock and --time-unit"
)
_INITIAL_LOAD = (
    "The rows of a table's initial load may be of any age, so a time window needs their own time. "
    "Name its column with --time-field, or pass --time-field none to take Kafka's. Behind relays, "
    "give them that option, with a new --group and --to."
)


def screen(batch: Batch, decoded: Decoded, sketch: Sketch, is_first: bool) -> Decoded:
    """Turn the events that the sketch cannot take into rejects. Raises Misread."""
    if sketch.settings.window_ms:
        if INITIAL_LOAD_MS in decoded.events.time:
            raise Misread(_INITIAL_LOAD)
        decoded = _without_future(decoded, kafka_times(batch)[decoded.origin])
    if is_first and decoded.events.has_any(WHOLE_GRAPH):
        # An initial load may begin by dropping the table. That does nothing to an empty graph, so
        # it is left out, and even an algorithm that cannot truncate reads on.
        decoded = decoded.keeping(np.cumsum(decoded.events.form & WHOLE_GRAPH == 0) > 0)
    while refusal := sketch.refusal(decoded.events):  # This reads only the sketch's settings.
        decoded = decoded.without(*refusal)
    return decoded


def _without_future(decoded: Decoded, sent: NDArray[np.int64]) -> Decoded:
    """Reject events whose time is far ahead of their Kafka timestamp.

    This machine's clock plays no part, so that a replay gives the same result.
    """
    future = (decoded.events.time > sent + CLOCK_SKEW_MS) & (sent != NO_TIME)
    if not future.any():
        return decoded
    kept = ~future | decoded.events.is_counted()  # Drop such a heartbeat without a reject.
    return decoded.keeping(kept).without(future[kept], _FUTURE)
