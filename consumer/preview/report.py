"""A preview as one JSON object, and as text."""

import dataclasses
import re
import shlex
from collections import Counter
from typing import Any

from consumer.formats.settings import KAFKA, UNUSED, Fields
from consumer.preview.excerpts import Excerpt, Outcome
from consumer.preview.remarks import of_kinds, of_tests, remarks
from consumer.preview.suggestion import as_options, row_columns, suggest
from consumer.preview.survey import FEW_VALUES, Column, survey
from consumer.runtime.text import moment, plural, printable
from sketch.graph.events import DELETE

_REASONS = 10
_FIGURES = re.compile(r"(?<= )[0-9][0-9,]*(?![0-9.])")  # Such as a position or a size.


def preview(excerpt: Excerpt, form: str, fields: Fields, command: list[str]) -> dict[str, Any]:
    """`command` is the start of the one to suggest."""
    now = _read(excerpt, form, fields)
    try:
        new_form, new_fields = suggest(excerpt, form, fields, now)
        is_same = (new_form, new_fields) == (form, fields)
        then = now if is_same else _read(excerpt, new_form, new_fields)
    except ValueError:  # What it would suggest cannot go with the user's own options.
        new_form, new_fields, then = form, fields, now
    u, v, op = (then.columns.get(p) or getattr(new_fields, p) or p for p in ("u", "v", "op"))
    columns = survey(each.value for each in excerpt.documents)
    kafka = survey(each.kafka for each in excerpt.documents)
    used = {u, v, op, *new_fields.paths()}
    found = [
        *remarks([then.events[: then.gap], then.events[then.gap :]], (u, v)),
        *of_kinds({p: c for p, c in row_columns(excerpt, new_form).items() if p not in used}),
        *of_tests(fields, [*columns, *kafka]),
    ]
    command = [*command, *as_options(new_form, new_fields)]
    return {
        **excerpt.summary,
        "fields": _described(columns),
        "keys": _described({p: c for p, c in kafka.items() if p.startswith(f"{KAFKA}key")}),
        "headers": _described({p: c for p, c in kafka.items() if p.startswith(f"{KAFKA}headers")}),
        **_tallies(now),
        "remarks": [each._asdict() for each in found],
        "command": shlex.join(command),
        "with_command": _tallies(then),
    }


def _read(excerpt: Excerpt, form: str, fields: Fields) -> Outcome:
    """As a count without a window or --multigraph does, unless those fields are named."""
    label, time = fields.label or UNUSED, fields.time or UNUSED
    return excerpt.read(form, dataclasses.replace(fields, label=label, time=time))


def _described(columns: dict[str, Column]) -> list[dict[str, Any]]:
    return [
        {
            "path": path,
            "count": each.count,
            "types": sorted(each.types),
            "distinct": len(each.values),
        }
        | ({"values": dict(each.values.most_common())} if each.has_few else {})
        | {"example": next(iter(each.values))}
        for path, each in columns.items()
    ]


def _tallies(outcome: Outcome) -> dict[str, Any]:
    deletes = sum(row.op == DELETE for row in outcome.events)
    kinds = [_FIGURES.sub("", reason) for reason in outcome.rejects]
    examples = dict(zip(kinds[::-1], outcome.rejects[::-1], strict=True))
    times = [row.time for row in outcome.events if row.time is not None]
    return {
        "inserts": len(outcome.events) - deletes,
        "deletes": deletes,
        "skipped": outcome.skipped,
        "rejected": len(outcome.rejects),
        "reasons": {examples[kind]: n for kind, n in Counter(kinds).most_common(_REASONS)},
        "warnings": outcome.warnings,
        "times": [min(times), max(times)] if times else [],
    }


def as_text(found: dict[str, Any]) -> str:
    if "topic" in found:
        lines = [
            f"{plural(found['messages'], 'message')} of {found['topic']}, from "
            f"{plural(found['partitions'], 'partition')}."
        ]
    else:
        lines = [f"{plural(found['lines'], 'line')} of {found['file']}."]
    for heading in ("fields", "keys", "headers"):
        rows = [(printable(each["path"]), _values(each)) for each in found[heading]]
        width = max((len(path) for path, _ in rows), default=0)
        table = [f"  {path:<{width}}  {values}" for path, values in rows]
        lines += ["", heading.capitalize(), *table] * bool(rows)
    lines += ["", f"With these options: {_counts(found)}", *_reasons(found)]
    lines += ["", "Worth knowing", *(f"  {r['text']}" for r in found["remarks"])] * bool(
        found["remarks"]
    )
    lines += ["", "A command to start from", f"  {found['command']}"]
    if any(found[key] != value for key, value in found["with_command"].items()):
        lines += [f"With it: {_counts(found['with_command'])}", *_reasons(found["with_command"])]
    return "\n".join(map(printable, lines))


def _values(column: dict[str, Any]) -> str:
    text = f"{' or '.join(column['types'])} in {column['count']:,}: "
    if column["distinct"] > FEW_VALUES:
        return printable(f"{text}{column['distinct']:,} values, such as {column['example']}")
    return printable(text + ", ".join(f"{word} ({n:,})" for word, n in column["values"].items()))


def _counts(tallies: dict[str, Any]) -> str:
    counts = plural(tallies["inserts"], "insert"), plural(tallies["deletes"], "delete")
    return f"{', '.join(counts)}, {tallies['skipped']:,} skipped, {tallies['rejected']:,} rejected."


def _reasons(tallies: dict[str, Any]) -> list[str]:
    times = [f"  Times run from {' to '.join(map(moment, tallies['times']))}."] * bool(
        tallies["times"]
    )
    rejects = [f"  {count:,} rejected: {reason}." for reason, count in tallies["reasons"].items()]
    return [*times, *rejects, *(f"  Warning: {text}" for text in tallies["warnings"])]
