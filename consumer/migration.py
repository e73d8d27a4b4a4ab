"""Brings what earlier releases stored to the current form. No other module knows the older ones.

It works on parsed JSON, and whoever reads the result checks its types. Malformed input raises
ValueError, KeyError, TypeError or AttributeError. `sketch.codec` migrates the sketch's own bytes.

A new version of a format adds one step, from the version before it.
"""

import json
import re
import struct
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import msgpack

from consumer.runtime.warnings import CODES, Code, CountWarning

Record = dict[str, Any]
Parts = Mapping[str, Callable[[], Any]]  # For each part, a function that fetches its bytes.

_RENAMED_ALGORITHMS = {"witness-carry": "witness"}
_RENAMED_CODES = {
    "head": Code.HEAD_MISSING,
    "retention": Code.RETENTION_GAP,
    "truncated": Code.LOG_TRUNCATED,
    "recreated": Code.TOPIC_RECREATED,
    "refused": Code.DELETION_REJECTED,
    "partitions_added": Code.SPLIT_EDGES,
}
# Earlier releases warned of these where a worker now stops. Each was hidden while the user gave one
# of the options that call it a false alarm.
_DISMISSED_BY = {
    "operation_field": {("--op-field", "none")},
    "time_field": {("--time-field", "none")},
    "time_unit": {("--time-field", "none"), ("--time-unit", "ms")},
    "soft_deletes": {("--deleted-field", "none")},
}
_REORDERED = (
    "Partitions were added while messages were unread, so an edge's insertion and deletion may "
    "have changed places."
)
_QUOTED = re.compile(r"""(?<!\w)'[^']*'|"[^"]*"|-?[0-9][0-9.e+]{3,}""")
_NEVER = -(2**62)
_ARRIVAL = struct.Struct("<qqdi4x")


def checkpoint(version: int, about: Record, parts: Parts) -> tuple[Record, Parts]:
    """Migrate a checkpoint from Redis or from a backup. Its parts are fetched only when used."""
    if version < 1:
        raise ValueError(f"it has the version {version}")
    if version < 2:
        about = _flat_about(about)
        parts = _all_parts(parts, len(about["offsets"]))
    if version < 3:
        about = _with_options(about)
    if version < 4:
        about, parts = _with_one_order(about), _with_arrivals(parts, about["is_relayed"])
    return _with_current_codes(about), parts


def warning_code(name: str) -> Code | None:
    """The code that a stored warning of this name has today, if it has one."""
    return CODES.get(name) or _RENAMED_CODES.get(name)


def lasting_warnings(
    texts: Mapping[str, str], options: Collection[tuple[str, str]]
) -> list[CountWarning]:
    """Stored warnings under today's codes, less those that the given format options dismiss."""
    by_code: dict[Code, list[str]] = {}
    for name, text in texts.items():
        if _DISMISSED_BY.get(name, set()).isdisjoint(options):
            by_code.setdefault(warning_code(name) or Code.CARRIED_OVER, []).append(text)
    return [CountWarning(code, text=" ".join(each)) for code, each in by_code.items()]


def _with_current_codes(about: Record) -> Record:
    """A warning whose code is gone keeps only its name and text, for `lasting_warnings`."""
    known = {name: each for name, each in about["doubts"].items() if name in CODES}
    others = {name: each["text"] for name, each in about["doubts"].items() if name not in CODES}
    return about | {"doubts": known, "unplaced_warnings": about["unplaced_warnings"] | others}


def _with_one_order(about: Record) -> Record:
    """Version 3 found how far a warning reaches in more stages. An unfinished search restarts."""
    placed, unplaced = {}, dict(about["unplaced_warnings"])
    for name, warning in about["doubts"].items():
        if warning["is_open"] or warning["waiting"]:
            unplaced[name] = warning["text"]
        else:
            placed[name] = warning | {"at_ms": warning["rival"], "is_stamp": False}
    if not about["has_deletions"]:  # Without deletions, the order of the events cannot matter.
        for name in ("split_edges", "partitions_added"):
            placed.pop(name, None)
            unplaced.pop(name, None)
    new: Record = {"reached": {}, "late": [], "inputs": {}, "has_skipped": True, "stale": 0}
    return about | new | {"doubts": placed, "unplaced_warnings": unplaced}


def _with_arrivals(parts: Parts, is_relayed: bool) -> Parts:
    """Version 3 kept a sort time and a partition with each waiting event.

    A separate part, `lanes`, had the partition of the relays' input that each event came from.
    """

    def waiting() -> bytes:
        try:
            return converted()
        except struct.error:
            raise ValueError("its waiting events are malformed") from None

    def converted() -> bytes:
        pieces, lanes = [], struct.iter_unpack("<Hxx", parts["lanes"]())
        for message, times, partitions in msgpack.unpackb(parts["waiting"]()):
            columns = struct.iter_unpack("<q", times), struct.iter_unpack("<i", partitions), lanes
            arrivals = (
                _ARRIVAL.pack(0, time, 0, partition | is_relayed * (lane + 1) << 16)
                for (time,), (partition,), (lane,) in zip(*columns, strict=False)
            )
            pieces.append([message, b"".join(arrivals)])
        return msgpack.packb(pieces)

    return {"sketch": parts["sketch"], "steps": parts["steps"], "waiting": waiting, "recent": bytes}


