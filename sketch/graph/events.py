"""A batch of edge events as columns: the one form in which events reach a sketch."""

import contextlib
from collections.abc import Iterable, Sequence
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Vertex = int | str

INSERT = 1
DELETE = -1

MAX_NAME_BYTES = 256
NO_TIME = -(2**63)
# About the memory that an event takes in a queue. Where a limit is given in events, this many bytes
# of names count as one more event.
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
# Used with DIRECTED when the stream has not said whether the order matters. A deletion then removes
# the pair either way, and is ambiguous if the pair was inserted in both directions.
EITHER_WAY = 512
RECORD_BITS = DIRECTED | HAS_ID | NO_ENDS | WHOLE_VERTEX | WHOLE_GRAPH | EITHER_WAY
HEARTBEAT = 1024  # An insertion of nothing, which only moves a time window.
# The event's time comes from Kafka or from a database's log, and need not rise. Such events are
# ordered by their position in the partition.
LOG_TIME = 2048
ENDLESS = NO_ENDS | WHOLE_VERTEX | WHOLE_GRAPH | HEARTBEAT  # The kinds of event that name no pair.

# A text cell holds `start << SPAN_SHIFT | length`, a span of `Events.text`.
SPAN_SHIFT = 16
SPAN_MASK = (1 << SPAN_SHIFT) - 1


class Row(NamedTuple):
    """One event. `time` is in milliseconds since the epoch, and `form` has the bits above."""

    op: int
    u: Vertex
    v: Vertex
    label: Vertex | None = None
    time: int | None = None
    form: int = 0


class Names(NamedTuple):
    """A column of strings, as spans of one UTF-8 text."""

    text: bytes
    starts: NDArray[np.int64]
    sizes: NDArray[np.int64]

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Names":
        text = "\0".join(strings).encode() + b"\0"
        stops = np.flatnonzero(np.frombuffer(text, np.uint8) == 0)
        if len(stops) > len(strings):  # Some strings contain the separator themselves.
            stops = np.cumsum([len(each.encode()) + 1 for each in strings]) - 1
        starts = np.append(0, stops[:-1] + 1)
        return cls(text, starts, stops - starts)


