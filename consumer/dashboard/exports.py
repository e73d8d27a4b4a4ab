"""The page's CSV downloads. They have names as they were sent, without the page's escapes."""

import io
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from consumer.dashboard.alerts import search_alerts
from consumer.dashboard.search import matches
from consumer.dashboard.views import history_end_ms
from consumer.runtime.figures import RANKING_FIGURES, Figures
from consumer.runtime.spreadsheet import write_csv
from consumer.store.reader import ResultsReader

_RANKING = ("vertex", *RANKING_FIGURES)
_HISTORY = ("triangles", "low", "high", "edges", "events")


def top(reader: ResultsReader, name: str, query: str) -> bytes:
    results = reader.results(name)
    ranking = results.ranking() if results else []
    rows = (row for row in ranking if matches(row["vertex"], query))
    return _csv(_RANKING, (map(row.get, _RANKING) for row in rows))


def history(reader: ResultsReader, name: str, span_ms: int) -> bytes:
    end_ms = history_end_ms(reader, reader.results(name, vertices=False))
    entries = reader.series(name, end_ms - span_ms, _HISTORY)[0]
    return _csv(("time", *_HISTORY), ([_time(at), *values.values()] for at, values in entries))


def alerts(reader: ResultsReader, name: str, query: str) -> bytes:
    """A row for each vertex of each alert that the page lists for this query."""

    def rows() -> Iterator[Iterable[Any]]:
        for alert, _ in search_alerts(reader, name, query):
            detail = alert.detail
            when = _time(alert.at_ms if detail["time"] is None else detail["time"])
            for vertex in alert.names:
                yield when, alert.kind, detail.get("id"), vertex, detail.get("reason")

    return _csv(("time", "kind", "group", "vertex", "reason"), rows())


def label(row: Figures) -> str:
    """The part of a file's name that says which jump or group it holds, and as of when."""
    if row["kind"] == "jump":
        return f"jump-{row['alert']}"
    when = f"alert-{row['alert']}" if row["as_of"] == "alert" else row["as_of"]
    return f"group-{row['id']}-{when}"


def members(row: Figures) -> bytes:
    if row["kind"] == "jump":
        return _csv(("vertex", "gain"), row["vertices"])
    return _csv(("vertex", "group"), ([member, row["id"]] for member in row["members"]))


def edges(row: Figures) -> bytes:
    """The edges among the members that the page draws. A jump has none."""
    names = row.get("members", ())
    pairs = (
        (other, member)
        for member, links in zip(names, row.get("links", ()), strict=False)
        for other, link in zip(names, links, strict=False)
        if link == "1"
    )
    return _csv(("source", "target"), pairs)


def _time(at_ms: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at_ms / 1000))


def _csv(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    write_csv(text := io.StringIO(), columns, rows)
    return text.getvalue().encode(errors="backslashreplace")
