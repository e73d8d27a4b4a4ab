"""Formats alerts within a size limit: as JSON for programs, and as text for people."""

import json
import re
import string
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlencode

from consumer.alerts.stored import Alert
from consumer.runtime import report
from consumer.runtime.text import printable

Message = dict[str, Any]

TEXT_BYTES = 1900  # Discord accepts 2,000 characters.

_LISTS = ("members", "links", "vertices")
_NAMES_BYTES = 200  # For the vertices of each alert, when one text lists several alerts.
_WORKER_CHARACTERS = 80
# A vertex's name must not mention, link or format in a chat. So punctuation becomes its full-width
# form, which no chat reads as markup. A full stop of any width can make a link, and becomes "[.]".
_MARKUP_REPLACEMENTS = {
    ord(char): ord(char) + 0xFEE0 for char in string.punctuation if char not in "-_"
} | {ord(char): "[.]" for char in ".\u3002\uff0e\uff61"}
_EMPHASIS = re.compile("(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")  # An underscore at a word's edge.


def message(name: str, alert: Alert, dashboard: str | None) -> Message:
    """`alert_id` stays the same if the alert is delivered again, so receivers can drop repeats."""
    link = {"url": _link(name, alert, dashboard)} if dashboard else {}
    return {"alert_id": f"{name}:{alert.id}", "name": name, **link, **alert.as_row()}


def size(row: Message) -> int:
    """The bytes that the row takes in a JSON list."""
    return len(json.dumps(row)) + 2


def bare(row: Message) -> Message:
    """Just enough of an alert to find it in Redis."""
    return {field: row[field] for field in ("alert_id", "kind")}


def shortened(row: Message, room: int) -> Message:
    """Halve the row's lists until it fits. If it never does, return it `bare`, fit or not."""
    while size(row) > room:
        halves = {field: row[field][: len(row[field]) // 2] for field in _LISTS if row.get(field)}
        if not halves:
            return bare(row)
        row = {**row, **halves, "shortened": True}
    return row


def count_fitting(sizes: Iterable[int], room: int) -> int:
    """How many items fit in `room`, counted from the first."""
    count = 0
    for each in sizes:
        if (room := room - each) < 0:
            break
        count += 1
    return count


def text(name: str, alerts: Sequence[Alert], dashboard: str | None, room: int) -> str:
    """At most `room` bytes of UTF-8, unless a single alert needs more even without its names."""
    heading = f"triest {_without_markup(name[:_WORKER_CHARACTERS])}:"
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
    """One alert, with as many of its vertices as fit in `room` bytes."""
    count = count_fitting((_bytes(_without_markup(name)) + 2 for name in alert.names), room)
    names = list(map(_without_markup, alert.names[:count]))
    if more := alert.detail.get("size", len(alert.names)) - count:
        names.append(f"{more:,} more")
    row = alert.as_row()
    return f"{report.alert_date(row)}. {report.alert_title(row)}: {', '.join(names)}"


def _without_markup(name: str) -> str:
    return _EMPHASIS.sub("\uff3f", printable(name)).translate(_MARKUP_REPLACEMENTS)


def _bytes(words: str) -> int:
    return len(words.encode())
