"""Vertex names: reading them from a batch, and holding them while their vertex is in the sample.

A name is a chain of equal cells, so freed space always fits the next name and nothing fragments.
Cell 0 is never used: 0 ends a chain.
"""

from typing import Any

import numpy as np

from sketch.compiled.arrays import Array, Record
from sketch.compiled.hashing import mix
from sketch.compiled.jit import inline, subroutine
from sketch.graph.events import LABEL_TEXT, SPAN_MASK, SPAN_SHIFT, Events

CELL_BYTES = 27
CELL = np.dtype([("next", "i4"), ("used", "u1"), ("text", "u1", (CELL_BYTES,))])

# Values that stand in for a name. A positive value is a span of text, or a name's first cell.
INTEGER = 0
DIGITS = -1  # An integer that was given as text.
# Marks a free vertex record. It is positive, so that no integer vertex matches the record.
FREE = 1

_MINUS, _ZERO = b"-0"


@inline
def identify(text: Array, span: int, seed: int) -> tuple[Any, int]:
    """The key and the name of the vertex that a span of text spells.

    They are the integer and DIGITS if the text is an integer in its plain form. Otherwise they are
    a hash of the text, and `span`.
    """
    start, size = span >> SPAN_SHIFT, span & SPAN_MASK
    negative = text[start] == _MINUS
    first, stop = start + negative, start + size
    if 0 < stop - first <= 19 and (text[first] != _ZERO or size == 1):
        value, at = np.uint64(0), first
        while at < stop and 0 <= np.int64(text[at]) - _ZERO <= 9:
            value = value * np.uint64(10) + np.uint64(text[at] - _ZERO)
            at += 1
        if at == stop and value <= np.uint64(2**63 - 1) + np.uint64(negative):
            return np.int64(np.uint64(0) - value if negative else value), DIGITS
    key = mix(seed ^ size)
    for word_start in range(start, stop, 8):
        word = np.int64(0)
        for at in range(word_start, min(word_start + 8, stop)):
            word = word << 8 | text[np.uint64(at)]
        key = mix(key ^ word)
    return key, span


@inline
def label_of(events: Events, at: int, seed: int) -> int:
    """An event's label or id: the integer, or a hash of the text."""
    if events.form[at] & LABEL_TEXT:
        return identify(events.text, events.label[at], seed)[0]
    return events.label[at]


@subroutine
def same(text: Array, one: int, other: int) -> bool:
    """Whether two names from one batch, whose keys are equal, are the same vertex."""
    if one <= 0 or other <= 0:
        return one <= 0 and other <= 0
    if one & SPAN_MASK != other & SPAN_MASK:
        return False
    for offset in range(one & SPAN_MASK):
        if text[(one >> SPAN_SHIFT) + offset] != text[(other >> SPAN_SHIFT) + offset]:
            return False
    return True


@inline
def equals(cells: Array, cell: int, text: Array, span: int) -> bool:
    at = span >> SPAN_SHIFT
    stop = at + (span & SPAN_MASK)
    while cell != 0:
        piece = cells[cell]
        if at + piece.used > stop:
            return False
        for offset in range(piece.used):
            if piece.text[offset] != text[np.uint64(at + offset)]:
                return False
        at += piece.used
        cell = piece.next
    return at == stop


@subroutine
def keep(cells: Array, counts: Record, text: Array, span: int) -> int:
    """Copy a name into free cells, last piece first, and return the first cell."""
    start, size = span >> SPAN_SHIFT, span & SPAN_MASK
    following = 0
    for skipped in range((size - 1) // CELL_BYTES * CELL_BYTES, -1, -CELL_BYTES):
        cell = counts.free_cell
        if cell != 0:
            counts.free_cell = cells[cell].next
        else:
            counts.cells_touched += 1
            cell = counts.cells_touched
        piece = cells[cell]
        piece.next = following
        piece.used = min(CELL_BYTES, size - skipped)
        for offset in range(piece.used):
            piece.text[offset] = text[start + skipped + offset]
        counts.cells += 1
        following = cell
    return following


@inline
def release(cells: Array, counts: Record, cell: int) -> None:
    while cell > 0:
        following = cells[cell].next
        cells[cell].next = counts.free_cell
        counts.free_cell = cell
        counts.cells -= 1
        cell = following


@inline
def length(cells: Array, cell: int) -> int:
    size = 0
    while cell != 0:
        size += cells[cell].used
        cell = cells[cell].next
    return size


@inline
def write(cells: Array, cell: int, text: Array, at: int) -> int:
    """Copy a name to `text[at:]`, and return where it ends."""
    while cell != 0:
        piece = cells[cell]
        for offset in range(piece.used):
            text[at + offset] = piece.text[offset]
        at += piece.used
        cell = piece.next
    return at
