"""`--snapshot`: the graph to begin with, from a file."""

import dataclasses
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from consumer.decode.settings import KAFKA, UNUSED, FormatSettings
from consumer.files.reader import FileEvents, opened, read_events
from consumer.files.settings import FileSettings
from consumer.runtime.errors import Retry, Stop
from consumer.runtime.logs import log
from consumer.runtime.text import moment, plural
from consumer.worker.job import Snapshot, WorkerContext
from sketch.base import Sketch
from sketch.catalog import build
from sketch.graph.events import DIRECTED, HAS_ID, INSERT, Events
from sketch.graph.sampler import AmbiguousDeletion
from sketch.settings import Settings

_LINES_FOR_FIELDS = 2000
_OWN_OPTIONS = "The snapshot can have options of its own, as in --snapshot-options '--u-field a'."


class Loaded(NamedTuple):
    sketch: Sketch
    taken_at_ms: int
    has_ids: bool  # Whether every insertion has an id.
    rejected: int


def load_snapshot(snapshot: Snapshot, context: WorkerContext) -> Loaded:
    """Raises Stop; and Retry if the worker is told to stop meanwhile."""
    settings = context.job.sketch
    try:
        taken_at_ms = snapshot.taken_at_ms or round(snapshot.path.stat().st_mtime * 1000)
        reading = snapshot.reading or _as_the_topic(snapshot.path, snapshot.topic_format, settings)
        log.info("Loading the snapshot %s, taken at %s.", snapshot.path, moment(taken_at_ms))
        found = _load(snapshot.path, reading, context, directed=False)
        found = found or _load(snapshot.path, reading, context, directed=True)
    except OSError as error:
        raise Stop(f"Cannot open {snapshot.path}: {error.strerror}. Check --snapshot.") from None
    except (Stop, AmbiguousDeletion) as error:
        raise Stop(f"{error} {_OWN_OPTIONS}") from None
    assert found
    sketch, has_ids, batches = found
    log.info("Loaded %s from it.", plural(sketch.events, "event"))
    return Loaded(sketch, taken_at_ms, has_ids, batches.rejected)


def _load(
    path: Path, reading: FileSettings, context: WorkerContext, directed: bool
) -> tuple[Sketch, bool, FileEvents] | None:
    """Count the file. Returns None if it must be read again, with `directed` set.

    An edge that is stored without a direction is removed by a deletion of either direction. That is
    wrong for a mutual pair, so a pair that comes twice shows that the rows are directed.
    """
    sketch, has_ids = build(context.job.sketch), True
    batches = read_events(path, reading, warn=log.warning, refusal=sketch.refusal)
    for events in batches:
        context.monitor.beat()
        if context.stop.is_set:
            raise Retry("The worker was told to stop while it loaded the snapshot.")
        is_insertion = (events.op == INSERT) & events.is_counted()
        has_ids &= bool((events.form[is_insertion] & HAS_ID).all())
        sketch.apply(_with_directions(events, is_insertion) if directed else events)
        if not directed and reading.fields.directed is None and sketch.tallies()["repeats"]:
            return None
    return sketch, has_ids, batches


def _with_directions(events: Events, rows: Any) -> Events:
    return events._replace(form=events.form | rows * np.uint16(DIRECTED))


def _as_the_topic(path: Path, topic: FormatSettings, sketch: Settings) -> FileSettings:
    """Settings for the file: each of the topic's options whose field the file seems to have."""
    with opened(path, FileSettings()) as content:
        start = content.start(_LINES_FOR_FIELDS)
        documents = start.documents(FileSettings())
        is_json = start.size > 0 and start.text_at(1).startswith("{")
    head = str(documents)

    def has(field: str | None) -> bool:
        if not field or field.startswith(KAFKA):
            return False
        name = re.escape(field.rpartition(".")[2])
        return field == UNUSED or bool(re.search(rf"(?<!\w){name}(?!\w)", head))

    given = topic.fields
    parts = "u", "v", "op", "time", "deleted"
    named: Any = {part: field if has(field := getattr(given, part)) else None for part in parts}
    fields = dataclasses.replace(
        given,
        **named,
        id=given.id if all(map(has, given.id)) else (),
        where=tuple(each for each in given.where if has(each.path)),
        delete_vertex_where=tuple(each for each in given.delete_vertex_where if has(each.path)),
    )
    parts_of_rows = (part for each in documents if isinstance(each, dict) for part in each.values())
    is_nested = is_json or any(isinstance(part, dict) for part in parts_of_rows)
    holds_changes = is_nested and any(map(has, ("before", "after", "data", "event")))
    reading = FileSettings(
        fields, verbatim=is_json, format=topic.format if holds_changes else "auto"
    )
    return reading.for_sketch(sketch)
