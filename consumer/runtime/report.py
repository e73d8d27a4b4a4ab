"""One estimate, as text for a person or as the `--json` object. Imports nothing heavy.

`fields` holds those fields of the Redis hash `global` that apply, as typed values.
"""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from consumer.runtime.text import printable, vertex_from_text
from consumer.runtime.warnings import CODES, CountWarning
from sketch.algorithms import ALGORITHMS

if TYPE_CHECKING:
    from sketch.analysis.groups import Group
    from sketch.analysis.ranking import RankedVertex
    from sketch.base import Sketch

Figures = Mapping[str, Any]
Rows = Sequence[Figures]  # With the fields of `RankedVertex`, or of `Group`.

# An interval whose half-width is past this share of the estimate is too wide to act on.
WIDE = 0.1
GROUPS = 20  # The most that are published.
_TEXT_ROWS, _TEXT_NAMES = 10, 6
_WARNINGS = ("warning", "watch_warning", "groups_warning")


def sketch_fields(sketch: "Sketch") -> dict[str, Any]:
    """The fields that come from the sketch alone, except for its warnings."""
    estimate, settings = sketch.estimate(), sketch.settings
    fields = {
        "triangles": float(estimate.triangles),
        "low": float(estimate.low),
        "high": float(estimate.high),
        "exact": bool(estimate.whole),  # Until `verdict` has weighed the warnings.
        "transitivity": float(estimate.transitivity),
        "edges": round(estimate.edges),
        "sampled": int(estimate.sampled),
        "sample_size": settings.sample_size,
        "algorithm": settings.algorithm,
        "counted": int(estimate.counted),
        "suggested_sample_size": int(estimate.suggested_sample_size),
        "events": sketch.tallies()["events"],
    }
    if settings.window_events:
        fields["window"] = f"{settings.window_events}events"
    elif settings.window_ms:
        fields["window"] = _exact_duration(settings.window_ms)
    if estimate.window_end is not None:
        fields["window_end"] = int(estimate.window_end)
    return fields


def sketch_warnings(sketch: "Sketch") -> list[CountWarning]:
    return [CountWarning(CODES[code], text) for code, text in sketch.warnings().items()]


def group_fields(fields: Figures, count: int) -> dict[str, Any]:
    """The fields about groups, given a sketch's `sketch_fields` and how many groups it has."""
    warning = (
        f"The sample is not the whole {'window' if 'window' in fields else 'graph'}, so groups are "
        "partial or may be missed. Raise --sample-size, or use a shorter --window."
    )
    return {"group_count": count, "groups_warning": "" if fields["exact"] else warning}


def as_rows(ranked: Iterable["RankedVertex | Group"]) -> Rows:
    return [vars(row) for row in ranked]


def as_json(fields: Figures, top: Rows, **others: Rows) -> str:
    """`top` lists pairs, and `ranking` the same vertices with all that is known of them."""
    lists = {key: list(map(_typed, rows)) for key, rows in {"ranking": top, **others}.items()}
    pairs = [[row["vertex"], row["triangles"]] for row in lists["ranking"]]
    return json.dumps({**fields, "top": pairs, **lists})


def _typed(row: Figures) -> Figures:
    """A vertex that spells an integer becomes one. `links` is only for drawing."""
    row = {field: value for field, value in row.items() if field != "links"}
    if "vertex" in row:
        row["vertex"] = vertex_from_text(str(row["vertex"]))
    if "members" in row:
        row["members"] = [vertex_from_text(str(name)) for name in row["members"]]
    if "vertices" in row:
        row["vertices"] = [[vertex_from_text(name), gain] for name, gain in row["vertices"]]
    return row


def as_text(
    facts: Sequence[tuple[str, str]],
    top: Rows,
    watched: Rows = (),
    groups: Rows = (),
    alerts: Rows = (),
) -> str:
    tables = [_table(top, "Vertex"), _table(watched, "Watched"), group_table(groups)]
    tables.append(alert_list("Latest alerts", alerts) if alerts else "")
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
    """By the stream's clock. An earlier release dated an alert only by Redis's."""
    if (ms := alert.get("time", alert.get("window_end", alert.get("at")))) is not None:
        return moment(ms)
    raised = f", raised {moment(alert['at'])}" if "at" in alert else ""
    return f"Event {alert['events']:,}{raised}"


