"""Notices that compaction may have changed the count, for a worker and a relay alike.

It leaves gaps in the offsets. Those are harmless if each key names its edge, so that the last
event of every edge is kept, and if the reader came by before the tombstones expired.
"""

import math
from collections.abc import Mapping

from consumer.decode.decoded import Decoded
from consumer.decode.decoder import Decoder
from consumer.kafka.batch import Batch
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.warnings import Code, CountWarning

_DEFAULT_RETENTION_MS = 86_400_000  # Kafka's, for a user who may not read the topic's settings.
_SETTINGS_SECONDS = 30  # How often the brokers are asked, at most.


class Compaction:
    """`complete_at_ms` is the latest time by which all that the topic held has been read.

    It is 0 for a reader that has never read anything, and so has nothing that could be out of date.
    """

    def __init__(self, watcher: TopicWatcher, decoder: Decoder, complete_at_ms: int = 0) -> None:
        self.complete_at_ms = complete_at_ms
        self._watcher, self._clock, self._decoder = watcher, watcher.clock, decoder
        self._goal: TopicState | None = None
        self._keys_are_due, self._is_resuming = False, complete_at_ms > 0
        self._settings: dict[str, str] = {}
        self._settings_until = -math.inf

    def reached(self, offsets: Mapping[int, int]) -> None:
        """The reader is done with all before these offsets, in the partitions that are its own."""
        latest = self._watcher.latest
        for state in (self._goal, latest):
            if isinstance(state, TopicState) and not _is_behind(offsets, state):
                self.complete_at_ms, self._goal = max(self.complete_at_ms, state.at_ms), None
        if not self._goal and isinstance(latest, TopicState):
            self._goal = latest

    def warnings(
        self, offsets: Mapping[int, int], skips: bool, batch: Batch, decoded: Decoded
    ) -> list[CountWarning]:
        """For a batch that was read from `offsets`, and `skips` some. It may raise Retry."""
        found, topic = [], self._watcher.name
        if not self.complete_at_ms and batch:
            self.complete_at_ms = self._clock.now_ms()
        self._keys_are_due |= skips
        if self._keys_are_due and decoded.events.size and self._has_unfit_keys(batch, decoded):
            is_certain = bool(self._settings)
            found.append(CountWarning(Code.TOPIC_COMPACTED, topic=topic, is_certain=is_certain))
        is_due = self._decoder.tombstones_delete and (skips or self._is_resuming)
        if is_due and self._may_have_expired(offsets, skips):
            found.append(CountWarning(Code.TOMBSTONES_EXPIRED, topic=topic))
        self._keys_are_due &= not decoded.events.size
        self._is_resuming = False
        return found

    def _has_unfit_keys(self, batch: Batch, decoded: Decoded) -> bool:
        # A compacted topic takes no message without a key.
        may_matter = batch.key(0) is not None and self._may_be_compacted()
        return may_matter and not self._decoder.keys_fit(batch.key, decoded)

    def _may_be_compacted(self) -> bool:
        if self._clock.monotonic() > self._settings_until:
            self._settings = self._watcher.topics.settings(self._watcher.recent().topic)
            self._settings_until = self._clock.monotonic() + _SETTINGS_SECONDS
        return "compact" in self._settings.get("cleanup.policy", "compact")

    def _may_have_expired(self, offsets: Mapping[int, int], skips: bool) -> bool:
        if not (self.complete_at_ms and self._may_be_compacted()):
            return False
        kept_ms = int(self._settings.get("delete.retention.ms", _DEFAULT_RETENTION_MS))
        if self.complete_at_ms >= (kept_since_ms := self._clock.now_ms() - kept_ms):
            return False
        if skips:
            return True
        # Nothing can be lost where nothing is unread, or the first unread message is young.
        young = self._watcher.offsets_since(self._watcher.current(), kept_since_ms)
        return any(offsets.get(partition, at) < at for partition, at in enumerate(young))


def _is_behind(offsets: Mapping[int, int], state: TopicState) -> bool:
    return any(offsets.get(partition, end) < end for partition, end in enumerate(state.ends))
