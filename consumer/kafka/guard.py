"""Tells stray bad messages, which are rejected and passed, from options that do not fit the topic.

While it cannot tell, it holds the saved offsets back, so that other options could read it all.
"""

import math
from collections import deque
from collections.abc import Collection

import numpy as np

from consumer.decode.decoded import Decoded
from consumer.kafka.batch import Batch
from consumer.kafka.trailing import Trail, TrailingRejects
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Misread
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import HEARTBEAT

# Each rejected message adds 1 to a score, and each accepted one subtracts this much. So the score
# grows only while more than 90% of messages are rejected.
_CREDIT = 9
_DOUBTFUL_SCORE = 100
# So many rejected deletions among so many messages are no accident.
DELETIONS, STRETCH = 10, 10_000
# A tested field must be in one of so many rows; or of the second number, if there are no more.
_MOST_ROWS, _LEAST_ROWS = 10_000, 100

_RESTART = "Start again with the right options, or with --max-rejects 0 to go on regardless."


def stop_at_misread(batch: Batch, decoded: Decoded) -> None:
    if decoded.misread:
        index, cause = decoded.misread
        raise Misread(
            f"{cause} The message is at offset {batch.offsets[index]} of partition "
            f"{batch.partitions[index]}. It was not counted, and the next start reads it again."
        )


class FormatGuard:
    """Treats the format as wrong once its score reaches `limit`. A `limit` of 0 turns it all off.

    A rejected deletion holds the offsets for up to `hold_seconds`. `proven` says that the stream
    gave events before this process began to read it. Some row must have each of the paths `unseen`.
    """

    def __init__(
        self,
        limit: int,
        hold_seconds: float,
        proven: bool = False,
        unseen: Collection[str] = (),
        clock: Clock = SYSTEM_CLOCK,
    ) -> None:
        self.trailing = TrailingRejects()
        self._clock = clock
        self._limit, self._hold_ms, self._proven = limit, hold_seconds * 1000, proven
        self._score = self._highest = self._accepted = self._rejected = 0
        self._messages = self._rows = 0
        self._unseen = set(unseen)
        self._deletions: deque[int] = deque(maxlen=DELETIONS)  # The numbers of their messages.
        self._has_lost_deletions = False
        self._reason = self._deletion_reason = ""
        # When the present hold began, and the Kafka timestamp of its message.
        self._held_at_ms = self._held_stamp = -math.inf

    def observe(self, batch: Batch, decoded: Decoded) -> Trail:
        if not self._limit:
            return Trail({}, set())
        trail = self.trailing.follow(batch, decoded)
        self._add_to_score(decoded)
        self._rows += decoded.rows
        self._unseen -= decoded.found
        deletions = dict(decoded.rejected_deletions())
        for index, reason in decoded.rejects:
            if index in deletions:
                self._deletions.append(self._messages + index)
                self._deletion_reason = reason.rstrip(".")
                span = self._deletions[-1] - self._deletions[0]
                self._has_lost_deletions |= len(self._deletions) == DELETIONS and span < STRETCH
            else:
                self._reason = reason.rstrip(".")
        is_passed = any(run.has_deletion for run in trail.ended.values())
        if (is_passed or deletions.keys() - trail.indices) and self._held_at_ms == -math.inf:
            self._held_at_ms, self._held_stamp = self._clock.now_ms(), batch.timestamps.max()
        self._messages += len(batch)
        return trail

    def _add_to_score(self, decoded: Decoded) -> None:
        origin, rejects = decoded.origin, decoded.rejects
        if decoded.events.has_any(HEARTBEAT):
            origin = origin[decoded.events.is_counted()]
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
        self._accepted += len(accepted)
        self._rejected += len(wholly)

    def holds(self, is_last: bool = False, with_deletions: bool = True) -> bool:
        """Whether no offset may be saved now, not even those before the trailing rejects.

        At the `is_last` chance, a deletion holds them only if it was written lately.
        """
        is_spent = self._highest >= self._limit > self._score
        has_passed = self._is_doubtful and (is_spent or self._score > self.trailing.size)
        since_ms = min(self._held_at_ms, self._held_stamp) if is_last else self._held_at_ms
        is_recent = bool(self._deletions) and self._messages - self._deletions[-1] <= STRETCH
        awaits_deletions = (
            with_deletions and is_recent and self._clock.now_ms() < since_ms + self._hold_ms
        )
        is_lost = self._has_lost_deletions and self._held_at_ms > -math.inf
        return has_passed or awaits_deletions or is_lost or self._lacks_field

    def saved(self) -> None:
        """The offsets have passed the rejected deletions so far."""
        self._held_at_ms = -math.inf

    @property
    def _is_doubtful(self) -> bool:
        nothing_read = self._rejected > 0 and not self._accepted and not self._proven
        return nothing_read or self._has_high_score

    @property
    def _has_high_score(self) -> bool:
        return self._score >= _DOUBTFUL_SCORE or self._highest >= self._limit > 0

    @property
    def _lacks_field(self) -> bool:
        return bool(self._unseen and self._rows)

    def warning(self, caught_up: bool = True) -> CountWarning | None:
        """A few rejects at the start draw no warning until the whole topic has been read."""
        if self._is_doubtful and (caught_up or self._has_high_score):
            return CountWarning(Code.WRONG_FORMAT, reason=self._last_reason())
        return self._no_field() if self._lacks_field else None

    def check(self, caught_up: bool = False, at_end: bool = False) -> None:
        """Raises Misread if the options are wrong.

        It raises sooner if more than 90% of all the stream's messages so far were rejected.
        """
        mostly_rejected = not self._proven and self._rejected > _CREDIT * self._accepted
        waited = at_end or (caught_up and self._score * 10 >= self._limit)
        is_hopeless = self._highest >= self._limit or (mostly_rejected and waited)
        if (self._is_doubtful and is_hopeless) or (
            self._has_lost_deletions and self._score > DELETIONS and self._reason
        ):
            raise Misread(
                f"Nearly every message is rejected (the last: {self._last_reason()}). The next "
                f"start reads them again. {_RESTART}"
            )
        if self._has_lost_deletions:
            raise Misread(
                f"{DELETIONS} messages in {STRETCH:,} that may be deletions were rejected, so "
                f"their edges would stay counted (the last: {self._deletion_reason}). {_RESTART}"
            )
        enough_rows = 1 if at_end else _LEAST_ROWS if caught_up else _MOST_ROWS
        if self._lacks_field and self._rows >= enough_rows:
            raise Misread(f"{self._no_field().text} {_RESTART}")

    def _last_reason(self) -> str:
        return self._reason or self._deletion_reason

    def _no_field(self) -> CountWarning:
        return CountWarning(Code.WRONG_FORMAT, field=min(self._unseen))
