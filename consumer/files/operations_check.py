"""Finds a column that may hold deletions, in a table that is being read as insertions only."""

import shlex

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from consumer.decode import suspects
from consumer.decode.fields import Operations
from consumer.files.arrow_column import texts_of
from consumer.files.columns import Columns
from consumer.files.settings import FileSettings
from consumer.runtime.errors import Misread
from sketch.graph.events import DELETE

_PLAIN_TYPES = pa.string(), pa.int64(), pa.bool_(), pa.timestamp("ms")


class OperationsCheck:
    """A column is suspect if it is named like an operation or a flag, or holds only operations."""

    def __init__(self, columns: Columns, settings: FileSettings) -> None:
        fields, self._names = settings.fields, columns.names
        self._find = Operations(fields.insert_words, fields.delete_words).find
        candidates, flag = [], columns.parts.get("deleted")
        if "op" not in columns.parts and fields.op is None and len(self._names) > 2:
            candidates = [at for at in range(len(self._names)) if at != flag]
        unused = (at for at in candidates if at not in columns.parts.values())
        self._named = [at for at in unused if suspects.is_suspect(self._names[at], fields)]
        # For each column that has held nothing but operations so far, the words that it has held.
        self._words: dict[int, set[str]] = {at: set() for at in candidates}

    def add_rows(self, columns: dict[int, pa.Array], is_read: NDArray[np.bool_]) -> None:
        """Look at the rows that are read. Raises Misread if later rows could not resolve it."""

        def words_in(array: pa.Array) -> set[str]:
            return {*texts_of(pc.unique(array.filter(is_read[: len(array)])))} - {""}

        plain = {at for at, array in columns.items() if array.type in _PLAIN_TYPES}
        for at in plain.intersection(self._named):
            if cause := suspects.misread_cause(self._names[at], words_in(columns[at])):
                raise Misread(cause)
        for at in columns.keys() & self._words.keys():
            # Try the first 20 cells before the rest, since they rule out most columns.
            if at in plain and all(map(self._find, words_in(columns[at][:20]))):
                words = words_in(columns[at])
                if all(map(self._find, words)):
                    self._words[at] |= words
                    continue
            del self._words[at]

    def ambiguity(self) -> str:
        for at, words in self._words.items():
            # A column of only dashes is how Zeek writes "no value".
            if DELETE in map(self._find, words) and words != {"-"}:
                name = shlex.quote(self._names[at])
                return (
                    f"Column {name} holds only 1 and -1, or words for adding and removing. If it "
                    f"is the operation, pass --op-field {name}; if not, --op-field none."
                )
        return ""
