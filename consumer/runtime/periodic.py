"""Steps that run on an interval, and that a server may fail for a while."""

from collections.abc import Callable
from concurrent.futures import Future

from consumer.runtime.backoff import Backoff
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Retry

Pending = Future[None] | None

_MOST_INTERRUPTIONS = 3


class PeriodicTask(Backoff):
    """A step that runs on an interval. While it waits for a retry, nothing else is held up.

    A step may leave the rest of its work to a thread, by returning a future. It then ends, or
    fails, when that future does.
    """

    def __init__(
        self,
        step: str,
        action: Callable[[], Pending],
        interval_seconds: float,
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        super().__init__(step)
        self._clock = clock
        self._action = action
        self._interval = interval_seconds
        self._started = self._clock.monotonic()
        self._due = self._started + interval_seconds
        self._pending: Pending = None
        self._interruptions = 0  # Since it last succeeded.

    def make_due(self) -> None:
        self._due = 0

    def interrupted(self, error: Retry) -> None:
        """Make the step due again. A second interruption in a row counts as a failure."""
        self._due = self._clock.monotonic() + self.failed(error) if self._interruptions else 0
        self._interruptions += 1

    def succeeded(self) -> None:
        super().succeeded()
        self._interruptions = 0

    def run_if_due(self, may_start: bool = True) -> None:
        if self._pending is None:
            if may_start and self._clock.monotonic() >= self._due:
                self._started = self._clock.monotonic()
                self._attempt(self._action)
        elif self._pending.done():
            pending, self._pending = self._pending, None
            self._attempt(pending.result)

    def run_until_done(self, deadline: float) -> None:
        """Run the step now, and again until it works. Raises the last Retry by the deadline."""
        self.wait()
        if self._interruptions > _MOST_INTERRUPTIONS:  # Or each would bring a new deadline.
            raise Retry(self.error)
        while True:
            try:
                if pending := self._action():
                    pending.result()
            except Retry as error:
                if self._clock.monotonic() + (delay := self.failed(error)) > deadline:
                    raise
                self._clock.sleep(delay)
            else:
                self.succeeded()
                return

    def wait(self) -> None:
        """Wait for a step that is under way. It may have failed, so it stays due."""
        if self._pending:
            self._pending.exception()
            self._pending = None

    def _attempt(self, step: Callable[[], Pending]) -> None:
        try:
            self._pending = step()
        except Retry as error:
            self._due = self._clock.monotonic() + self.failed(error)
            return
        if self._pending is None:
            self.succeeded()
            # However slow the step, it runs for at most half of the time.
            elapsed = self._clock.monotonic() - self._started
            self._due = self._started + max(self._interval, 2 * elapsed)
