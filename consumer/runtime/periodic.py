"""Steps that run on an interval, and that a server may fail for a while."""

import time
from collections.abc import Callable

from consumer.runtime.backoff import Backoff
from consumer.runtime.errors import Retry


class PeriodicTask(Backoff):
    """A step on an interval. Waiting to retry it holds up nothing else."""

    def __init__(self, step: str, action: Callable[[], None], interval_seconds: float) -> None:
        super().__init__(step)
        self._action = action
        self._interval = interval_seconds
        self._due = time.monotonic() + interval_seconds

    def make_due(self) -> None:
        self._due = 0

    def run_if_due(self) -> None:
        start = time.monotonic()
        if start < self._due:
            return
        try:
            self._action()
        except Retry as error:
            self._due = time.monotonic() + self.failed(error)
        else:
            self.succeeded()
            # However slow the step, reading gets at least half of the time.
            self._due = start + max(self._interval, 2 * (time.monotonic() - start))

    def run_until_done(self, deadline: float) -> None:
        """Run it now, and again until it works. Raises the last Retry at the deadline."""
        while True:
            try:
                self._action()
            except Retry as error:
                if time.monotonic() > deadline:
                    raise
                time.sleep(self.failed(error))
            else:
                self.succeeded()
                return