def alert_title(alert: Figures) -> str:
    if alert["kind"] == "jump":
        return f"Triangles jumped {_rise(alert)}"
    what = {"grew": "grew, and has", "returned": "returned, with"}.get(alert.get("reason", ""))
    jump = f"; triangles jumped {_rise(alert['jump'])}" if "jump" in alert else ""
    return f"Group {alert['id']} {what or 'appeared, with'} {alert['size']:,} members{jump}"


def alert_names(alert: Figures) -> list[str]:
    return alert.get("members") or [name for name, _ in alert.get("vertices", ())]


def _rise(jump: Figures) -> str:
    return f"from {jump['before']:,.0f} to {jump['triangles']:,.0f}"


def _first(names: Sequence[Any]) -> str:
    return ", ".join(map(printable, names[:_TEXT_NAMES])) + ", ..." * (len(names) > _TEXT_NAMES)


def interval(row: Figures) -> str:
    return f"{row['low']:,.0f} to {row['high']:,.0f}"


def _table(rows: Rows, heading: str) -> str:
    rows = rows[:_TEXT_ROWS]
    columns = [["Triangles", *(f"{row['triangles']:,.0f}" for row in rows)]]
    if all("low" in row for row in rows):
        if any(row["low"] < row["high"] for row in rows):
            columns.append(["95% interval", *map(interval, rows)])
        columns.append(["Degree", *(f"{row['degree']:,.0f}" for row in rows)])
        columns.append(["Clustering", *(f"{row['clustering']:.3f}" for row in rows)])
    return _aligned(columns, [heading, *(printable(row["vertex"]) for row in rows)])


def _aligned(columns: list[list[str]], names: list[str]) -> str:
    """Names come last, where neither their width nor their direction can disturb a column."""
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join(map("  ".join, zip(*columns, names, strict=True))) if names[1:] else ""


def labelled(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<14}{printable(value)}" for label, value in rows)


def summary(fields: Figures) -> list[tuple[str, str]]:
    """A label and a phrase for each thing that `fields` can tell."""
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
    """The ends, and then any other parts that were read."""
    others = [f"; {part}: {name}" for part, name in columns.items() if part not in ("u", "v")]
    return f"{columns['u']} and {columns['v']}{''.join(others)}"


def headline(fields: Figures, whole: bool = True) -> str:
    """An interval of no width means that the sample is the whole graph, unless not `whole`."""
    if fields["exact"]:
        return f"{fields['triangles']:,.0f} (exact)"
    if whole and fields["low"] == fields["high"]:
        return f"{fields['triangles']:,.0f} (not exact: see the warning)"
    return f"about {fields['triangles']:,.0f} (95% interval: {interval(fields)})"


def edges_are_estimated(fields: Figures) -> bool:
    """An algorithm that allows for repeats cannot count edges. A later release may add others."""
    algorithm = ALGORITHMS.get(fields["algorithm"])
    return not fields["exact"] and (algorithm is None or algorithm.repeats)


def sample_size_advice(fields: Figures) -> str:
    """What to do about an interval too wide to be of use; "" if it is narrow enough."""
    size = fields.get("suggested_sample_size", 0)
    if not size or fields["high"] - fields["low"] <= 2 * WIDE * fields["triangles"]:
        return ""
    return (
        f"The interval is wide: it is based on {plural(fields['counted'], 'sampled triangle')}. "
        f"--sample-size {size} would give roughly ±5%."
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def moment(ms: int) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(ms / 1000))
    except (OverflowError, OSError):
        return f"{ms} ms after the epoch"


def _exact_duration(ms: int) -> str:
    """As `--window` takes it, in the largest unit that divides it."""
    units = (("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1))
    return next(f"{ms // size}{unit}" for unit, size in units if ms % size == 0)
