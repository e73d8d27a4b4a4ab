"""Notices that compaction may have dropped tombstones before they were read."""

from collections.abc import Mapping

from consumer.kafka.watcher import TopicState, TopicWatcher
from consumer.runtime.clock import now_ms
from consumer.runtime.warnings import Code, CountWarning

_DEFAULT_RETENTION_MS = 86_400_000  # Kafka's, for a user who may not read the topic's settings.


def expired_tombstones(
    watcher: TopicWatcher, state: TopicState, offsets: Mapping[int, int], left_at_ms: int
) -> list[CountWarning]:
    """For a reader that last stood at `offsets` at the time `left_at_ms`."""
    settings = {} if state.topic.built_in else watcher.topics.settings(state.topic.name)
    kept_since_ms = now_ms() - int(settings.get("delete.retention.ms", _DEFAULT_RETENTION_MS))
    if "compact" not in settings.get("cleanup.policy", "compact") or left_at_ms >= kept_since_ms:
        return []
    # Nothing can be lost where nothing is unread, or the first unread message is young.
    safe = dict(
        enumerate(zip(state.ends, watcher.offsets_since(state, kept_since_ms), strict=True))
    )
    if all(offset in safe.get(partition, ()) for partition, offset in offsets.items()):
        return []
    text = (
        f"The topic {state.topic.name!r} went unread for longer than it keeps tombstones, so "
        "deleted edges may still be counted. Raise its delete.retention.ms, then run "
        "`triest reset` to count it again."
    )
    return [CountWarning(Code.TOMBSTONES_EXPIRED, text)]
