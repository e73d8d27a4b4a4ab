"""Words an estimate, its groups and its alerts for people. This does not import NumPy."""

from collections.abc import Mapping, Sequence
from typing import Any

from consumer.runtime.figures import Figures, Rows, alert_names, edges_are_estimated
from consumer.runtime.text import moment, plural, printable

# An interval is too wide to act on if its half-width is over this share of the estimate.
WIDE = 0.1

_TEXT_ROWS, _TEXT_NAMES = 10, 6
_WARNINGS = ("warning", "watch_warning", "groups_warning")
_REASONS = {"new": "appeared, with", "grew": "grew, and has", "returned": "returned, with"}


def as_text(
    facts: Sequence[tuple[str, str]],
    top: Rows,
    watched: Rows = (),
    groups: Rows = (),
    alerts: Rows = (),
) -> str:
    tables = [_table(top, "Vertex"), _table(watched, "Watched"), group_table(groups)]
    if alerts:
        tables.append(alert_list("Latest alerts", alerts))
    return "\n\n".join([labelled(facts), *filter(None, tables)])


def group_table(groups: Rows) -> str:
    groups = groups[:_TEXT_ROWS]
    columns = [
        ["Group", *(str(row.get("id", at + 1)) for at, row in enumerate(groups))],
        ["Members", *(f"{row.get('size', len(row['members'])):,}" for row in groups)],
        ["Edges", *(f"{row['edges']:,}" for row in groups)],
        ["Triangles", *(f"{row['triangles']:,}" for row in groups)],
        ["Density", *(f"{row['density']:.2f}" for row in groups)],
    ]
    return _aligned(columns, ["Best linked", *(_first(row["members"]) for row in groups)])


def alert_list(heading: str, alerts: Rows) -> str:
    lines = [f"{alert_date(a)}  {alert_title(a)}: {_first(alert_names(a))}" for a in alerts]
    return "\n".join([heading, *lines])


def alert_date(alert: Figures) -> str:
    """The time of the alert's events under a time window, and otherwise their number."""
    if alert["time"] is not None:
        return moment(alert["time"])
    raised = f", raised {moment(alert['at'])}" if "at" in alert else ""
    return f"Event {alert['events']:,}{raised}"


def alert_title(alert: Figures) -> str:
    if alert["kind"] == "jump":
        return f"Triangles jumped {_rise(alert)}"
    what = _REASONS.get(alert.get("reason", ""), _REASONS["new"])
    jump = f"; triangles jumped {_rise(alert['jump'])}" if "jump" in alert else ""
    return f"Group {alert['id']} {what} {alert['size']:,} members{jump}"


def _rise(jump: Figures) -> str:
    return f"from {jump['before']:,.0f} to {jump['triangles']:,.0f}"


def _first(names: Sequence[Any]) -> str:
    shown = ", ".join(map(printable, names[:_TEXT_NAMES]))
    return f"{shown}, ..." if len(names) > _TEXT_NAMES else shown


def interval(row: Figures) -> str:
    return f"{row['low']:,.0f} to {row['high']:,.0f}"


def _table(rows: Rows, heading: str) -> str:
    rows = rows[:_TEXT_ROWS]
    columns = [["Triangles", *(f"{row['triangles']:,.0f}" for row in rows)]]
    if any(row["low"] < row["high"] for row in rows):
        columns.append(["95% interval", *map(interval, rows)])
    columns.append(["Degree", *(f"{row['degree']:,.0f}" for row in rows)])
    columns.append(["Clustering", *(f"{row['clustering']:.3f}" for row in rows)])
    return _aligned(columns, [heading, *(printable(row["vertex"]) for row in rows)])


def neighbour_table(neighbours: Sequence[Sequence[Any]], exact: bool) -> str:
    """`neighbours` are pairs of a vertex and the triangles shared with it."""
    heading = "Shared triangles" if exact else "Shared triangles (about)"
    counts = [heading, *(f"{shared:,.0f}" for _, shared in neighbours)]
    return _aligned([counts], ["Neighbour", *(printable(vertex) for vertex, _ in neighbours)])


def age(ms: int) -> str:
    for unit, size_ms in (("days", 86_400_000), ("h", 3_600_000), ("min", 60_000)):
        if ms >= 2 * size_ms:
            return f"{ms / size_ms:.0f} {unit}"
    return f"{max(ms, 0) / 1000:.0f} s"


