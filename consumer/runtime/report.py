"""One estimate, as text for a person or as the `--json` object. Imports nothing heavy.

`fields` holds those fields of the Redis hash `global` that apply, as typed values.
"""

import json
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from consumer.runtime.text import printable, vertex_from_text
from sketch.algorithms import ALGORITHMS

if TYPE_CHECKING:
    from sketch.base import Sketch

Fields = Mapping[str, Any]
Top = Sequence[tuple[int | str, float]]

# An interval whose half-width is past this share of the estimate is too wide to act on.
WIDE = 0.1


def sketch_fields(sketch: "Sketch") -> dict[str, Any]:
    """The fields that a sketch knows by itself."""
    estimate, settings = sketch.estimate(), sketch.settings
    fields = {
        "triangles": float(estimate.triangles),
        "low": float(estimate.low),
        "high": float(estimate.high),
        "exact": bool(estimate.exact),
        "transitivity": float(estimate.transitivity),
        "edges": round(estimate.edges),
        "sampled": int(estimate.sampled),
        "sample_size": settings.sample_size,
        "algorithm": settings.algorithm,
        "counted": int(estimate.counted),
        "suggested_sample_size": int(estimate.suggested_sample_size),
        "events": sketch.tallies()["events"],
        "warning": sketch.warning(),
    }
    if settings.window_events:
        fields["window"] = f"{settings.window_events}events"
    elif settings.window_ms:
        fields["window"] = _exact_duration(settings.window_ms)
    if estimate.window_end is not None:
        fields["window_end"] = int(estimate.window_end)
    return fields


def show(fields: Fields, top: Top, as_json: bool) -> None:
    """Print to standard output. The text lists the first ten of `top`, the JSON all of it."""
    if as_json:
        pairs = [[vertex_from_text(str(vertex)), estimate] for vertex, estimate in top]
        click.echo(json.dumps({**fields, "top": pairs}))
    else:
        click.echo(as_text(summary(fields), top))


def as_text(rows: Sequence[tuple[str, str]], top: Top) -> str:
    text = labelled(rows)
    if top := top[:10]:
        # The name comes last, where neither its width nor its direction can disturb a column.
        width = max(len("Triangles"), *(len(f"{estimate:,.0f}") for _, estimate in top))
        text += f"\n\n{'Triangles':>{width}}  Vertex"
        text += "".join(f"\n{count:>{width},.0f}  {printable(vertex)}" for vertex, count in top)
    return text


def labelled(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(f"{label:<14}{printable(value)}" for label, value in rows)


def summary(fields: Fields) -> list[tuple[str, str]]:
    """A label and a phrase for each thing that `fields` can tell."""
    rows = [("Triangles", headline(fields))]
    if "transitivity" in fields:
        rows.append(("Transitivity", f"{fields['transitivity']:.4g}"))
    about = "about " if edges_are_estimated(fields) else ""
    rows.append(("Edges", f"{about}{fields['edges']:,.0f}"))
    sample = f"{fields['sampled']:,} of {fields['sample_size']:,} edges ({fields['algorithm']})"
    rows.append(("Sample", sample))
    if "window" in fields:
        end = f", ending {_moment(fields['window_end'])}" if fields.get("window_end") else ""
        rows.append(("Window", fields["window"] + end))
    events = [f"{fields['events']:,} read"]
    if fields.get("rejected"):
        events.append(f"{fields['rejected']:,} rejected")
    if "rate" in fields:
        events.append(f"{fields['rate']:,.0f} a second")
    if "lag" in fields:
        events.append(f"lag {fields['lag']:,}")
    rows.append(("Events", ", ".join(events)))
    if advice := sample_size_advice(fields):
        rows.append(("Advice", advice))
    if fields.get("warning"):
        rows.append(("Warning", fields["warning"]))
    return rows


def headline(fields: Fields) -> str:
    if fields["exact"]:
        return f"{fields['triangles']:,.0f} (exact)"
    interval = f"{fields['low']:,.0f} to {fields['high']:,.0f}"
    return f"about {fields['triangles']:,.0f} (95% interval: {interval})"


def edges_are_estimated(fields: Fields) -> bool:
    """An algorithm that allows for repeats cannot count edges. A later release may add others."""
    algorithm = ALGORITHMS.get(fields["algorithm"])
    return not fields["exact"] and (algorithm is None or algorithm.repeats)


def sample_size_advice(fields: Fields) -> str:
    """What to do about an interval too wide to be of use; "" if it is narrow enough."""
    size = fields.get("suggested_sample_size", 0)
    if not size or fields["high"] - fields["low"] <= 2 * WIDE * fields["triangles"]:
        return ""
    return (
        f"The interval is wide: it rests on {plural(fields['counted'], 'sampled triangle')}. "
        f"--sample-size {size} would give roughly ±5%."
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _moment(ms: int) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(ms / 1000))
    except (OverflowError, OSError):
        return f"{ms} ms after the epoch"


def _exact_duration(ms: int) -> str:
    """As `--window` takes it, in the largest unit that divides it."""
    units = (("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1))
    return next(f"{ms // size}{unit}" for unit, size in units if ms % size == 0)
