"""Tells a burst of bad messages, which is passed, from the wrong format, which must not be."""

import time

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.errors import Stop

# A readable message cancels this many rejected ones, so a run grows only above 90% rejected.
_FORGIVEN = 9
_DOUBTFUL_RUN = 100
SETTLE_SECONDS = 5


class FormatGuard:
    """Measures the current run of rejected messages. A `limit` of 0 turns it off.

    `proven` says that the stream gave events before this process began to read it.
    """

    def __init__(self, limit: int, proven: bool = False) -> None:
        self._limit = limit
        self._proven = proven
        self._run = self._longest = self._accepted = self._rejected = 0
        self._reason = ""
        self._peak, self._peaked_at = 0, 0.0

    def observe(self, origin: NDArray[np.int32], rejects: list[tuple[int, str]]) -> None:
        """Take in a batch: the message of each event, and each rejected message with its reason."""
        accepted = origin[np.flatnonzero(np.diff(origin, prepend=-1))]
        # A packed message that lost some events and gave others is in the right format.
        wholly = np.setdiff1d([index for index, _ in rejects], accepted) if rejects else origin[:0]
        passed = 0
        for before in np.searchsorted(accepted, wholly).tolist():
            self._run = max(0, self._run - _FORGIVEN * (before - passed)) + 1
            self._longest = max(self._longest, self._run)
            passed = before
        self._run = max(0, self._run - _FORGIVEN * (len(accepted) - passed))
        if self._run > self._peak or not self._run:
            self._peak, self._peaked_at = self._run, time.monotonic()
        self._accepted += len(accepted)
        self._rejected += len(wholly)
        if rejects:
            self._reason = rejects[-1][1].rstrip(".")

    @property
    def doubtful(self) -> bool:
        """Whether the offsets must stay where they are, until readable messages clear the doubt."""
        nothing_read = self._rejected > 0 and not self._accepted and not self._proven
        return self._limit > 0 and (nothing_read or self._long_run)

    @property
    def _long_run(self) -> bool:
        return self._run >= _DOUBTFUL_RUN or self._longest >= self._limit

    @property
    def settling(self) -> bool:
        """Whether the run is still growing, so that it may yet prove to be the wrong format."""
        growing = time.monotonic() - self._peaked_at < SETTLE_SECONDS
        return self._limit > 0 and self._run > 0 and growing

    def warning(self, caught_up: bool = True) -> str:
        """A few rejects at the start are no alarm while unread messages may clear them."""
        if not (self.doubtful and (caught_up or self._long_run)):
            return ""
        return (
            f"Nearly every recent message was rejected (the last: {self._reason}). "
            "The saved offsets stay before them until readable messages follow."
        )

    def check(self, caught_up: bool = False, at_end: bool = False) -> bool:
        """Whether this is a time to save offsets. Raises Stop if the format is wrong.

        A stream that never read well gets less patience.
        """
        if not self.doubtful:
            return not self.settling
        never_well = not self._proven and self._rejected > _FORGIVEN * self._accepted
        waited = at_end or (caught_up and self._run * 10 >= self._limit)
        if self._longest >= self._limit or (never_well and waited):
            raise Stop(
                f"Nearly every message is rejected (the last: {self._reason}). The saved offsets "
                f"stay before them, but for up to {_DOUBTFUL_RUN - 1} that a pause of "
                f"{SETTLE_SECONDS} s or a restart followed. Start again with the right --format "
                "and field options, or with --max-rejects 0 to pass over them."
            )
        return False
