"""The JSON behind the page's figures, top list and chart. Control characters are escaped."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from consumer.dashboard.alerts import list_groups
from consumer.dashboard.search import look_up, matches
from consumer.runtime.figures import GROUPS, edges_are_estimated
from consumer.runtime.report import sample_size_advice
from consumer.runtime.text import printable
from consumer.runtime.warnings import Code
from consumer.store.keys import TOP_HISTORY_VERTICES
from consumer.store.reader import Entry, Results, ResultsReader

TOP_ROWS = 10
TRAIL_COLUMNS = 30
CHANGE_MS = 60_000
REJECTS = 5
BUCKETS = 400

_PLOTTED = ("triangles", "low", "high", "exact")
# A pause at least this long between two entries is drawn as a gap, in each of the two histories.
_FINE_GAP_MS = 30_000
_COARSE_GAP_MS = 900_000
_ABOUT_REJECTS = {
    *(Code.MESSAGES_REJECTED, Code.DELETION_REJECTED, Code.PACKED_REJECTED),
    *(Code.MANY_REJECTS, Code.WRONG_FORMAT),
}


def state(
    reader: ResultsReader, name: str, span_ms: int, rows: int = TOP_ROWS, query: str = ""
) -> dict[str, Any] | None:
    """All that the page polls each second. A `query` filters the vertices and the groups."""
    results = reader.results(name)
    if results is None:
        return None
    fields: dict[str, Any] = {
        field: printable(value) if isinstance(value, str) else value
        for field, value in results.fields.items()
    }
    # The span ends at the estimate, so that a stopped worker's last changes stay in view.
    rankings = reader.rankings(name, fields["updated_at"] - span_ms)
    results = _in_recorded_order(results, rankings)
    places = [at for at, (vertex, _) in enumerate(results.top) if matches(vertex, query)]
    return {
        "now": results.now_ms,
        "stale": results.stale,
        "starting": printable(reader.starting(name)) if results.stale else "",
        "fields": fields,
        "advice": sample_size_advice(fields),
        "edges_are_estimated": edges_are_estimated(fields),
        "vertex": look_up(reader, name, results, query) if query else None,
        "top": _movements(results, rankings, places[:rows]),
        "top_size": len(places),
        "watched": [
            row | {"vertex": printable(row["vertex"])}
            for row in results.watched()
            if matches(row["vertex"], query)
        ],
        "groups": list_groups(results, query),
        "groups_are_cut": len(results.groups) >= GROUPS,
        "latest_alert": results.alerts[0].id if results.alerts else None,
        "trail_ms": fields["updated_at"] - rankings[0].at_ms if rankings else 0,
        "warns_of_rejects": bool(_ABOUT_REJECTS & set(fields.get("warning_codes", "").split(","))),
        "rejects": [
            {"at": at_ms} | {field: printable(value) for field, value in reject.items()}
            for at_ms, reject in reader.rejects(name, REJECTS)
        ],
    }


def _in_recorded_order(results: Results, rankings: Sequence[Entry]) -> Results:
    """Order tied vertices as the worker did, since only its first 20 are in `top:history`."""
    places = {vertex: at for at, vertex in enumerate(rankings[-1].values if rankings else ())}
    top = sorted(results.top, key=lambda pair: (-pair[1], places.get(pair[0], len(places))))
    return results._replace(top=top)


def _movements(
    results: Results, rankings: Sequence[Entry], places: Sequence[int]
) -> list[dict[str, Any]]:
    """Top vertices with their earlier estimates, which are 0 where none was recorded."""
    every = math.ceil(len(rankings) / TRAIL_COLUMNS) or 1
    columns = rankings[::-every][::-1]
    then_ms = results.fields["updated_at"] - CHANGE_MS
    # In a worker's first minute, compare with its first ranking instead.
    first = next((ranking.values for ranking in rankings if ranking.values), {})
    before = next((r.values for r in reversed(rankings) if r.at_ms <= then_ms), first)

    def movement(place: int) -> dict[str, Any]:
        row = results.ranked(place)
        vertex, triangles, recorded = row["vertex"], row["triangles"], place < TOP_HISTORY_VERTICES
        return row | {
            "vertex": printable(vertex),
            "rank": place + 1,
            "trail": [*(c.values.get(vertex, 0) for c in columns), triangles] if recorded else [],
            "change": triangles - before[vertex] if vertex in before else None,
            "new": recorded and bool(first) and vertex not in before,
        }

    return list(map(movement, places))


def history_end_ms(reader: ResultsReader, results: Results | None) -> int:
    """Where the chart ends: now, or at the end of a finished run, so that the run stays in view."""
    if results is None:
        return reader.now_ms()
    return results.fields["updated_at"] if results.fields.get("finished") else results.now_ms


def history(
    reader: ResultsReader, name: str, span_ms: int, end_ms: int | None = None
) -> dict[str, Any]:
    """The span that ends at `end_ms`, or now, thinned for drawing."""
    results = reader.results(name, vertices=False)
    now_ms = history_end_ms(reader, results)
    interval_ms = results.fields["publish_interval_ms"] if results else 0
    end_ms = min(end_ms or now_ms, now_ms)
    entries, fine_from_ms = reader.series(name, end_ms - span_ms, _PLOTTED)
    entries = [entry for entry in entries if entry.at_ms <= end_ms or end_ms == now_ms]
    # With a power of two, the buckets stay the same between refreshes, so the line does not jitter.
    shown_ms = end_ms - entries[0].at_ms if entries else 0
    bucket_ms = 2 ** (max(shown_ms, 0) // BUCKETS).bit_length()
    points: list[dict[str, Any]] = []
    for stretch in _stretches(entries, fine_from_ms, max(3 * interval_ms, bucket_ms)):
        if points:
            points.append({"at": points[-1]["at"] + 1} | dict.fromkeys(_PLOTTED))
        points += [{"at": at_ms} | values for at_ms, values in _extremes(stretch, bucket_ms)]
    return {"now": now_ms, "points": points}


def _stretches(entries: Sequence[Entry], fine_from_ms: float, gap_ms: int) -> list[list[Entry]]:
    """Split `entries` wherever no worker was publishing, so that no line is drawn across a gap."""
    stretches: list[list[Entry]] = []
    due_ms = -1
    for entry in entries:
        if entry.at_ms > due_ms:
            stretches.append([])
        stretches[-1].append(entry)
        least_ms = _COARSE_GAP_MS if entry.at_ms < fine_from_ms else _FINE_GAP_MS
        due_ms = entry.at_ms + max(gap_ms, least_ms)
    return stretches


def _extremes(entries: Sequence[Entry], bucket_ms: int) -> list[Entry]:
    """Keep both ends, and each bucket's lowest and highest estimate, so that no spike is lost."""
    kept = {0, len(entries) - 1}
    for _, bucket in itertools.groupby(
        range(len(entries)), lambda i: entries[i].at_ms // bucket_ms
    ):
        ranked = sorted(bucket, key=lambda i: entries[i].values["triangles"])
        kept |= {ranked[0], ranked[-1]}
    return [entries[i] for i in sorted(kept)]
