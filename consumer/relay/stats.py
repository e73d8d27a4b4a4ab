"""What a relay has done, for its log and its metrics."""

import time

from consumer.relay.pending import PendingTransaction
from consumer.runtime.clock import RateMeter
from consumer.runtime.logs import log
from consumer.runtime.monitoring import Monitor

RATE_SECONDS = 10
REJECT_LOG_SECONDS = 10


class RelayStats:
    """Counts only what was committed."""

    def __init__(self, monitor: Monitor) -> None:
        self.events = self.rejected = 0
        self._monitor = monitor
        self._meter = RateMeter(RATE_SECONDS)
        self._next_reject_log = 0.0
        self._trouble = ""
        self._warned = False

    def committed(self, pending: PendingTransaction) -> None:
        now = time.monotonic()
        self.events += pending.events
        self.rejected += pending.rejected
        self._monitor.count(pending.events, pending.rejected)
        for warning in sorted(pending.warnings):
            log.warning("%s", warning)
            self._warned = True
        if pending.rejected and now >= self._next_reject_log:
            self._next_reject_log = now + REJECT_LOG_SECONDS
            log.warning(
                "Rejected %s message(s) so far, the last at %s",
                f"{self.rejected:,}",
                pending.last_reject,
            )

    def note(self, trouble: str) -> None:
        """Called on each turn of the loop, with what holds the relay up or ""."""
        if trouble and not self._trouble:
            log.warning("%s", trouble)
        self._trouble = trouble
        values = self._monitor.values
        values["events_per_second"] = self._meter.rate(self.events)
        values["warning"] = self._warned or bool(trouble)
