"""The time of day, and the rate of a running total."""

import collections
import time

CLOCK_SKEW_MS = 3_600_000  # Two clocks that differ by more cannot both be right.


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Clock:
    """The time as a worker or a relay sees it. A simulation passes in one of its own."""

    def now_ms(self) -> int:
        return now_ms()

    def monotonic(self) -> float:
        return time.monotonic()

    def thread_time(self) -> float:
        return time.thread_time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


SYSTEM_CLOCK = Clock()


class RateMeter:
    """Averages over the last `seconds`, since producers send in bursts."""

    def __init__(self, seconds: float, clock: Clock = SYSTEM_CLOCK) -> None:
        self._seconds, self._clock = seconds, clock
        self._readings = collections.deque([(clock.monotonic(), 0)])

    def rate(self, total: int) -> float:
        """Take a reading of the total, which began at 0, and return its growth a second."""
        now = self._clock.monotonic()
        self._readings.append((now, total))
        while self._readings[1][0] <= now - self._seconds:
            self._readings.popleft()
        then, before = self._readings[0]
        return round((total - before) / max(now - then, 1e-3), 1)
