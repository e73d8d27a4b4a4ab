"""Groups and alerts as the page lists them, and one of them in full."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from consumer.dashboard.search import matches
from consumer.runtime.figures import Figures
from consumer.runtime.report import alert_title
from consumer.runtime.text import printable
from consumer.store.findings import Alert
from consumer.store.reader import Results, ResultsReader

_FIRST_NAMES = 3


class Choice(NamedTuple):
    """`kind` is "alert", "group" (a group as it is now) or "largest" (a group at its largest)."""

    kind: str
    id: str


def list_groups(results: Results, query: str) -> list[dict[str, Any]]:
    return [
        _figures(row) | {"names": names}
        for row in results.groups
        if (names := _first(row["members"], query)) or not query
    ]


def search_alerts(reader: ResultsReader, name: str, query: str) -> list[tuple[Alert, list[str]]]:
    """Newest first, with the first names that match, also of those who joined a group later."""
    alerts = reader.alerts(name)
    ids = [alert.detail["id"] for alert in alerts if alert.kind == "group" and query]
    largest = reader.largest_groups(name, ids)

    def names(alert: Alert) -> list[str]:
        later = largest.get(alert.detail.get("id", 0), {}).get("members", ())
        return _first(alert.names, query) or _first(later, query)

    return [(alert, found) for alert in alerts if (found := names(alert)) or not query]


def list_alerts(reader: ResultsReader, name: str, query: str) -> list[dict[str, Any]]:
    return [
        _figures(_titled(alert)) | {"names": names}
        for alert, names in search_alerts(reader, name, query)
    ]


def find(reader: ResultsReader, name: str, choice: Choice) -> dict[str, Any] | None:
    """The alert or the group, with its names as they were sent. None if it is not on record."""
    at_alert = None
    if choice.kind == "alert":
        alert = reader.alert(name, choice.id)
        at_alert = _titled(alert) if alert else None
        if not at_alert or at_alert["kind"] != "group":
            return at_alert
    id_ = at_alert["id"] if at_alert else int(choice.id)
    now, largest = reader.current_group(name, id_), reader.largest_groups(name, [id_]).get(id_)
    states = {"alert": at_alert, "now": now if choice.kind == "group" else None, "largest": largest}
    for as_of, row in states.items():
        if row:
            grew = largest and largest["size"] > row["size"] and largest["size"]
            about = {"as_of": as_of, "listed": bool(now), "largest_size": grew or 0}
            about["present"] = bool(now) or reader.group_is_present(name, id_)
            about["seen"] = (largest or row)["seen"]
            return row | {"kind": "group", **about}
    return None


def detail(row: Figures | None, query: str) -> dict[str, Any] | None:
    """What `find` gave, as the page shows it."""
    if row is None:
        return None
    people = row.get("vertices") or [[member, None] for member in row.get("members", ())]
    return _figures(row) | {
        "links": row.get("links", []),
        "vertices": [
            {
                "name": printable(vertex),
                "gain": gain,
                "found": bool(query) and matches(vertex, query),
            }
            for vertex, gain in people
        ],
    }


def _titled(alert: Alert) -> dict[str, Any]:
    row = alert.as_row()
    return row | {"alert": alert.id, "title": alert_title(row)}


def _figures(row: Figures) -> dict[str, Any]:
    return {field: value for field, value in row.items() if not isinstance(value, list)}


def _first(names: Sequence[str], query: str) -> list[str]:
    return list(map(printable, [name for name in names if matches(name, query)][:_FIRST_NAMES]))
