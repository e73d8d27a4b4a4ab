"""What the worker knows of the stream and the sketch does not: rejects and lasting warnings."""

from dataclasses import dataclass, field

from consumer.runtime.clock import now_ms
from consumer.runtime.warnings import ABOUT_ORDER, Code, CountWarning, Lasts
from sketch.settings import Settings

MANY_REJECTS_SHARE = 0.01


@dataclass
class StreamStats:
    """`rejected` counts some of `messages`, and `relay_rejected` those that never came.

    `warned_at` holds the time and the number of events by which the cause of each warning that a
    window can end had passed. It is empty until the next publication after a new one.
    """

    messages: int = 0
    rejected: int = 0
    relay_rejected: int = 0
    has_deletions: bool = False
    last_event_at_ms: int = 0
    warnings: dict[Code, str] = field(default_factory=dict)
    warned_at: list[int] = field(default_factory=list)

    def warn(self, warning: CountWarning) -> None:
        """It takes the place of an earlier one of the same code."""
        self.warnings[warning.code] = warning.text
        if warning.code.lasts is Lasts.WINDOW:
            self.warned_at = []

    def standing(self, events: int, lag: int) -> list[CountWarning]:
        warnings = [
            CountWarning(code, text)
            for code, text in self.warnings.items()
            if self.has_deletions or code not in ABOUT_ORDER
        ]
        # Unread messages are taken to be good, so that the first few cannot raise an alarm. A
        # relay's messages are not counted, but nearly all give one event.
        share = max(
            self.rejected / (self.messages + lag or 1),
            self.relay_rejected / (self.relay_rejected + events + lag or 1),
        )
        if share > MANY_REJECTS_SHARE:
            text = (
                f"{share:.1%} of messages were rejected, so their events are missing. The reasons "
                "are in the stream `rejects`, or in the relays' logs."
            )
            warnings.append(CountWarning(Code.MANY_REJECTS, text))
        return warnings

    def forget_behind_window(
        self, settings: Settings, window_end: int, events: int, lag: int
    ) -> None:
        """Events that were lost or misplaced no longer matter once they have left the window."""
        passing = [code for code in self.warnings if code.lasts is Lasts.WINDOW]
        if not passing:
            return
        self.warned_at = self.warned_at or [now_ms(), events + lag]
        at_ms, at_events = self.warned_at
        if settings.window_ms:
            passed = window_end - settings.window_ms > at_ms
        else:
            passed = 0 < (settings.window_events or 0) <= events - at_events
        if passed:
            self.warnings = {c: text for c, text in self.warnings.items() if c not in passing}
