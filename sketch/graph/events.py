"""A batch of edge events as columns: the one form in which events reach a sketch."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vertex = int | str

INSERT = 1
DELETE = -1

MAX_NAME_BYTES = 256
NO_TIME = -(2**63)
# About what an event takes while it waits. Limits on events count names too, at this rate.
EVENT_BYTES = 50

# Bits of `Events.form`.
U_TEXT = 1
V_TEXT = 2
LABEL_TEXT = 4
LABELLED = 8
DIRECTED = 16  # The order of its ends matters.
HAS_ID = 32  # Its label is the id of its record.
NO_ENDS = 64  # A deletion that names only an id.
WHOLE_VERTEX = 128  # A deletion of every record at `u`.
WHOLE_GRAPH = 256  # A deletion of every record.
# With DIRECTED: the stream has not said whether the order matters. A deletion removes its pair,
# and is ambiguous if that has both directions.
EITHER_WAY = 512
RECORD_BITS = DIRECTED | HAS_ID | NO_ENDS | WHOLE_VERTEX | WHOLE_GRAPH | EITHER_WAY
HEARTBEAT = 1024  # An insertion of nothing, which only moves a time window.
# Its time is Kafka's or a database log's, and need not rise. Its place in a partition orders it.
LOG_TIME = 2048
ENDLESS = NO_ENDS | WHOLE_VERTEX | WHOLE_GRAPH | HEARTBEAT  # Those that name no pair.

# A text cell holds `start << SPAN_SHIFT | length`, a span of `Events.text`.
SPAN_SHIFT = 16
SPAN_MASK = (1 << SPAN_SHIFT) - 1


class Row(NamedTuple):
    """One event. `time` is in milliseconds since the epoch, and `form` has its kind."""

    op: int
    u: Vertex
    v: Vertex
    label: Vertex | None = None
    time: int | None = None
    form: int = 0


class Events(NamedTuple):
    """Contiguous columns of equal length, and the bytes that their text cells point into.

    A cell of `u`, `v` or `label` is the integer itself or, if its bit in `form` is set, a span of
    1 to 256 bytes of valid UTF-8. `text` may hold other bytes too, so a parser can point into its
    input. The sketch, not the parser, knows that the text "42" is the vertex 42.
    """

    op: NDArray[np.int8]
    u: NDArray[np.int64]
    v: NDArray[np.int64]
    form: NDArray[np.uint16]
    label: NDArray[np.int64]
    time: NDArray[np.int64]
    text: NDArray[np.uint8]

    @property
    def size(self) -> int:
        return len(self.op)

    @classmethod
    def blank(
        cls, size: int, text: bytes | NDArray[np.uint8] = b"", time: int = NO_TIME
    ) -> "Events":
        """Insertions with no label, whose `u` and `v` the caller fills in."""
        # Always read-only: numba would compile a second time for a writable array.
        view = np.frombuffer(text, np.uint8)
        view.flags.writeable = False
        return cls(
            op=np.full(size, INSERT, np.int8),
            u=np.zeros(size, np.int64),
            v=np.zeros(size, np.int64),
            form=np.zeros(size, np.uint16),
            label=np.zeros(size, np.int64),
            time=np.full(size, time, np.int64) if time else np.zeros(size, np.int64),
            text=view,
        )

    @classmethod
    def from_rows(cls, rows: Iterable[Row]) -> "Events":
        """Raises ValueError if a vertex or a label is not one."""
        text = bytearray()

        def cell(value: Vertex, bit: int, what: str) -> tuple[int, int]:
            checked = check_vertex(value, what)
            if isinstance(checked, int):
                return checked, 0
            start = len(text)
            text.extend(checked.encode())
            return start << SPAN_SHIFT | len(text) - start, bit

        table = []
        for row in rows:
            u, u_form = cell(row.u, U_TEXT, "vertex")
            v, v_form = cell(row.v, V_TEXT, "vertex")
            label, form = 0, u_form | v_form | row.form
            if row.label is not None:
                label, label_form = cell(
                    row.label, LABEL_TEXT, "record id" if form & HAS_ID else "label"
                )
                form |= LABELLED | label_form
            table.append((row.op, u, v, form, label, NO_TIME if row.time is None else row.time))
        events = cls.blank(len(table), bytes(text))
        for column, values in zip(events.columns(), zip(*table, strict=True), strict=False):
            column[:] = values
        return events

    @classmethod
    def concatenate(cls, parts: Sequence["Events"]) -> "Events":
        if len(parts) == 1:
            return parts[0]
        whole = cls.blank(sum(part.size for part in parts), b"".join(p.text.data for p in parts))
        start = text_start = 0
        for part in parts:
            piece = whole.take(slice(start, start + part.size))
            for column, values in zip(piece.columns(), part.columns(), strict=True):
                column[:] = values
            if text_start:
                for column, bit in piece.cells():
                    column[piece.form & bit != 0] += text_start << SPAN_SHIFT
            start += part.size
            text_start += len(part.text)
        return whole

    def take(self, which: slice | NDArray[Any]) -> "Events":
        """The events that a slice (without a step), a mask or an index array picks."""
        op, u, v, form, label, time, text = self
        return Events(op[which], u[which], v[which], form[which], label[which], time[which], text)

    def compacted(self) -> "Events":
        """A copy with only the text that it uses: all of u's names, then v's, then the labels."""
        copy, texts, used = self.take(np.arange(self.size)), [], 0
        for column, bit in copy.cells():
            if (is_text := copy.form & bit != 0).any():
                starts, sizes = column[is_text] >> SPAN_SHIFT, column[is_text] & SPAN_MASK
                places = np.cumsum(sizes) - sizes
                positions = np.repeat(starts - places, sizes)
                positions += np.arange(len(positions))
                texts.append(self.text.take(positions).tobytes())
                column[is_text] = (places + used) << SPAN_SHIFT | sizes
                used += len(positions)
        return copy._replace(text=np.frombuffer(b"".join(texts), np.uint8))

    def columns(self) -> tuple[NDArray[Any], ...]:
        """All but `text`."""
        return self[:-1]

    def cells(self) -> tuple[tuple[NDArray[np.int64], int], ...]:
        """Each column that may hold text, with the bit of `form` that says where it does."""
        return (self.u, U_TEXT), (self.v, V_TEXT), (self.label, LABEL_TEXT)

    def has_any(self, bits: int) -> bool:
        """Whether some event has one of these bits in its `form`."""
        return bool(np.bitwise_or.reduce(self.form) & bits)

    def is_counted(self) -> NDArray[np.bool_]:
        """Which of them are not heartbeats."""
        return self.form & HEARTBEAT == 0

    @property
    def counted(self) -> int:
        return int(np.count_nonzero(self.is_counted()))

    def without_bits(self, bits: int) -> "Events":
        return self._replace(form=self.form & ~np.uint16(bits))

    def rows(self) -> list[Row]:
        def value(cell: int, is_text: int) -> Vertex:
            if not is_text:
                return cell
            start = cell >> SPAN_SHIFT
            return self.text[start : start + (cell & SPAN_MASK)].tobytes().decode()

        return [
            Row(
                op,
                value(u, form & U_TEXT),
                value(v, form & V_TEXT),
                value(label, form & LABEL_TEXT) if form & LABELLED else None,
                None if time == NO_TIME else time,
                form & (RECORD_BITS | HEARTBEAT),
            )
            for op, u, v, form, label, time in zip(
                *(c.tolist() for c in self.columns()), strict=True
            )
        ]


def check_vertex(value: object, what: str = "vertex") -> Vertex:
    """`value` as a plain int or str. Raises ValueError, with the remedy, if it names no vertex."""
    if isinstance(value, str):
        try:
            size = len(value.encode())
        except UnicodeEncodeError:
            raise ValueError(f"a {what} holds a lone surrogate; send valid Unicode") from None
        if not 0 < size <= MAX_NAME_BYTES:
            raise ValueError(f"a {what} has {size} bytes; use a name of 1 to {MAX_NAME_BYTES}")
        return str(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if not -(2**63) <= int(value) < 2**63:
            raise ValueError(f"a {what} does not fit a signed 64-bit integer; send it as a string")
        return int(value)
    found = "null" if value is None else f"a {type(value).__name__}"
    raise ValueError(f"a {what} is {found}; use an integer or a string")
