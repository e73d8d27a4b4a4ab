"""The compiled path: takes the flat native events of a batch, and leaves the library the rest."""

import marshal

import numpy as np
from numpy.typing import NDArray

from consumer.formats import operation_fields
from consumer.formats.documents import MAX_MESSAGE_BYTES
from consumer.formats.fields import MAX_TIME_MS, MIN_TIME_MS, TIME_SCALES
from consumer.formats.native import NativeReader
from consumer.formats.scan import messages
from consumer.formats.scan.messages import LABEL, OP, TIME, U, V
from consumer.formats.scan.words import word_table
from sketch.graph.events import Events


class MessageScanner:
    def __init__(self, reader: NativeReader) -> None:
        self._reader = reader
        self._plan = _plan(reader)

    def scan(self, values: list[bytes | None]) -> tuple[Events, NDArray[np.int32], list[int]]:
        """The events it took, the index of each one's message, and the messages it declined."""
        # Joins the values and frames them in one pass, in a third of the time of join() and len().
        # Nothing is ever unmarshalled.
        events = Events.blank(len(values), marshal.dumps(values, messages.MARSHAL_VERSION))
        origin, declined = np.empty((2, len(values)), np.int32)
        taken = messages.scan(events, origin, declined, self._plan, self._reader.watching)
        return events.take(slice(taken)), origin[:taken], declined[: len(values) - taken].tolist()


def _plan(reader: NativeReader) -> messages.MessagePlan:
    optional = {OP: reader.op_field, LABEL: reader.label_field, TIME: reader.time_field}
    paths = {U: reader.u_path, V: reader.v_path}
    paths |= {part: field.path for part, field in optional.items() if field.path is not None}
    parts = {_encoded(path): part for part, path in paths.items()}
    if len(parts) < len(paths):
        parts = {}  # One field holds two parts. With no names, every map is declined.
    factor, divisor = TIME_SCALES[reader.time_unit or "ms"]
    operations = reader.operations
    return messages.MessagePlan(
        parts=word_table(parts),
        required=U | V | sum(part for part, field in optional.items() if field.required),
        arrays=not reader.own_arrays,
        operations=word_table({_encoded(word): op for word, op in operations.words.items()}),
        digit_operations=np.array([operations.find(n) or 0 for n in range(-1, 10)], np.int8),
        absent_operation=reader.absent_op,
        earliest=max(MIN_TIME_MS * divisor // factor, -(2**63)),
        latest=min(MAX_TIME_MS * divisor // factor, 2**63 - 1),
        time_factor=factor,
        time_divisor=divisor,
        max_message_bytes=MAX_MESSAGE_BYTES,
        operation_names=word_table(
            dict.fromkeys(operation_fields.OPERATION_NAMES, messages.OPERATION_NAME)
            | dict.fromkeys(operation_fields.SIGN_NAMES, messages.SIGN_NAME)
        ),
        deletion_words=word_table(dict.fromkeys(reader.deletion_words, 1)),
        deletion_stems=word_table(dict.fromkeys(operation_fields.DELETION_STEMS, 1)),
        max_word_bytes=operation_fields.MAX_WORD_BYTES,
    )


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
