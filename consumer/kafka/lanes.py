"""The lane of each event: the partition that its producer chose, also behind a relay.

Kafka keeps order within a lane. A lane is `partitions << 16 | partition`, because adding partitions
moves keys, and lanes from before and after that cannot be compared.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumer.kafka.batch import Batch, headers_of

LANE_SHIFT = 16
PARTITION_MASK = (1 << LANE_SHIFT) - 1

# On a relay's packed message, as `3/8`. Several input partitions may share an output partition.
_HEADER = "triest.input-partition"
_VALUE = re.compile(rb"([0-9]{1,4})/([0-9]{1,4})")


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
    for index in packed:
        if found := _VALUE.fullmatch(dict(headers_of(messages[index])).get(_HEADER) or b""):
            lanes[index] = lane_of(int(found[1]), int(found[2]))
    return lanes[origin]
