"""A preview as one JSON object, and as text."""

import dataclasses
import shlex
from collections import Counter
from collections.abc import Iterator
from typing import Any

from consumer.decode.changes.dialects import FLATTENED
from consumer.decode.fields import Operations
from consumer.decode.settings import HEADERS, KEY, UNUSED
from consumer.preview import hints
from consumer.preview.excerpts import Excerpt, Options, Outcome
from consumer.preview.suggestion import suggest
from consumer.preview.survey import (
    FEW_VALUES,
    Seen,
    as_word,
    dialects_in,
    flat_rows,
    survey,
    survey_flat,
)
from consumer.runtime.text import moment, plural, printable
from sketch.graph.events import DELETE

_MAX_REASONS = _MAX_WORDS = 10
_EXAMPLE_CHARACTERS = 300


def preview(excerpt: Excerpt, given: Options, command: list[str]) -> dict[str, Any]:
    """The object that --json prints. `command` has the first words of the command to suggest."""
    now = _read(excerpt, given)
    try:
        better = suggest(excerpt, given, now)
        then = now if better == given else _read(excerpt, better)
    except ValueError:  # The suggested options conflict with the user's own.
        better, then = given, now
    fields = better.fields
    u, v, op = (then.columns.get(p) or getattr(fields, p) or p for p in ("u", "v", "op"))
    columns = survey(each.value for each in excerpt.documents)
    kafka = survey(each.kafka for each in excerpt.documents)
    used = {u, v, op, *fields.paths()}
    counted = survey_flat(flat_rows(excerpt, better.format, fields.where))
    found = [
        *hints.of_events([then.events[: then.gap], then.events[then.gap :]], (u, v), fields),
        *hints.of_kinds({path: each for path, each in counted.items() if path not in used}),
        *hints.of_tests(given.fields, [*columns, *kafka]),
    ]
    return {
        **excerpt.summary,
        "fields": _described(columns),
        "keys": _described({p: c for p, c in kafka.items() if p.startswith(KEY)}),
        "headers": _described({p: c for p, c in kafka.items() if p.startswith(HEADERS)}),
        **_summary(excerpt, given, now),
        "remarks": [each._asdict() for each in found],
        "command": shlex.join([*command, *better.as_words()]),
        "with_command": _summary(excerpt, better, then),
    }


def _read(excerpt: Excerpt, options: Options) -> Outcome:
    """Ignores labels and times unless their fields are named, as a plain count would."""
    fields = options.fields
    fields = dataclasses.replace(fields, label=fields.label or UNUSED, time=fields.time or UNUSED)
    return excerpt.read(options._replace(fields=fields))


def _described(columns: dict[str, Seen]) -> list[dict[str, Any]]:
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


def _summary(excerpt: Excerpt, options: Options, outcome: Outcome) -> dict[str, Any]:
    deletes = sum(row.op == DELETE for row in outcome.events)
    reasons = dict(Counter(reason for _, reason in outcome.rejects).most_common(_MAX_REASONS))
    first_place = {reason: place for place, reason in reversed(outcome.rejects)}
    times = [row.time for row in outcome.events if row.time is not None]
    return {
        "inserts": len(outcome.events) - deletes,
        "deletes": deletes,
        "skipped": outcome.skipped,
        "rejected": len(outcome.rejects),
        "reasons": reasons,
        "examples": {each: _bounded(excerpt.text_at(first_place[each])) for each in reasons},
        "unknown_words": _unknown_words(excerpt, options, outcome),
        "warnings": outcome.warnings,
        "times": [min(times), max(times)] if times else [],
    }


def _bounded(text: str) -> str:
    start = printable(text[:_EXAMPLE_CHARACTERS])
    return f"{start}..." if len(text) > _EXAMPLE_CHARACTERS else start


def _unknown_words(excerpt: Excerpt, options: Options, outcome: Outcome) -> dict[str, int]:
    """The values in the operation's field that mean neither an insertion nor a deletion."""
    fields = options.fields
    if not outcome.rejects or options.format != "auto":
        return {}
    if {*dialects_in(excerpt)} - {None, FLATTENED}:  # Envelopes are rejected for their format.
        return {}
    path = outcome.columns.get("op") or fields.op or "op"
    known = Operations(fields.insert_words, fields.delete_words, path).find
    rows = flat_rows(excerpt, options.format, fields.where)
    words = [] if fields.op == UNUSED else [row[path] for row in rows if path in row]
    # An array of three begins with its operation, unless the ends are named by their positions.
    if not words and not (outcome.columns.get("u") or fields.u or "").isdecimal():
        words = [row["0"] for row in rows if row.keys() == {"0", "1", "2"}]
    return dict(Counter(as_word(each) for each in words if not known(each)).most_common(_MAX_WORDS))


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
        if rows:
            lines += ["", heading.capitalize(), *(f"  {path:<{width}}  {v}" for path, v in rows)]
    lines += ["", f"With these options: {_counts(found)}", *_details(found)]
    if found["remarks"]:
        lines += ["", "Worth knowing", *(f"  {hint['text']}" for hint in found["remarks"])]
    lines += ["", "A command to start from", f"  {found['command']}"]
    if any(found[key] != value for key, value in found["with_command"].items()):
        lines += [f"With it: {_counts(found['with_command'])}", *_details(found["with_command"])]
    return "\n".join(map(printable, lines))


def _values(column: dict[str, Any]) -> str:
    text = f"{' or '.join(column['types'])} in {column['count']:,}: "
    if column["distinct"] > FEW_VALUES:
        return printable(f"{text}{column['distinct']:,} values, such as {column['example']}")
    return printable(text + ", ".join(f"{word} ({n:,})" for word, n in column["values"].items()))


def _counts(summary: dict[str, Any]) -> str:
    counts = plural(summary["inserts"], "insert"), plural(summary["deletes"], "delete")
    return f"{', '.join(counts)}, {summary['skipped']:,} skipped, {summary['rejected']:,} rejected."


def _details(summary: dict[str, Any]) -> Iterator[str]:
    if summary["times"]:
        yield f"  Times run from {' to '.join(map(moment, summary['times']))}."
    for reason, count in summary["reasons"].items():
        yield f"  {count:,} rejected: {reason}."
        if example := summary["examples"][reason]:
            yield f"    Such as {example}"
    if words := summary["unknown_words"].items():
        yield f"  Unknown words: {', '.join(f'{word} ({count:,})' for word, count in words)}"
    for text in summary["warnings"]:
        yield f"  Warning: {text}"
