"""Distinguishes a burst of bad messages, which is skipped, from a wrong format, which is fatal."""

import time

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.errors import Stop

# Each rejected message adds 1 to a score, and each accepted one subtracts this much. So the score
# grows only while more than 90% of messages are rejected.
_CREDIT = 9
_DOUBTFUL_SCORE = 100
SETTLE_SECONDS = 5


class FormatGuard:
    """Treats the format as wrong once its score reaches `limit`. A `limit` of 0 turns it off.

    `proven` says that the stream gave events before this process began to read it.
    """

    def __init__(self, limit: int, proven: bool = False) -> None:
        self._limit = limit
        self._proven = proven
        self._score = self._highest = self._accepted = self._rejected = 0
        self._reason = ""
        self._peak, self._peaked_at = 0, 0.0

    def observe(self, origin: NDArray[np.int32], rejects: list[tuple[int, str]]) -> None:
        """Score a batch, given the message index of each event, and the rejected messages."""
        is_first = np.ones(len(origin), bool)
        np.not_equal(origin[1:], origin[:-1], out=is_first[1:])
        accepted = origin[is_first]
        # A packed message that lost some events and gave others is in the right format.
        wholly = np.setdiff1d([index for index, _ in rejects], accepted) if rejects else origin[:0]
        passed = 0
        for before in np.searchsorted(accepted, wholly).tolist():
            self._score = max(0, self._score - _CREDIT * (before - passed)) + 1
            self._highest = max(self._highest, self._score)
            passed = before
        self._score = max(0, self._score - _CREDIT * (len(accepted) - passed))
        if self._score > self._peak or not self._score:
            self._peak, self._peaked_at = self._score, time.monotonic()
        self._accepted += len(accepted)
        self._rejected += len(wholly)
        if rejects:
            self._reason = rejects[-1][1].rstrip(".")

    @property
    def doubtful(self) -> bool:
        """Whether the format may be wrong. No offset is saved until more messages are accepted."""
        nothing_read = self._rejected > 0 and not self._accepted and not self._proven
        return self._limit > 0 and (nothing_read or self._high_score)

    @property
    def _high_score(self) -> bool:
        return self._score >= _DOUBTFUL_SCORE or self._highest >= self._limit

    @property
    def settling(self) -> bool:
        """Whether the score has risen lately, so that the format may still turn out to be wrong."""
        growing = time.monotonic() - self._peaked_at < SETTLE_SECONDS
        return self._limit > 0 and self._score > 0 and growing

    def warning(self, caught_up: bool = True) -> str:
        """Empty if all is well. A few rejects at the start draw none until the topic is read."""
        if not (self.doubtful and (caught_up or self._high_score)):
            return ""
        return (
            f"Nearly every recent message was rejected (the last: {self._reason}). "
            "No offset past them is saved until later messages are accepted."
        )

    def check(self, caught_up: bool = False, at_end: bool = False) -> bool:
        """Whether offsets may be saved now. Raises Stop if the format is wrong.

        It raises sooner if more than 90% of all the stream's messages so far were rejected.
        """
        if not self.doubtful:
            return not self.settling
        mostly_rejected = not self._proven and self._rejected > _CREDIT * self._accepted
        waited = at_end or (caught_up and self._score * 10 >= self._limit)
        if self._highest >= self._limit or (mostly_rejected and waited):
            raise Stop(
                f"Nearly every message is rejected (the last: {self._reason}). No offset past "
                f"them was saved, except that up to {_DOUBTFUL_SCORE - 1} may have been skipped "
                f"before a restart or a pause of {SETTLE_SECONDS} s. Start again with the right "
                "--format and field options, or with --max-rejects 0 to skip them."
            )
        return False
