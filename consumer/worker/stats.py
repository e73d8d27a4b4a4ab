"""What the worker has counted of the stream and the sketch has not: its messages and rejects."""

from dataclasses import dataclass

from consumer.runtime.warnings import Code, CountWarning

MANY_REJECTS_SHARE = 0.01


@dataclass
class StreamStats:
    """`rejected` counts some of `messages`, and `relay_rejected` those that never came."""

    messages: int = 0
    rejected: int = 0
    relay_rejected: int = 0
    skipped: int = 0  # Rows, with those of relays.
    stale: int = 0  # Events that had no effect, since a newer one had come.
    last_event_at_ms: int = 0

    def many_rejects(self, events: int, lag: int) -> CountWarning | None:
        # Unread messages are taken to be good, so that the first few cannot raise an alarm. A
        # relay's messages are not counted, but nearly all give one event.
        share = max(
            self.rejected / (self.messages + lag or 1),
            self.relay_rejected / (self.relay_rejected + events + self.skipped + lag or 1),
        )
        return CountWarning(Code.MANY_REJECTS, share=share) if share > MANY_REJECTS_SHARE else None
