"""What a row means to do if it names its own operation, as in plain messages and files' tables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from consumer.decode.columns import Mask, Missing
from consumer.decode.decoded import Collector
from consumer.decode.fields import UNSAID, Operations, kind_of
from consumer.decode.filters import IS_MISSING, IS_NULL, tested
from consumer.decode.rows import Rows
from consumer.decode.rules import NOTHING, SEE_PREVIEW, Rules, Step
from consumer.decode.shapes import MISSING
from consumer.decode.suspects import is_deletion_word
from consumer.decode.values import ids_of
from sketch.graph.events import DELETE, DIRECTED, ENDLESS, INSERT, WHOLE_VERTEX

# Each word gets a code of one byte: its index in `_MEANINGS`, or one of the two after those.
# `_OPS` and `_FORMS` give the operation and the form for each code. A row with an unknown word is
# rejected only if it is not skipped, so until then it counts as an insertion or a deletion.
_MEANINGS = [(op, form) for op in (INSERT, DELETE) for form in (0, DIRECTED, UNSAID, WHOLE_VERTEX)]
_UNKNOWN, _UNKNOWN_DELETION = len(_MEANINGS), len(_MEANINGS) + 1
_OPS, _FORMS = np.full(256, INSERT, np.int8), np.zeros(256, np.uint16)
_OPS[: len(_MEANINGS)], _FORMS[: len(_MEANINGS)] = zip(*_MEANINGS, strict=True)
_OPS[_UNKNOWN_DELETION] = DELETE


class OperationReader:
    """`describe` says how a reject's reason refers to an unknown word."""

    def __init__(self, rules: Rules, describe: Callable[[Any], str] = kind_of) -> None:
        fields = rules.settings.fields
        self.rules, self._describe = rules, describe
        self.operations = Operations(fields.insert_words, fields.delete_words, fields.op or "")
        # If the user has listed the word null, it also stands for a field that is left out.
        self.takes_null = self.operations.find(None) is not None
        self._no_ends = (
            f"a deletion lacks {rules.u.path!r} or {rules.v.path!r}; name the id of its record "
            "with --id-field, or if it is that of a vertex, pass --delete-vertex-where "
            f"({SEE_PREVIEW})"
        )

    def read(self, rows: Rows, out: Collector, tombstones: Mask | None = None) -> Step:
        """Starts the step for rows that are already `expanded`. Pass the result to `finish`."""
        rules, fields = self.rules, self.rules.settings.fields
        words = rows.column(rules.op.path)
        codes = words.coded(self._code)
        if tombstones is not None:
            codes[tombstones] = _MEANINGS.index((DELETE, UNSAID))
        ids = ids_of([*map(rows.column, fields.id_paths)]) if fields.id_paths else None
        step = Step(rules, rows, _OPS.take(codes), _FORMS.take(codes), ids, out)
        if rules.deleted.path:
            step.form[words.is_a(Missing)] = UNSAID
            step.op[step.is_marked] = DELETE
        where = [tested(rows, each) for each in fields.where]
        of_vertex = [tested(rows, each) for each in fields.delete_vertex_where]
        step.apply_tests(where, of_vertex, waived=IS_MISSING | IS_NULL, replaces=True)
        if ids:  # A row with a null end deletes the record with its id.
            step.require_ids(step.op == INSERT)
            has_fields = ~(step.u.is_a(Missing) | step.v.is_a(Missing))
            step.drop((step.op == INSERT) & has_fields & ~step.has_ends(), replaces=True)
        is_read = (step.op != NOTHING) & (step.form & ENDLESS == 0)
        if rules.op.is_required and not self.takes_null:
            is_lacking = is_read & words.is_a(Missing) & (step.op == INSERT)
            step.reject(is_lacking & step.has_ends(), rules.op.lacking())
        if codes.max(initial=0) >= _UNKNOWN:
            is_unknown = is_read & (codes >= _UNKNOWN) & ((step.op == INSERT) | (codes > _UNKNOWN))
            step.may_delete(is_unknown & step.has_ends())
            step.reject(is_unknown, lambda row: self._unknown(words.values[row]))
        return step

    def finish(self, step: Step) -> None:
        step.finish(self._no_ends)

    def _code(self, word: Any) -> int:
        if word is MISSING and not self.takes_null:
            return _MEANINGS.index((INSERT, 0))
        word = None if word is MISSING else word
        if (op := self.operations.find(word)) is None:
            return _UNKNOWN_DELETION if is_deletion_word(word) else _UNKNOWN
        form = self.operations.form(word)
        return _MEANINGS.index((op, UNSAID if op == INSERT and form == WHOLE_VERTEX else form))

    def _unknown(self, word: Any) -> str:
        return (
            f"the operation is {self._describe(word)} that is unknown; use + or -, list it in "
            "--insert-words or --delete-words, or skip such rows with --where "
            "(`triest preview` shows the words)"
        )
