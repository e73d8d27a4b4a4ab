"""Alerts as they leave Redis, as JSON for programs and as text for people, within a size."""

import json
import re
import string
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlencode

from consumer.runtime import report
from consumer.runtime.text import printable
from consumer.store.findings import Alert

Message = dict[str, Any]

TEXT_BYTES = 1900  # Discord takes 2,000 characters.

_LISTS = ("members", "links", "vertices")
_NAMES_BYTES = 200  # For each of several alerts in one text.
_WORKER_CHARACTERS = 80
# Punctuation becomes its wide form, which no chat reads as markup. Any full stop makes a link.
_INERT = {ord(char): ord(char) + 0xFEE0 for char in string.punctuation if char not in "-_"} | {
    ord(char): "[.]" for char in ".\u3002\uff0e\uff61"
}
_EMPHASIS = re.compile("(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")  # Not within a word.


def message(name: str, alert: Alert, dashboard: str | None) -> Message:
    """`alert_id` is the same at each attempt."""
    link = {"url": _link(name, alert, dashboard)} if dashboard else {}
    return {"alert_id": f"{name}:{alert.id}", "name": name, **link, **alert.as_row()}


def size(row: Message) -> int:
    """In bytes of JSON, with a separator."""
    return len(json.dumps(row)) + 2


def bare(row: Message) -> Message:
    """Enough to find the alert in Redis."""
    return {field: row[field] for field in ("alert_id", "kind")}


def shortened(row: Message, room: int) -> Message:
    """With only the first of its vertices if need be, or else `bare`, whether or not that fits."""
    while size(row) > room:
        halves = {field: row[field][: len(row[field]) // 2] for field in _LISTS if row.get(field)}
        if not halves:
            return bare(row)
        row = {**row, **halves, "shortened": True}
    return row


def fitting(sizes: Iterable[int], room: int) -> int:
    """How many of the first fit."""
    count = 0
    for each in sizes:
        if (room := room - each) < 0:
            break
        count += 1
    return count


def text(name: str, alerts: Sequence[Alert], dashboard: str | None, room: int) -> str:
    """In `room` bytes of UTF-8, unless one alert without its names needs more."""
    heading = f"triest {_inert(name[:_WORKER_CHARACTERS])}:"
    if len(alerts) == 1:
        (alert,) = alerts
        end = _link(name, alert, dashboard) if dashboard else f"Alert {alert.id}"
        room -= _bytes(f"{heading} {_line(alert, 0)}\n{end}")
        return f"{heading} {_line(alert, room)}\n{end}"
    whole = f"{heading} {len(alerts):,} alerts. The dashboard lists them. The latest:"
    for at, alert in enumerate(reversed(alerts)):
        link = f"\n{_link(name, alert, dashboard)}" if dashboard else ""
        longer = f"{whole}\n{_line(alert, min(_NAMES_BYTES, room // 4))}{link}"
        if at and _bytes(longer) > room:
            break
        whole = longer
    return whole


def _link(name: str, alert: Alert, dashboard: str) -> str:
    return f"{dashboard}?{urlencode({'name': name, 'show': f'alert:{alert.id}'})}"


def _line(alert: Alert, room: int) -> str:
    """`room` is for the names."""
    count = fitting((_bytes(_inert(name)) + 2 for name in alert.names), room)
    names = list(map(_inert, alert.names[:count]))
    if more := alert.detail.get("size", len(alert.names)) - count:
        names.append(f"{more:,} more")
    row = alert.as_row()
    return f"{report.alert_date(row)}. {report.alert_title(row)}: {', '.join(names)}"


def _inert(name: str) -> str:
    return _EMPHASIS.sub("\uff3f", printable(name)).translate(_INERT)


def _bytes(words: str) -> int:
    return len(words.encode())
