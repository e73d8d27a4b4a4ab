"""A savepoint: a time window's state from before its clock stepped, and the events since.

If the clock returns, the state is restored and the events are applied again, so the edges that the
step dropped are not lost.
"""

import numpy as np

from sketch.graph.events import Events, are_names
from sketch.graph.saved import Saved, damaged

# A step of the clock replaces the savepoint only if it is this many events old. A savepoint of
# twice this age is dropped.
RENEW_EVENTS = 10_000

_PREFIX = "undo_"
_TYPES = {"op": "<i8", "u": "<i8", "v": "<i8", "form": "u1", "label": "<i8", "time": "<i8"}
_MOST_PIECES = 64


class Savepoint:
    def __init__(self, base: Saved) -> None:
        self.base = base
        self.age = 0  # In events.
        self._pieces: list[Events] = []

    def record(self, events: Events) -> "Savepoint | None":
        """Log the events. Returns this savepoint, or None if they have made it too old."""
        self.age += events.size
        if self.age > 2 * RENEW_EVENTS:
            return None
        self._pieces.append(events.compacted())
        if len(self._pieces) > _MOST_PIECES:
            self.events()
        return self

    def events(self) -> Events:
        self._pieces = [Events.concatenate(self._pieces)]
        return self._pieces[0]

    def save(self) -> Saved:
        """The savepoint as counters and columns, which later events do not change."""
        events = self.events().compacted()
        columns = {f"log_{name}": getattr(events, name).astype(t) for name, t in _TYPES.items()}
        columns |= {"log_text": events.text, **self.base.columns}
        if events.form.max(initial=0) >> 8:
            columns["log_high_form"] = (events.form >> 8).astype("u1")
        return prefixed(Saved(self.base.counters, columns))

    @classmethod
    def load(cls, saved: Saved) -> "Savepoint | None":
        """The savepoint in a saved state, or None. Its `base` is checked only at an undo."""
        base = base_of(saved)
        if not base.counters:
            return None
        text, size = base.column("log_text", "u1"), len(base.column("log_form", "u1"))
        events = Events.blank(size, text)
        for name, kind in _TYPES.items():
            getattr(events, name)[:] = base.column(f"log_{name}", kind, size)
        if "log_high_form" in base.columns:
            events.form[:] |= base.column("log_high_form", "u1", size).astype(np.uint16) << 8
        spans = np.concatenate([column[events.form & bit != 0] for column, bit in events.cells()])
        if not (are_names(spans, events.text) and (abs(events.op) == 1).all()):
            raise damaged("the events since its savepoint are malformed")
        columns = {name: each.copy() for name, each in base.columns.items() if "log_" not in name}
        return cls(base._replace(columns=columns)).record(events)


def prefixed(base: Saved) -> Saved:
    """A savepoint's counters and columns, under the names that they have in a sketch's state."""
    return Saved(*({_PREFIX + name: value for name, value in table.items()} for table in base))


def base_of(saved: Saved) -> Saved:
    """The reverse of `prefixed`. Empty if there is no savepoint."""
    tables = (
        {name.removeprefix(_PREFIX): each for name, each in table.items() if _PREFIX in name}
        for table in saved
    )
    return Saved(*tables)
