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
        self._is_blocked = False
        self._codes: set[Code] = set()

    def committed(self, pending: PendingTransaction) -> None:
        now, rejects = time.monotonic(), pending.rejects
        self.events += pending.events
        self.rejected += rejects.count
        self._monitor.count(pending.events, rejects.count, pending.skipped)
        self.warn(each for each in rejects.warnings.values() if each.code not in self._codes)
        if rejects.count and now >= self._next_reject_log:
            self._next_reject_log = now + REJECT_LOG_SECONDS
            log.warning(
                "Rejected %s message(s) so far, the last at %s", f"{self.rejected:,}", rejects.last
            )

    def warn(self, warnings: Iterable[CountWarning]) -> None:
        for warning in {each.code: each for each in warnings}.values():
            log.warning("%s [%s]", warning.text, warning.code)
            self._codes.add(warning.code)

    def update(self, blocker: CountWarning | None) -> None:
        """Update the metrics. `blocker` is the warning about what holds the relay up, if any."""
        if blocker and not self._is_blocked:
            log.warning("%s [%s]", blocker.text, blocker.code)
        self._is_blocked = blocker is not None
        self._monitor.warning_codes = sorted(self._codes) + ([blocker.code] if blocker else [])
        values = self._monitor.values
        values["events_per_second"] = self._meter.rate(self.events)
        values["warning"] = bool(self._monitor.warning_codes)
