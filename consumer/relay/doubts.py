"""The doubts that a relay repeats in each transaction, so they reach a worker wherever it starts.

One that lasts until a reset is always repeated. One that a window can end is repeated until the
relay has passed the ends that its input had when the doubt arose. Both are kept in the notes of
the group's offsets, as {CODE: [text, that end or null]}.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

from consumer import migration
from consumer.runtime.warnings import Code, CountWarning, Lasts

# Brokers take 4,096 bytes with an offset, unless told otherwise.
_NOTE_BYTES = 1000
_NO_ROOM = "See the relay's earlier log."


class RelayDoubts:
    def __init__(self) -> None:
        self._texts: dict[Code, str] = {}
        self._ends: dict[Code, dict[int, int]] = {}  # In the partitions that have not passed it.

    def add(
        self, warnings: Collection[CountWarning], ends: Mapping[int, int]
    ) -> list[CountWarning]:
        """Returns those whose codes are new."""
        new = [each for each in warnings if each.code not in self._texts]
        for warning in warnings:
            self._texts[warning.code] = warning.text
            if warning.code.lasts is Lasts.WINDOW:
                self._ends.setdefault(warning.code, {}).update(ends)
        return new

    def load(self, partition: int, noted: Any, options: Collection[tuple[str, str]] = ()) -> None:
        """Notes may have been written by hand."""
        for name, entry in noted.items() if isinstance(noted, dict) else ():
            match entry:
                case [str(text), None | int() as end]:
                    warnings = migration.lasting_warnings({name: text}, options)
                    self.add(warnings, {partition: end or 0})

    def of(self, partition: int) -> list[CountWarning]:
        return [
            CountWarning(code, text=text)
            for code, text in sorted(self._texts.items())
            if partition in self._ends.get(code, (partition,))
        ]

    def note(self, partition: int, offset: int) -> dict[str, Any]:
        """Of those that still stand once the partition is at that offset."""
        note: dict[str, Any] = {}
        for warning in self.of(partition):
            code, text = warning.code, warning.text
            if (end := self._ends.get(code, {}).get(partition)) is None or offset < end:
                fits = len(json.dumps([note, text])) < _NOTE_BYTES
                note[code] = [text if fits else _NO_ROOM, end]
        return note

    def committed(self, offsets: Mapping[int, int]) -> None:
        for code, ends in self._ends.items():
            self._ends[code] = {p: end for p, end in ends.items() if offsets.get(p, -1) < end}
