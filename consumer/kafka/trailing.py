"""The rejected messages with which each partition ends, as far as it has been read.

They may be the first in a new format. So the offsets that are saved stay before them, until a later
message of their partition is accepted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from consumer.decode.decoded import Decoded
from consumer.kafka.batch import Batch
from consumer.kafka.gaps import Place


@dataclass
class RejectRun:
    start: Place
    size: int = 0
    has_deletion: bool = False


class Trail(NamedTuple):
    """What a batch did: the earlier runs that it `ended`, and its messages that are now in one."""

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

    def follow(self, batch: Batch, decoded: Decoded) -> Trail:
        if not (self.runs or decoded.rejects):
            return Trail({}, set())
        is_accepted = np.ones(len(batch), bool)
        is_accepted[[index for index, _ in decoded.rejects]] = False
        is_accepted[decoded.origin] = is_accepted[list(decoded.packed)] = True
        accepted = np.flatnonzero(is_accepted)
        last = dict(zip(batch.partitions[accepted].tolist(), accepted.tolist(), strict=True))
        trail = Trail({p: self.runs.pop(p) for p in last.keys() & self.runs.keys()}, set())
        deletions = dict(decoded.rejected_deletions())
        for index in np.flatnonzero(~is_accepted).tolist():
            if index > last.get(partition := int(batch.partitions[index]), -1):
                run = self.runs.setdefault(partition, RejectRun(batch.place(index)))
                run.size += 1
                run.has_deletion |= index in deletions
                trail.indices.add(index)
        return trail
