"""The page's lists of groups and of alerts, and the detail of the one that is open."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from consumer.alerts.stored import Alert
from consumer.dashboard.search import matches
from consumer.runtime.figures import Figures
from consumer.runtime.report import alert_title
from consumer.runtime.text import printable
from consumer.store.reader import Results, ResultsReader

_FIRST_NAMES = 3


class Choice(NamedTuple):
    """What the visitor has opened: the page's parameter `show=KIND:ID`."""

    kind: str  # "alert", "group" (a group as it is now) or "largest" (a group at its largest).
    id: str


def list_groups(results: Results, query: str) -> list[dict[str, Any]]:
    return [
        _without_lists(row) | {"names": names}
        for row in results.groups
        if (names := _first_matches(row["members"], query)) or not query
    ]


def search_alerts(
    reader: ResultsReader, name: str, query: str
) -> Iterator[tuple[Alert, list[str]]]:
    """The alerts that match, newest first, each with its first few matching names.

    A group's alert also matches by the members that joined the group later.
    """
    for page in reader.alert_pages(name):
        ids = [alert.detail["id"] for alert in page if alert.kind == "group"]
        largest = reader.largest_groups(name, ids) if query else {}
        for alert in page:
            later_members = largest.get(alert.detail.get("id", 0), {}).get("members", ())
            names = _first_matches(alert.names, query) or _first_matches(later_members, query)
            if names or not query:
                yield alert, names


def list_alerts(reader: ResultsReader, name: str, query: str) -> list[dict[str, Any]]:
    return [
        _without_lists(_titled(alert)) | {"names": names}
        for alert, names in search_alerts(reader, name, query)
    ]


def find(reader: ResultsReader, name: str, choice: Choice) -> dict[str, Any] | None:
    """The chosen alert or group, with its names unescaped. None if Redis no longer has it."""
    at_alert = None
    if choice.kind == "alert":
        alert = reader.alert(name, choice.id)
        at_alert = _titled(alert) if alert else None
        if not at_alert or at_alert["kind"] != "group":
            return at_alert
    id_ = at_alert["id"] if at_alert else int(choice.id)
    now, largest = reader.current_group(name, id_), reader.largest_groups(name, [id_]).get(id_)
    if at_alert:
        as_of, row = "alert", at_alert
    elif now and choice.kind == "group":
        as_of, row = "now", now
    elif largest:
        as_of, row = "largest", largest
    else:
        return None
    return row | {
        "kind": "group",
        "as_of": as_of,
        "listed": bool(now),
        "present": bool(now) or reader.group_is_present(name, id_),
        "largest_size": largest["size"] if largest and largest["size"] > row["size"] else 0,
        "seen": (largest or row)["seen"],
    }


def detail(row: Figures | None, query: str) -> dict[str, Any] | None:
    """The result of `find`, as the page shows it."""
    if row is None:
        return None
    gains = row.get("vertices") or [[member, None] for member in row.get("members", ())]
    return _without_lists(row) | {
        "links": row.get("links", []),
        "vertices": [
            {
                "name": printable(vertex),
                "gain": gain,
                "found": bool(query) and matches(vertex, query),
            }
            for vertex, gain in gains
        ],
    }


def _titled(alert: Alert) -> dict[str, Any]:
    row = alert.as_row()
    return row | {"alert": alert.id, "title": alert_title(row)}


def _without_lists(row: Figures) -> dict[str, Any]:
    return {field: value for field, value in row.items() if not isinstance(value, list)}


def _first_matches(names: Sequence[str], query: str) -> list[str]:
    return list(map(printable, [name for name in names if matches(name, query)][:_FIRST_NAMES]))
