"""Messages that still lie in librdkafka's memory, read a column at a time."""

from functools import cached_property
from typing import Any

import msgspec
import numpy as np
from confluent_kafka import KafkaError, Message
from numpy.typing import NDArray

from consumer.kafka import librdkafka
from consumer.kafka.batch import Batch, Headers, Place, Rows
from consumer.kafka.librdkafka import (
    header_get_all,
    memcpy,
    message_destroy,
    message_headers,
    message_timestamp,
    strlen,
)
from sketch.compiled.arrays import Array
from sketch.compiled.jit import inline, kernel

_FIELDS = np.dtype(librdkafka.MessageFields)
_FIELDS_BYTES, _WORD_BYTES = _FIELDS.itemsize, 8
# msgpack's type bytes for nil, bin 32 and array 32, and the size of a type byte with its length.
_NIL, _BIN, _ARRAY, _HEAD_BYTES = 0xC0, 0xC6, 0xDD, 5


class NativeBatch(Batch):
    """It points into librdkafka's memory, so do not use it after the messages are released."""

    def __init__(self, topic: str, handles: Array, fields: Array, timestamps: Array) -> None:
        self._topic, self._handles, self._fields = topic, handles, fields
        self.timestamps, self.offsets, self.sizes = timestamps, fields["offset"], fields["len"]
        self.partitions = fields["partition"].astype(np.int64)

    @classmethod
    def of(cls, topic: str, handles: NDArray[np.intp]) -> "NativeBatch":
        fields, timestamps = np.empty(len(handles), _FIELDS), np.empty(len(handles), np.int64)
        _read_fields(handles, fields.ctypes.data, timestamps)
        return cls(topic, handles, fields, timestamps)

    def __len__(self) -> int:
        return len(self._handles)

    def take(self, rows: Rows) -> "NativeBatch":
        handles = np.ascontiguousarray(self._handles[rows])
        return NativeBatch(self._topic, handles, self._fields[rows], self.timestamps[rows])

    @cached_property
    def values(self) -> list[Any]:
        return _copied(self._fields["payload"], self.sizes)

    @cached_property
    def is_error(self) -> NDArray[np.bool_]:
        return self._fields["err"] != 0

    def key(self, index: int) -> Any:
        return self._keys[index]

    def headers(self, index: int) -> Headers:
        pairs, bounds = self._headers
        return pairs[bounds[index] : bounds[index + 1]]

    def place(self, index: int) -> Place:
        epoch = librdkafka.message_leader_epoch(int(self._handles[index]))
        return Place(int(self.offsets[index]), epoch)

    def message(self, index: int) -> Any:
        where: Any = {"partition": int(self.partitions[index]), "offset": int(self.offsets[index])}
        if code := int(self._fields["err"][index]):
            text = librdkafka.message_errstr(int(self._handles[index])).decode(errors="replace")
            topic = self._topic if self._fields["rkt"][index] else None
            return Message(topic, **where, error=KafkaError(code, text))
        (value,) = self.take(slice(index, index + 1)).values  # `values` may hold only a piece.
        parts = {"key": self.key(index), "headers": self.headers(index)}
        parts |= {"value": value, "timestamp": (1, int(self.timestamps[index]))}
        return Message(self._topic, **where, **parts)

    @cached_property
    def _keys(self) -> list[Any]:
        return _copied(self._fields["key"], self._fields["key_len"])

    @cached_property
    def _headers(self) -> tuple[Headers, list[int]]:
        """The headers of all messages in one list, and the index at which each message's start."""
        bounds, spans = np.zeros(len(self) + 1, np.int64), np.empty((1, 4), np.int64)
        _find_headers(self._handles, bounds, spans, spans.ctypes.data)  # This only counts them.
        spans = np.empty((bounds[-1] + 1, 4), np.int64)
        _find_headers(self._handles, bounds, spans, spans.ctypes.data)
        names, values = (_copied(spans[:-1, at], spans[:-1, at + 1]) for at in (0, 2))
        texts = [name.decode(errors="replace") for name in names]
        return list(zip(texts, values, strict=True)), bounds.tolist()


def compile_reading() -> None:
    """Compile this module's kernels, or load them from the cache, ahead of the first batch."""
    nothing = NativeBatch.of("", np.empty(0, np.intp))
    nothing.headers(-1)
    destroy_messages(np.empty(0, np.intp))


def _copied(addresses: Array, sizes: Array) -> list[Any]:
    """Copy each span of memory into a `bytes`, or give None for a null address.

    The spans are framed as one msgpack array, so that msgspec makes all the objects in one call.
    """
    addresses, sizes = addresses.astype(np.int64), sizes.astype(np.int64)
    framed = np.empty(sizes.sum() + _HEAD_BYTES * (len(sizes) + 1), np.uint8)
    end = _frame(addresses, sizes, framed, framed.ctypes.data)
    copies: list[Any] = msgspec.msgpack.decode(framed.data[:end])
    return copies


@kernel
def _read_fields(handles: Array, fields_address: int, timestamps: Array) -> None:
    for at in range(len(handles)):
        memcpy(fields_address + at * _FIELDS_BYTES, handles[at], _FIELDS_BYTES)
        timestamps[at] = message_timestamp(handles[at], 0)


@kernel
def _frame(addresses: Array, sizes: Array, framed: Array, framed_address: int) -> int:
    end = _write_head(framed, 0, _ARRAY, len(addresses))
    for at in range(len(addresses)):
        if addresses[at]:
            end = _write_head(framed, end, _BIN, sizes[at])
            memcpy(framed_address + end, addresses[at], sizes[at])
            end += sizes[at]
        else:
            framed[end] = _NIL
            end += 1
    return end


@inline
def _write_head(framed: Array, start: int, kind: int, size: int) -> int:
    framed[start] = kind
    for at in range(1, _HEAD_BYTES):
        framed[start + at] = size >> 8 * (_HEAD_BYTES - 1 - at) & 0xFF
    return start + _HEAD_BYTES


@kernel
def _find_headers(handles: Array, bounds: Array, spans: Array, spans_address: int) -> None:
    """Fill a row of `spans` for each header: its name's address and size, and then its value's.

    The last row is scratch space, and also takes any headers that the other rows have no room for.
    `bounds` gets the number of headers that come before each message.
    """
    count, last = 0, len(spans) - 1
    for at in range(len(handles)):
        if not message_headers(handles[at], spans_address + 4 * last * _WORD_BYTES):
            headers = spans[last, 0]
            while True:
                row = min(count, last)
                name = spans_address + 4 * row * _WORD_BYTES
                value, size = name + 2 * _WORD_BYTES, name + 3 * _WORD_BYTES
                if header_get_all(headers, count - bounds[at], name, value, size):
                    break
                spans[row, 1] = strlen(spans[row, 0])
                count += 1
        bounds[at + 1] = count


@kernel
def destroy_messages(handles: Array) -> None:
    for at in range(len(handles)):
        message_destroy(handles[at])
