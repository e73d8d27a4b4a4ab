"""What the page offers as CSV. Names are as they were sent, not as the page escapes them."""

import io
import time
from collections.abc import Iterable, Sequence
from typing import Any

from consumer.dashboard.findings import Choice, find
from consumer.dashboard.views import history_end_ms
from consumer.runtime.spreadsheet import write_csv
from consumer.store.reader import RANKING_FIGURES, ResultsReader

_RANKING = ("vertex", *RANKING_FIGURES)
_HISTORY = ("triangles", "low", "high", "edges", "events")


def top(reader: ResultsReader, name: str) -> bytes:
    results = reader.results(name)
    rows = results.ranking() if results else []
    return _csv(_RANKING, (map(row.get, _RANKING) for row in rows))


def history(reader: ResultsReader, name: str, span_ms: int) -> bytes:
    end_ms = history_end_ms(reader, reader.results(name, vertices=False))
    entries = reader.series(name, end_ms - span_ms, _HISTORY)[0]
    return _csv(("time", *_HISTORY), ([_time(at), *values.values()] for at, values in entries))


def alerts(reader: ResultsReader, name: str) -> bytes:
    """A row for each vertex of each alert."""
    rows = (
        [_time(alert.time_ms), alert.kind, alert.detail.get("id"), vertex, reason]
        for alert in reader.alerts(name)
        for reason in [alert.detail.get("reason")]
        for vertex in alert.names
    )
    return _csv(("time", "kind", "group", "vertex", "reason"), rows)


def members(reader: ResultsReader, name: str, choice: Choice) -> bytes | None:
    row = find(reader, name, choice)
    if row is None:
        return None
    if row["kind"] == "jump":
        return _csv(("vertex", "gain"), row["vertices"])
    return _csv(("vertex", "group"), ([member, row["id"]] for member in row["members"]))


def edges(reader: ResultsReader, name: str, choice: Choice) -> bytes | None:
    """Those among the members that are drawn."""
    row = find(reader, name, choice)
    if row is None or row["kind"] == "jump":
        return None
    pairs = (
        (other, member)
        for member, links in zip(row["members"], row["links"], strict=False)
        for other, link in zip(row["members"], links, strict=False)
        if link == "1"
    )
    return _csv(("source", "target"), pairs)


def _time(at_ms: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at_ms / 1000))


def _csv(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    write_csv(text := io.StringIO(), columns, rows)
    return text.getvalue().encode(errors="backslashreplace")
