"""Tells stray bad messages, which are rejected and passed, from options that do not fit the topic.

Three things suggest wrong options: nearly all messages are rejected, deletions keep being rejected,
or no row has a field that an option names. While the matter is open, the guard holds back the saved
offsets, so that a restart with other options can still read those messages.
"""

import math
from collections import deque
from collections.abc import Collection

import numpy as np

from consumer.decode.decoded import Decoded
from consumer.kafka.batch import Batch
from consumer.kafka.trailing import TrailingChange, TrailingRejects
from consumer.runtime.clock import SYSTEM_CLOCK, Clock
from consumer.runtime.errors import Misread
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import HEARTBEAT

# Each rejected message adds 1 to a score, and each accepted one subtracts this much. So the score
# grows only while more than 90% of messages are rejected.
_CREDIT = 9
_SUSPECT_SCORE = 100
# It is no accident if DELETIONS deletions are rejected within STRETCH messages.
DELETIONS, STRETCH = 10, 10_000
# A field that an option names must appear within _MOST_ROWS rows. If the reader has caught up,
# _LEAST_ROWS rows without the field are enough to stop.
_MOST_ROWS, _LEAST_ROWS = 10_000, 100

_RESTART = "Start again with the right options, or with --max-rejects 0 to go on regardless."


class FormatGuard:
    """Treats the format as wrong once the score reaches `limit`. A `limit` of 0 turns it all off.

    A rejected deletion holds back the offsets for up to `hold_seconds`. `proven` says that the
    stream gave events before this process began to read it. `unseen` has the paths of the fields
    that must appear in some row.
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
        self._score = self._highest_score = self._accepted = self._rejected = 0
        self._messages = self._rows = 0
        self._unseen = set(unseen)
        # For each of the last rejected deletions, how many messages came before it.
        self._deletions: deque[int] = deque(maxlen=DELETIONS)
        self._has_too_many_deletions = False
        self._reason = self._deletion_reason = ""
        # When a rejected deletion began to hold back the offsets, and its batch's Kafka timestamp.
        self._held_at_ms = self._held_timestamp = -math.inf

    def observe(self, batch: Batch, decoded: Decoded) -> TrailingChange:
        """Take in one batch, and return how it changed the trailing rejects."""
        if not self._limit:
            return TrailingChange({}, set())
        trailing = self.trailing.follow(batch, decoded)
        self._add_to_score(decoded)
        self._rows += decoded.rows
        self._unseen -= decoded.found
        deletions = dict(decoded.rejected_deletions())
        for index, reason in decoded.rejects:
            if index in deletions:
                self._deletions.append(self._messages + index)
                self._deletion_reason = reason.rstrip(".")
                span = self._deletions[-1] - self._deletions[0]
                self._has_too_many_deletions |= len(self._deletions) == DELETIONS and span < STRETCH
            else:
                self._reason = reason.rstrip(".")
        # The offsets stay before a trailing reject anyway, so its hold begins when the run ends.
        ended_deletion = any(run.has_deletion for run in trailing.ended.values())
        if (
            ended_deletion or deletions.keys() - trailing.indices
        ) and self._held_at_ms == -math.inf:
            self._held_at_ms, self._held_timestamp = self._clock.now_ms(), batch.timestamps.max()
        self._messages += len(batch)
        return trailing

    def holds(self, is_last: bool = False, with_deletions: bool = True) -> bool:
        """Whether no offset may be saved now, not even one that stays before the trailing rejects.

        `is_last` says that the process is stopping. Without `with_deletions`, a few rejected
        deletions are not a reason to wait.
        """
        # Staying before the trailing rejects is not enough if other rejects raised the score too.
        has_left_limit = self._highest_score >= self._limit > self._score
        if self._is_suspect and (has_left_limit or self._score > self.trailing.size):
            return True
        if self._has_too_many_deletions and self._held_at_ms > -math.inf:
            return True
        return self._lacks_field or (with_deletions and self._awaits_more_deletions(is_last))

    def saved(self) -> None:
        """Record that the saved offsets have passed all rejected deletions so far."""
        self._held_at_ms = -math.inf

    def warning(self, caught_up: bool = True) -> CountWarning | None:
        """A few rejects at the start draw no warning until the whole topic has been read."""
        if self._is_suspect and (caught_up or self._has_high_score):
            return CountWarning(Code.WRONG_FORMAT, reason=self._last_reason())
        return self._missing_field() if self._lacks_field else None

    def check(self, caught_up: bool = False, at_end: bool = False) -> None:
        """Raises Misread if the options are wrong.

        If over 90% of all the stream's messages were rejected, a tenth of the limit is enough once
        the reader has `caught_up`. At the end of the stream, any number is enough.
        """
        mostly_rejected = not self._proven and self._rejected > _CREDIT * self._accepted
        has_seen_enough = at_end or (caught_up and self._score * 10 >= self._limit)
        is_hopeless = self._highest_score >= self._limit or (mostly_rejected and has_seen_enough)
        # If other messages are rejected too, the deletions are not the cause that should be named.
        rejects_others = self._score > DELETIONS and self._reason
        if (self._is_suspect and is_hopeless) or (self._has_too_many_deletions and rejects_others):
            raise Misread(
                f"Nearly every message is rejected (the last: {self._last_reason()}). The next "
                f"start reads them again. {_RESTART}"
            )
        if self._has_too_many_deletions:
            raise Misread(
                f"{DELETIONS} messages in {STRETCH:,} that may be deletions were rejected, so "
                f"their edges would stay counted (the last: {self._deletion_reason}). {_RESTART}"
            )
        enough_rows = 1 if at_end else _LEAST_ROWS if caught_up else _MOST_ROWS
        if self._lacks_field and self._rows >= enough_rows:
            raise Misread(f"{self._missing_field().text} {_RESTART}")

    def _add_to_score(self, decoded: Decoded) -> None:
        origin, rejects = decoded.origin, decoded.rejects
        if decoded.events.has_any(HEARTBEAT):
            origin = origin[decoded.events.is_counted()]
        is_first = np.ones(len(origin), bool)
        np.not_equal(origin[1:], origin[:-1], out=is_first[1:])
        accepted = origin[is_first]  # The messages that gave events.
        # A packed message that lost some events and gave others is in the right format.
        rejected = np.setdiff1d([at for at, _ in rejects], accepted) if rejects else origin[:0]
        credited = 0
        for accepted_before in np.searchsorted(accepted, rejected).tolist():
            self._score = max(0, self._score - _CREDIT * (accepted_before - credited)) + 1
            self._highest_score = max(self._highest_score, self._score)
            credited = accepted_before
        self._score = max(0, self._score - _CREDIT * (len(accepted) - credited))
        self._accepted += len(accepted)
        self._rejected += len(rejected)

    def _awaits_more_deletions(self, is_last: bool) -> bool:
        """Whether a rejected deletion is so recent that it could yet be one of too many.

        When the process is stopping, the deletion must also have been written recently. Otherwise
        a short run over an old backlog could never save its offsets.
        """
        if not self._deletions or self._messages - self._deletions[-1] > STRETCH:
            return False
        since_ms = min(self._held_at_ms, self._held_timestamp) if is_last else self._held_at_ms
        return self._clock.now_ms() < since_ms + self._hold_ms

    @property
    def _is_suspect(self) -> bool:
        nothing_accepted = self._rejected > 0 and not self._accepted and not self._proven
        return nothing_accepted or self._has_high_score

    @property
    def _has_high_score(self) -> bool:
        return self._score >= _SUSPECT_SCORE or self._highest_score >= self._limit > 0

    @property
    def _lacks_field(self) -> bool:
        return bool(self._unseen and self._rows)

    def _last_reason(self) -> str:
        return self._reason or self._deletion_reason

    def _missing_field(self) -> CountWarning:
        return CountWarning(Code.WRONG_FORMAT, field=min(self._unseen))
