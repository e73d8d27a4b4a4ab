"""Trailing rejects: the rejected messages after the last accepted message of a partition.

They may be the first messages in a new format, which a restart with other options could read. So
the saved offset stays before them until a later message of their partition is accepted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consumer.decode.decoded import Decoded
from consumer.kafka.batch import Batch, Place


@dataclass
class RejectRun:
    """The trailing rejects of one partition."""

    start: Place
    size: int = 0
    has_deletion: bool = False


class TrailingChange(NamedTuple):
    """How one batch changed the trailing rejects.

    `ended` has the earlier runs that an accepted message now follows, by partition. `indices` are
    those of the batch's own messages that are now trailing rejects.
    """

    ended: dict[int, RejectRun]
    indices: set[int]


class TrailingRejects:
    def __init__(self) -> None:
        self.runs: dict[int, RejectRun] = {}

    @property
    def size(self) -> int:
        return sum(run.size for run in self.runs.values())

    def starts(self) -> dict[int, Place]:
        return {partition: run.start for partition, run in self.runs.items()}

    def follow(self, batch: Batch, decoded: Decoded) -> TrailingChange:
        if not (self.runs or decoded.rejects):
            return TrailingChange({}, set())
        is_accepted = np.ones(len(batch), bool)
        is_accepted[[index for index, _ in decoded.rejects]] = False
        is_accepted[decoded.origin] = is_accepted[list(decoded.packed)] = True
        accepted = np.flatnonzero(is_accepted)
        last_accepted = dict(
            zip(batch.partitions[accepted].tolist(), accepted.tolist(), strict=True)
        )
        ended = {p: self.runs.pop(p) for p in last_accepted.keys() & self.runs.keys()}
        indices = set()
        deletions = dict(decoded.rejected_deletions())
        for index in np.flatnonzero(~is_accepted).tolist():
            partition = int(batch.partitions[index])
            if index > last_accepted.get(partition, -1):
                run = self.runs.setdefault(partition, RejectRun(batch.place(index)))
                run.size += 1
                run.has_deletion |= index in deletions
                indices.add(index)
        return TrailingChange(ended, indices)
