"""The schemas that Kafka Connect's JSON converter puts before each payload.

They are most of each message, and repeat byte for byte. Once one has been checked here, the scanner
passes over it by comparing bytes.
"""

import contextlib
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import islice

import orjson

from consumer.formats import wrappers
from consumer.formats.scan.prefixes import Prefixes

MAX_SCHEMAS = 8
_MAX_SCHEMA_BYTES = 1 << 18
_MAX_TRIES_A_BATCH = 16
_START, _END = b'{"schema":', b',"payload":'


class ConnectSchemas:
    """The latest schemas in which none of `columns` is a decimal.

    `time_units` has the unit that each gives the column `time`, or None.
    """

    def __init__(self, columns: Sequence[str], time: str | None) -> None:
        self._columns, self._time = columns, time
        self._known: deque[bytes] = deque(maxlen=MAX_SCHEMAS)
        self.time_units: deque[str | None] = deque(maxlen=MAX_SCHEMAS)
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
            if found:
                with contextlib.suppress(orjson.JSONDecodeError, RecursionError):
                    self._add(schema + _END)

    def _add(self, prefix: bytes) -> None:
        record = orjson.loads(prefix + b"null}")
        types = [wrappers.column_of(name, record["schema"]).get("name") for name in self._columns]
        if record.keys() == {"schema", "payload"} and wrappers.CONNECT_DECIMAL not in types:
            unit = wrappers.time_unit(wrappers.column_of(self._time, record["schema"]))
            self._known.appendleft(prefix)
            self.time_units.appendleft(unit)
            self.prefixes = Prefixes.of(self._known)
