"""The warnings that a relay repeats in each transaction, for a worker that may start anywhere.

A warning that lasts until a reset is always repeated. A warning that a window can end is repeated
until the relay has passed the end that each input partition had when the warning arose. Both kinds
are saved in the note of each offset, as {CODE: [text, the partition's end or null]}.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

from consumer import migration
from consumer.runtime.warnings import Code, CountWarning, Lasts

# The texts' share of a note. By default, brokers accept 4,096 bytes of metadata with an offset.
_NOTE_BYTES = 1000
_NO_ROOM = "See the relay's earlier log."


class StandingWarnings:
    def __init__(self) -> None:
        self._latest: dict[Code, CountWarning] = {}
        # For a warning that a window can end, the ends that the relay has not passed yet.
        self._ends: dict[Code, dict[int, int]] = {}

    def add(
        self, warnings: Collection[CountWarning], ends: Mapping[int, int]
    ) -> list[CountWarning]:
        """`ends` are the present ends of the input. Returns the warnings that are no repeats."""
        new = [each for each in warnings if each != self._latest.get(each.code)]
        for warning in warnings:
            self._latest[warning.code] = warning
            if warning.code.lasts is Lasts.WINDOW:
                self._ends.setdefault(warning.code, {}).update(ends)
        return new

    def load(self, partition: int, noted: Any, options: Collection[tuple[str, str]] = ()) -> None:
        """Add the warnings in a note. A malformed entry is ignored, since anyone may write one."""
        for name, entry in noted.items() if isinstance(noted, dict) else ():
            match entry:
                case [str(text), None | int() as end]:
                    warnings = migration.lasting_warnings({name: text}, options)
                    self.add(warnings, {partition: end or 0})

    def of(self, partition: int) -> list[CountWarning]:
        """The warnings that still stand in a partition."""
        return [
            warning
            for code, warning in sorted(self._latest.items())
            if code not in self._ends or partition in self._ends[code]
        ]

    def note(self, partition: int, offset: int) -> dict[str, Any]:
        """The warnings that will still stand once the partition is at that offset, for its note."""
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
