"""A plain event: a map under our field names or the user's, or [op, u, v], or [u, v]."""

import contextlib
from functools import partial
from types import NoneType
from typing import Any

import msgpack
import numpy as np

from consumer.decode import suspects
from consumer.decode.columns import Column, Missing, field_at
from consumer.decode.decoded import Collector
from consumer.decode.dialects import DEBEZIUM, FLATTENED, NEO4J, dialect_of
from consumer.decode.documents import Cells, parse, several, without_schema
from consumer.decode.fields import DELETE_VERTEX, kind_of
from consumer.decode.operations import UNSAID, OperationReader
from consumer.decode.rows import EVERY, OWN, Rows
from consumer.decode.rules import Rules
from consumer.decode.settings import KAFKA, KEY, UNUSED, Fields, FormatSettings
from consumer.decode.shapes import MISSING, Shape, as_struct, shape
from consumer.runtime.errors import Reject
from sketch.graph.events import DIRECTED, INSERT, WHOLE_VERTEX, Row

_SIGNS = "+", "-"
_ARRAY_OP = " op"  # Where an array's operation goes under --op-field none.
_OWN_ARRAYS = "--u-field 0 --v-field 1"
_NUMBER_FIRST = Reject(
    "Arrays of three are read as [op, u, v], but one begins with a number that is no operation. "
    f"If they are [u, v, weight], pass {_OWN_ARRAYS}; if not, list the number in --insert-words "
    "or --delete-words."
)
_TOMBSTONE = Reject(
    "the message has no value (a tombstone); send a deletion as an event, or pass "
    "--tombstones delete"
)
_NO_EDGE_IN_KEY = Reject(
    "a tombstone's key names no edge; key each message u|v or by a map of its two ends, or pass "
    "--id-field kafka:key"
)
_WORDS = {0: ("+", "-"), DIRECTED: ("follow", "unfollow"), UNSAID: ("add", "remove")}


def encode(row: Row) -> bytes:
    """The event as a msgpack map. That has no room for an id, or for a deletion of everything."""
    record: dict[str, Any] = {"op": DELETE_VERTEX, "u": row.u}
    if not row.form & WHOLE_VERTEX:
        record = {"op": _WORDS[row.form][row.op != INSERT], "u": row.u, "v": row.v}
    if row.label is not None:
        record["label"] = row.label
    if row.time is not None:
        record["ts"] = row.time
    return msgpack.packb(record)


