"""A run: events on their way to the sketch, each with the place and time of its Kafka message."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketch.compiled.arrays import Array
from sketch.compiled.jit import inline, kernel
from sketch.graph.events import LABEL_TEXT, SPAN_MASK, SPAN_SHIFT, U_TEXT, V_TEXT, Events

ARRIVAL = np.dtype(
    [
        ("offset", "<i8"),
        ("stamp", "<i8"),  # Kafka's timestamp or, behind a relay, the event's time.
        ("grace_end", "<f8"),  # Until then, the event waits for quiet partitions.
        ("source", "<i4"),  # See `progress.py`.
        ("has_own_time", "?"),  # Otherwise the log orders the events of one source.
        ("is_late", "?"),  # The merge had already passed its time.
    ],
    align=True,
)
_ARRIVAL_BYTES = np.dtype((np.void, ARRIVAL.itemsize))  # NumPy copies these far faster.


class Run(NamedTuple):
    events: Events
    arrivals: Array

    @classmethod
    def empty(cls) -> "Run":
        return cls(Events.blank(0), np.empty(0, ARRIVAL))

    @classmethod
    def joined(cls, runs: Sequence["Run"]) -> "Run":
        arrivals = np.concatenate([run.arrivals.view(_ARRIVAL_BYTES) for run in runs])
        return cls(Events.concatenate([run.events for run in runs]), arrivals.view(ARRIVAL))

    @property
    def size(self) -> int:
        return self.events.size

    def take(self, rows: NDArray[np.intp]) -> "Run":
        """A copy of these rows, which shares the text of the whole run."""
        columns = (column.take(rows) for column in self.events.columns())
        events = Events._make([*columns, self.events.text])
        return Run(events, self.arrivals.view(_ARRIVAL_BYTES).take(rows).view(ARRIVAL))

    def without_spare_text(self) -> "Run":
        """Drop the text that no event uses, without the copies that `Events.compacted` makes.

        This changes the columns in place, so call it only on a copy from `take`.
        """
        if not len(self.events.text):
            return self
        text = np.empty(_move_text(self.events, np.empty(0, np.uint8)), np.uint8)
        _move_text(self.events, text)
        text.flags.writeable = False
        return Run(self.events._replace(text=text), self.arrivals)


@kernel
def _move_text(events: Events, text: Array) -> int:
    """Move the events' names to `text`, and return their size. If it is empty, only measure."""
    used = 0
    for at in range(len(events.op)):
        if events.form[at] & U_TEXT:
            used = _move_cell(events.u, at, events.text, text, used)
        if events.form[at] & V_TEXT:
            used = _move_cell(events.v, at, events.text, text, used)
        if events.form[at] & LABEL_TEXT:
            used = _move_cell(events.label, at, events.text, text, used)
    return used


@inline
def _move_cell(cells: Array, at: int, old: Array, new: Array, used: int) -> int:
    start, size = cells[at] >> SPAN_SHIFT, cells[at] & SPAN_MASK
    if len(new):
        for index in range(size):
            new[np.uint64(used + index)] = old[np.uint64(start + index)]
        cells[at] = used << SPAN_SHIFT | size
    return used + size
