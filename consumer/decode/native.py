"""Plain events: a map with our field names or the user's, or [op, u, v], or [u, v]."""

import contextlib
from functools import partial
from types import NoneType
from typing import Any

import msgpack
import numpy as np

from consumer.decode import suspects
from consumer.decode.changes.dialects import FLATTENED, dialect_of
from consumer.decode.columns import Column, Mask, Missing, field_at
from consumer.decode.decoded import Collector
from consumer.decode.documents import TextLine, parse, several, without_schema
from consumer.decode.fields import DELETE_VERTEX, UNSAID, kind_of
from consumer.decode.operations import OperationReader
from consumer.decode.rows import EVERY, OWN, Rows
from consumer.decode.rules import Rules
from consumer.decode.settings import KAFKA, KEY, UNUSED, Fields, FormatSettings
from consumer.decode.shapes import MISSING, Shape, as_struct, shape
from consumer.runtime.errors import Reject
from sketch.graph.events import DIRECTED, INSERT, WHOLE_VERTEX, Row

_SIGNS = "+", "-"
# An array keeps its operation under --op-field none. It is then stored under this key.
_ARRAY_OP = " op"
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
    """The event as a msgpack map. This form cannot hold an id, or a deletion of everything."""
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
        rules.op = rules.op._replace(path=rules.op.path or _ARRAY_OP)
        self._reader, ids = OperationReader(rules), settings.fields.id_paths
        self._ends = rules.u.path, rules.v.path
        # If an end's path starts with a position or a star, arrays have the user's own layout.
        self._array_path = rules.v.path if rules.u.path.startswith(KAFKA) else rules.u.path
        first_step = self._array_path.partition(".")[0]
        self._own_arrays = first_step.isdecimal() or first_step == EVERY
        is_keyed = bool(ids) and all(path.startswith(KEY) for path in ids)
        self.tombstones_delete = settings.tombstones_delete or is_keyed
        # A row that lacks its operation or its time may hold it under another name. These are the
        # paths for which `suspects.py` looks into that. An empty path turns the check off.
        op_is_optional = not rules.op.is_required or self._reader.takes_null
        checks_op = op_is_optional and settings.fields.op != UNUSED and KAFKA not in rules.op.path
        checks_time = settings.window and not rules.time.is_required
        self._checked_op = rules.op.path if checks_op else ""
        self._checked_time = rules.time.path if checks_time else ""
        # An array has no label or time. They are set to null, so that it is not rejected.
        self._null_fields = {f.path: None for f in (rules.label, rules.time) if f.is_required}

    def shapes(self) -> list[Any]:
        """A message that has unread fields, and lacks a checked one, must be parsed whole."""
        paths = [path for path in self.rules.paths if not path.startswith(KAFKA)]
        if not (checked := [*filter(None, (self._checked_op, self._checked_time))]):
            return [shape(paths)]
        return [shape(paths, make=partial(as_struct, strict=True)), shape(paths, checked)]

    def is_several(self, document: list[Any]) -> bool:
        """Whether an array is a list of events, as opposed to one event."""
        if (document and not several(document)) or self._array_path.startswith(EVERY):
            return False
        end = field_at(document, self._array_path) if self._own_arrays else MISSING
        return end is MISSING or isinstance(end, dict | list)

    def read(self, rows: Rows, out: Collector) -> None:
        """The document of a tombstone is None."""
        rows, is_tombstone = self._as_maps(rows, out)
        rejected = len(out.rejects)
        items, parents = rows.expanded(self.rules.row_paths)
        step = self._reader.read(items, out, is_tombstone[parents] if is_tombstone.any() else None)
        if self._checked_op:
            suspects.check_operations(step, items.column(self._checked_op).is_a(Missing))
        if self._checked_time:
            suspects.check_times(step, items.column(self._checked_time).is_a(Missing))
        self._reader.finish(step)
        if len(out.rejects) > rejected:
            _name_other_formats(rows, out)

    def _as_maps(self, rows: Rows, out: Collector) -> tuple[Rows, Mask]:
        """Turns arrays and tombstones into maps, or rejects them. Also returns the tombstones."""
        documents, is_tombstone = rows.roots[OWN], rows.roots[OWN].is_null()
        if not (others := {kind for kind in documents.kinds if not issubclass(kind, dict | Shape)}):
            return rows, is_tombstone
        values = [*documents.changed(others - {NoneType}, self._as_row).values]
        for at in np.flatnonzero(is_tombstone).tolist():
            deletes = self.tombstones_delete
            values[at] = self._of_key(rows.roots[KEY].values[at]) if deletes else _TOMBSTONE
        out.may_delete(rows.origin, is_tombstone)
        rows = rows.with_roots({OWN: Column(values)})
        if (is_bad := rows.roots[OWN].is_a(Reject)).any():
            is_misread = np.array([each is _NUMBER_FIRST for each in values])
            out.misread(rows.origin, is_misread, str(_NUMBER_FIRST))
            out.reject(rows.origin, is_bad & ~is_misread, lambda row: str(values[row]))
        return rows.take(~is_bad), is_tombstone[~is_bad]

    def _as_row(self, items: Any) -> Any:
        """Turns [op, u, v] or [u, v] into a map with the paths that are read, or into a Reject."""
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
        if type(items) is TextLine and (word == "1" or not self._reader.operations.find(word)):
            return Reject(
                "a line of three begins with no operation; use + or -, list it in --insert-words "
                f"or --delete-words, or if it is a vertex, pass {_OWN_ARRAYS}"
            )
        return self._row(u, v, word)

    def _row(self, u: Any, v: Any, word: Any) -> dict[Any, Any]:
        row = {self.rules.op.path: word, self._ends[0]: u, self._ends[1]: v}
        return self._null_fields | row if self._null_fields else row

    def _of_key(self, key: Any) -> Any:
        """The row that a tombstone with this key deletes, or a Reject."""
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
    """Gives a better reason to each rejected message that comes from a change stream."""
    for index in set(out.rejects).intersection(rows.origin.tolist()):
        value = rows.messages[index]
        document = rows.roots[OWN].values[int(rows.origin.searchsorted(index))]
        if isinstance(document, Shape):
            with contextlib.suppress(Reject):
                document = parse(value)
        dialect = dialect_of(without_schema(document))
        if dialect and dialect is not FLATTENED:
            reason = f"the message looks like a change from {dialect.name}"
            out.rejects[index] = f"{reason}; pass --format {dialect.format}"
