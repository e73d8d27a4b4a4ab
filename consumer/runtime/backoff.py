"""How long to wait before retrying a step that failed because of a server."""

import random

from consumer.runtime.errors import Retry
from consumer.runtime.logs import log

FIRST_DELAY_SECONDS = 0.1
LAST_DELAY_SECONDS = 2.0


class Backoff:
    """Follows the failures of one step, and logs an outage when it starts, changes and ends."""

    def __init__(self, step: str, last_delay_seconds: float = LAST_DELAY_SECONDS) -> None:
        self._last_delay = last_delay_seconds
        self.error = ""  # Empty while the step works.
        self._step = step
        self._delay = FIRST_DELAY_SECONDS

    def failed(self, error: Retry) -> float:
        """Returns the seconds to wait before trying again."""
        text = f"{self._step} is failing. {error}"
        if text != self.error:
            log.warning("%s Retrying.", text)
        self.error = text
        delay, self._delay = self._delay, min(2 * self._delay, self._last_delay)
        return delay * random.uniform(0.5, 1)

    def succeeded(self) -> None:
        if self.error:
            log.info("%s works again.", self._step)
        self.error, self._delay = "", FIRST_DELAY_SECONDS
