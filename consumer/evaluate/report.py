"""An evaluation as text for a person, or as the `--json` object."""

import dataclasses
import io
import json
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table

from consumer.evaluate.replay import Score
from consumer.evaluate.truth import Truth
from consumer.runtime.report import labelled
from consumer.runtime.text import vertex_from_text
from sketch.algorithms import ALGORITHMS

_HEADER = "Algorithm,Sample,MAPE,Final,Coverage,Pearson,Epsilon,Top,ns/event,For 5%"
_LEGEND = """\
MAPE       Mean error of the triangle count along the stream.
Final      Root-mean-square error of the count at the end.
Coverage   How often the 95% interval contained the true count, when the count was not exact.
Pearson    Correlation of the vertices' estimates with their true counts; 1 is best.
Epsilon    Mean of |estimate - count| / (count + 1) over the vertices; 0 is best.
Top        Share of the {top} highest unbiased estimates that belong in the true top {top}.
For 5%     The sample size that would give a final interval of roughly ±5%."""
_LIST_HEADER = "Algorithm,Sample,Listed,Ratio,Coverage,Raw listed,Raw ratio,Raw coverage"
_LIST_LEGEND = """\
The top list at the end: calibrated, and then as --ranking raw gives it.
Listed     How many of the true top {top} vertices were in the list.
Ratio      The listed estimates divided by their true counts; 1 is best.
Coverage   How often a listed vertex's 95% interval contained its true count."""


def as_json(truth: Truth, scores: Sequence[Score], seeds: range, top: int, rejected: int) -> str:
    return json.dumps(
        {
            "triangles": truth.final.triangles,
            "transitivity": truth.final.transitivity,
            "edges": truth.final.edges,
            "events": truth.events.counted,
            "rejected": rejected,
            "runs": len(seeds),
            "seed": seeds.start,
            "results": [dataclasses.asdict(score) for score in scores],
            "top": [[vertex_from_text(str(vertex)), count] for vertex, count in truth.top[:top]],
        }
    )


def as_text(truth: Truth, scores: Sequence[Score], seeds: range, top: int) -> str:
    facts = [
        ("Triangles", f"{truth.final.triangles:,.0f} at the end (exact)"),
        ("Edges", f"{truth.final.edges:,} at the end"),
        ("Events", f"{truth.events.counted:,}"),
        ("Runs", f"{len(seeds):,} for each row, from seed {seeds.start}"),
    ]
    table = _table(_HEADER.split(","), map(_row, scores))
    lists = _table(_LIST_HEADER.split(","), map(_list_row, scores))
    parts = [labelled(facts), table, _LEGEND.format(top=top), lists, _LIST_LEGEND.format(top=top)]
    return "\n\n".join(parts)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The table is never wrapped to fit the terminal, since a wrapped figure would be misread."""
    table = Table(box=None, pad_edge=False)
    for at, name in enumerate(header):
        table.add_column(name, justify="right" if at else "left")
    for row in rows:
        table.add_row(*row)
    text = io.StringIO()
    Console(file=text, width=1000, color_system=None).print(table)
    return text.getvalue().rstrip()


def _row(score: Score) -> list[str]:
    return [
        score.algorithm,
        f"{score.sample_size:,}",
        _cell(score.mape, ".1%"),
        _cell(score.final_error, ".1%"),
        _cell(score.coverage, ".0%"),
        _cell(score.pearson, ".3f"),
        _cell(score.epsilon, ".3f"),
        _cell(score.top_precision, ".0%"),
        f"{score.ns_per_event:,.0f}",
        _advice(score),
    ]


def _list_row(score: Score) -> list[str]:
    cells = [score.algorithm, f"{score.sample_size:,}"]
    for each in score.ranking, score.raw:
        cells += [f"{each.listed:.1f}", _cell(each.ratio, ".2f"), _cell(each.coverage, ".0%")]
    return cells


def _advice(score: Score) -> str:
    if score.warning and not ALGORITHMS[score.algorithm].repeats:
        # The stream repeats edges, and only a sample of the whole graph would cure that.
        return "biased"
    return f"{score.suggested_sample_size:,}" if score.suggested_sample_size else "reached"


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