class NativeReader:
    def __init__(self, settings: FormatSettings) -> None:
        self.rules = rules = Rules(settings, Fields(op="op", label="label", time="ts"))
        if rules.op.path is None:
            rules.op = rules.op._replace(path=_ARRAY_OP)
        self._reader, ids = OperationReader(rules), settings.fields.id_paths
        self._op_path = rules.op.path
        self._ends = rules.u.path or "", rules.v.path or ""
        # A path that starts with a position or a star describes the user's own arrays.
        self._array_path = self._ends[self._ends[0].startswith(KAFKA)]
        first_step = self._array_path.partition(".")[0]
        self._own_arrays = first_step.isdecimal() or first_step == EVERY
        is_keyed = bool(ids) and all(path.startswith(KEY) for path in ids)
        self.tombstones_delete = settings.tombstones_delete or is_keyed
        self.reads_keys = False
        # Where a row lacks one of these, its other fields are suspects.
        takes_none = not rules.op.is_required or self._reader.takes_null
        watches_op = (
            takes_none and settings.fields.op != UNUSED and KAFKA not in (rules.op.path or "")
        )
        watches_time = settings.window and not rules.time.is_required
        self._watched = (
            rules.op.path if watches_op else None,
            rules.time.path if watches_time else None,
        )
        self._unnamed = {each.path: None for each in (rules.label, rules.time) if each.is_required}

    def shapes(self) -> list[Any]:
        """A row is parsed whole if one of its other fields may be a suspect."""
        paths = [path for path in self.rules.paths if not path.startswith(KAFKA)]
        required = [*filter(None, self._watched)]
        strict = [shape(paths, make=partial(as_struct, strict=True))] * bool(required)
        return [*strict, shape(paths, required)]

    def is_several(self, document: list[Any]) -> bool:
        if (document and not several(document)) or self._array_path.startswith(EVERY):
            return False
        end = field_at(document, self._array_path) if self._own_arrays else MISSING
        return end is MISSING or isinstance(end, dict | list)

    def read(self, rows: Rows, out: Collector) -> None:
        """A tombstone is None, and has its key."""
        documents, is_tombstone = rows.roots[OWN], rows.roots[OWN].is_null()
        if odd := {kind for kind in documents.kinds if not issubclass(kind, dict | Shape)}:
            values = [*documents.changed(odd - {NoneType}, self._as_row).values]
            for at in np.flatnonzero(is_tombstone).tolist():
                deletes = self.tombstones_delete
                values[at] = self._of_key(rows.roots[KEY].values[at]) if deletes else _TOMBSTONE
            rows = rows.with_roots({OWN: Column(values)})
            out.may_delete(rows.origin, is_tombstone)
            rows, is_tombstone = self._without_rejects(rows, is_tombstone, out)
        rejected = len(out.rejects)
        items, parents = rows.expanded(self.rules.row_paths)
        step = self._reader.read(items, out, is_tombstone[parents] if is_tombstone.any() else None)
        lacking = (items.column(path).is_a(Missing) & bool(path) for path in self._watched)
        suspects.check_plain(step, *lacking)
        self._reader.finish(step)
        if len(out.rejects) > rejected:
            _name_other_formats(rows, out)

    def _without_rejects(self, rows: Rows, is_tombstone: Any, out: Collector) -> tuple[Rows, Any]:
        documents = rows.roots[OWN]
        if Reject not in documents.kinds:
            return rows, is_tombstone
        is_doubt = np.array([each is _NUMBER_FIRST for each in documents.values])
        is_odd = documents.is_a(Reject)
        out.doubt(rows.origin, is_doubt, str(_NUMBER_FIRST))
        out.reject(rows.origin, is_odd & ~is_doubt, lambda row: str(documents.values[row]))
        return rows.take(~is_odd), is_tombstone[~is_odd]

    def _as_row(self, items: Any) -> Any:
        """An array of ours as a map under the paths that are read, or a Reject."""
        if not isinstance(items, list):
            return Reject(f"the message is {kind_of(items)} on its own; send a map or an array")
        if self._own_arrays:
            return items
        if len(items) == 2 and items[0] not in _SIGNS:
            return self._row(items[0], items[1], "+")
        if len(items) != 3:
            return Reject(f'an array has {len(items)} items; send [u, v] or ["+", u, v]')
        word, u, v = items
        if word in _SIGNS:
            return self._row(u, v, word)
        if type(word) is int and not self._reader.operations.find(word):
            return _NUMBER_FIRST
        # In a line of text such as 1,2,7, a leading 1 is more likely a vertex than an operation.
        if type(items) is Cells and (word == "1" or not self._reader.operations.find(word)):
            return Reject(
                "a line of three begins with no operation; use + or -, list it in --insert-words "
                f"or --delete-words, or if it is a vertex, pass {_OWN_ARRAYS}"
            )
        return self._row(u, v, word)

    def _row(self, u: Any, v: Any, word: Any) -> dict[Any, Any]:
        row = {self._op_path: word, self._ends[0]: u, self._ends[1]: v}
        return self._unnamed | row if self._unnamed else row

    def _of_key(self, key: Any) -> Any:
        """The row that a tombstone stands for."""
        ids = self.rules.settings.fields.id_paths
        if isinstance(key, dict):
            return {self.rules.label.path: None} | key
        if ids and key is not None and not isinstance(key, Reject):
            return {ids[0]: key} if len(ids) == 1 else {}
        ends = key.split("|") if isinstance(key, str) else key
        if isinstance(ends, list) and len(ends) == 2 and all(each != "" for each in ends):
            return self._row(ends[0], ends[1], "-")
        return {} if key is not None and KEY in self._ends else _NO_EDGE_IN_KEY


def _name_other_formats(rows: Rows, out: Collector) -> None:
    """A better reason, for a message of a change stream."""
    for index in set(out.rejects).intersection(rows.origin.tolist()):
        value = rows.messages[index]
        document = rows.roots[OWN].values[int(rows.origin.searchsorted(index))]
        if isinstance(document, Shape):
            with contextlib.suppress(Reject):
                document = parse(value)
        dialect = dialect_of(without_schema(document))
        if dialect and dialect is not FLATTENED:
            own = {DEBEZIUM.name: "debezium", NEO4J.name: "neo4j"}.get(dialect.name, "cdc")
            out.rejects[index] = (
                f"the message looks like a change from {dialect.name}; pass --format {own}"
            )