class Cells(NamedTuple):
    """One column of vertices, labels or ids. A mask that is the same for all may be a scalar."""

    cells: NDArray[np.int64]
    text: bytes = b""
    is_text: Any = np.False_
    is_given: Any = np.True_  # False for a null, whose cell is 0.

    @classmethod
    def of(cls, values: NDArray[Any] | Names | Sequence[Any], what: str = "vertex") -> "Cells":
        """Raises ValueError if a value is neither null nor a vertex. Arrays must be integers."""
        if isinstance(values, np.ndarray):
            return cls(np.require(values, np.int64, ["C", "A", "W", "E"]))
        if not isinstance(values, Names):
            return cls._of_objects(values, what)
        for size in values.sizes.min(), values.sizes.max():
            _check_size(size, what)
        return cls(values.starts << SPAN_SHIFT | values.sizes, values.text, np.True_)

    @classmethod
    def _of_objects(cls, values: Sequence[Any], what: str) -> "Cells":
        if (integers := as_integers(values)) is not None:
            return cls(integers)
        if (kinds := set(map(type, values))) == {NoneType}:
            return cls(np.zeros(len(values), np.int64), is_given=np.False_)
        if kinds == {str}:
            with contextlib.suppress(UnicodeEncodeError):  # `check_vertex` reports the error below.
                return cls.of(Names.of(values), what)
        checked = [None if is_null(value) else check_vertex(value, what) for value in values]
        cells = np.array([value if type(value) is int else 0 for value in checked], np.int64)
        is_text, text = np.array([type(value) is str for value in checked]), b""
        if is_text.any():
            cells[is_text], text, *_ = cls.of([each for each in checked if type(each) is str])
        return cls(cells, text, is_text, np.array([value is not None for value in checked]))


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
        # The text is always read-only, since numba would compile each kernel again for a writable
        # array.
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
        """Raises ValueError if a vertex, a label or an id is invalid."""
        op, u, v, label, time, form = list(zip(*rows, strict=True)) or [()] * len(Row._fields)
        what = "record id" if any(each & HAS_ID for each in form) else "label"
        cells = Cells.of(u), Cells.of(v), Cells.of(label, what)
        events = cls.from_cells(*cells, np.array(form, np.uint16))
        events.op[:], events.time[:] = op, [NO_TIME if each is None else each for each in time]
        return events

    @classmethod
    def from_cells(
        cls, u: Cells, v: Cells, label: Cells | None, form: Any, time: int = NO_TIME
    ) -> "Events":
        """A batch of insertions. Raises ValueError for a null end, unless `form` has NO_ENDS."""
        if not np.all(u.is_given & v.is_given | (form & NO_ENDS != 0)):
            raise ValueError("a vertex is null (None, NaN or NA); leave out such rows")
        parts = (u, v, label) if label else (u, v)
        events = cls.blank(len(u.cells), b"".join(part.text for part in parts), time)
        events = events._replace(u=u.cells, v=v.cells, label=label.cells if label else events.label)
        events.form[:] = form | label.is_given * np.uint16(LABELLED) if label else form
        text_start = 0
        for part, (column, bit) in zip(parts, events.cells(), strict=False):
            if part.text:
                column += part.is_text * (text_start << SPAN_SHIFT)
                events.form[:] |= part.is_text * np.uint16(bit)
                text_start += len(part.text)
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
        """The columns that have a value for each event, which is all but `text`."""
        return self[:-1]

    def cells(self) -> tuple[tuple[NDArray[np.int64], int], ...]:
        """Each column that may hold text, with the bit of `form` that says where it does."""
        return (self.u, U_TEXT), (self.v, V_TEXT), (self.label, LABEL_TEXT)

    def has_any(self, bits: int) -> bool:
        """Whether some event has one of these bits in its `form`."""
        return bool(np.bitwise_or.reduce(self.form) & bits)

    def is_counted(self) -> NDArray[np.bool_]:
        """A mask of the events that are not heartbeats."""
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


def check_vertex(value: Any, what: str = "vertex") -> Vertex:
    """`value` as a plain int or str. Raises ValueError, with the remedy, if it names no vertex."""
    if isinstance(value, str):
        try:
            size = len(value.encode())
        except UnicodeEncodeError:
            raise ValueError(f"a {what} holds a lone surrogate; send valid Unicode") from None
        _check_size(size, what)
        return str(value)
    if is_integer(type(value)):
        if not -(2**63) <= int(value) < 2**63:
            raise ValueError(f"a {what} does not fit a signed 64-bit integer; send it as a string")
        return int(value)
    found = "null" if value is None else f"a {type(value).__name__}"
    raise ValueError(f"a {what} is {found}; use an integer or a string")


def _check_size(size: int, what: str) -> None:
    if not 0 < size <= MAX_NAME_BYTES:
        raise ValueError(f"a {what} has {size} bytes; use a name of 1 to {MAX_NAME_BYTES}")


def are_names(spans: NDArray[np.int64], text: NDArray[np.uint8]) -> bool:
    """Whether each span lies within `text`, and has a length that a name may have."""
    starts, sizes = spans >> SPAN_SHIFT, spans & SPAN_MASK
    is_inside = (starts >= 0) & (starts + sizes <= len(text))
    return bool((is_inside & (sizes > 0) & (sizes <= MAX_NAME_BYTES)).all())


def is_integer(kind: type) -> bool:
    return kind is int or (
        issubclass(kind, int | np.integer) and kind not in (bool, np.timedelta64)
    )


def is_null(value: object) -> bool:
    """None, NaN, NaT or pandas' NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # NA is neither equal nor unequal to itself.
        return True


def as_integers(values: Sequence[Any]) -> NDArray[np.int64] | None:
    """The values as int64 if all are integers that fit, or else None.

    The types are checked first, because numpy would turn True and "1" into 1.
    """
    if not values or (is_integer(type(values[0])) and all(map(is_integer, set(map(type, values))))):
        with contextlib.suppress(OverflowError):
            return np.array(values, np.int64)
    return None
