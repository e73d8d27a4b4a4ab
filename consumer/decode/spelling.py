"""Gives each vertex one spelling: by `--normalize`, and for accents that can be written two ways.

A batch's names are joined into one string, so that one call of a string method changes them all.
"""

import unicodedata
from collections.abc import Callable, Collection
from functools import partial

import numpy as np
from numpy.typing import NDArray

from consumer.runtime.text import normalize
from sketch.compiled.arrays import Array
from sketch.compiled.jit import kernel
from sketch.graph.events import MAX_NAME_BYTES, SPAN_MASK, SPAN_SHIFT, Events

BLANK = "a vertex is empty once it is trimmed; send both ends, or skip it with --where"

_END = 0xFF  # This byte ends each joined name, since it never occurs in UTF-8.

# The events, and a mask of those with a name that has become empty, or None if there are none.
Respelled = tuple[Events, NDArray[np.bool_] | None]


def normalized(events: Events, ways: Collection[str]) -> Respelled:
    """Applies `--normalize` to both ends."""
    if "case" not in ways and not (ways and _may_be_padded(events)):
        return events, None
    return _respelled(events, events.cells()[:2], partial(normalize, ways=ways))


def _may_be_padded(events: Events) -> bool:
    for column, bit in events.cells()[:2]:
        spans = column[events.form & bit != 0]
        starts = spans >> SPAN_SHIFT
        outer = events.text[np.append(starts, starts + (spans & SPAN_MASK) - 1)]
        if ((outer <= ord(" ")) | (outer > 0x7F)).any():
            return True
    return False


def composed(events: Events) -> Events:
    """Applies `compose` to the ends and the labels."""
    # In UTF-8, a no-break space begins with C2, and any other character to change with CC or more.
    is_plain = events.text.max(initial=0) < 0xCC and not (events.text == 0xC2).any()
    return events if is_plain else _respelled(events, events.cells(), compose)[0]


def compose(name: str) -> str:
    """Gives accents their composed form (NFC), and turns no-break spaces into plain ones."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").replace("\u202f", " ")


def _respelled(events: Events, cells: tuple, change: Callable[[str], str]) -> Respelled:
    """Applies `change` to the names in these columns, unless a name would become too long."""
    rows = [np.flatnonzero(events.form & bit) for _, bit in cells]
    spans = np.concatenate([column[own] for (column, _), own in zip(cells, rows, strict=True)])
    if not len(spans):
        return events, None
    joined = np.full(int((spans & SPAN_MASK).sum()) + len(spans), _END, np.uint8)
    _join_names(events.text, spans, joined)
    old = joined.tobytes().decode(errors="surrogateescape")
    if (new := change(old)) == old:
        return events, None
    text = new.encode(errors="surrogateescape")
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == _END)
    sizes = np.diff(ends, prepend=-1) - 1
    fits = (sizes > 0) & (sizes <= MAX_NAME_BYTES)
    spans = np.where(fits, (len(events.text) + ends - sizes) << SPAN_SHIFT | sizes, spans)
    changed = events.take(np.arange(events.size))
    parts = np.split(spans, np.cumsum([len(own) for own in rows]))
    for (column, _), own, part in zip(changed.cells(), rows, parts, strict=False):
        column[own] = part
    is_blank = np.zeros(events.size, bool)
    is_blank[np.concatenate(rows)[sizes == 0]] = True
    changed = changed._replace(text=np.frombuffer(events.text.tobytes() + text, np.uint8))
    return changed, is_blank if is_blank.any() else None


@kernel
def _join_names(text: Array, spans: Array, joined: Array) -> None:
    """Copies the names into `joined`, skipping one byte after each."""
    at = 0
    for index in range(len(spans)):
        start, size = spans[index] >> SPAN_SHIFT, spans[index] & SPAN_MASK
        for offset in range(size):
            joined[np.uint64(at + offset)] = text[np.uint64(start + offset)]
        at += size + 1
