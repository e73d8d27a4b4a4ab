"""The schemas that Kafka Connect's JSON converter puts before each payload.

They are most of each message, and repeat byte for byte. Once one has been checked here, the scanner
passes over it by comparing bytes.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice

import orjson

from consumer.formats import decimals
from consumer.formats.scan.prefixes import Prefixes

MAX_SCHEMAS = 8
_MAX_SCHEMA_BYTES = 1 << 18
_MAX_TRIES_A_BATCH = 16
_START, _END = b'{"schema":', b',"payload":'


class ConnectSchemas:
    """The latest schemas that have no bearing on how the columns `ends` are read."""

    def __init__(self, ends: Sequence[str]) -> None:
        self._ends = ends
        self._known: deque[bytes] = deque(maxlen=MAX_SCHEMAS)
        self.prefixes = Prefixes.of(self._known)

    def learn(self, values: Iterable[bytes | None]) -> None:
        """Check the first few new schemas among these messages."""
        new = (
            value
            for value in values
            if value and value.startswith(_START) and not value.startswith(tuple(self._known))
        )
        for value in islice(new, _MAX_TRIES_A_BATCH):
            schema, found, _ = value[:_MAX_SCHEMA_BYTES].partition(_END)
            if found and self._can_be_ignored(schema + _END):
                self._known.appendleft(schema + _END)
                self.prefixes = Prefixes.of(self._known)

    def _can_be_ignored(self, prefix: bytes) -> bool:
        try:
            record = orjson.loads(prefix + b"null}")
            scales = [decimals.scale_of(end, record["schema"]) for end in self._ends]
        except (orjson.JSONDecodeError, RecursionError):
            return False
        return record.keys() == {"schema", "payload"} and scales == [None] * len(scales)
