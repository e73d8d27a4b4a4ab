"""Rows that say their own operation: plain messages, and the lines of a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from consumer.decode import filters
from consumer.decode.columns import Mask, Missing
from consumer.decode.decoded import Collector
from consumer.decode.fields import Operations, kind_of
from consumer.decode.rows import Rows
from consumer.decode.rules import SEE_PREVIEW, Rules, Step
from consumer.decode.shapes import MISSING
from consumer.decode.suspects import is_deletion_word
from consumer.decode.values import ids_of
from sketch.graph.events import DELETE, DIRECTED, EITHER_WAY, ENDLESS, INSERT, WHOLE_VERTEX

UNSAID = DIRECTED | EITHER_WAY  # The form of an event whose word leaves its direction open.

_MEANINGS = [(op, form) for op in (INSERT, DELETE) for form in (0, DIRECTED, UNSAID, WHOLE_VERTEX)]
_UNKNOWN, _UNKNOWN_DELETION = len(_MEANINGS), len(_MEANINGS) + 1
_OPS, _FORMS = np.full(256, INSERT, np.int8), np.zeros(256, np.uint16)
_OPS[: len(_MEANINGS)], _FORMS[: len(_MEANINGS)] = zip(*_MEANINGS, strict=True)
_OPS[_UNKNOWN_DELETION] = DELETE


class OperationReader:
    """`describe` gives what a reason may say of a word that is unknown."""

    def __init__(self, rules: Rules, describe: Callable[[Any], str] = kind_of) -> None:
        fields = rules.settings.fields
        self.rules, self._describe = rules, describe
        self.operations = Operations(fields.insert_words, fields.delete_words, fields.op or "")
        # The word null, if the user has listed it, also stands for a field that is left out.
        self.takes_null = self.operations.find(None) is not None
        self._no_ends = (
            f"a deletion lacks {rules.u.path!r} or {rules.v.path!r}; name the id of its record "
            "with --id-field, or if it is that of a vertex, pass --delete-vertex-where "
            f"({SEE_PREVIEW})"
        )

    def read(self, rows: Rows, out: Collector, deletions: Mask | None = None) -> Step:
        """The rows have been expanded, and the caller finishes the step with `finish`.

        `deletions` are that whatever they hold.
        """
        rules, fields = self.rules, self.rules.settings.fields
        words = rows.column(rules.op.path)
        codes = words.coded(self._code)
        if deletions is not None:
            codes[deletions] = _MEANINGS.index((DELETE, UNSAID))
        ids = ids_of([*map(rows.column, fields.id_paths)]) if fields.id_paths else None
        step = Step(rules, rows, _OPS.take(codes), _FORMS.take(codes), ids, out)
        if rules.deleted.path:
            step.form[words.is_a(Missing)] = UNSAID
            step.op[step.is_marked] = DELETE
        tests = [filters.tested(rows, each) for each in fields.tests]
        step.judge(tests, filters.IS_MISSING | filters.IS_NULL, replaces=True)
        if ids:
            step.require_ids(step.op == INSERT)
            has_ends = ~(step.u.is_a(Missing) | step.v.is_a(Missing))
            step.end((step.op == INSERT) & has_ends & (step.u.is_null() | step.v.is_null()), True)
        is_read = (step.op != 0) & (step.form & ENDLESS == 0)
        if rules.op.is_required and not self.takes_null:
            is_lacking = is_read & words.is_a(Missing) & (step.op == INSERT)
            step.reject(is_lacking & ~step.u.is_null() & ~step.v.is_null(), rules.op.lacking())
        if codes.max(initial=0) >= _UNKNOWN:
            is_unknown = is_read & (codes >= _UNKNOWN) & ((step.op == INSERT) | (codes > _UNKNOWN))
            out.may_delete(rows.origin, is_unknown & ~step.u.is_null() & ~step.v.is_null())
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
