"""Delivers the alerts in Redis to one outlet, on a thread of its own.

The stream of alerts in Redis is the queue, and Redis also keeps the id of the last alert delivered.
Whichever worker holds the lease continues from there, so a crash can repeat an alert but not lose
one.
"""

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence

from consumer.alerts.stored import Alert, read_alerts
from consumer.runtime.backoff import Backoff
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log
from consumer.store.keys import ALERT_ENTRIES
from consumer.store.lease import Lease, LeaseLost

_POLL_SECONDS, _MOST_DELAY_SECONDS = 0.2, 10

# Returns the id of the last alert delivered. A new outlet skips the alerts that already exist.
_LAST_DELIVERED = """
local last = redis.call('XREVRANGE', alerts, '+', '-', 'COUNT', 1)[1]
redis.call('HSETNX', writer, ARGV[2], last and last[1] or '0-0')
return redis.call('HGET', writer, ARGV[2])
"""
_SET_LAST_DELIVERED = "return redis.call('HSET', writer, ARGV[2], ARGV[3])"


class Outlet(ABC):
    """Somewhere to send alerts."""

    kind: str

    def is_ready(self, catching_up: bool) -> bool:
        """False while alerts should be held back, to be sent together later."""
        return True

    @abstractmethod
    def send(self, name: str, alerts: Sequence[Alert]) -> int:
        """Deliver one or more alerts from the start, and return how many. Raises Retry."""


class Delivery:
    """The constructor reads from Redis where to start, so it may raise Retry or LeaseLost."""

    def __init__(self, outlet: Outlet, lease: Lease, name: str) -> None:
        self.delivered, self.catching_up = 0, True
        self.backoff = Backoff(f"Sending alerts to the {outlet.kind}", _MOST_DELAY_SECONDS)
        self._outlet, self._lease, self._name = outlet, lease, name
        self._field = f"delivered:{outlet.kind}"
        self._last_id = lease.write(_LAST_DELIVERED, self._field).decode()
        self._may_have_alerts, self._ending = threading.Event(), threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._run, name=outlet.kind, daemon=True)

    def notify(self) -> None:
        """Say that Redis may have new alerts. The first call starts the thread."""
        self._may_have_alerts.set()
        if not self._thread.ident:
            self._thread.start()

    def end(self) -> None:
        """Make one last attempt to deliver every waiting alert, and then end the thread."""
        self._ending.set()
        self.notify()

    def close(self, wait_seconds: float = 0) -> None:
        if self._thread.ident:
            self._thread.join(wait_seconds)
        self._is_closed = True
        self._ending.set()

    def _run(self) -> None:
        while not self._is_closed:
            is_last, delay = self._ending.is_set(), _POLL_SECONDS
            try:
                self._deliver(is_last)
            except (Retry, Stop) as error:
                self._may_have_alerts.set()
                delay = self.backoff.failed(Retry(str(error)))
            if is_last:
                return
            self._ending.wait(delay)

    def _deliver(self, is_last: bool) -> None:
        while self._may_have_alerts.is_set() and self._lease.held and not self._is_closed:
            if not (is_last or self._outlet.is_ready(self.catching_up)):
                return
            self._may_have_alerts.clear()
            with self._lease.server.client() as client:
                entries = client.xrange(self._lease.keys.alerts, f"({self._last_id}")
            if waiting := read_alerts(entries):
                count = self._outlet.send(self._name, waiting)
                if len(entries) >= ALERT_ENTRIES:
                    log.warning(
                        "Older alerts may have left Redis before the %s had them.",
                        self._outlet.kind,
                    )
                self._last_id, self.delivered = waiting[count - 1].id, self.delivered + count
                self._may_have_alerts.set()
                with contextlib.suppress(LeaseLost):  # The next worker sends them again.
                    self._lease.write(_SET_LAST_DELIVERED, self._field, self._last_id)
            self.backoff.succeeded()
