"""Suggests options for an excerpt that the given ones read badly. It keeps those that are given."""

import dataclasses
import itertools
from collections import Counter

from consumer.decode.fields import SIGNS, Operations
from consumer.decode.settings import KEY, Fields
from consumer.decode.suspects import OPERATION_NAMES, folded, is_deletion_word
from consumer.decode.where import NULL, Condition
from consumer.files import headings
from consumer.files.overlap import Overlap
from consumer.preview.deletions import MAX_MOVED_SHARE, Deletions
from consumer.preview.excerpts import Excerpt, Options, Outcome
from consumer.preview.survey import Seen, dialects_in, flat_rows, rows_of, survey, survey_flat
from sketch.graph.events import ENDLESS

_INSERTION_STEMS = ("add", "creat", "insert", "follow", "friend", "link", "subscri")
# In Bluesky's Jetstream, a deletion names its record, and not the account that was followed.
_JETSTREAM = Fields("did", "commit.record.subject", "commit.operation", id=("did", "commit.rkey"))
_FOLLOWS = Condition("commit.collection", "=", ("app.bsky.graph.follow",))
_CLOSED = Condition("account.status", "=", ("deleted",))


def suggest(excerpt: Excerpt, given: Options, now: Outcome) -> Options:
    format, fields = given.format, given.fields
    links = [row for row in now.events if not row.form & ENDLESS]
    overlap = Overlap.of({str(row.u) for row in links}, {str(row.v) for row in links})
    is_poor = len(now.rejects) >= len(links) or overlap.is_slight
    if (
        format == "auto"
        and is_poor
        and not (fields.op or fields.insert_words or fields.delete_words)
    ):
        formats = Counter(each.format if each else "auto" for each in dialects_in(excerpt))
        format = max(formats, key=formats.__getitem__, default=format)
    columns = survey(rows_of(excerpt, format))
    if format == "auto" and {*_JETSTREAM.id, _FOLLOWS.path} <= columns.keys():
        return given._replace(fields=_for_jetstream(fields, columns))
    if is_poor and format != "neo4j" and not (fields.u and fields.v) and (ends := _ends(columns)):
        fields = fields if ends == ("u", "v") else dataclasses.replace(fields, u=ends[0], v=ends[1])
    ends = fields.u or now.columns.get("u", "u"), fields.v or now.columns.get("v", "v")
    rows = flat_rows(excerpt, format, fields.where)
    if format == "auto":
        fields = _with_operation(fields, survey_flat(rows))
        fields = Deletions(rows, fields, ends).of_plain_rows()
        fields = _without_null_ends(fields, columns, ends)
    elif format != "neo4j":
        fields = Deletions(rows, fields, ends).of_changes()
    return _with_tombstones(excerpt, given._replace(format=format, fields=fields))


def _for_jetstream(fields: Fields, columns: dict[str, Seen]) -> Fields:
    named = {
        name: getattr(fields, name) or getattr(_JETSTREAM, name) for name in ("u", "v", "op", "id")
    }
    if not fields.insert_words and "update" in columns.get("commit.operation", Seen()).values:
        named["insert_words"] = ("update",)
    if _FOLLOWS.path not in fields.paths():
        named["where"] = (*fields.where, _FOLLOWS)
    if not fields.delete_vertex_where and _CLOSED.path in columns:
        named["delete_vertex_where"] = (_CLOSED,)
    return dataclasses.replace(fields, **named)


def _ends(columns: dict[str, Seen]) -> tuple[str, str] | None:
    """The two fields whose names suggest an edge, or else the two that share the most values."""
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


def _with_operation(fields: Fields, columns: dict[str, Seen]) -> Fields:
    """Finds the operation's field and words. An unclear word is not listed, and so is rejected."""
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


def _without_null_ends(fields: Fields, columns: dict[str, Seen], ends: tuple[str, str]) -> Fields:
    """Skips rows with a null end. With an id, such a row is a deletion, and must not be skipped."""
    tested = {each.path for each in fields.where}
    nullable = [end for end in ends if NULL in columns.get(end, Seen()).values]
    tests = [Condition(end, "!=", (NULL,)) for end in nullable if end not in tested]
    return fields if fields.id_paths else dataclasses.replace(fields, where=(*fields.where, *tests))


def _with_tombstones(excerpt: Excerpt, options: Options) -> Options:
    """Tries tombstones' keys as edges, and then as ids. A change stream has its own deletions."""
    tombstones = {at for at, each in enumerate(excerpt.documents) if each.is_tombstone}
    if not tombstones or any(dialects_in(excerpt)):
        return options
    if options.format != "auto":
        return options._replace(tombstones_delete=options.format == "debezium")
    by_key = options._replace(fields=dataclasses.replace(options.fields, id=(KEY,)))
    trials = [options, options._replace(tombstones_delete=True)]
    if not options.fields.id and _keys_are_ids(excerpt, by_key):
        trials.append(by_key)
    for trial in trials:
        if tombstones - {place for place, _ in excerpt.read(trial).rejects}:
            return trial
    return options


def _keys_are_ids(excerpt: Excerpt, by_key: Options) -> bool:
    """False for a topic that is keyed by one end, which has many edges under each key."""
    records = {(r.label, r.u, r.v) for r in excerpt.read(by_key).events if not r.form & ENDLESS}
    return len({key for key, *_ in records}) >= (1 - MAX_MOVED_SHARE) * len(records) > 0
