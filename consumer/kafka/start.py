"""`--start`: the offsets at which the first run begins to read."""

from typing import TYPE_CHECKING, NamedTuple

from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

if TYPE_CHECKING:  # The command line imports this module, and must not wait for Kafka's client.
    from consumer.kafka.watcher import TopicState, TopicWatcher


class Beginning(NamedTuple):
    """Where reading begins. All skipped messages are older than `since_ms`, unless it is None."""

    offsets: list[int]
    since_ms: int | None
    warning: CountWarning


class Start(NamedTuple):
    """Start at the `latest` offsets, or at the time `at_ms`, or by default at the earliest."""

    latest: bool = False
    at_ms: int | None = None

    def find(self, watcher: "TopicWatcher", state: "TopicState") -> Beginning | None:
        """Look up the offsets. Returns None if no message is skipped. Raises Retry."""
        if self.at_ms is not None and state.topic.built_in:
            raise Stop(
                "The demo's broker cannot look up offsets by time. Give --start earliest or latest."
            )
        now_ms = watcher.clock.now_ms()
        offsets, since_ms = state.ends if self.latest else state.starts, None
        if self.at_ms is not None:
            offsets = watcher.offsets_since(state, self.at_ms)
            # If a partition has lost its first messages, and those that are left are all newer
            # than `at_ms`, then some of the lost ones may have been newer too.
            places = zip(state.starts, watcher.offsets_since(state, 0), offsets, strict=True)
            if not any(start and first == at for start, first, at in places):
                since_ms = self.at_ms if self.at_ms < now_ms else None
        if offsets == state.starts:
            return None
        began_ms = min(self.at_ms or now_ms, now_ms)
        warning = CountWarning(Code.STARTED_LATE, topic=state.topic.name, since_ms=began_ms)
        return Beginning(list(offsets), since_ms, warning)


EARLIEST = Start()
