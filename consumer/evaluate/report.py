"""An evaluation as text for a person, or as the `--json` object."""

import dataclasses
import json
from collections.abc import Sequence

from consumer.evaluate.replay import Score
from consumer.evaluate.truth import Truth
from consumer.report import labelled
from consumer.text import vertex_from_text
from sketch.settings import WITNESSES

_HEADER = "Algorithm,Sample,MAPE,Final,Coverage,Pearson,Epsilon,Top,ns/event,For 5%"
_LEGEND = """\
MAPE       Mean error of the triangle count along the stream.
Final      Root-mean-square error of the count at the end.
Coverage   How often the 95% interval held the truth, while the count was an estimate.
Pearson    Correlation of the vertices' estimates with their true counts; 1 is best.
Epsilon    Mean of |estimate - count| / (count + 1) over the vertices; 0 is best.
Top        Share of the {top} highest estimates that belong in the true top {top}.
For 5%     The sample size that would give a final interval of roughly ±5%."""


def as_json(truth: Truth, scores: Sequence[Score], seeds: range, top: int, rejected: int) -> str:
    return json.dumps(
        {
            "triangles": truth.final.triangles,
            "transitivity": truth.final.transitivity,
            "edges": truth.final.edges,
            "events": truth.events.size,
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
        ("Events", f"{truth.events.size:,}"),
        ("Runs", f"{len(seeds):,} for each row, from seed {seeds.start}"),
    ]
    rows = [_HEADER.split(","), *map(_row, scores)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n\n".join([labelled(facts), table, _LEGEND.format(top=top)])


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
        # No sample size short of the whole graph cures a bias.
        "biased" if score.warning and score.algorithm not in WITNESSES else _advice(score),
    ]


def _advice(score: Score) -> str:
    return f"{score.suggested_sample_size:,}" if score.suggested_sample_size else "reached"


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
