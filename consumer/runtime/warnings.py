"""Every warning about a count: its stable code, whether it rules out `exact`, how long it lasts.

docs/warnings.md has a table of the codes, with their remedies.
"""

import enum
from collections.abc import Iterable
from typing import Any, NamedTuple


class Lasts(enum.Enum):
    CAUSE = "while its cause does"
    WINDOW = "until a window has moved past its cause, or else until a reset"
    RESET = "until a reset"


class Code(enum.StrEnum):
    breaks_exact: bool
    lasts: Lasts

    def __new__(cls, text: str, breaks_exact: bool = True, lasts: Lasts = Lasts.RESET) -> "Code":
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
    REPORTED = "reported", True, Lasts.RESET
    CARRIED_OVER = "carried_over", True, Lasts.RESET
    # Only stored state has these. Unlike the others that it may have, an option dismisses each.
    OPERATION_FIELD = "operation_field", True, Lasts.RESET
    TIME_FIELD = "time_field", True, Lasts.RESET
    TIME_UNIT = "time_unit", True, Lasts.RESET
    SOFT_DELETES = "soft_deletes", True, Lasts.RESET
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


# Stored messages and notes of relays may have the second name.
CODES = {code.value: code for code in Code} | {"partitions_added": Code.SPLIT_EDGES}


class CountWarning(NamedTuple):
    """`text` names the cause and the remedy. An empty one is no warning."""

    code: Code
    text: str


REJECTED = CountWarning(
    Code.MESSAGES_REJECTED,
    "Messages were rejected, so their events are missing. The reasons are in the stream `rejects`, "
    "or in the relays' logs.",
)
IDS_MISSING = CountWarning(
    Code.IDS_MISSING,
    "Some edges were stored without ids, so a change that names only an id cannot find them. Count "
    "a whole topic from scratch, with the same --id-field throughout.",
)


def all_skipped(events: int, skipped: int) -> CountWarning:
    text = (
        f"All {skipped:,} rows so far were skipped, so nothing is counted. If some are edges, "
        "check --where and --format with `triest preview`."
    )
    return CountWarning(Code.ALL_SKIPPED, text if skipped and not events else "")


def verdict(whole: bool, warnings: Iterable[CountWarning]) -> dict[str, Any]:
    """`exact` and the reasons against it, as the Redis hash `global` has them.

    `whole` says that the sample holds every edge that it was given. Nothing else decides `exact`.
    """
    listed = [each for each in warnings if each.text]
    return {
        "exact": whole and not any(code.breaks_exact for code, _ in listed),
        "warning": " ".join(text for _, text in listed),
        "warning_codes": ",".join(dict.fromkeys(code for code, _ in listed)),
    }
