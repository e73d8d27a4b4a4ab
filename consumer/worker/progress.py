"""How far each source of events has been read, which tells the merge how long to wait for it.

A *source* is a partition of the topic or, behind relays, a partition of their input. A source is
*complete* up to a time if everything that it held at that time has been read. Each event has a
short grace period after it arrives, in which an earlier event may still appear in another source.
Once that source is complete up to the end of the grace period, the event need not wait for it.

All times here are those of the monotonic clock.
"""

import math
from collections import deque
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from consumer.kafka.batch import Batch
from consumer.kafka.relayed import read_headers
from consumer.runtime.warnings import Code, CountWarning

# A producer's messages to different partitions become readable at slightly different times.
GRACE_SECONDS = 0.3
# This is longer than a consumer group takes to reassign the partitions of a relay that died.
RELAY_WAIT_SECONDS = 30

# A source's number has its partition in the low bits. If a relay wrote the message, the bits above
# hold 1 + the input partition.
INPUT_SHIFT = 16
PARTITION_MASK = (1 << INPUT_SHIFT) - 1

_UNKNOWN = 2**62  # Stands for the offset that a relay has read, until the relay says it.


@dataclass
class RelayInput:
    """One partition of the relays' input."""

    partition: int  # The partition of the worker's topic that they write it to.
    read: int = 0  # The offset up to which they have read it.
    end: int = 0


class _Completeness:
    """The time `at` up to which one source is complete.

    A busy source may never be read to its present end. So this takes the end at some time as a
    goal, waits until that has been read, and then takes the next.
    """

    def __init__(self, now: float) -> None:
        self.at = -math.inf
        self.moved_at = now  # When reading last made progress, or had nothing left to do.
        self._read, self._goal = 0, (-math.inf, 0)

    def update(self, now: float, read: int, end: int) -> None:
        if read >= end:
            self._goal = now, end
        if read >= self._goal[1]:
            self.at, self._goal = self._goal[0], (now, end)
        if read >= end or read != self._read:
            self.moved_at, self._read = now, read


class Progress:
    """`complete_at` has a time for each source. It is infinite for a source not to wait for."""

    def __init__(self) -> None:
        self.inputs: dict[int, RelayInput] = {}
        self.has_skipped = False  # If so, a relay's last progress header may have been missed.
        self.complete_at: dict[int, float] = {}
        self._of_partitions: dict[int, _Completeness] = {}
        self._of_inputs: dict[int, _Completeness] = {}
        self._stalled: list[int] = []
        self._recent_ends: deque[tuple[float, list[int]]] = deque()
        self._old_ends: list[int] = []  # The ends as they were one grace period ago.

    def hear(
        self, batch: Batch, packed: Sequence[int], partition_count: int
    ) -> tuple[NDArray[np.int64], list[int]]:
        """Read the relays' headers of the `packed` messages.

        Returns the source of every message. It also lists the messages that relays of earlier
        releases wrote, which do not say whether an event's time is its own or Kafka's.
        """
        sources, unmarked = batch.partitions.copy(), []
        for index in packed:
            if not (said := read_headers(batch.headers(index), int(sources[index]))):
                continue
            for number, end in {said.partition: 0, **said.ends}.items():
                unheard = RelayInput(number % partition_count, _UNKNOWN * self.has_skipped)
                relayed = self.inputs.setdefault(number, unheard)
                relayed.end = max(relayed.end, end)
            own = self.inputs[said.partition]
            own.partition = int(sources[index])
            sources[index] |= said.partition + 1 << INPUT_SHIFT
            if not said.has_progress:
                own.read = _UNKNOWN
                unmarked.append(index)
            elif said.read is not None:
                if said.read < own.read < _UNKNOWN:  # The input was truncated, or recreated.
                    own.end = 0
                own.read = said.read
            elif own.read == _UNKNOWN:  # The last message of this transaction will give it.
                own.read = 0
        return sources, unmarked

    def skipped(self) -> None:
        """Note that some messages will never be read, and with them the relays' headers."""
        self.has_skipped = True
        for each in self.inputs.values():
            each.read, each.end = _UNKNOWN, 0

    def grace_ends(self, batch: Batch, now: float) -> NDArray[np.float64]:
        """The end of each message's grace period.

        A message of a backlog has had its grace already, so a quiet partition does not hold it up.
        """
        old_ends = np.zeros(max(len(self._old_ends), batch.partitions.max() + 1), np.int64)
        old_ends[: len(self._old_ends)] = self._old_ends
        return np.where(batch.offsets < old_ends[batch.partitions], now, now + GRACE_SECONDS)

    def update(
        self, now: float, offsets: Sequence[int], ends: list[int], given_up: Set[int]
    ) -> None:
        self._recent_ends.append((now, ends))
        while self._recent_ends[0][0] <= now - GRACE_SECONDS:
            self._old_ends = self._recent_ends.popleft()[1]
        direct = dict.fromkeys(range(len(offsets)), -math.inf)
        followed = self._of_partitions
        self._of_partitions = {each: followed.get(each) or _Completeness(now) for each in direct}
        for partition, (offset, end) in enumerate(zip(offsets, ends, strict=False)):
            own = self._of_partitions[partition]
            own.update(now, offset, end)
            direct[partition] = math.inf if partition in given_up else own.at
        self.complete_at, self._stalled = dict(direct), []
        for number, relayed in self.inputs.items():
            own, at = self._of_inputs.setdefault(number, _Completeness(now)), math.inf
            own.update(now, relayed.read, relayed.end)
            written_at = direct.get(relayed.partition, math.inf)
            if written_at < now:  # The relay's next header may be among the unread messages.
                own.moved_at = now
            if now > own.moved_at + RELAY_WAIT_SECONDS:
                self._stalled.append(number)
            elif written_at < math.inf:
                at = own.at
            self.complete_at[number + 1 << INPUT_SHIFT | relayed.partition] = min(at, written_at)
            self.complete_at.pop(relayed.partition, None)

    def is_complete(self, since: float) -> bool:
        """Whether all that was written by then has been read, except in stalled sources."""
        return min(self.complete_at.values(), default=-math.inf) >= since

    def has_read_all(self, since: float) -> bool:
        """Whether all that was written by then has been read, in stalled sources too."""
        followed = [*self._of_partitions.values(), *self._of_inputs.values()]
        is_known = bool(followed) and self.inputs_heard() == len(self.inputs)
        return is_known and all(each.at >= since for each in followed)

    def inputs_heard(self) -> int:
        """The number of input partitions whose relay has said how far it has read."""
        return sum(each.read != _UNKNOWN for each in self.inputs.values())

    def unrelayed(self) -> int:
        """The number of messages that the relays are known not to have read yet."""
        return sum(max(each.end - each.read, 0) for each in self.inputs.values())

    def shared_partitions(self) -> set[int]:
        """The partitions to which relays write more than one input partition."""
        partitions = [each.partition for each in self.inputs.values()]
        return {each for each in {*partitions} if partitions.count(each) > 1}

    def stalled_relay(self) -> CountWarning | None:
        if not self._stalled:
            return None
        partition = min(self._stalled)
        return CountWarning(Code.RELAY_STALLED, partition=partition, seconds=RELAY_WAIT_SECONDS)
