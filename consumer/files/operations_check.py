"""Looks for operations that a table holds, but that are not read as such."""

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
    """A column is suspect by its name, as a message's field is, or if it holds only operations."""

    def __init__(self, columns: Columns, settings: FileSettings) -> None:
        fields, self._names = settings.fields, columns.names
        self._find = Operations(fields.insert_words, fields.delete_words).find
        candidates = []
        if "op" not in columns.parts and fields.op is None and len(self._names) > 2:
            candidates = [
                at for at in range(len(self._names)) if at != columns.parts.get("deleted")
            ]
        unused = (at for at in candidates if at not in columns.parts.values())
        self._named = [at for at in unused if suspects.is_suspect(self._names[at], fields)]
        # The words of each column that has held nothing but operations.
        self._words: dict[int, set[str]] = {at: set() for at in candidates}

    def add_rows(self, columns: dict[int, pa.Array], is_read: NDArray[np.bool_]) -> None:
        """Only the rows that are read matter. Raises Reject if more rows cannot settle it."""

        def words_in(array: pa.Array) -> set[str]:
            return {*texts_of(pc.unique(array.filter(is_read[: len(array)])))} - {""}

        plain = {at for at, array in columns.items() if array.type in _PLAIN_TYPES}
        for at in plain.intersection(self._named):
            if cause := suspects.doubt_about(self._names[at], words_in(columns[at])):
                raise Misread(cause)
        for at in columns.keys() & self._words.keys():
            # Most columns show at once that they hold other things.
            if at in plain and all(map(self._find, words_in(columns[at][:20]))):
                words = words_in(columns[at])
                if all(map(self._find, words)):
                    self._words[at] |= words
                    continue
            del self._words[at]

    def ambiguity(self) -> str:
        for at, words in self._words.items():
            if DELETE in map(self._find, words) and words != {"-"}:  # That is Zeek's "unset".
                name = shlex.quote(self._names[at])
                return (
                    f"Column {name} holds only 1 and -1, or words for adding and removing. If it "
                    f"is the operation, pass --op-field {name}; if not, --op-field none."
                )
        return ""
