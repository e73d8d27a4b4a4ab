"""SIGTERM and SIGINT only set a flag. A handler that raised would lose a fetched batch."""

import contextlib
import signal
import time
from collections.abc import Iterator


class StopFlag:
    """Takes no lock, so that a signal handler may set it."""

    def __init__(self) -> None:
        self.is_set = False

    def set(self, *_signal: object) -> None:
        self.is_set = True

    def sleep(self, seconds: float) -> None:
        """Sleep, but no longer than until the flag is set."""
        deadline = time.monotonic() + seconds
        while not self.is_set and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))


@contextlib.contextmanager
def stop_on_signals() -> Iterator[StopFlag]:
    flag = StopFlag()
    before = {number: signal.signal(number, flag.set) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield flag
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
