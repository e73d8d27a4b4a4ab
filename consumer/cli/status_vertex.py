"""`triest status --vertex`: one vertex, from its row in Redis or from the latest checkpoint."""

from typing import Any

from consumer.runtime import report
from consumer.runtime.errors import Stop
from consumer.runtime.figures import RANKING_FIGURES, Figures, as_rows
from consumer.runtime.text import plural, vertex_from_text
from consumer.store.connection import Denied
from consumer.store.reader import Results, ResultsReader

# Below this many sampled triangles, a vertex's estimate can be far from the truth.
_FEW_TRIANGLES = 30
_NEIGHBOURS = 20

Lines = list[tuple[str, str]]


def look_up(
    reader: ResultsReader, name: str, results: Results, vertex: int | str, with_neighbours: bool
) -> tuple[Figures, Lines]:
    """The answer as fields for `--json`, and as labelled lines of text."""
    vertex = vertex_from_text(results.spelled(str(vertex)))
    if results.fields.get("vertices_at") and not with_neighbours:
        fields, lines = _from_row(reader.vertex_row(name, str(vertex)), results, vertex)
    else:
        fields, lines = _from_checkpoint(reader, name, results, vertex, with_neighbours)
    fields = {"vertex": vertex, **fields, "warning": results.fields["warning"]}
    return fields, [("Vertex", str(vertex)), *lines]


def _from_row(row: Figures | None, results: Results, vertex: int | str) -> tuple[Figures, Lines]:
    totals = results.fields
    whole = totals["low"] == totals["high"]
    # The rows may be from before the sample came to hold the whole graph.
    whole = whole and (row is None or row["low"] == row["high"])
    # If a partial sample lacks the vertex, its upper bound could only come from the checkpoint.
    absent = dict.fromkeys(RANKING_FIGURES, 0.0) | {"high": 0.0 if whole else None}
    ranking: dict[str, Any] = {**(row or absent), "vertex": vertex}
    fields = {
        **{field: ranking[field] for field in ("triangles", "degree", "clustering")},
        "ranking": ranking,
        "exact": whole and totals["exact"],
        **{field: totals[field] for field in ("algorithm", "vertices_at")},
    }
    lines = _figure_lines(ranking, fields["exact"], whole) if row or whole else []
    lines.append(("Updated", report.ago(totals["vertices_at"], results.now_ms)))
    if not row:
        lines.append(("Note", report.missing_row(totals)))
    return fields, lines


def _from_checkpoint(
    reader: ResultsReader, name: str, results: Results, vertex: int | str, with_neighbours: bool
) -> tuple[Figures, Lines]:
    from consumer.runtime.compiling import announce_compiling
    from consumer.store.checkpoints import latest_sketch

    totals = results.fields
    announce_compiling()
    try:
        sketch = latest_sketch(reader.server, name)
    except Denied as error:
        why = "Only the checkpoint has the edges."
        if not with_neighbours:
            why = report.missing_row(totals)
        raise Stop(f"Cannot read the checkpoint. {error} {why}") from None
    found, whole = sketch.vertex(vertex), sketch.estimate().whole
    ranker = sketch.ranker(raw=totals["ranking_method"] == "raw")
    fields: dict[str, Any] = {
        "triangles": float(found.triangles),
        "degree": float(found.degree),
        "clustering": float(found.clustering),
        "counted": int(found.counted),
        "ranking": as_rows(ranker.rows([vertex]))[0],
        "exact": whole and totals["exact"],
        "algorithm": sketch.algorithm,
        "events": sketch.tallies()["events"],
        "checkpoint_at": totals["checkpoint_at"],
    }
    if with_neighbours:
        neighbours = sketch.neighbours(vertex, _NEIGHBOURS)
        fields["neighbours"] = [[vertex_from_text(str(v)), shared] for v, shared in neighbours]

    lines = _figure_lines(fields["ranking"], fields["exact"], whole)
    if not whole:
        counted = plural(found.counted, "sampled triangle")
        lines.insert(1, ("Unbiased", f"about {found.triangles:,.0f} (from {counted})"))
    after = f"after {fields['events']:,} events ({sketch.algorithm})"
    lines.append(("Checkpoint", f"{report.ago(totals['checkpoint_at'], results.now_ms)}, {after}"))
    if not found.degree and not found.triangles:
        lines.append(("Note", report.no_edge(whole, has_window="window" in totals)))
    if not whole and found.counted < _FEW_TRIANGLES:
        advice = "The sample has too few of its triangles to be reliable. Raise --sample-size."
        lines.append(("Advice", advice))
    if "vertices_at" not in totals and not with_neighbours:
        advice = "For a quick and fresh answer, start the worker with --publish-vertices."
        lines.append(("Advice", advice))
    return fields, lines


def _figure_lines(row: Figures, exact: bool, whole: bool) -> Lines:
    """`whole` says that the sample holds every edge that was counted."""
    about = "" if whole else "about "
    return [
        ("Triangles", report.headline({**row, "exact": exact}, whole)),
        ("Degree", f"{about}{row['degree']:,.0f}"),
        ("Clustering", f"{about}{row['clustering']:.3g}"),
    ]
