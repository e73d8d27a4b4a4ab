"""Options to start from, for a sample that the present ones read badly. The user's own stay."""

import contextlib
import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from consumer.files import headings
from consumer.files.sample import Overlap
from consumer.formats.dialects import OF_DEBEZIUM, dialect_of
from consumer.formats.envelopes import Change
from consumer.formats.fields import Operations, is_deletion_flag
from consumer.formats.neo4j import is_neo4j_change
from consumer.formats.operation_fields import DELETION_STEMS, OPERATION_NAMES
from consumer.formats.records import without_schema
from consumer.formats.rules import UNSET_WORDS
from consumer.formats.settings import Fields
from consumer.formats.where import NULL, Condition
from consumer.preview.excerpts import Excerpt, Outcome
from consumer.preview.survey import Column, survey
from consumer.runtime.errors import Reject

_INSERTION_STEMS = ("add", "creat", "insert", "follow", "friend", "link", "subscri")


def suggest(excerpt: Excerpt, form: str, fields: Fields, now: Outcome) -> tuple[str, Fields]:
    overlap = Overlap.of({str(row.u) for row in now.events}, {str(row.v) for row in now.events})
    is_poor = len(now.rejects) >= len(now.events) or overlap.is_slight
    if form == "auto" and is_poor and not (fields.op or fields.insert_words or fields.delete_words):
        forms = Counter(_format_of(each.value) for each in excerpt.documents if each.value)
        form = max(forms, key=forms.__getitem__, default=form)
    columns = row_columns(excerpt, form)
    if is_poor and form != "neo4j" and not (fields.u and fields.v) and (ends := _ends(columns)):
        fields = dataclasses.replace(fields, u=ends[0], v=ends[1])
    if form == "auto":
        fields = _with_operation(fields, columns)
        tested = {each.path for each in fields.where}
        for end in (fields.u or now.columns.get("u", "u"), fields.v or now.columns.get("v", "v")):
            if end not in tested and NULL in columns.get(end, Column()).values:
                where = *fields.where, Condition(end, "!=", (NULL,))
                fields = dataclasses.replace(fields, where=where)
    return form, fields


def _format_of(document: Any) -> str:
    if is_neo4j_change(document):
        return "neo4j"
    dialect = dialect_of(without_schema(document))
    return "debezium" if dialect in OF_DEBEZIUM else "cdc" if dialect else "auto"


def row_columns(excerpt: Excerpt, form: str) -> dict[str, Column]:
    """By the paths that options take in that format."""
    return survey(_rows(excerpt, form))


def _rows(excerpt: Excerpt, form: str) -> Iterator[Any]:
    for value, kafka in excerpt.documents:
        envelope = without_schema(value)
        if form == "auto" or not (dialect := dialect_of(envelope)):
            yield value | kafka if isinstance(value, dict) else value
            continue
        with contextlib.suppress(Reject):
            yield from (new or old for old, new in Change(envelope, dialect, (), None).pairs())


def _ends(columns: dict[str, Column]) -> tuple[str, str] | None:
    """By their names, or else the two that share the most values."""
    paths = [
        p
        for p, each in columns.items()
        if each.types - {"null", "boolean"} and len(each.values) > 1
    ]
    for u, v in headings.pairs_of_ends(paths):
        return paths[u], paths[v]
    paths = [path for path in paths if not headings.is_attribute(path) and ":headers" not in path]
    values = {path: columns[path].values.keys() - {NULL} for path in paths}
    pairs = [
        p for p in itertools.combinations(paths, 2) if columns[p[0]].values != columns[p[1]].values
    ]
    scores = {(u, v): Overlap.of(values[u], values[v]).score for u, v in pairs}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] else None


def _with_operation(fields: Fields, columns: dict[str, Column]) -> Fields:
    """A value that is not plainly one or the other is left out, and so shows as a reject."""
    known = Operations(fields.insert_words, fields.delete_words, fields.op or "").find
    for path, column in columns.items():
        is_free = fields.op is None and "op" not in columns and path not in (fields.u, fields.v)
        if not column.has_few or not (is_free or path == (fields.op or "op")):
            continue
        words = [word for word in column.values if "," not in word]
        if is_deletion_flag(path):
            inserting = [w for w in words if w.lower() in UNSET_WORDS and w != NULL] + [NULL]
            deleting = [word for word in words if word.lower() in ("1", "true", "t", "y", "yes")]
        else:
            deleting = [w for w in words if any(s.decode() in w.lower() for s in DELETION_STEMS)]
            inserting = [w for w in words if any(s in w.lower() for s in _INSERTION_STEMS)]
            name = path.rpartition(".")[2].lower().encode(errors="replace")
            if not (deleting or (inserting and name in OPERATION_NAMES)):
                continue
            inserting = [word for word in inserting if word not in deleting and not known(word)]
            deleting = [word for word in deleting if not known(word)]
        return dataclasses.replace(
            fields,
            op=None if path == "op" else path,
            insert_words=fields.insert_words or tuple(inserting),
            delete_words=fields.delete_words or tuple(deleting),
        )
    return fields


def as_options(form: str, fields: Fields) -> list[str]:
    named = {
        "--format": form if form != "auto" else None,
        **{f"--{part}-field": getattr(fields, part) for part in ("u", "v", "op", "label", "time")},
        "--deleted-field": fields.deleted,
        "--time-unit": fields.time_unit,
        "--insert-words": ",".join(fields.insert_words),
        "--delete-words": ",".join(fields.delete_words),
        "--normalize": ",".join(fields.normalize),
    }
    pairs = [*named.items(), *(("--where", str(each)) for each in fields.where)]
    return [word for option, value in pairs if value for word in (option, value)]