def _with_options(about: Record) -> Record:
    """Version 2 has no format options and no ids, and its warnings may quote users' values."""

    def without_values(name: str, text: str) -> str:
        is_quoting = name in ("deletion_rejected", "refused", "packed_rejected", "encoded_decimal")
        return _QUOTED.sub("...", text) if is_quoting else text

    placed = {
        name: warning | {"text": without_values(name, warning["text"])}
        for name, warning in about["doubts"].items()
    }
    unplaced = {
        name: without_values(name, text) for name, text in about["unplaced_warnings"].items()
    }
    return about | {
        "options": None,
        "clocks_agree": False,
        "idless_ms": about["last_event_at_ms"],
        "table": -1 if about["last_event_at_ms"] else 0,  # Unknown, or none.
        "doubts": placed,
        "unplaced_warnings": unplaced,
    }


def _flat_about(about: Record) -> Record:
    """Version 1 has `settings`, `position` and `ledger`; perhaps `more`, and in that `record`."""
    settings, position, ledger = about["settings"], about["position"], about["ledger"]
    more = about.get("more", {})
    record = more.get("record", {})
    relay_rejected = more.get("relay_rejected", 0)
    placed = {
        code: _placed_warning(text, record["doubts"][code])
        for code, text in position["gaps"].items()
        if record and code in CODES
    }
    return {
        **settings,
        "algorithm": _RENAMED_ALGORITHMS.get(settings["algorithm"], settings["algorithm"]),
        "topic": position["topic"],
        "topic_id": position["topic_id"],
        "offsets": position["offsets"],
        "epochs": dict(more.get("epochs", ())),
        "partial": dict(position.get("partial", ())),
        "waiting": about["waiting"],
        "is_relayed": record.get("is_relayed", False),
        "latest_ms": record.get("latest_ms", _NEVER),
        "messages": more.get("messages", sum(position["offsets"])),
        "rejected": ledger["rejected"] - relay_rejected,
        "relay_rejected": relay_rejected,
        "skipped": record.get("skipped", 0),
        "last_event_at_ms": ledger["last_event_at_ms"],
        "has_deletions": ledger["has_deletions"],
        "complete_at_ms": record.get("complete_at_ms", 0),
        "doubts": placed,
        "unplaced_warnings": _unplaced_warnings(position, ledger, placed, bool(record)),
    }


def _placed_warning(text: str, reach: Record) -> Record:
    return reach | {
        "text": text,
        "offsets": dict(reach["offsets"]),
        "waiting": dict(reach["waiting"]),
    }


def _unplaced_warnings(
    position: Record, ledger: Record, placed: Record, has_record: bool
) -> dict[str, str]:
    """Without `record`, a warning is a bare text or a flag, and a reject raised none."""
    stored = position["gaps"] | ledger.get("warnings", {})
    texts = {name: text for name, text in stored.items() if name not in placed}
    if position.get("reordered"):
        texts["partitions_added"] = _REORDERED
    if ledger["rejected"] and not has_record:
        texts["messages_rejected"] = CountWarning(Code.MESSAGES_REJECTED).text
    return texts


def _all_parts(parts: Parts, partition_count: int) -> Parts:
    """Version 1 may have only `sketch` and `waiting`."""

    def lanes() -> bytes:
        """Without relays, each waiting event comes from its own partition."""
        stored = b"".join(partitions for _, _, partitions in msgpack.unpackb(parts["waiting"]()))
        if len(stored) % 4:
            raise ValueError("its waiting events are malformed")
        first_lane = (partition_count & 0x7FFF) << 16
        own = (first_lane | partition for (partition,) in struct.iter_unpack("<i", stored))
        return struct.pack(f"<{len(stored) // 4}i", *own)

    return {"lanes": lanes, "steps": lambda: b"", **parts}


def obsolete_rejects(entries: Iterable[tuple[bytes, Mapping[bytes, bytes]]]) -> list[bytes]:
    """The ids to delete from `rejects`: the first entries had `head`, which may hold a secret."""
    return [id_ for id_, entry in entries if b"head" in entry]


def finding(kind: str, row: Record) -> Record:
    """A stored group or jump, or its alert. Those of 5ee8ab4 had no `time` and no `seen`."""
    return {"time": row.get("window_end"), **({"seen": 1} if kind == "group" else {}), **row}


def group_state(row: Record) -> Record:
    """The `state` of a row of `history:groups`.

    In version 1 it is [names, whether it has alerted, `told`, `gone_at`], and the row's `named` has
    a digit for each name. If the row has no `named`, another number is in the place of `told`.
    """
    if isinstance(row["state"], dict):
        return row["state"]
    names, has_alerted, told, gone_at = row["state"]
    if "named" in row:
        known = {name: digit == "1" for name, digit in zip(names, row["named"], strict=True)}
    else:
        known = dict.fromkeys([*names, *row["members"]] if has_alerted else names, has_alerted)
        told = row["size"]
    return {"version": 2, "known": known, "told": told if has_alerted else 0, "gone_at": gone_at}


def alert_note(note: str, groups: Iterable[Mapping[str, Any]]) -> str:
    """5ee8ab4 stored groups without a note. Its latest group shows how far it had looked."""
    if note:
        return note
    stepped = max((row["events"] for row in groups), default=0)
    nothing_else: Record = {"clock": None, "high": [0, 0], "jump": None, "rises": []}
    return json.dumps({"version": 1, "stepped": stepped, **nothing_else})
