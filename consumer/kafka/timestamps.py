"""Event times: Kafka's timestamps stand in where events have none."""

from collections.abc import Sequence

import numpy as np
from confluent_kafka import Message
from numpy.typing import NDArray

from sketch.graph.events import NO_TIME, Events


def kafka_times(messages: Sequence[Message]) -> NDArray[np.int64]:
    """Each message's timestamp, or NO_TIME."""
    times = np.array([stamp for _, stamp in map(Message.timestamp, messages)], np.int64)
    times[times < 0] = NO_TIME
    return times


def fill_times(events: Events, stamps: NDArray[np.int64]) -> None:
    """Give each event that has no time its message's timestamp, from `stamps`."""
    np.copyto(events.time, stamps, where=events.time == NO_TIME)
