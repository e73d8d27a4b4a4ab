"""The lane of each event: the partition that its producer chose, also behind a relay.

Kafka keeps order within a lane. A lane is `partitions << 16 | partition`, because adding partitions
moves keys: an edge's events may then pass to another lane, but never back to one of fewer.
"""

import enum
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.kafka.batch import Batch, headers_of

LANE_SHIFT = 16
PARTITION_MASK = (1 << LANE_SHIFT) - 1

# On a relay's packed message, as `3/8`. Several input partitions may share an output partition.
_HEADER = "triest.input-partition"
_VALUE = re.compile(rb"([0-9]{1,4})/([0-9]{1,4})")


class Source(enum.Enum):
    DIRECT = "a producer wrote them"
    RELAYED = "a relay wrote them, and each of its input partitions has an output partition"
    FOLDED = "a relay wrote them, and input partitions share an output partition"


def source_of(batch: Batch, packed: Sequence[int], partitions: int) -> Source:
    """`packed` lists the messages that may come from a relay."""
    inputs = max((lane >> LANE_SHIFT for _, lane in _relayed(batch, packed)), default=0)
    return Source.FOLDED if inputs > partitions else Source.RELAYED if inputs else Source.DIRECT


def lane_of(partition: Any, partitions: int) -> Any:
    """Takes one partition or an array of them."""
    return (partitions & 0x7FFF) << LANE_SHIFT | partition


def lane_header(partition: int, partitions: int) -> tuple[str, bytes]:
    return _HEADER, b"%d/%d" % (partition, partitions)


def lanes_of(
    batch: Batch, origin: NDArray[np.int32], packed: Sequence[int], partitions: int
) -> NDArray[np.int32]:
    """The lanes of the messages at `origin`. `packed` lists those that may come from a relay."""
    messages = batch.messages
    if 4 * len(origin) < len(messages):
        own = np.zeros(len(messages), np.int32)
        own[origin] = [messages[index].partition() for index in origin.tolist()]
    else:
        own = batch.partitions
    lanes: NDArray[np.int32] = lane_of(own, partitions)
    for index, lane in _relayed(batch, packed):
        lanes[index] = lane
    return lanes[origin]


def _relayed(batch: Batch, packed: Sequence[int]) -> Iterator[tuple[int, int]]:
    for index in packed:
        if found := _VALUE.fullmatch(dict(headers_of(batch.messages[index])).get(_HEADER) or b""):
            yield index, lane_of(int(found[1]), int(found[2]))
