"""The figures of one estimate, for Redis and for `--json`.

`fields` always means the fields of the Redis hash `global`, as typed values. This module does not
import NumPy or numba, so that `triest status` starts quickly.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from consumer.runtime.text import vertex_from_text
from consumer.runtime.warnings import CODES, CountWarning
from sketch.algorithms import ALGORITHMS

if TYPE_CHECKING:
    from sketch.analysis.groups import Group
    from sketch.analysis.ranking import RankedVertex
    from sketch.base import Sketch

Figures = Mapping[str, Any]
Rows = Sequence[Figures]  # With the fields of `RankedVertex`, or of `Group`.

RANKING_FIGURES = ("triangles", "low", "high", "degree", "clustering")
GROUPS = 20  # At most this many groups are published.


def sketch_fields(sketch: "Sketch") -> dict[str, Any]:
    """The fields that come from the sketch alone, except for its warnings."""
    estimate, settings, tallies = sketch.estimate(), sketch.settings, sketch.tallies()
    fields = {
        "triangles": float(estimate.triangles),
        "low": float(estimate.low),
        "high": float(estimate.high),
        "exact": bool(estimate.whole),  # `verdict` then takes the warnings into account.
        "transitivity": float(estimate.transitivity),
        "edges": round(estimate.edges),
        "sampled": int(estimate.sampled),
        "sample_size": settings.sample_size,
        "algorithm": sketch.algorithm,
        "counted": int(estimate.counted),
        "suggested_sample_size": int(estimate.suggested_sample_size),
        "events": tallies["events"] - tallies.get("heartbeats", 0),
    }
    if settings.window_events:
        fields["window"] = f"{settings.window_events}events"
    elif settings.window_ms:
        fields["window"] = _exact_duration(settings.window_ms)
    if estimate.window_end is not None:
        fields["window_end"] = int(estimate.window_end)
    return fields


def sketch_warnings(sketch: "Sketch") -> list[CountWarning]:
    return [CountWarning(CODES[code], text=text) for code, text in sketch.warnings().items()]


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
    """A row for JSON, with integer vertices as numbers. `links` only serves the page's drawing."""
    row = {field: value for field, value in row.items() if field != "links"}
    if "vertex" in row:
        row["vertex"] = vertex_from_text(str(row["vertex"]))
    if "members" in row:
        row["members"] = [vertex_from_text(str(name)) for name in row["members"]]
    if "vertices" in row:
        row["vertices"] = [[vertex_from_text(name), gain] for name, gain in row["vertices"]]
    return row


def alert_names(alert: Figures) -> list[str]:
    return alert.get("members") or [name for name, _ in alert.get("vertices", ())]


def edges_are_estimated(fields: Figures) -> bool:
    """Whether `edges` is an estimate, rather than a count.

    An algorithm that allows for repeated edges cannot count those that its sample lacks. If the
    interval has no width, the sample lacks none. A newer worker may name an unknown algorithm.
    """
    algorithm = ALGORITHMS.get(fields["algorithm"])
    return fields["low"] < fields["high"] and (algorithm is None or algorithm.repeats)


def _exact_duration(ms: int) -> str:
    """A duration as `--window` takes it, in the largest unit that divides it."""
    units = (("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1))
    return next(f"{ms // size}{unit}" for unit, size in units if ms % size == 0)
