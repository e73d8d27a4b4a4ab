"""Delivers the alerts in Redis to one outlet, on a thread of its own.

Redis is the queue. The id of the last alert delivered is kept beside it, so whichever worker holds
the lease carries on from there, and a crash can only repeat an alert.
"""

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence

from consumer.runtime.backoff import Backoff
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log
from consumer.store.findings import Alert, read_alerts
from consumer.store.lease import Lease, LeaseLost
from consumer.store.publisher import ALERT_ENTRIES

_LOOK_SECONDS, _MOST_DELAY_SECONDS = 0.2, 10

# An outlet that is new starts after the alerts that are there already.
_PLACE = """
local last = redis.call('XREVRANGE', alerts, '+', '-', 'COUNT', 1)[1]
redis.call('HSETNX', writer, ARGV[2], last and last[1] or '0-0')
return redis.call('HGET', writer, ARGV[2])
"""
_MOVE = "return redis.call('HSET', writer, ARGV[2], ARGV[3])"


class Outlet(ABC):
    kind: str

    def is_open(self, catching_up: bool) -> bool:
        """False while alerts should gather."""
        return True

    @abstractmethod
    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        """Deliver the first of them or more, and return how many. Raises Retry."""


class Courier:
    """Raises Retry or LeaseLost if it cannot learn where to start."""

    def __init__(self, outlet: Outlet, lease: Lease, name: str) -> None:
        self.delivered, self.catching_up = 0, True
        self.backoff = Backoff(f"Sending alerts to the {outlet.kind}", _MOST_DELAY_SECONDS)
        self._outlet, self._lease, self._name = outlet, lease, name
        self._field = f"delivered:{outlet.kind}"
        self._last = lease.write(_PLACE, self._field).decode()
        self._news, self._ending = threading.Event(), threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name=outlet.kind, daemon=True)

    def notify(self) -> None:
        """Redis may have new alerts."""
        self._news.set()
        if not self._thread.ident:
            self._thread.start()

    def end(self) -> None:
        """Make one last attempt at all that waits."""
        self._ending.set()
        self.notify()

    def close(self, wait_seconds: float = 0) -> None:
        if self._thread.ident:
            self._thread.join(wait_seconds)
        self._is_closed = True
        self._ending.set()

    def _run(self) -> None:
        while not self._is_closed:
            is_last, delay = self._ending.is_set(), _LOOK_SECONDS
            try:
                self._deliver(is_last)
            except (Retry, Stop) as error:
                self._news.set()
                delay = self.backoff.failed(Retry(str(error)))
            if is_last:
                return
            self._ending.wait(delay)

    def _deliver(self, is_last: bool) -> None:
        while self._news.is_set() and self._lease.held and not self._is_closed:
            if not (is_last or self._outlet.is_open(self.catching_up)):
                return
            self._news.clear()
            with self._lease.server.client() as client:
                entries = client.xrange(self._lease.keys.alerts, f"({self._last}")
            if waiting := read_alerts(entries):
                count = self._outlet.send(self._name, waiting)
                if len(entries) >= ALERT_ENTRIES:
                    log.warning(
                        "Older alerts may have left Redis before the %s had them.",
                        self._outlet.kind,
                    )
                self._last, self.delivered = waiting[count - 1].id, self.delivered + count
                self._news.set()
                with contextlib.suppress(LeaseLost):  # The next holder sends them again.
                    self._lease.write(_MOVE, self._field, self._last)
            self.backoff.succeeded()
