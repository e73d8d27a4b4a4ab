"""`--start`: the offsets at which the first run begins to read."""

from typing import TYPE_CHECKING, NamedTuple

from consumer.runtime.errors import Stop
from consumer.runtime.warnings import Code, CountWarning

if TYPE_CHECKING:
    from consumer.kafka.watcher import TopicState, TopicWatcher


class Beginning(NamedTuple):
    """All that is missing has a Kafka timestamp before `since_ms`, if that is known."""

    offsets: list[int]
    since_ms: int | None
    warning: CountWarning


class Start(NamedTuple):
    """The earliest offsets, unless it is the `latest` or the first messages since `at_ms`."""

    latest: bool = False
    at_ms: int | None = None

    def find(self, watcher: "TopicWatcher", state: "TopicState") -> Beginning | None:
        """None if it skips nothing. Raises Retry while Kafka is away."""
        if self.at_ms is not None and state.topic.built_in:
            raise Stop(
                "The demo's broker cannot look up offsets by time. Give --start earliest or latest."
            )
        now_ms = watcher.clock.now_ms()
        offsets, since_ms = state.ends if self.latest else state.starts, None
        if self.at_ms is not None:
            offsets = watcher.offsets_since(state, self.at_ms)
            # Where nothing is skipped, retention may have taken messages from after that time.
            places = zip(state.starts, watcher.offsets_since(state, 0), offsets, strict=True)
            if not any(start and first == at for start, first, at in places):
                since_ms = self.at_ms if self.at_ms < now_ms else None
        if offsets == state.starts:
            return None
        began_ms = min(self.at_ms or now_ms, now_ms)
        warning = CountWarning(Code.STARTED_LATE, topic=state.topic.name, since_ms=began_ms)
        return Beginning(list(offsets), since_ms, warning)


EARLIEST = Start()
