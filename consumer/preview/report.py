"""A preview as one JSON object, and as text."""

import dataclasses
import re
import shlex
from collections import Counter
from typing import Any

from consumer.decode.fields import Operations
from consumer.decode.settings import HEADERS, KEY, UNUSED
from consumer.preview.excerpts import Excerpt, Options, Outcome
from consumer.preview.remarks import of_kinds, of_tests, remarks
from consumer.preview.rows import flat_rows
from consumer.preview.suggestion import suggest
from consumer.preview.survey import FEW_VALUES, Column, as_word, of_leaves, survey
from consumer.runtime.text import moment, plural, printable
from sketch.graph.events import DELETE

_REASONS = _WORDS = 10
_EXAMPLE_CHARACTERS = 300
_FIGURES = re.compile(r"(?<= )[0-9][0-9,]*(?![0-9.])")  # Such as a position or a size.


def preview(excerpt: Excerpt, given: Options, command: list[str]) -> dict[str, Any]:
    """`command` is the start of the one to suggest."""
    now = _read(excerpt, given)
    try:
        better = suggest(excerpt, given, now)
        then = now if better == given else _read(excerpt, better)
    except ValueError:  # What it would suggest cannot go with the user's own options.
        better, then = given, now
    fields = better.fields
    u, v, op = (then.columns.get(p) or getattr(fields, p) or p for p in ("u", "v", "op"))
    columns = survey(each.value for each in excerpt.documents)
    kafka = survey(each.kafka for each in excerpt.documents)
    used = {u, v, op, *fields.paths()}
    counted = of_leaves(row.items() for row in flat_rows(excerpt, better.format, fields.where))
    found = [
        *remarks([then.events[: then.gap], then.events[then.gap :]], (u, v), fields),
        *of_kinds({path: each for path, each in counted.items() if path not in used}),
        *of_tests(given.fields, [*columns, *kafka]),
    ]
    return {
        **excerpt.summary,
        "fields": _described(columns),
        "keys": _described({p: c for p, c in kafka.items() if p.startswith(KEY)}),
        "headers": _described({p: c for p, c in kafka.items() if p.startswith(HEADERS)}),
        **_tallies(excerpt, given, now),
        "remarks": [each._asdict() for each in found],
        "command": shlex.join([*command, *better.as_words()]),
        "with_command": _tallies(excerpt, better, then),
    }


def _read(excerpt: Excerpt, options: Options) -> Outcome:
    """As a count without a window or --multigraph does, unless those fields are named."""
    fields = options.fields
    fields = dataclasses.replace(fields, label=fields.label or UNUSED, time=fields.time or UNUSED)
    return excerpt.read(options._replace(fields=fields))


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


def _tallies(excerpt: Excerpt, options: Options, outcome: Outcome) -> dict[str, Any]:
    deletes = sum(row.op == DELETE for row in outcome.events)
    kinds = [_FIGURES.sub("", reason) for _, reason in outcome.rejects]
    firsts = dict(zip(kinds[::-1], outcome.rejects[::-1], strict=True))
    common = [(*firsts[kind], count) for kind, count in Counter(kinds).most_common(_REASONS)]
    times = [row.time for row in outcome.events if row.time is not None]
    return {
        "inserts": len(outcome.events) - deletes,
        "deletes": deletes,
        "skipped": outcome.skipped,
        "rejected": len(outcome.rejects),
        "reasons": {reason: count for _, reason, count in common},
        "examples": {reason: _bounded(excerpt.text_at(place)) for place, reason, _ in common},
        "unknown_words": _unknown_words(excerpt, options, outcome),
        "warnings": outcome.warnings,
        "times": [min(times), max(times)] if times else [],
    }


def _bounded(text: str) -> str:
    return printable(text[:_EXAMPLE_CHARACTERS]) + "..." * (len(text) > _EXAMPLE_CHARACTERS)


def _unknown_words(excerpt: Excerpt, options: Options, outcome: Outcome) -> dict[str, int]:
    """In an array of ours, the operation is the first of three items."""
    fields = options.fields
    if not any("--delete-words" in reason for _, reason in outcome.rejects):
        return {}
    path = outcome.columns.get("op") or fields.op or "op"
    known = Operations(fields.insert_words, fields.delete_words, path).find
    rows = flat_rows(excerpt, options.format, fields.where)
    words = [row[path] for row in rows if path in row]
    words = words or [row["0"] for row in rows if row.keys() == {"0", "1", "2"}]
    return dict(Counter(as_word(each) for each in words if not known(each)).most_common(_WORDS))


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
    rejects = []
    for reason, count in tallies["reasons"].items():
        rejects += [f"  {count:,} rejected: {reason}."]
        rejects += [f"    Such as {example}"] if (example := tallies["examples"][reason]) else []
    words = ", ".join(f"{word} ({count:,})" for word, count in tallies["unknown_words"].items())
    rejects += [f"  Unknown words: {words}"] * bool(words)
    return [*times, *rejects, *(f"  Warning: {text}" for text in tallies["warnings"])]