def ago(at_ms: int, now_ms: int) -> str:
    """`at_ms` is 0 for something that has not happened yet."""
    return f"{age(now_ms - at_ms)} ago" if at_ms else "none yet"


def missing_row(fields: Figures) -> str:
    """What it means that a vertex has no row in `top:all`. `fields` are those of `global`."""
    if "vertices_at" not in fields:
        return (
            "Only the top list and watched vertices are published. Start the worker with "
            "--publish-vertices to look up any vertex, or add this one to the Redis set `watch`."
        )
    if not fields["vertices_at"]:
        return "The vertices' rows are still being written, so this one may be missing or old."
    return no_edge(whole=fields["low"] == fields["high"], has_window="window" in fields)


def no_edge(whole: bool, has_window: bool) -> str:
    """For a vertex that the sample lacks. `whole` says that the sample holds every edge."""
    if not whole:
        return "This vertex has no edge in the sample, so it probably has few edges, or none."
    within = "window" if has_window else "graph"
    return f"This vertex has no edge in the {within}, so it is in no triangle."


def _aligned(columns: list[list[str]], names: list[str]) -> str:
    """A table, or "" if it has only its headings.

    Names come last, where neither their width nor right-to-left text can disturb a column.
    """
    if len(names) == 1:
        return ""
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join(map("  ".join, zip(*columns, names, strict=True)))


def labelled(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<14}{printable(value)}" for label, value in rows)


def summary(fields: Figures) -> list[tuple[str, str]]:
    """The labelled lines of a report, for whichever fields are present."""
    rows = [("Triangles", headline(fields))]
    if "transitivity" in fields:
        rows.append(("Transitivity", f"{fields['transitivity']:.4g}"))
    if "average_clustering" in fields:
        rows.append(("Clustering", f"{fields['average_clustering']:.4g} (the mean over vertices)"))
    about = "about " if edges_are_estimated(fields) else ""
    rows.append(("Edges", f"{about}{fields['edges']:,.0f}"))
    sample = f"{fields['sampled']:,} of {fields['sample_size']:,} edges ({fields['algorithm']})"
    rows.append(("Sample", sample))
    if "window" in fields:
        end = f", ending {moment(fields['window_end'])}" if fields.get("window_end") else ""
        rows.append(("Window", fields["window"] + end))
    events = [f"{fields['events']:,} read"]
    events += (f"{fields[key]:,} {key}" for key in ("skipped", "rejected") if fields.get(key))
    if "rate" in fields:
        events.append(f"{fields['rate']:,.0f} a second")
    if "lag" in fields:
        events.append(f"lag {fields['lag']:,}")
    rows.append(("Events", ", ".join(events)))
    if fields.get("columns"):
        rows.append(("Columns", describe_columns(fields["columns"])))
    if "group_count" in fields:
        rows.append(("Dense groups", f"{fields['group_count'] or 'none'}"))
    if advice := sample_size_advice(fields):
        rows.append(("Advice", advice))
    rows += [("Warning", fields[key]) for key in _WARNINGS if fields.get(key)]
    return rows


def describe_columns(columns: Mapping[str, str]) -> str:
    """Names the columns that were read from a file: the edge's two ends, then any others."""
    others = [f"; {part}: {name}" for part, name in columns.items() if part not in ("u", "v")]
    return f"{columns['u']} and {columns['v']}{''.join(others)}"


def headline(fields: Figures, whole: bool = True) -> str:
    """The count and how sure it is.

    An interval of no width normally means that the sample is the whole graph, so that only a
    warning can make the count inexact. Pass `whole=False` where that does not follow.
    """
    if fields["exact"]:
        return f"{fields['triangles']:,.0f} (exact)"
    if whole and fields["low"] == fields["high"]:
        return f"{fields['triangles']:,.0f} (not exact: see the warning)"
    return f"about {fields['triangles']:,.0f} (95% interval: {interval(fields)})"


def sample_size_advice(fields: Figures) -> str:
    """What to do about an interval that is too wide to be of use, or "" if it is not."""
    size = fields.get("suggested_sample_size", 0)
    if not size or fields["high"] - fields["low"] <= 2 * WIDE * fields["triangles"]:
        return ""
    return (
        f"The interval is wide: it is based on {plural(fields['counted'], 'sampled triangle')}. "
        f"--sample-size {size} would give roughly ±5%."
    )
