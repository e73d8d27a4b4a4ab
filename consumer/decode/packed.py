"""Thousands of events in one message, as columns.

It is the msgpack array

    ["triest", version, [count, op, form, u, v, label, time, text, warning]]

Each of op to time is a column `[base, offsets]`. `offsets` is a bin of `count` little-endian
unsigned integers of one width: 0 (not for u and v), 1, 2, 4 or 8 bytes. A cell is `base + offset`
as a signed 64-bit integer that wraps around. `op`, `form` and `time` are as in `Events`. Where
`form` marks a cell as text, the cell is its length in bytes, and the bin `text` holds the bytes:
all of column u in order, then all of v, then all of label. `warning` is a str, mostly empty: a
relay's way to tell the worker that events may be missing. `reports.py` gives its form.

Version 2 adds the bits of `form` from DIRECTED up. A message without them is written as version 1.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from consumer.decode.documents import check_size
from consumer.runtime.errors import Reject
from sketch.graph.events import (
    DELETE,
    DIRECTED,
    EITHER_WAY,
    HAS_ID,
    HEARTBEAT,
    INSERT,
    LABEL_TEXT,
    LABELLED,
    LOG_TIME,
    MAX_NAME_BYTES,
    NO_ENDS,
    NO_TIME,
    SPAN_MASK,
    SPAN_SHIFT,
    U_TEXT,
    V_TEXT,
    WHOLE_GRAPH,
    WHOLE_VERTEX,
    Events,
)

VERSION = 2
PREFIX = b"\x93\xa6triest"
MAX_PACKED_BYTES = 16 << 20
MAX_WARNING_CHARACTERS = 1000
MAX_TIME = 2**62

_HEAD_BYTES, _PARTS = 64, 9
_DAMAGE = msgpack.UnpackException, ValueError, TypeError, OverflowError
_WIDTHS = (0, 1, 2, 4, 8)
_ANY_TEXT = U_TEXT | V_TEXT | LABEL_TEXT
_CELL_BITS = _ANY_TEXT | LABELLED
# The kinds of event that each operation can have. Any may also be DIRECTED, or have LOG_TIME.
_KINDS = {
    INSERT: (0, HAS_ID, EITHER_WAY, HEARTBEAT),
    DELETE: (0, HAS_ID, EITHER_WAY, HAS_ID | NO_ENDS, WHOLE_VERTEX, WHOLE_GRAPH),
}


def pack(events: Events, warning: str = "") -> bytes:
    """One message with all of `events`, and only the text that they use."""
    text = b""
    if (events.form & _ANY_TEXT).any():
        events = events.compacted()
        text = events.text.tobytes()
        for column, bit in events.cells():
            column[events.form & bit != 0] &= SPAN_MASK
    u, v, label = events.u, events.v, np.where(events.form & LABELLED != 0, events.label, 0)
    # Each end takes at least a byte, so that a small message cannot expand to very many events.
    columns = [narrow(events.op), narrow(events.form), narrow(u, 1), narrow(v, 1)]
    columns += [narrow(label), narrow(events.time)]
    body = [events.size, *columns, text, warning[:MAX_WARNING_CHARACTERS]]
    version = VERSION if events.form.max(initial=0) > _CELL_BITS else 1
    return msgpack.packb(["triest", version, body], unicode_errors="replace")


def pack_within(events: Events, max_bytes: int, warning: str = "") -> Iterator[tuple[int, bytes]]:
    """Pack `events` into messages of at most `max_bytes`. Yields (number of events, message).

    Every message carries the `warning`. Apart from that, a single event takes at most 900 bytes.
    """
    if not events.size:
        return
    max_bytes = min(max_bytes, MAX_PACKED_BYTES)
    message = pack(events, warning)
    if len(message) <= max_bytes or events.size == 1:
        yield events.size, message
        return
    step = max(1, events.size // math.ceil(1.1 * len(message) / max_bytes))
    for start in range(0, events.size, step):
        yield from pack_within(events.take(slice(start, start + step)), max_bytes, warning)


def unpack(message: bytes, warn: Callable[[str], None] | None = None) -> Events:
    """The events of a message that starts with PREFIX. Raises Reject unless all are valid.

    `warn` receives its warning, if it has one.
    """
    count, columns, text, warning = _parts(message)
    op, form, u, v, label, time = (widen(column, count) for column in columns)
    if count:
        _require((np.abs(op) == 1).all(), "an operation is neither 1 nor -1")
        if not 0 <= form.min() <= form.max() <= _CELL_BITS:
            _require(_head(message)[0] > 1 and _are_known(op, form), "a form is unknown")
        if not -MAX_TIME < time.min() <= time.max() < MAX_TIME:
            _require((np.abs(time[time != NO_TIME]) < MAX_TIME).all(), "a time is out of range")
    events = Events(
        op.astype(np.int8), u, v, form.astype(np.uint16), label, time, np.frombuffer(text, np.uint8)
    )
    stray = (events.form & LABELLED == 0) & ((label != 0) | (events.form & LABEL_TEXT != 0))
    _require(not stray.any(), "an event without a label has one")
    _point_into_text(events, text)
    if warning and warn:
        warn(warning[:MAX_WARNING_CHARACTERS])
    return events


def _are_known(op: NDArray[np.int64], form: NDArray[np.int64]) -> bool:
    kinds = form & ~(_CELL_BITS | DIRECTED | LOG_TIME)
    is_known = all(np.isin(kinds[op == each], known).all() for each, known in _KINDS.items())
    return is_known and not (form & (HAS_ID | LABELLED) == HAS_ID).any()


def count_events(message: bytes) -> int:
    """The number of events that a message claims, read from its head; 0 if that is damaged."""
    count = _head(message)[1]
    return count if type(count) is int and count > 0 else 0


def _head(message: bytes) -> tuple[Any, Any]:
    """The version and the count, or None for what cannot be read."""
    head, version = msgpack.Unpacker(max_buffer_size=_HEAD_BYTES), None
    head.feed(message[len(PREFIX) : _HEAD_BYTES])
    try:
        version = head.unpack()
        head.read_array_header()
        return version, head.unpack()
    except _DAMAGE:
        return version, None


def _body(message: bytes) -> Any:
    """Parse the message, with limits: a few megabytes of empty arrays would take a gigabyte."""
    arrays = itertools.count()

    def counted(items: list[Any]) -> list[Any]:
        _require(next(arrays) < _PARTS, "it has too many arrays")
        return items

    try:
        return msgpack.unpackb(message, list_hook=counted, max_array_len=_PARTS, max_map_len=0)[2]
    except _DAMAGE:
        _require(False, "it is cut short, or does not have its nine parts")


def split(message: bytes, size: int, start: int = 0) -> list[bytes]:
    """Split a message into messages of up to `size` events, from event number `start` on.

    Unpacking them in turn takes far less memory than unpacking the whole, and has the same effect:
    if the message is damaged, the result is one message that `unpack` rejects.
    """
    piece = message
    try:
        count, columns, text, warning = _parts(message)
        firsts = [*range(0, start, size), *range(start, max(count, start + 1), size)]
        ranges = list(itertools.pairwise([*firsts, count]))
        # The text holds all of u's names, then all of v's, then all of the labels.
        sizes = np.array([_text_sizes(_rows(columns, count, *each), *each) for each in ranges])
        bounds = np.append(0, np.cumsum(sizes.T))
        bounds[-1] = max(bounds[-1], len(text))  # So that the last piece has any excess.
        pieces = []
        for at, (first, stop) in enumerate(ranges):
            if first >= start:
                names = b"".join(
                    text[bounds[n] : bounds[n + 1]] for n in range(at, sizes.size, len(ranges))
                )
                body = [
                    stop - first,
                    *_rows(columns, count, first, stop),
                    names,
                    "" if first else warning,
                ]
                piece = msgpack.packb(["triest", _head(message)[0], body])
                unpack(piece)
                pieces.append(piece)
    except Reject:
        return [piece]
    return pieces


def _rows(columns: list[Any], count: int, first: int, stop: int) -> list[Any]:
    widths = (len(offsets) // max(count, 1) for _, offsets in columns)
    return [
        (base, offsets[first * width : stop * width])
        for (base, offsets), width in zip(columns, widths, strict=True)
    ]


def _text_sizes(columns: list[Any], first: int, stop: int) -> list[int]:
    """The bytes of text that the cells of u, of v and of label claim."""
    form, *cells = (widen(column, stop - first) for column in columns[1:5])
    return [
        int(lengths[form & bit != 0].clip(0, MAX_NAME_BYTES).sum())
        for lengths, bit in zip(cells, (U_TEXT, V_TEXT, LABEL_TEXT), strict=True)
    ]


def _parts(message: bytes) -> tuple[int, list[Any], bytes, str]:
    """The count, the columns, the text and the warning, with their shapes checked."""
    check_size(message, MAX_PACKED_BYTES)
    if type(version := _head(message)[0]) is not int or not 1 <= version <= VERSION:
        raise Reject(
            f"a packed message has an unknown version, and this release reads 1 to {VERSION}; "
            "upgrade triest"
        )
    body = _body(message)
    _require(isinstance(body, list) and len(body) == _PARTS, "it does not have its nine parts")
    count, *columns, text, warning = body
    _require(type(count) is int and 0 <= count <= len(message) // 2, "its count is wrong")
    _require(isinstance(text, bytes), "its text is not a bin")
    _require(isinstance(warning, str), "its warning is not a str")
    for column, least_width in zip(columns, (0, 0, 1, 1, 0, 0), strict=True):
        check_column(column, count, least_width)
    return count, columns, text, warning


def narrow(column: NDArray[Any], least_width: int = 0) -> tuple[int, bytes]:
    """Integers as a column `[base, offsets]`."""
    low, high = (int(column.min()), int(column.max())) if len(column) else (0, 0)
    width = next(width for width in _WIDTHS if width >= least_width and high - low < 256**width)
    if not width:
        return low, b""
    return low, (column.astype(np.int64, copy=False) - low).astype(f"<u{width}").tobytes()


def check_column(column: Any, count: int, least_width: int = 0) -> None:
    _require(isinstance(column, list) and len(column) == 2, "a column is not [base, offsets]")
    base, offsets = column
    _require(type(base) is int and -(2**63) <= base < 2**63, "a base is not a 64-bit integer")
    _require(isinstance(offsets, bytes), "a column's offsets are not a bin")
    width = len(offsets) // count if count else least_width
    fits = width in _WIDTHS and width >= least_width and width * count == len(offsets)
    _require(fits, "a column's length disagrees with the count")


def widen(column: Any, count: int) -> NDArray[np.int64]:
    """The integers of a column that has been checked."""
    base, offsets = column
    if not (width := len(offsets) // max(count, 1)):
        return np.full(count, base, np.int64)
    cells = np.frombuffer(offsets, f"<u{width}").astype(np.int64)
    cells += base
    return cells


def _point_into_text(events: Events, text: bytes) -> None:
    """Turn the lengths in text cells into spans."""
    end = 0
    for column, bit in events.cells():
        if not (is_text := events.form & bit != 0).any():
            continue
        lengths = column[is_text]
        sized = 0 < lengths.min() <= lengths.max() <= MAX_NAME_BYTES
        _require(sized, f"a name does not have 1 to {MAX_NAME_BYTES} bytes")
        starts = np.cumsum(lengths) - lengths + end
        end = int(starts[-1] + lengths[-1])
        _require(end <= len(text), "its text is too short")
        _require((events.text[starts] & 0xC0 != 0x80).all(), "a name starts inside a character")
        column[is_text] = starts << SPAN_SHIFT | lengths
    _require(end == len(text), "its text is too long")
    try:
        text.decode()
    except UnicodeDecodeError:
        _require(False, "its text is not UTF-8")


def _require(condition: object, cause: str) -> None:
    if not condition:
        raise Reject(f"a packed message is damaged ({cause}); check its producer and send it again")
