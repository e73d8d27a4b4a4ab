"""The time of day, and the rate of a running total."""

import collections
import time

CLOCK_SKEW_MS = 3_600_000  # Two clocks that differ by more cannot both be right.


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class RateMeter:
    """Averages over the last `seconds`, since producers send in bursts."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._readings = collections.deque([(time.monotonic(), 0)])

    def rate(self, total: int) -> float:
        """Take a reading of the total, which began at 0, and return its growth a second."""
        now = time.monotonic()
        self._readings.append((now, total))
        while self._readings[1][0] <= now - self._seconds:
            self._readings.popleft()
        then, before = self._readings[0]
        return round((total - before) / max(now - then, 1e-3), 1)
