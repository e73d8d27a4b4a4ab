"""What a relay has done, for its log and its metrics."""

import time
from collections.abc import Iterable

from consumer.relay.pending import PendingTransaction
from consumer.runtime.clock import RateMeter
from consumer.runtime.logs import log
from consumer.runtime.monitoring import Monitor
from consumer.runtime.warnings import Code, CountWarning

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
        self._codes: set[Code] = set()

    def committed(self, pending: PendingTransaction) -> None:
        now = time.monotonic()
        self.events += pending.events
        self.rejected += pending.rejected
        self._monitor.count(pending.events, pending.rejected, pending.skipped)
        self.warn(each for each in pending.warnings.values() if each.code not in self._codes)
        if pending.rejected and now >= self._next_reject_log:
            self._next_reject_log = now + REJECT_LOG_SECONDS
            log.warning(
                "Rejected %s message(s) so far, the last at %s",
                f"{self.rejected:,}",
                pending.last_reject,
            )

    def warn(self, warnings: Iterable[CountWarning]) -> None:
        for code, text in sorted(warnings):
            log.warning("%s [%s]", text, code)
            self._codes.add(code)

    def note(self, trouble: CountWarning) -> None:
        """Called on each turn of the loop, with what holds the relay up. Its text may be empty."""
        if trouble.text and not self._trouble:
            log.warning("%s [%s]", trouble.text, trouble.code)
        self._trouble = trouble.text
        self._monitor.warning_codes = sorted(self._codes) + [trouble.code] * bool(trouble.text)
        values = self._monitor.values
        values["events_per_second"] = self._meter.rate(self.events)
        values["warning"] = bool(self._monitor.warning_codes)
