"""The words of each warning, by its code: the cause, and what to do about it.

An entry is a template over the warning's fields, or a function of them if the words vary. The
warnings about a sketch are worded by the sketch, since its Python API returns them too.
"""

from collections.abc import Callable

from consumer.runtime.text import moment


def _head_missing(
    messages: str = "", topic: str = "", activity: str = "", snapshot_ms: int | None = None
) -> str:
    if snapshot_ms is not None:
        return (
            f"The snapshot is from {moment(snapshot_ms)}, and some partition is read only from "
            "after that, so the events in between are missing. Reset, and start from a newer "
            "snapshot."
        )
    return (
        f"The first {messages} of {topic} were gone before {activity} began, so their edges are "
        "missing."
    )


def _started_late(topic: str, since_ms: int) -> str:
    return (
        f"Counting since {moment(since_ms)}: --start skipped the earlier messages of {topic!r}, "
        "so their edges are missing."
    )


def _topic_compacted(topic: str, is_certain: bool) -> str:
    remedy = "Key each message by its edge, or set cleanup.policy to delete"
    if not is_certain:
        remedy = "If it is not compacted, grant this user DescribeConfigs on it"
    return (
        f"Compaction may have dropped events of {topic!r}: offsets are missing, and its keys do "
        f"not name the edges. {remedy}, then run `triest reset`."
    )


def _wrong_format(reason: str | None = None, field: str | None = None) -> str:
    if reason is not None:
        return (
            f"Nearly every recent message was rejected (the last: {reason}). No offset past them "
            "is saved until later messages are accepted."
        )
    if field is not None:
        return (
            f"No row so far has the field {field!r}, which --where or a field option names. Check "
            "its spelling: `triest preview` shows the fields."
        )
    return "Its next start may have other format options."


def _memory_short(needed_mib: int, limit_mib: int, fitting_size: int | None) -> str:
    remedy = "Give the worker more memory"
    if fitting_size:
        remedy += f", or restart it with --sample-size {fitting_size} --resize"
    return (
        f"With vertex names of this length, a full sample may need {needed_mib:,} MiB, and the "
        f"limit is {limit_mib:,} MiB. {remedy}."
    )


def _file_reading(file: str, skipped: int = 0, unit: str = "") -> str:
    if skipped:
        return f"Skipped {skipped:,} bad {unit}(s) of {file}."
    return f"There are no edges in {file}. If its vertices begin with # or %, pass --no-comments."


_GAP = "{cause}, and {activity} continued, so events may be missing or doubled."

TEXTS: dict[str, str | Callable[..., str]] = {
    "head_missing": _head_missing,
    "started_late": _started_late,
    "tombstones_expired": (
        "The topic {topic!r} went unread for longer than it keeps tombstones, so deleted edges may "
        "still be counted. Raise its delete.retention.ms, then run `triest reset` to count it "
        "again."
    ),
    "topic_compacted": _topic_compacted,
    "retention_gap": _GAP,
    "log_truncated": _GAP,
    "log_damaged": _GAP,
    "batch_too_large": _GAP,
    "topic_recreated": _GAP,
    "relay_gap": _GAP,
    "no_topic_id": (
        "The brokers give no id for the topic {topic!r}, so triest would not notice if it were "
        "deleted and recreated. Use Kafka 2.8 or later."
    ),
    "split_edges": (
        "Events of one edge came in an order that their times do not settle, so a deletion may "
        "have been applied out of turn. Key each message by its edge, with the same partitioner in "
        "every producer, or give the events finer times."
    ),
    "out_of_step": (
        "Events arrived after the window had moved past them, so alerts may be missing, or a "
        "window of events may begin at the wrong place. A quiet partition is awaited for only "
        "{seconds} s. Check the producers' delays and clocks."
    ),
    "open_transaction": (
        "A transaction has been open for over {seconds} s in partition {partition} of {topic!r}, "
        "so the messages behind it are not counted yet. Check its producer."
    ),
    "relay_stalled": (
        "No relay has read partition {partition} of the input for over {seconds} s, so its "
        "messages are not counted yet. Check the relays."
    ),
    "messages_rejected": (
        "Messages were rejected, so their events are missing. The reasons are in the stream "
        "`rejects`, or in the relays' logs."
    ),
    "many_rejects": "{share:.1%} of messages were rejected.",
    "wrong_format": _wrong_format,
    "deletion_rejected": "A deletion was rejected, so its edge may still be counted: {reason}.",
    "packed_rejected": "A packed message was rejected, so its events are missing: {reason}.",
    "ids_missing": (
        "Some edges were stored without ids, so a change that names only an id cannot find them. "
        "Count a whole topic from scratch, with the same --id-field throughout."
    ),
    "all_skipped": (
        "All {rows:,} rows so far were skipped, so nothing is counted. If some are edges, check "
        "--where and --format with `triest preview`."
    ),
    "filter_changed": (
        "The count mixes messages that were read in two ways ({options} changed). To read them "
        "all alike, count the topic from scratch."
    ),
    "file_reading": _file_reading,
    "window_ahead": (
        "The window ends ahead of this machine's clock, so it may have dropped real events. Check "
        "the producers' clocks."
    ),
    "window_idle": (
        "No event has come for longer than the window, which stands still at the last one."
    ),
    "stopped": "The worker has stopped. {error}",
    "reading_fails": "{error}",
    "checkpoint_fails": "{error}",
    "alert_delivery_fails": "{error}",
    "memory_short": _memory_short,
    "checkpoint_damaged": (
        "The current checkpoint was unusable ({damage}), so the worker replayed from the previous "
        "one. Check that Redis does not evict keys."
    ),
}
