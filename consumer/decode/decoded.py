"""The result of decoding a batch: its events, rejects and warnings."""

from collections.abc import Callable, Iterator, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumer.decode import tables
from consumer.decode.tables import TableUse
from consumer.runtime.warnings import Code, CountWarning
from sketch.graph.events import DELETE, Events

Part = tuple[Events, NDArray[Any]]  # Some events, and the index of each one's message.
Reason = str | Callable[[int], str]  # A function is given the index of the row.


class Decoded(NamedTuple):
    """A message is named by its index in the batch. `origin` and `rejects` are in that order."""

    events: Events
    origin: NDArray[Any]  # The message of each event.
    rejects: list[tuple[int, str]]  # Each rejected message, with the reason.
    packed: Sequence[int] = ()  # The messages that were packed.
    # Warnings about single messages, and what relays have reported in packed ones.
    reports: Sequence[tuple[int, CountWarning | int]] = ()
    skipped: int = 0  # The rows that were left out, as by --where.
    # The first message whose meaning the options do not settle, with the cause and the remedy.
    # If there is one, none of the events may be counted.
    misread: tuple[int, str] | None = None
    rows: int = 0  # The rows that the options were applied to.
    found: Set[str] = frozenset()  # The `needed_paths` that at least one of those rows had.
    uses: Sequence[TableUse] = ()

    def after(self, table: int) -> tuple["Decoded", int]:
        """Checks the batch's truncates against `table`, which the earlier edges came from.

        Also returns the table to pass with the next batch.
        """
        table, misread = tables.follow(table, self.uses)
        first = min(filter(None, (self.misread, misread)), default=None)
        return self._replace(misread=first), table

    def keeping(self, kept: NDArray[np.bool_]) -> "Decoded":
        return self._replace(events=self.events.take(kept), origin=self.origin[kept])

    def without(self, refused: NDArray[np.bool_], reason: str) -> "Decoded":
        """Rejects these events. Their messages' other events stay: a packed one has thousands."""
        origin, reasons = self.origin, dict(self.rejects)
        deleting = np.unique(origin[refused & (self.events.op == DELETE)]).tolist()
        reports = [*self.reports, *((index, deletion_rejected(reason)) for index in deleting)]
        messages, counts = np.unique(origin[refused], return_counts=True)
        columns = messages, counts, np.isin(messages, origin[~refused])
        for index, count, has_others in zip(*(each.tolist() for each in columns), strict=True):
            note = f" (this skipped {count:,} of the message's events, not the others)"
            reasons[index] = reasons.get(index) or (reason + note if has_others else reason)
        return self.keeping(~refused)._replace(rejects=sorted(reasons.items()), reports=reports)

    def rejected_deletions(self) -> list[tuple[int, str]]:
        """The rejects that are, or may be, deletions."""
        warnings = [(index, each) for index, each in self.reports if not isinstance(each, int)]
        deleting = {index for index, each in warnings if each.code is Code.DELETION_REJECTED}
        return [each for each in self.rejects if each[0] in deleting]


def deletion_rejected(reason: str) -> CountWarning:
    return CountWarning(Code.DELETION_REJECTED, reason=reason.rstrip("."))


class Collector:
    """Builds a `Decoded`. One rejected row rejects its whole message.

    The methods take `origin`, the message of each of some rows, and a mask that selects among them.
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
        self._misreads: list[tuple[NDArray[Any], Any, Reason]] = []

    def reject(self, origin: NDArray[Any], mask: Any, reason: Reason) -> None:
        """A message keeps the first reason that it is given."""
        if not mask.any():
            return
        rows = np.flatnonzero(mask)
        messages, firsts = np.unique(origin[rows], return_index=True)
        for message, row in zip(messages.tolist(), rows[firsts].tolist(), strict=True):
            if message not in self.rejects:
                self.rejects[message] = _reason_for(reason, row)

    def may_delete(self, origin: NDArray[Any], mask: Any) -> None:
        """If one of these messages is rejected, a warning will say that a deletion was lost."""
        self._deleting.append(origin[mask])

    def skip(self, origin: NDArray[Any], mask: Any) -> None:
        self._skips.append(origin[mask])

    def misread(self, origin: NDArray[Any], mask: Any, cause: Reason) -> None:
        """The options do not settle what these rows mean. That is ignored in a rejected message."""
        if mask.any():
            self._misreads.append((origin, mask, cause))

    def result(self) -> Decoded:
        events, origin = _in_order(self.parts)
        rejects, reports = sorted(self.rejects.items()), self.reports
        skips = self._skips
        if rejected := list(self.rejects):
            kept = ~np.isin(origin, rejected)
            events, origin = events.take(kept), origin[kept]
            skips = [each[~np.isin(each, rejected)] for each in skips]
            deleting = np.intersect1d(np.concatenate([origin[:0], *self._deleting]), rejected)
            reports += [(at, deletion_rejected(self.rejects[at])) for at in deleting.tolist()]
        misread = min(self._first_misreads(rejected), default=None)
        skipped = self.relay_skipped + sum(map(len, skips))
        uses = [each for each in self.uses if each.message not in self.rejects]
        of_messages = events, origin, rejects, self.packed, reports
        return Decoded(*of_messages, skipped, misread, self.rows, self.found, uses)

    def _first_misreads(self, rejected: list[int]) -> Iterator[tuple[int, str]]:
        for origin, mask, cause in self._misreads:
            if len(rows := np.flatnonzero(mask & ~np.isin(origin, rejected))):
                first = int(rows[origin[rows].argmin()])
                yield int(origin[first]), _reason_for(cause, first)


def _reason_for(reason: Reason, row: int) -> str:
    return reason if isinstance(reason, str) else reason(row)


def _in_order(parts: list[Part]) -> Part:
    """Merges parts that are each in the order of their messages into one such part."""
    parts = [part for part in parts if part[0].size]
    if len(parts) <= 1:
        return parts[0] if parts else (Events.blank(0), np.empty(0, np.int32))
    events = Events.concatenate([events for events, _ in parts])
    origin = np.concatenate([origin for _, origin in parts])
    if (origin[1:] >= origin[:-1]).all():
        return events, origin
    order = np.argsort(origin, kind="stable")
    return events.take(order), origin[order]
