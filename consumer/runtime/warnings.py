"""Warnings about a count. Each is a stable code, and the fields that its text is made from.

The code says whether the warning rules out `exact`, and how long it lasts. Programs look only at
the code: the text is for people. docs/warnings.md lists the codes, with their remedies.
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from consumer.runtime.warning_texts import TEXTS


class Lasts(enum.Enum):
    CAUSE = "while its cause does"
    WINDOW = "until a window has moved past its cause, or else until a reset"
    RESET = "until a reset"


class Code(enum.StrEnum):
    breaks_exact: bool
    lasts: Lasts

    def __new__(cls, text: str, breaks_exact: bool, lasts: Lasts) -> "Code":
        code = str.__new__(cls, text)
        code._value_, code.breaks_exact, code.lasts = text, breaks_exact, lasts
        return code

    # The log.
    HEAD_MISSING = "head_missing", True, Lasts.WINDOW
    STARTED_LATE = "started_late", True, Lasts.WINDOW
    TOMBSTONES_EXPIRED = "tombstones_expired", True, Lasts.WINDOW
    TOPIC_COMPACTED = "topic_compacted", True, Lasts.WINDOW
    RETENTION_GAP = "retention_gap", True, Lasts.WINDOW
    LOG_TRUNCATED = "log_truncated", True, Lasts.WINDOW
    LOG_DAMAGED = "log_damaged", True, Lasts.WINDOW
    BATCH_TOO_LARGE = "batch_too_large", True, Lasts.WINDOW
    TOPIC_RECREATED = "topic_recreated", True, Lasts.WINDOW
    RELAY_GAP = "relay_gap", True, Lasts.WINDOW
    NO_TOPIC_ID = "no_topic_id", True, Lasts.RESET
    SPLIT_EDGES = "split_edges", True, Lasts.WINDOW
    OUT_OF_STEP = "out_of_step", True, Lasts.WINDOW
    OPEN_TRANSACTION = "open_transaction", True, Lasts.CAUSE
    RELAY_STALLED = "relay_stalled", True, Lasts.CAUSE
    # The messages.
    MESSAGES_REJECTED = "messages_rejected", True, Lasts.WINDOW
    MANY_REJECTS = "many_rejects", True, Lasts.CAUSE
    WRONG_FORMAT = "wrong_format", True, Lasts.CAUSE
    DELETION_REJECTED = "deletion_rejected", True, Lasts.WINDOW
    PACKED_REJECTED = "packed_rejected", True, Lasts.WINDOW
    IDS_MISSING = "ids_missing", True, Lasts.WINDOW
    ALL_SKIPPED = "all_skipped", False, Lasts.CAUSE
    FILTER_CHANGED = "filter_changed", True, Lasts.WINDOW
    # Warnings that came with no code of this release: in a packed message, or in stored state.
    REPORTED = "reported", True, Lasts.RESET
    CARRIED_OVER = "carried_over", True, Lasts.RESET
    # A file that `count` read.
    FILE_READING = "file_reading", False, Lasts.CAUSE
    # The sketch, and its window.
    DIRTY_STREAM = "dirty_stream", False, Lasts.CAUSE
    EDGES_AHEAD = "edges_ahead", True, Lasts.CAUSE
    CLOCKS_DISAGREE = "clocks_disagree", True, Lasts.CAUSE
    LATE_EVENTS = "late_events", False, Lasts.CAUSE
    REORDERED_REPEATS = "reordered_repeats", False, Lasts.CAUSE
    WINDOW_AHEAD = "window_ahead", True, Lasts.CAUSE
    WINDOW_IDLE = "window_idle", False, Lasts.CAUSE
    # The worker.
    STOPPED = "stopped", True, Lasts.CAUSE
    READING_FAILS = "reading_fails", False, Lasts.CAUSE
    CHECKPOINT_FAILS = "checkpoint_fails", False, Lasts.CAUSE
    ALERT_DELIVERY_FAILS = "alert_delivery_fails", False, Lasts.CAUSE
    MEMORY_SHORT = "memory_short", False, Lasts.CAUSE
    CHECKPOINT_DAMAGED = "checkpoint_damaged", False, Lasts.CAUSE


CODES = {code.value: code for code in Code}


@dataclass(init=False)
class CountWarning:
    """A warning that was stored, or that a relay or a sketch has worded, has only a `text`."""

    code: Code
    fields: dict[str, Any]

    def __init__(self, code: Code, **fields: Any) -> None:
        self.code, self.fields = code, fields

    @property
    def text(self) -> str:
        if "text" in self.fields:
            return str(self.fields["text"])
        words = TEXTS[self.code]
        return words.format(**self.fields) if isinstance(words, str) else words(**self.fields)


def verdict(is_whole: bool, warnings: Sequence[CountWarning]) -> dict[str, Any]:
    """The field `exact` and the reasons against it, as the Redis hash `global` has them.

    `is_whole` says that the sample holds every edge that it was given.
    """
    return {
        "exact": is_whole and not any(each.code.breaks_exact for each in warnings),
        "warning": " ".join(each.text for each in warnings),
        "warning_codes": ",".join(dict.fromkeys(each.code for each in warnings)),
    }
