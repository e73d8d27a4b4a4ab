"""Short words in a table that compiled code can search: a row is length, meaning and bytes."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from consumer.formats.scan.tokens import byte, int64
from sketch.compiled.byte_intrinsics import Bytes
from sketch.compiled.jit import inline
from sketch.graph.events import SPAN_MASK, SPAN_SHIFT

Words = NDArray[np.int32]

_LENGTH, _MEANING, _BYTES = 0, 1, 2
_CAPITAL_A, _CAPITAL_Z = b"AZ"


def word_table(meanings: Mapping[bytes, int]) -> Words:
    """Words are in lower case, and no meaning is 0. Shorter words come first."""
    table = np.zeros((len(meanings), _BYTES + max(map(len, meanings), default=0)), np.int32)
    for row, word in zip(table, sorted(meanings, key=len), strict=True):
        row[: _BYTES + len(word)] = len(word), meanings[word], *word
    return table


@inline
def meaning(words: Words, data: Bytes, span: int) -> int:
    """What the text at `span` means in any letter case, or 0."""
    start, length = span >> SPAN_SHIFT, span & SPAN_MASK
    for row in range(len(words)):
        if words[row, _LENGTH] > length:
            break
        if words[row, _LENGTH] == length and _is_at(words, row, data, start):
            return int64(words[row, _MEANING])
    return 0


@inline
def holds_any(words: Words, data: Bytes, span: int) -> bool:
    """Whether one of the words lies inside the text at `span`, in any letter case."""
    start, length = span >> SPAN_SHIFT, span & SPAN_MASK
    for row in range(len(words)):
        for at in range(start, start + length - words[row, _LENGTH] + 1):
            if _is_at(words, row, data, at):
                return True
    return False


@inline
def _is_at(words: Words, row: int, data: Bytes, start: int) -> bool:
    offset = 0
    while offset < words[row, _LENGTH]:
        char = byte(data, start + offset)
        if _CAPITAL_A <= char <= _CAPITAL_Z:
            char |= 0x20
        if char != words[row, np.uint64(_BYTES + offset)]:
            return False
        offset += 1
    return True
