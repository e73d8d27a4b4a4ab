"""What a batch of messages held: its events, its rejects, and what it says against the count."""

from collections.abc import Callable, Iterator, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode import tables
from consumer.decode.tables import TableUse
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import DELETE, Events

Part = tuple[Events, NDArray[Any]]  # With the origin of each.


class Decoded(NamedTuple):
    """`origin` is the index of each event's message. It and `rejects` are in ascending order.

    `packed` lists the packed messages. `reports` holds the warnings about single messages, and what
    relays said in them, each after its message's index. `skipped` counts rows.

    `misread` is the first message whose meaning the options do not settle, with the cause and the
    remedy. If there is one, none of the events may be counted. `rows` counts those that the options
    were tried on, and `found` has the `needed_paths` that any of them had.
    """

    events: Events
    origin: NDArray[Any]
    rejects: list[tuple[int, str]]
    packed: Sequence[int] = ()
    reports: Sequence[tuple[int, CountWarning | int]] = ()
    skipped: int = 0
    misread: tuple[int, str] | None = None
    rows: int = 0
    found: Set[str] = frozenset()
    uses: Sequence[TableUse] = ()

    def after(self, table: int) -> tuple["Decoded", int]:
        """Given the table that earlier edges came from. Also returns that for the next batch."""
        table, doubt = tables.follow(table, self.uses)
        return self._replace(misread=min(filter(None, (self.misread, doubt)), default=None)), table

    def keeping(self, kept: NDArray[np.bool_]) -> "Decoded":
        return self._replace(events=self.events.take(kept), origin=self.origin[kept])

    def without(self, refused: NDArray[np.bool_], reason: str) -> "Decoded":
        """Only the refused events go: a packed message holds thousands that have no part in it."""
        origin, reasons = self.origin, dict(self.rejects)
        deleting = np.unique(origin[refused & (self.events.op == DELETE)]).tolist()
        reports = [*self.reports, *((index, deletion_rejected(reason)) for index in deleting)]
        messages, counts = np.unique(origin[refused], return_counts=True)
        columns = messages, counts, np.isin(messages, origin[~refused])
        for index, count, has_others in zip(*(each.tolist() for each in columns), strict=True):
            note = f" (this skipped {count:,} of the message's events, not the others)"
            reasons[index] = reasons.get(index) or reason + note * has_others
        return self.keeping(~refused)._replace(rejects=sorted(reasons.items()), reports=reports)

    def rejected_deletions(self) -> list[tuple[int, str]]:
        """Those of the rejects that are, or may be, deletions."""
        warnings = [(index, each) for index, each in self.reports if not isinstance(each, int)]
        deleting = {index for index, each in warnings if each.code is Code.DELETION_REJECTED}
        return [each for each in self.rejects if each[0] in deleting]


def deletion_rejected(reason: str) -> CountWarning:
    return CountWarning(Code.DELETION_REJECTED, reason=reason.rstrip("."))


class Collector:
    """Gathers a `Decoded`. One rejected row rejects its whole message.

    Most methods take the origin of each of some rows, and a mask of those that are meant.
    """

    def __init__(self) -> None:
        self.parts: list[Part] = []
        self.rejects: dict[int, str] = {}
        self.packed: list[int] = []
        self.reports: list[tuple[int, CountWarning | int]] = []
        self.relay_skipped = self.rows = 0
        self.found: set[str] = set()
        self.uses: list[TableUse] = []
        self._skips: list[NDArray[Any]] = []
        self._deleting: list[NDArray[Any]] = []
        self._doubts: list[tuple[NDArray[Any], Any, str | Callable[[int], str]]] = []

    def reject(self, origin: NDArray[Any], mask: Any, reason: str | Callable[[int], str]) -> None:
        """A function is given the index of the row."""
        if not mask.any():
            return
        rows = np.flatnonzero(mask)
        messages, firsts = np.unique(origin[rows], return_index=True)
        for message, row in zip(messages.tolist(), rows[firsts].tolist(), strict=True):
            if message not in self.rejects:
                self.rejects[message] = reason if isinstance(reason, str) else reason(row)

    def may_delete(self, origin: NDArray[Any], mask: Any) -> None:
        self._deleting.append(origin[mask])

    def skip(self, origin: NDArray[Any], mask: Any) -> None:
        self._skips.append(origin[mask])

    def doubt(self, origin: NDArray[Any], mask: Any, cause: str | Callable[[int], str]) -> None:
        """Unless their messages are rejected, they would be misread."""
        if mask.any():
            self._doubts.append((origin, mask, cause))

    def result(self) -> Decoded:
        events, origin = in_order(self.parts)
        rejects, reports = sorted(self.rejects.items()), self.reports
        skips = self._skips
        if rejected := list(self.rejects):
            kept = ~np.isin(origin, rejected)
            events, origin = events.take(kept), origin[kept]
            skips = [each[~np.isin(each, rejected)] for each in skips]
            deleting = np.intersect1d(np.concatenate([origin[:0], *self._deleting]), rejected)
            reports += [(at, deletion_rejected(self.rejects[at])) for at in deleting.tolist()]
        misread = min(self._misreads(rejected), default=None)
        skipped = self.relay_skipped + sum(map(len, skips))
        uses = [each for each in self.uses if each.message not in self.rejects]
        said = self.packed, reports, skipped, misread
        return Decoded(events, origin, rejects, *said, self.rows, self.found, uses)

    def _misreads(self, rejected: list[int]) -> Iterator[tuple[int, str]]:
        for origin, mask, cause in self._doubts:
            if len(rows := np.flatnonzero(mask & ~np.isin(origin, rejected))):
                first = int(rows[origin[rows].argmin()])
                yield int(origin[first]), cause if isinstance(cause, str) else cause(first)


def in_order(parts: list[Part]) -> Part:
    """Events with their origins, which ascend in each part, as one such part."""
    parts = [part for part in parts if part[0].size]
    if len(parts) <= 1:
        return parts[0] if parts else (Events.blank(0), np.empty(0, np.int32))
    events = Events.concatenate([events for events, _ in parts])
    origin = np.concatenate([origin for _, origin in parts])
    if (origin[1:] >= origin[:-1]).all():
        return events, origin
    order = np.argsort(origin, kind="stable")
    return events.take(order), origin[order]
