"""Options to start from, for a sample that the present ones read badly. The user's own stay."""

import dataclasses
import itertools
from collections import Counter
from typing import Any

from consumer.decode.dialects import DEBEZIUM, NEO4J, dialect_of
from consumer.decode.envelopes import unwrapped
from consumer.decode.fields import SIGNS, Operations
from consumer.decode.settings import KEY, Fields
from consumer.decode.suspects import OPERATION_NAMES, folded, is_deletion_word
from consumer.decode.where import NULL, Condition
from consumer.files import headings
from consumer.files.overlap import Overlap
from consumer.preview.endings import MOST_MOVED, Endings
from consumer.preview.excerpts import Excerpt, Options, Outcome
from consumer.preview.rows import flat_rows, rows_of
from consumer.preview.survey import Column, of_leaves, survey
from sketch.graph.events import ENDLESS

_INSERTION_STEMS = ("add", "creat", "insert", "follow", "friend", "link", "subscri")
# Bluesky's. A deletion names its record, and not the account that was followed.
_JETSTREAM = Fields("did", "commit.record.subject", "commit.operation", id=("did", "commit.rkey"))
_FOLLOWS = Condition("commit.collection", "=", ("app.bsky.graph.follow",))
_CLOSED = Condition("account.status", "=", ("deleted",))


def suggest(excerpt: Excerpt, given: Options, now: Outcome) -> Options:
    form, fields = given.format, given.fields
    links = [row for row in now.events if not row.form & ENDLESS]
    overlap = Overlap.of({str(row.u) for row in links}, {str(row.v) for row in links})
    is_poor = len(now.rejects) >= len(links) or overlap.is_slight
    if form == "auto" and is_poor and not (fields.op or fields.insert_words or fields.delete_words):
        forms = Counter(_format_of(each.value) for each in excerpt.documents if each.value)
        form = max(forms, key=forms.__getitem__, default=form)
    columns = survey(rows_of(excerpt, form))
    if form == "auto" and {*_JETSTREAM.id, _FOLLOWS.path} <= columns.keys():
        return given._replace(fields=_for_jetstream(fields, columns))
    if is_poor and form != "neo4j" and not (fields.u and fields.v) and (ends := _ends(columns)):
        fields = fields if ends == ("u", "v") else dataclasses.replace(fields, u=ends[0], v=ends[1])
    ends = fields.u or now.columns.get("u", "u"), fields.v or now.columns.get("v", "v")
    rows = flat_rows(excerpt, form, fields.where)
    if form == "auto":
        fields = _with_operation(fields, of_leaves(row.items() for row in rows))
        fields = Endings(rows, fields, ends).of_plain_rows()
        fields = _without_null_ends(fields, columns, ends)
    elif form != "neo4j":
        fields = Endings(rows, fields, ends).of_changes()
    return _with_tombstones(excerpt, given._replace(format=form, fields=fields))


def _format_of(document: Any) -> str:
    dialect = dialect_of(unwrapped(document).payload)
    own = {DEBEZIUM.name: "debezium", NEO4J.name: "neo4j"}
    return own.get(dialect.name, "cdc") if dialect else "auto"


def _for_jetstream(fields: Fields, columns: dict[str, Column]) -> Fields:
    def has(path: str, word: str) -> bool:
        return word in columns.get(path, Column()).values

    names = "u", "v", "op", "id"
    return dataclasses.replace(
        fields,
        **{name: getattr(fields, name) or getattr(_JETSTREAM, name) for name in names},
        insert_words=fields.insert_words or ("update",) * has("commit.operation", "update"),
        where=fields.where + (_FOLLOWS,) * (_FOLLOWS.path not in fields.paths()),
        delete_vertex_where=fields.delete_vertex_where or (_CLOSED,) * (_CLOSED.path in columns),
    )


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
        is_named = folded(path.rpartition(".")[2]) in OPERATION_NAMES
        deleting = [w for w in words if is_deletion_word(w) and (is_named or w not in SIGNS)]
        inserting = [w for w in words if any(stem in w.lower() for stem in _INSERTION_STEMS)]
        if deleting or (inserting and is_named):
            inserting = [word for word in inserting if word not in deleting and not known(word)]
            return dataclasses.replace(
                fields,
                op=None if path == "op" else path,
                insert_words=fields.insert_words or tuple(inserting),
                delete_words=fields.delete_words or tuple(w for w in deleting if not known(w)),
            )
    return fields


def _without_null_ends(fields: Fields, columns: dict[str, Column], ends: tuple[str, str]) -> Fields:
    """With an id, such a row deletes the one before it, and needs no test."""
    tested = {each.path for each in fields.where}
    nullable = [end for end in ends if NULL in columns.get(end, Column()).values]
    tests = [Condition(end, "!=", (NULL,)) for end in nullable if end not in tested]
    return fields if fields.id_paths else dataclasses.replace(fields, where=(*fields.where, *tests))


def _with_tombstones(excerpt: Excerpt, options: Options) -> Options:
    """A tombstone's key names an edge or a row's id. In a change stream it is not needed."""
    tombstones = {at for at, each in enumerate(excerpt.documents) if each.is_tombstone}
    if not tombstones or any(_format_of(each.value) != "auto" for each in excerpt.documents):
        return options
    if options.format != "auto":
        return options._replace(tombstones_delete=options.format == "debezium")
    by_key = options._replace(fields=dataclasses.replace(options.fields, id=(KEY,)))
    trials = [options, options._replace(tombstones_delete=True)]
    for trial in trials + [by_key] * (not options.fields.id and _keys_are_ids(excerpt, by_key)):
        if tombstones - {place for place, _ in excerpt.read(trial).rejects}:
            return trial
    return options


def _keys_are_ids(excerpt: Excerpt, by_key: Options) -> bool:
    """A topic that is keyed by one end has many edges under each key."""
    records = {(r.label, r.u, r.v) for r in excerpt.read(by_key).events if not r.form & ENDLESS}
    return len({key for key, *_ in records}) >= (1 - MOST_MOVED) * len(records) > 0
