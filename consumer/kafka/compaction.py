"""Notices when Kafka's log compaction may have changed the count.

Compaction leaves holes in the offsets. The holes are harmless on two conditions. Each key must name
its edge, so that the last event of every edge is kept. And each tombstone must have been read
before it expired.
"""

import math
from collections.abc import Mapping

from consumer.decode.decoded import Decoded
from consumer.decode.decoder import Decoder
from consumer.kafka.batch import Batch
from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.warnings import Code, CountWarning

_DEFAULT_RETENTION_MS = 86_400_000  # Kafka's default, used if the topic's settings are unreadable.
_SETTINGS_SECONDS = 30  # How long the topic's settings are cached.


class Compaction:
    """Checks both conditions as a worker or a relay reads.

    Everything that the topic held at the time `complete_at_ms` has been read. That time is 0 until
    the first message is read, since until then there is no edge whose tombstone could be missed.
    """

    def __init__(self, watcher: TopicWatcher, decoder: Decoder, complete_at_ms: int = 0) -> None:
        self.complete_at_ms = complete_at_ms
        self._watcher, self._clock, self._decoder = watcher, watcher.clock, decoder
        # A reader may never reach the present end of a busy topic, so it aims at an earlier end.
        self._goal: TopicState | None = None
        self._must_check_keys = False
        self._is_resuming = complete_at_ms > 0
        self._settings: dict[str, str] = {}
        self._settings_until = -math.inf

    def reached(self, offsets: Mapping[int, int]) -> None:
        """Record that the reader is at these offsets. Other partitions belong to other relays."""
        latest = self._watcher.latest
        for state in (self._goal, latest):
            if state and all(offsets.get(p, end) >= end for p, end in enumerate(state.ends)):
                self.complete_at_ms, self._goal = max(self.complete_at_ms, state.at_ms), None
        self._goal = self._goal or latest

    def warnings(
        self, offsets: Mapping[int, int], has_holes: bool, batch: Batch, decoded: Decoded
    ) -> list[CountWarning]:
        """Check a batch that was read from `offsets`. If this raises Retry, call it again."""
        found, topic = [], self._watcher.name
        if not self.complete_at_ms and batch:
            self.complete_at_ms = self._clock.now_ms()
        # After a hole, the keys are checked in the first batch that has events.
        self._must_check_keys |= has_holes
        if self._must_check_keys and decoded.events.size and self._has_unfit_keys(batch, decoded):
            is_certain = bool(self._settings)
            found.append(CountWarning(Code.TOPIC_COMPACTED, topic=topic, is_certain=is_certain))
        needs_tombstones = self._decoder.tombstones_delete and (has_holes or self._is_resuming)
        if needs_tombstones and self._may_have_expired(offsets, has_holes):
            found.append(CountWarning(Code.TOMBSTONES_EXPIRED, topic=topic))
        self._must_check_keys &= not decoded.events.size
        self._is_resuming = False
        return found

    def _has_unfit_keys(self, batch: Batch, decoded: Decoded) -> bool:
        if batch.key(0) is None:  # A compacted topic accepts no message without a key.
            return False
        return self._may_be_compacted() and not self._decoder.keys_fit(batch.key, decoded)

    def _may_be_compacted(self) -> bool:
        if self._clock.monotonic() > self._settings_until:
            self._settings = self._watcher.topics.settings(self._watcher.recent().topic)
            self._settings_until = self._clock.monotonic() + _SETTINGS_SECONDS
        return "compact" in self._settings.get("cleanup.policy", "compact")

    def _may_have_expired(self, offsets: Mapping[int, int], has_holes: bool) -> bool:
        """Whether a tombstone may have expired before it was read."""
        if not (self.complete_at_ms and self._may_be_compacted()):
            return False
        kept_ms = int(self._settings.get("delete.retention.ms", _DEFAULT_RETENTION_MS))
        kept_since_ms = self._clock.now_ms() - kept_ms
        if self.complete_at_ms >= kept_since_ms:
            return False
        if has_holes:
            return True
        # A partition has lost nothing if all its unread messages are too recent to have expired.
        recent = self._watcher.offsets_since(self._watcher.current(), kept_since_ms)
        return any(offsets.get(partition, at) < at for partition, at in enumerate(recent))
